"""How often threshold_search.py's rule ends within 10 dB of a virtual subject's threshold.

Each run has its own seed and a threshold drawn from 15 to 55 dB nHL. It goes through the daemon's
pipeline with the abr preset on injected time, looking at the decision once a simulated second.
"""

import argparse
import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from threshold_search import search

from rtdeconv import InseparableError
from rtdeconv.base.items import Action
from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.pipeline.settings import Settings
from rtdeconv.sim.faults import Quirks
from rtdeconv.sim.rig import Rig
from rtdeconv.sim.subject import Subject


def one_run(seed: int, threshold: float, args: argparse.Namespace) -> tuple[float, float]:
    """The threshold found (NaN for none) and the simulated seconds that it took."""
    subject = Subject(args.sfreq, seed=seed, noise=args.noise, threshold=threshold)
    rig = Rig(subject, Quirks(chunk=args.chunk, drift=50))
    pipe = Pipeline(Settings.build("abr", max_delay=0.5))

    def responds(level: float) -> bool:
        label = f"{level:g}dBnHL"
        pipe.feed(Action("block", {"name": label}, rig.now))
        for _ in range(args.patience):
            for item in rig.items(1.0, labels=[label]):
                pipe.feed(item)
            try:
                estimate = pipe.snapshot().solve()
            except InseparableError:
                continue
            decision = dict(zip(estimate.labels, estimate.joint_decision, strict=True)).get(label)
            if decision in ("present", "absent"):
                return decision == "present"
        return False

    missed, found = search(responds, 70.0)
    result = np.nan if missed is None or found is None else (missed + found) / 2
    return result, rig.now - rig.start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--patience", type=int, default=120, help="seconds a level at most")
    parser.add_argument("--noise", type=float, default=4.0, help="µV RMS")
    parser.add_argument("--sfreq", type=float, default=8192.0)
    parser.add_argument("--chunk", type=float, default=0.125, help="seconds")
    args = parser.parse_args()

    errors = []
    print("seed  threshold  found  seconds")
    for seed in range(args.first_seed, args.first_seed + args.runs):
        threshold = np.random.default_rng(seed).uniform(15, 55)
        found, seconds = one_run(seed, threshold, args)
        errors.append(found - threshold)
        print(f"{seed:4d} {threshold:10.1f} {found:6.1f} {seconds:8.0f}", flush=True)
    within = int(np.sum(np.abs(errors) <= 10))
    print(f"{within} of {args.runs} within 10 dB; median error {np.median(errors):+.1f} dB")
    sys.exit(within < 0.95 * args.runs)


if __name__ == "__main__":
    main()
