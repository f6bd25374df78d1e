"""What is to be played, and the check that it stays under the level ceiling."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.stim.bare_levels import check_bare_level
from rtdeconv.stim.calibration import Calibration, amplitude
from rtdeconv.stim.devices import DEFAULT_SFREQ, Routing
from rtdeconv.stim.levels import EARS, Level
from rtdeconv.stim.sequences import Sequence
from rtdeconv.stim.sound_path import SoundPath
from rtdeconv.stim.turns import Turns
from rtdeconv.stim.waveforms import Sound

# What the audio callback can mix in good time.
MAX_RATE = 2000
MAX_AT_ONCE = 200

_SYNC = Sound("click", np.ones(1))


@dataclass(frozen=True)
class Track:
    """One class of stimuli. It has a sequence of its own, or takes `turns` in its `group`."""

    label: str
    sound: Sound
    ear: str
    level: Level
    sequence: Sequence
    polarity: str = "rarefaction"
    apart: bool = False  # its markers name each stimulus's polarity
    turns: Turns | None = None
    turn: int = 0
    group: int = 0
    variant: str | None = None

    def marker(self, polarity: str) -> str:
        return f"{self.label} {polarity}" if self.apart else self.label


def voices_of(tracks: tuple[Track, ...]) -> list[list[int]]:
    """For each sequence that runs, the indices of the tracks that play in it, by their turn."""
    voices: dict[tuple[bool, int], list[int]] = {}
    for index, track in enumerate(tracks):
        shared = (True, track.group) if track.turns else (False, index)
        voices.setdefault((True, -1) if track.sound.passage else shared, []).append(index)
    return list(voices.values())


@dataclass(frozen=True)
class Setup:
    """What the operator fixes at the start, and no remote command can change."""

    ceiling: Level
    sfreq: float = DEFAULT_SFREQ
    routing: Routing = field(default_factory=Routing)
    calibration: Calibration | None = None
    sync_level: Level = field(default_factory=lambda: Level(-20))
    sync_width: float = 0.001
    sync_may_leak: bool = False  # a system mixer might blend the sync channel into the ears
    paths: Mapping[str, SoundPath] = field(default_factory=dict)  # by ear; what will play


@dataclass(frozen=True, eq=False)
class Program:
    """Tracks that `check_program` has passed."""

    tracks: tuple[Track, ...]
    sfreq: float
    gains: np.ndarray  # (n_tracks, 2) peak on the left and right, as a fraction of full scale
    limit: np.ndarray  # (2,) no sample of the mix is larger
    sync_gain: float
    sync_samples: int


def shortest_gap(sequence: Sequence, sfreq: float) -> int:
    """The fewest samples between two onsets of a track. The mixer enforces it."""
    return math.floor(sequence.shortest * sfreq + 1e-6)


def worst_overlap(samples: np.ndarray, gap: int) -> float:
    """The highest peak that copies of a sound reach, of any polarity and `gap` or more apart."""
    size = np.abs(samples)
    best = np.zeros(gap + size.size)  # best[gap + i]: the largest sum of samples up to i
    for start in range(0, size.size, gap):
        sums = size[start : start + gap]
        stop = start + sums.size
        reached = np.maximum.accumulate(sums + best[start:stop])
        best[gap + start : gap + stop] = np.maximum(reached, best[gap + start - 1])
    return float(best[-1])


def _worst_sum(tracks: tuple[Track, ...], sizes: np.ndarray, sfreq: float) -> float:
    """The highest peak of all tracks together, where each one's sound has a peak of `sizes`."""
    total = 0.0
    for voice in voices_of(tracks):
        if heard := [index for index in voice if sizes[index]]:
            outline = np.zeros(max(tracks[index].sound.samples.size for index in heard))
            for index in heard:  # any of its sounds may come at any turn
                own = np.abs(tracks[index].sound.samples) * sizes[index]
                outline[: own.size] = np.maximum(outline[: own.size], own)
            total += worst_overlap(outline, shortest_gap(tracks[voice[0]].sequence, sfreq))
    return total


