"""Speech for tests: espeak-ng's, and vowels whose glottal pulses are known."""

import shutil
import subprocess

import numpy as np
import soundfile
from scipy import signal

_PARTS = [
    "the old ferryman|a quiet baker|my youngest sister|every sailor|the village doctor|nobody",
    "carried|painted|had forgotten|was counting|never noticed|quickly borrowed|asked about",
    "seven green bottles|a basket of plums|the broken ladder|some yellow paper|her heavy coat",
    "before the rain began.|near the harbour?|on Monday morning,|without a word.|after all!",
]
_FORMANTS = [(730, 1090, 2440), (270, 2290, 3010), (300, 870, 2240), (530, 1840, 2480)]


def can_speak():
    return shutil.which("espeak-ng") is not None


def speak(path, seconds, seed=0, voice="en"):
    """Write so many seconds of random sentences."""
    rng = np.random.default_rng(seed)
    text = " ".join(rng.choice(part.split("|")) for _ in range(int(seconds)) for part in _PARTS)
    subprocess.run(
        ["espeak-ng", "-v", voice, "-w", path, "--stdin"], input=text.encode(), check=True
    )
    samples, rate = soundfile.read(path)
    soundfile.write(path, samples[: round(seconds * rate)], rate)
    return path


def vowels(rng, n_syllables, pitch, rate=22_050):
    """A sound, its pulses' times and sizes, and its syllables' onsets."""
    pieces, times, sizes, onsets, start = [], [], [], [], 0
    for _ in range(n_syllables):
        pause, length = (round(rate * rng.uniform(*span)) for span in ((0.08, 0.2), (0.15, 0.3)))
        cycles = np.cumsum(pitch * np.linspace(*rng.uniform(0.85, 1.2, 2), length) / rate)
        at = np.flatnonzero(np.diff(np.floor(cycles), prepend=-1))
        size = rng.uniform(0.5, 1) * np.linspace(1, 0.6, len(at))
        source = np.zeros(pause + length + rate // 50)
        source[pause + at] = size
        sound = signal.lfilter([1], [1, -0.9], source)
        for formant in _FORMANTS[rng.integers(len(_FORMANTS))]:
            pole = np.exp((-np.pi * 90 + 2j * np.pi * formant) / rate)
            sound = signal.lfilter([1], np.poly([pole, pole.conjugate()]).real, sound)
        pieces.append(sound / sound.std() * size.mean())
        times += list((start + pause + at) / rate)
        sizes += list(size)
        onsets.append((start + pause) / rate)
        start += len(source)
    sound = np.concatenate(pieces)
    sound += 0.003 * rng.standard_normal(len(sound))
    return sound / np.abs(sound).max(), np.array(times), np.array(sizes), np.array(onsets)
