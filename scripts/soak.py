"""Hours of simulated EEG, faults included, through the daemon's pipeline on injected time.

Each period of the run has the same faults, so periods can be compared. The script fails if memory
or the time per update grows, or if the response ends up wrong. Times are CPU times, and are judged
against a fixed calculation done beside them, since the machine's own speed varies.
"""

import argparse
import os
import sys
import time
from collections import Counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import psutil

from rtdeconv import InseparableError
from rtdeconv.pipeline.eeg.filters import CausalFilter
from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.pipeline.settings import Settings
from rtdeconv.sim.faults import EEG_FAULTS, MARKER_FAULTS, Fault, Quirks
from rtdeconv.sim.rig import Rig
from rtdeconv.sim.subject import Subject

PERIODS = 16
FAULT_SPACING = 30.0  # s at least
# After these two the pipeline rightly takes no more EEG.
KINDS = [k for k in EEG_FAULTS | MARKER_FAULTS if k not in ("restart-rate", "restart-channels")]


def plan_faults(period: float) -> list[Fault]:
    kinds = KINDS[: max(int(period / FAULT_SPACING), 1)]
    faults = []
    for number in range(PERIODS):
        for place, kind in enumerate(kinds):
            at = period * (number + (place + 0.5) / len(kinds))
            if kind == "jump":  # there and back: a lasting jump leaves the markers mistimed
                faults += [Fault(kind, at, -0.5), Fault(kind, at + 5, 0.5)]
            else:
                faults.append(Fault(kind, at))
    return faults


def yardstick(signal: np.ndarray) -> float:
    began = time.process_time()
    np.fft.rfft(signal)
    return time.process_time() - began


def run_period(rig: Rig, pipe: Pipeline, updates: int, interval: float, notices: Counter):
    """Median CPU seconds of an interval's input, an update and the yardstick; the last estimate."""
    costs, estimate, signal = np.empty((updates, 3)), None, np.arange(2.0**14)
    for row in costs:
        items = list(rig.items(interval))
        began = time.process_time()
        for item in items:
            notices.update(notice.kind for notice in pipe.feed(item))
        fed = time.process_time()
        try:
            estimate = pipe.snapshot().solve()
        except InseparableError:
            notices["inseparable"] += 1
        pipe.status()
        row[:] = fed - began, time.process_time() - fed, yardstick(signal)
    return np.median(costs, axis=0), estimate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=8.0)
    parser.add_argument("--preset", choices=["abr", "mlr", "full"], default="full")
    parser.add_argument("--channels", type=int, default=2)
    parser.add_argument("--sfreq", type=float, default=16384.0)
    parser.add_argument("--interval", type=float, default=5.0, help="seconds between updates")
    parser.add_argument("--chunk", type=float, default=0.05, help="seconds")
    parser.add_argument("--noise", type=float, default=4.0, help="µV")
    parser.add_argument("--untimed", action="store_true", help="do not judge the times")
    args = parser.parse_args()

    updates = max(round(args.hours * 3600 / PERIODS / args.interval), 1)
    settings = Settings.build(args.preset)
    band = settings
    subject = Subject(args.sfreq, args.channels, noise=args.noise, blinks=6, offset=30_000)
    quirks = Quirks(chunk=args.chunk, drift=100, delay=0.002, stalls=0.01, clock_offset=5000)
    rig = Rig(subject, quirks, plan_faults(updates * args.interval))
    pipe, notices, rows = Pipeline(settings), Counter(), []

    print("hours  memory MB  input ms/s  update ms  yardstick ms")
    for _ in range(PERIODS):
        (fed, solved, unit), estimate = run_period(rig, pipe, updates, args.interval, notices)
        memory = psutil.Process().memory_info().rss / 1e6
        rows.append([memory, fed / unit, solved / unit])
        print(
            f"{(rig.now - rig.start) / 3600:5.2f} {memory:10.1f} {fed / args.interval * 1e3:11.2f} "
            f"{solved * 1e3:10.2f} {unit * 1e3:13.3f}",
            flush=True,
        )

    quarters = np.median(np.reshape(rows, (4, -1, 3)), axis=1)
    memory, fed, solved = quarters[3] / quarters[1]
    causal = CausalFilter(
        args.sfreq, args.channels, band.highpass, band.lowpass, (), band.highpass_order
    )
    truth = causal(subject.truth(estimate.times))
    row = estimate.labels.index("click")
    match = np.corrcoef(estimate.data[row].ravel(), truth.ravel())[0, 1]
    print("Notices:", ", ".join(f"{kind} {n}" for kind, n in sorted(notices.items())))
    print(f"{estimate.n_events[row]} events; correlation with the true response {match:.4f}")
    print(f"Last quarter over second: memory {memory:.3f}, input {fed:.2f}, update {solved:.2f}")
    if memory > 1.05 or (max(fed, solved) > 1.25 and not args.untimed) or not match > 0.95:
        sys.exit("FAILED: memory or time has grown, or the response is wrong.")


if __name__ == "__main__":
    main()