def _check_workload(tracks: tuple[Track, ...], sfreq: float) -> None:
    longest = [
        max((tracks[index] for index in voice), key=lambda track: track.sound.samples.size)
        for voice in voices_of(tracks)
    ]
    if sum(1 / track.sequence.mean for track in longest) > MAX_RATE:
        raise InputError(f"All classes together may play at most {MAX_RATE} stimuli a second.")
    if sum(t.sound.samples.size / sfreq / t.sequence.shortest for t in longest) > MAX_AT_ONCE:
        raise InputError(
            f"More than {MAX_AT_ONCE} sounds could overlap. Use shorter sounds or longer intervals."
        )


def _check_peaks(peak: float, load: float, ear: str, setup: Setup) -> None:
    """`peak` is a fraction of full scale and `load` a fraction of the ceiling."""
    what = f"In the {ear} ear, with any overlapping sounds added up, the mix"
    if setup.sync_may_leak:
        what += " and the sync pulse"
    if not peak <= 1 + 1e-9:
        raise InputError(
            f"{what} could peak at {20 * math.log10(peak):+.1f} dBFS and clip. Lower the level."
        )
    if not load <= 1 + 1e-9:
        needed = math.ceil(10 * (setup.ceiling.value + 20 * math.log10(load)) - 1e-6) / 10
        raise InputError(
            f"{what} could peak at {needed:g}{setup.ceiling.unit}, above the ceiling of "
            f"{setup.ceiling}. Lower the level, or start the engine with a higher --max-level."
        )


def _check_meaning(track: Track, ear: str, setup: Setup) -> None:
    """Refuse a track whose level or ceiling may not be what the operator takes it for."""
    if setup.calibration:
        setup.calibration.check_path(track.sound, ear, setup.paths.get(ear, SoundPath()))
    check_bare_level(track.level, track.sound, ear, setup.calibration)
    check_bare_level(setup.ceiling, track.sound, ear, setup.calibration, what="ceiling")


def check_program(tracks: tuple[Track, ...], setup: Setup) -> Program:
    """Refuse tracks whose sum could ever clip or pass the ceiling; otherwise fix their gains."""
    _check_workload(tracks, setup.sfreq)
    sync_gain = 0.0 if setup.routing.sync is None else 10 ** (setup.sync_level.value / 20)
    gains, limit = np.zeros((len(tracks), 2)), np.zeros(2)
    for side, ear in enumerate(EARS["both"]):
        heard = [index for index, track in enumerate(tracks) if ear in EARS[track.ear]]
        connected = getattr(setup.routing, ear) is not None
        if heard and not connected:
            raise InputError(f"The {ear} ear has no output channel. Choose the other with --ear.")
        peak = load = 0.0
        if connected and setup.sync_may_leak:
            pulse = next((t.sound for t in tracks if t.sound.passage), _SYNC)
            peak = sync_gain
            # On standby there is nothing yet for a ceiling in dB SPL to be the RMS of.
            if pulse.passage or setup.ceiling.unit != "dBSPL":
                load = sync_gain / amplitude(setup.ceiling, pulse, ear, setup.calibration)
        loads = np.zeros(len(tracks))
        for index in heard:
            track = tracks[index]
            _check_meaning(track, ear, setup)
            gains[index, side] = amplitude(track.level, track.sound, ear, setup.calibration)
            allowed = amplitude(setup.ceiling, track.sound, ear, setup.calibration)
            loads[index] = gains[index, side] / allowed
            limit[side] = max(limit[side], min(allowed, 1.0))
        peak += _worst_sum(tracks, gains[:, side], setup.sfreq)
        _check_peaks(peak, load + _worst_sum(tracks, loads, setup.sfreq), ear, setup)
    # Pulses of one class must not run together.
    width = min([setup.sync_width, *(track.sequence.shortest / 2 for track in tracks)])
    return Program(tracks, setup.sfreq, gains, limit, sync_gain, max(1, round(width * setup.sfreq)))
