"""Healthy streams must raise no warning: a simulated hour of each, with their arrival times.

python scripts/quiet_streams.py [--minutes 60] [--data ../shared/data]

The real stamps in --data are repeated to fill the time. The exit code is 1 if anything was raised.
"""

import argparse
import itertools
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from rtdeconv.base.arrivals import ArrivalLog
from rtdeconv.base.envelope import Line, fit_line
from rtdeconv.base.items import Chunk, Item, Stream
from rtdeconv.files.reader import open_recording
from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.pipeline.settings import Settings
from rtdeconv.sim.faults import Quirks
from rtdeconv.sim.rig import Rig
from rtdeconv.sim.subject import Subject

# An amplifier's habits, and the mean delay of its network in seconds.
SIMULATED = {
    "perfect stamps": (Quirks(chunk=0.04), 2e-4),
    "perfect stamps, wireless": (Quirks(chunk=0.04), 5e-3),
    "late, with stalls": (Quirks(chunk=0.04, delay=0.002, stalls=0.01, drift=100), 2e-4),
    "symmetric jitter, slow clock": (Quirks(chunk=0.04, jitter=5e-4, drift=-1000), 1e-3),
    "bursts, slow clock": (Quirks(chunk=0.032, bursts=True, delay=0.002, drift=-400), 2e-4),
    "another computer": (Quirks(chunk=0.04, delay=0.001, clock_offset=5000, drift=-50), 2e-3),
}
REAL = {"xdf/bursty-stamps.xdf": "Audio", "xdf/gusbamp-p300.xdf": "UnityMarkerStream"}
MUSE = ["muse-auditory/run1.csv", "muse-auditory/run4.csv"]


def raised(items: Iterable[Item], tmax: float) -> list[str]:
    pipeline = Pipeline(Settings.build(plain=True, tmax=tmax))
    notices = [notice for item in items for notice in pipeline.feed(item)] + pipeline.finish()
    kinds = [notice.kind for notice in notices if notice.level != "info"]
    return sorted({*kinds, *pipeline.status()["doubts"]})


def repeated(stamps: np.ndarray, sfreq: float, seconds: float) -> Iterator[Item]:
    """Coarse noise under these stamps, again and again, and a marker every 0.3 to 0.6 s."""
    rng, log, n = np.random.default_rng(0), ArrivalLog(itertools.count(3)), len(stamps)
    points = np.array([np.arange(n), stamps])
    line = fit_line([points], Line(0, stamps[0], 1 / sfreq), centred=False)[0]
    late, columns = line.residual(points), (("Cz",), ("",), ("",))
    yield Stream(1, "amp", "EEG", sfreq, "float32", *columns, role="eeg")
    yield Stream(2, "cues", "Markers", 0, "string", *columns, role="markers")
    size, onset, sent = round(sfreq / 20), 0.5, 0.0
    for start in range(0, round(seconds * sfreq), size):
        counts = np.arange(start, start + size)
        times = counts * line.period + late[counts % n]
        sent, due = max(sent, times.max()), []
        while onset < sent:
            due.append((onset, Chunk(2, np.array([["tone"]], object), np.array([onset]))))
            onset += rng.uniform(0.3, 0.6)
        for time, item in [*due, (sent, Chunk(1, rng.normal(0, 3, (1, size)).round(), times))]:
            yield item
            yield from log.note(item, time + rng.exponential(5e-4))


def real_stamps(data: Path) -> Iterator[tuple[str, np.ndarray, float]]:
    for name, markers in REAL.items():
        recording = open_recording(data / name, markers=markers)
        eeg = recording.streams[0]
        chunks = [i for i in recording.items() if isinstance(i, Chunk) and i.stream == eeg.id]
        yield name, np.concatenate([chunk.stamps for chunk in chunks]), eeg.sfreq
    for name in MUSE:
        yield name, np.loadtxt(data / name, delimiter=",", skiprows=1, usecols=0), 256.0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--data", type=Path)
    arguments = parser.parse_args()
    seconds, found = arguments.minutes * 60, []

    def report(name: str, kinds: list[str]) -> None:
        found.extend(kinds)
        print(f"{name:32}{', '.join(kinds) or 'nothing'}", flush=True)

    for name, stamps, sfreq in real_stamps(arguments.data) if arguments.data else ():
        report(name, raised(repeated(stamps, sfreq, seconds), tmax=0.5))
    for seed, (name, (quirks, network)) in enumerate(SIMULATED.items()):
        rig = Rig(Subject(4096, 1, seed=seed), quirks, network=network)
        report(name, raised(rig.items(seconds, (0.1, 0.2)), tmax=0.015))
    return int(bool(found))


if __name__ == "__main__":
    sys.exit(main())
