"""Check the tail and the withholding of classes against a known, whole response.

    python scripts/validate_tail.py [STUDY ...] [--scale 0.1]

The studies are those of the test suite, with many more recordings.
"""

import os
import sys
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

import numpy as np  # noqa: E402

from scripts.validate_statistics import main  # noqa: E402
from tests.core import tail_studies as studies  # noqa: E402
from tests.core.tail_studies import OFF, ON, ROWS, Row  # noqa: E402

DATA = ROOT.parent / "shared" / "data"


def accuracy(runs):
    for row in ROWS:
        print("{}: {:.0f} dB; with --tail off, {:.0f} dB".format(row, *studies.exactness(row, 60)))


def noise(runs):
    for row in ROWS:
        cost = studies.noise_cost(row, studies.simulated(row, runs(8), 8, 30))
        print(f"{row}: {cost:+.2f} dB of noise over --tail off")


def coverage(runs):
    for row in ROWS:
        on, off = studies.coverage(row, studies.simulated(row, runs(3), 16, 40))
        print(f"{row}: {on:.1%}; with --tail off, {off:.1%}")


def real_coverage(runs):
    for row in ROWS:
        for name, (sfreq, eeg) in studies.real_noise(DATA, row.preset).items():
            recordings = studies.with_new_onsets(eeg, runs(12 if len(eeg) < 8 else 6))
            on, off = studies.coverage(replace(row, sfreq=sfreq), recordings)
            print(f"{row}, {name}: {on:.1%}; with --tail off, {off:.1%}")


def whitening(runs):
    variants = {"whiten": False}, {"whiten": True}
    for row in (ROWS[0], ROWS[3], Row("full", 0.5, (0.015, 0.030), 2048)):
        seconds = 60 if row.preset == "full" else 30
        for exponent in (1, 2):
            recordings = studies.simulated(row, runs(3), 8, seconds, exponent)
            gain = studies.noise_cost(row, recordings, *variants)
            print(f"{row}, 1/f^{exponent}: whitening gains {gain:+.2f} dB")
        for name, (sfreq, eeg) in studies.real_noise(DATA, row.preset).items():
            recordings = studies.with_new_onsets(eeg, runs(3))
            gain = studies.noise_cost(replace(row, sfreq=sfreq), recordings, *variants)
            print(f"{row}, {name}: whitening gains {gain:+.2f} dB")


def jitter(runs):
    for row in (ROWS[0], ROWS[3]):
        for intervals in ((0.020, 0.030), (0.020, 0.025), (0.024, 0.026)):
            narrow = replace(row, intervals=intervals)
            on, off = studies.exactness(narrow, 30)
            cost = studies.noise_cost(narrow, studies.simulated(narrow, runs(2), 8, 30))
            print(f"{narrow}: {on:.0f} dB for {cost:+.1f} dB of noise; --tail off, {off:.0f} dB")


def promptness(runs):
    for row in ROWS:
        for name, flags in (("tail", ON), ("--tail off", OFF)):
            first, wait, kept = studies.live(row, 12, **flags)
            print(
                f"{row}, {name}: first estimate at {first:.2f} s, "
                f"newest sample {1e3 * wait / row.sfreq:.1f} ms old, {kept:.1%} of events kept"
            )


def level_changes(runs):
    brainstem, middle = replace(ROWS[1], sfreq=4096), replace(ROWS[3], sfreq=1000)
    for row, seconds, partial, n in (
        (brainstem, 12, True, runs(200)),
        (middle, 20, True, runs(20)),
        (middle, 20, False, runs(20)),
    ):
        found = [studies.level_change(seed, row, seconds, partial=partial) for seed in range(n)]
        kept = [value for value in found if value is not None] or [np.nan]
        print(
            f"{row}, partial={partial}: {found.count(None)} of {n} blocks lost; the worst class is "
            f"accurate to {np.min(kept):.0f} dB, {np.median(kept):.0f} dB in the median block"
        )


STUDIES = {
    study.__name__: study
    for study in (
        accuracy, noise, coverage, real_coverage, whitening, jitter, promptness, level_changes
    )
}  # fmt: skip


if __name__ == "__main__":
    main(STUDIES, __doc__)
