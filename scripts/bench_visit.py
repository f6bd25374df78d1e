"""What a whole visit in one block costs the daemon, from its start to its end.

The virtual subject hears the shipped audiogram: eight classes at once, one of which changes its
level every few seconds and sometimes returns to an earlier one. With --series, one class sounds at
a time. Everything goes over real LSL (on loopback) into `rtdeconv run`, which records and gives an
update a second. The first row is the baseline of the others.

    python scripts/bench_visit.py [--seconds 600] [--change 6] [--series] [-- FLAGS FOR run]
"""

import argparse
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import psutil
from bench_daemon import CHUNK, running

from rtdeconv.base.items import Item
from rtdeconv.base.lsl import load_pylsl, write_loopback_config
from rtdeconv.base.text import read_toml
from rtdeconv.cli.protocol import SHIPPED
from rtdeconv.sim.outlets import Outlets
from rtdeconv.sim.rig import Rig
from rtdeconv.sim.subject import Subject
from rtdeconv.stim.sequences import parse_sequence
from rtdeconv.wire.client import Client

AUDIOGRAM = read_toml(SHIPPED / "audiogram.toml")
STIM = AUDIOGRAM["stim"]
SOUNDS = [f"{sound} {ear}" for ear in STIM["ear"] for sound in STIM["sound"]]
RETURNS = 0.15  # share of the changes that go back to an earlier level
N_ROWS = 5


def visit(rig: Rig, sounds: list[str], seconds: int, change: float) -> Iterator[int]:
    """Play second after second, and yield the number of each before it begins."""
    rng = np.random.default_rng(0)
    intervals = parse_sequence(STIM["intervals"]).intervals(rng)
    played = {sound: [80] for sound in sounds}
    due = {sound: rig.start + next(intervals) for sound in sounds}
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
                due[sound] += next(intervals)
        rig.play(*zip(*sorted(events), strict=True))
        yield second


def send(outlets: Outlets, items: list[Item]) -> None:
    for item in items:
        outlets.send(item)


def measure(daemon: psutil.Process, client: Client, options: argparse.Namespace) -> np.ndarray:
    """For each second: CPU time so far, classes, skipped updates, lag, and memory in MB."""
    clock, outlets, rows = load_pylsl().local_clock, Outlets(), []
    rig = Rig(Subject(options.sfreq, options.channels), start=clock() + 8)
    send(outlets, rig.advance(rig.start))  # the streams open, and the daemon has time to connect
    step = round(CHUNK * options.sfreq) / options.sfreq  # as the amplifier's chunks come
    for second in visit(
        rig, SOUNDS[:1] if options.series else SOUNDS, options.seconds, options.change
    ):
        while rig.now + step < rig.start + second + 1:
            items = rig.advance(rig.now + step)
            time.sleep(max(rig.now - clock(), 0))
            send(outlets, items)
        status = client.receive_status(60.0)
        counts = len(status["analysis"]["events"]), status["updates"]["skipped"], status["lag"]
        rows.append((sum(daemon.cpu_times()[:2]), *counts, daemon.memory_info().rss / 1e6))
    print(f"{status['result']['events']} events summed; {status['analysis']['gaps']} gaps")
    return np.array(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--change", type=float, default=6.0, help="seconds between new levels")
    parser.add_argument("--series", action="store_true", help="one class at a time")
    parser.add_argument("--channels", type=int, default=2)
    parser.add_argument("--sfreq", type=int, default=16384)
    parser.add_argument("flags", nargs="*", help="for rtdeconv run, instead of the audiogram's")
    options = parser.parse_args()

    flags = options.flags or [f"--{key}={value}" for key, value in AUDIOGRAM["run"].items()]
    with tempfile.TemporaryDirectory() as name:
        os.environ["LSLAPICFG"] = str(write_loopback_config(Path(name)))
        with running(Path(name), flags) as (daemon, client):
            rows = measure(daemon, client, options)

    print("seconds  classes  of a core  over the first  skipped  longest lag  memory")
    parts = np.array_split(rows, N_ROWS)
    shares = [np.diff(part[:, 0]).mean() for part in parts]
    for end, part, share in zip(np.cumsum(list(map(len, parts))), parts, shares, strict=True):
        _, n_classes, skipped, _, memory = part[-1]
        print(
            f"{end:7}  {n_classes:7.0f}  {share:9.3f}  {share / shares[0]:14.2f}  {skipped:7.0f}  "
            f"{part[:, 3].max():9.2f} s  {memory:3.0f} MB"
        )


if __name__ == "__main__":
    main()
