"""What a whole visit in one block costs, from its start to its end, on injected time.

The virtual subject hears an audiogram: eight classes at once, one of which changes its level every
few seconds and sometimes returns to an earlier one. With --series, one class sounds at a time. The
pipeline is fed as the daemon feeds it, and an update is solved and packed each second. Only their
CPU time counts; the first row is the baseline of the others.

    python scripts/bench_visit.py [--seconds 600] [--change 6] [--series --preset full]
"""

import argparse
import json
import os
import time
from collections.abc import Iterator

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import psutil

from rtdeconv.base.errors import InseparableError
from rtdeconv.base.items import Item
from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.pipeline.settings import Settings
from rtdeconv.sim.rig import Rig
from rtdeconv.sim.subject import Subject
from rtdeconv.wire.response import pack

SOUNDS = [f"{hz}Hz {ear}" for ear in ("left", "right") for hz in (500, 1000, 2000, 4000)]
INTERVALS = (0.015, 0.035)
RETURNS = 0.15  # share of the changes that go back to an earlier level
N_ROWS = 5


def visit(rig: Rig, sounds: list[str], seconds: int, change: float) -> Iterator[list[Item]]:
    """The items of each second."""
    rng = np.random.default_rng(0)
    played = {sound: [80] for sound in sounds}
    due = {sound: rig.start + rng.uniform(*INTERVALS) for sound in sounds}
    n_changes = 0
    for second in range(seconds):
        while (n_changes + 1) * change <= second:
            n_changes += 1
            levels = played[sounds[rng.integers(len(sounds))]]
            back = len(levels) > 1 and rng.random() < RETURNS
            levels.append(int(rng.choice(levels[:-1])) if back else min(levels) - 3)
        events = []
        for sound in sounds:
            while due[sound] < rig.start + second + 1:
                events.append((due[sound], f"{sound} {played[sound][-1]}dBnHL"))
                due[sound] += rng.uniform(*INTERVALS)
        rig.play(*zip(*sorted(events), strict=True))
        yield rig.advance(rig.start + second + 1)


def update(pipe: Pipeline) -> int:
    """The size of the message."""
    try:
        header, arrays = pack(pipe.snapshot().solve())
    except InseparableError:
        return 0
    return len(json.dumps(header)) + sum(array.nbytes for array in arrays.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--change", type=float, default=6.0, help="seconds between new levels")
    parser.add_argument("--series", action="store_true", help="one class at a time")
    parser.add_argument("--preset", default="abr")
    parser.add_argument("--channels", type=int, default=2)
    parser.add_argument("--sfreq", type=int, default=16384)
    options = parser.parse_args()

    rig = Rig(Subject(options.sfreq, options.channels))
    pipe, rows = Pipeline(Settings.build(options.preset)), []
    for items in visit(
        rig, ["click"] if options.series else SOUNDS, options.seconds, options.change
    ):
        began = time.process_time()
        for item in items:
            pipe.feed(item)
        fed = time.process_time()
        size = update(pipe)
        n_classes, memory = len(pipe.status()["events"]), psutil.Process().memory_info().rss
        rows.append((fed - began, time.process_time() - fed, n_classes, size / 1e6, memory / 1e6))
    began = time.process_time()
    pipe.finish()
    final = pipe.snapshot().solve()
    last = time.process_time() - began

    print("seconds  classes  summing  updates  of a core  over the first  message  memory")
    parts = np.array_split(np.array(rows), N_ROWS)
    first = parts[0][:, :2].mean(axis=0).sum()
    for end, part in zip(np.cumsum([len(part) for part in parts]), parts, strict=True):
        (summing, updates), (n_classes, size, memory) = part[:, :2].mean(axis=0), part[-1, 2:]
        both = summing + updates
        print(
            f"{end:7}  {n_classes:7.0f}  {summing:7.3f}  {updates:7.3f}  {both:9.3f}  "
            f"{both / first:14.2f}  {size:4.1f} MB  {memory:3.0f} MB"
        )
    print(f"The final estimate took {last:.1f} s, and {final.iterations} iterations.")


if __name__ == "__main__":
    main()
