"""Compare the subtraction of blinks with their repair, against a known response.

python scripts/validate_blinks.py [--runs 12] [--seed 100]
"""

import argparse
import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

import numpy as np  # noqa: E402

from tests.pipeline.eeg import blink_studies as studies  # noqa: E402

MUSE = ROOT.parent / "shared" / "data" / "muse-auditory"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--runs", type=int, default=12)
    parser.add_argument("--seed", type=int, default=100, help="of the first run")
    args = parser.parse_args()
    cases = {
        "virtual subject, no blinks": lambda seed: studies.virtual(seed, 180, blinks=0),
        "virtual subject, 20 a minute": lambda seed: studies.virtual(seed, 180),
        "varied blinks, 20 a minute": lambda seed: studies.varied(seed, 180),
    }
    if MUSE.is_dir():
        real = studies.muse(MUSE)
        cases["Muse as recorded"] = lambda seed: real
        cases["Muse, its blinks copied to 20 a minute"] = lambda s: studies.muse_blinking(real, s)
    for name, background in cases.items():
        seeds = range(args.seed, args.seed + args.runs)
        figures = np.array([studies.compare(background(seed), seed) for seed in seeds])
        gains = 10 * np.log10(figures[:, 1, 0] / figures[:, 0, 0])
        (repaired, size_repaired, _), (subtracted, size, share) = figures.mean(axis=0)
        print(
            f"{name}: {repaired**0.5:.3f} µV repaired, {subtracted**0.5:.3f} µV subtracted, "
            f"{gains.mean():+.2f} ± {gains.std(ddof=1) / len(gains) ** 0.5:.2f} dB; "
            f"size {size_repaired:.3f} and {size:.3f}; {share:.0%} fitted",
            flush=True,
        )


if __name__ == "__main__":
    main()
