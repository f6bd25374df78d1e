"""The response to espeak-ng's speech: offline beside MNE, or live through a virtual sound card.

    python scripts/bench_speech.py [--seconds 120] [--sound FILE] [--live]

Offline times are the least CPU time of several runs on one BLAS thread. MNE gets its fastest
settings that are still exact. --live needs Linux with pulseaudio and parec.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import numpy as np
import soundfile
from scipy import signal

from rtdeconv import analyze
from rtdeconv.stim import speech
from rtdeconv.stim.sound_file import SoundFile
from tests.recipes import follow
from tests.stim.speech_studies import by_mne, by_rtdeconv, correlations, listen, rehearse
from tests.stim.virtual_card import SFREQ, VirtualCard
from tests.stim.voices import speak
from tests.support import accuracy

CASES = [(16_384, 0.03, ["pulse"]), (2048, 0.5, ["pulse", "syllable"])]  # rate, window, classes


def timed(call, *arguments, **options):
    seconds = []
    for _ in range(3):
        start = time.process_time()
        result = call(*arguments, **options)
        seconds.append(time.process_time() - start)
    return min(seconds), result


def offline(sound, folder):
    found = speech.find_events(SoundFile(sound, speech.SFREQ), (60, 450))
    for sfreq, tmax, labels in CASES:
        eeg, events = listen({label: found[label] for label in labels}, sfreq)
        np.save(folder / "eeg.npy", eeg)
        rows = "".join(f"{n},{label},{size}\n" for n, label, size in zip(*events, strict=True))
        (folder / "events.csv").write_text(f"sample,label,amplitude\n{rows}")
        flags = {"events": folder / "events.csv", "sfreq": sfreq, "plain": True, "tmax": tmax}
        base, theirs = timed(by_mne, eeg, events, sfreq, tmax)
        print(f"{len(events[0]):,} events, {sfreq} Hz, {tmax * 1e3:g} ms: MNE {base * 1e3:.0f} ms")
        for name, (seconds, ours) in {
            "deconvolve": timed(by_rtdeconv, eeg, events, sfreq, tmax),
            "analyze": timed(lambda f=flags: analyze(folder / "eeg.npy", **f)[0].data[:, 0]),
        }.items():
            match = accuracy(ours, theirs)
            print(f"  {name:12}{seconds / base:5.2f} of that time, equal to {match:.0f} dB")


def live(sound, folder, latency):
    """The manual's rehearsal, judged by the last estimate that the daemon publishes."""
    with VirtualCard() as card, follow("docs/speech.md", folder) as page:
        soundfile.write(folder / "story.wav", *soundfile.read(sound))
        page.env = card.env | {"LSLAPICFG": page.env["LSLAPICFG"]}
        said, estimate = rehearse(page, stim=["--latency", latency] * bool(latency))
        played = card.sound()[:, 0]
    print(f"Dropouts: {said.count('Audio dropout')}.", *estimate.doubts)
    for label, count in zip(estimate.labels, estimate.n_events, strict=True):
        views = (f"{name} {r:.3f}" for name, r in correlations(estimate, label).items())
        print(f"{label}, {count} events: r = {', '.join(views)}")
    whole = np.abs(np.concatenate(list(SoundFile(sound, SFREQ).pieces())))
    start = signal.correlate(np.abs(played), whole, "valid").argmax()
    same = np.corrcoef(np.abs(played[start : start + len(whole)]), whole)[0, 1]
    print(f"The card's sound, rectified, correlates with the file's at {same:.5f}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--sound", type=Path, help="a recording in place of espeak-ng's")
    parser.add_argument("--live", action="store_true")
    parser.add_argument("--latency", help="the engine's buffer; a busy machine needs 0.7s")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sound = args.sound or speak(folder / "spoken.wav", args.seconds)
        if args.live:
            live(sound, folder, args.latency)
        else:
            offline(sound, folder)


if __name__ == "__main__":
    main()
