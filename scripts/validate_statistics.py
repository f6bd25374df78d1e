"""Check rejection, weighting, whitening and error bands against a known truth.

    python scripts/validate_statistics.py [STUDY ...] [--scale 0.1]

The studies are those of the test suite, with many more recordings.
"""

import argparse
import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
ROOT = Path(__file__).resolve().parents[1]
MUSE = ROOT.parent / "shared" / "data" / "muse-auditory"
sys.path.insert(0, str(ROOT))

from tests.core import arithmetic_studies, studies  # noqa: E402


def repair(runs):
    for name, exponent in (("white", 0), ("1/f", 1)):
        for repaired in (True, False):
            loss = studies.blink_loss(runs(10), exponent, repair=repaired)
            print(f"{name} noise, repair={repaired}: {loss:+.2f} dB against least squares")


def whitening(runs):
    for exponent in (0, 1, 2):
        gain = studies.gain(runs(100), exponent, whiten=True)
        print(f"noise power 1/f^{exponent}: whitening gains {gain:+.2f} dB")


def weighting(runs):
    for exponent in (0, 1):
        for bursts in (None, 2.0, 12.0):
            gain = studies.gain(runs(50), exponent, bursts, weighting=True)
            print(f"noise power 1/f^{exponent}, bursts of {bursts} s: gains {gain:+.2f} dB")


def coverage(runs):
    for name, paradigm in studies.PARADIGMS.items():
        for options in ({}, studies.EVERYTHING):
            share = studies.coverage(runs(100), paradigm, **options)
            print(f"{name}, {'all options' if options else 'plain'}: {share:.1%}")


def _bands(runs, cases, seed):
    for name, (designs, derive) in cases.items():
        share, given = arithmetic_studies.coverage(runs(50), designs, derive, seed)
        covered = f"{share:.1%}" if given else "-"
        print(f"{name}: {covered} covered; {given:.0%} have a band", flush=True)


def arithmetic(runs):
    _bands(runs, arithmetic_studies.CASES, seed=100)  # the method was shaped on 0 and 1


def differences(runs):
    real = studies.real_noise(MUSE) if MUSE.is_dir() else None
    _bands(runs, arithmetic_studies.held_out(real), seed=200)


def subspace(runs):
    for name, value in studies.subspace_effect(runs(10)).items():
        print(f"{name}: {value:.1f} dB")


STUDIES = {
    study.__name__: study
    for study in (
        repair, whitening, weighting, coverage, arithmetic, differences, subspace
    )
}  # fmt: skip


def main(known=STUDIES, about=__doc__):
    parser = argparse.ArgumentParser(description=about.partition("\n")[0])
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(known))
    parser.add_argument("--scale", type=float, default=1.0, help="share of the recordings to run")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(known):
        parser.error(f"no such study: {', '.join(sorted(unknown))}")
    for name in arguments.studies or known:
        print(f"== {name}", flush=True)
        known[name](lambda n: max(round(n * arguments.scale), 1))


if __name__ == "__main__":
    main()
