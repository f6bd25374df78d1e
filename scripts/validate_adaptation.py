"""Split the responses of people who adapt by the preceding interval, and compare with the truth.

python scripts/validate_adaptation.py [--people 4]
"""

import argparse
import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import numpy as np

from tests.pipeline import adapting
from tests.pipeline.scene import Run


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--people", type=int, default=4)
    for seed in range(100, 100 + parser.parse_args().people):
        items, truth = adapting.recording(seed, 60, noise=0.1)
        run = Run(items, preset="abr", plain=False, tmax=0.015, by_interval=list(adapting.RANGES))
        errors = adapting.errors(run.estimate, truth)
        own, others = np.diag(errors), errors[~np.eye(len(errors), dtype=bool)]
        print(
            f"person {seed}: error {', '.join(f'{each:.0%}' for each in own)}; "
            f"against another range's truth, {others.min():.0%} or more",
            flush=True,
        )


if __name__ == "__main__":
    main()
