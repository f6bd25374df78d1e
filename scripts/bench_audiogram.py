"""How right and how quick the shipped audiogram is, beside one tone at a time, on injected time.

    python scripts/bench_audiogram.py [--people 100] [--log FILE] [--other-growth] [--drawn]

People have normal, sloping and one-sided hearing in turn, and are as restless as they were drawn.
Those with seeds below 3000 were used for tuning. A threshold is right if it is within 10 dB of the
level at which the response begins. A bound is right if it is so too, or the truth lies beyond it.
"Inconclusive" is never right.

The other method plays one tone to one ear, at the same rate, from the same level and with the same
ceiling. It steps by 20 dB until it has a bracket, and halves that to 10 and 5 dB. A level is
present once Hotelling's T² passes a limit that noise passes in 1% of runs, and absent at 15 nV of
residual noise. Its epochs are drawn from ten minutes of the person's noise, plus their response.
"""

import argparse
import json
import os
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import numpy as np
from scipy import special, stats

from rtdeconv.base.finding import AT_LOWEST, FOUND, NO_RESPONSE, Finding
from rtdeconv.sim.subject import Subject
from rtdeconv.stim.levels import parse_level
from rtdeconv.stim.sequences import parse_sequence
from tests.core import trials
from tests.session import booths

HEARING = ("normal", "sloping", "one-sided")
STIM, SETTINGS = booths.AUDIOGRAM["stim"], booths.settings_of(booths.AUDIOGRAM)
WITHIN, RIGHT_SHARE, TIME_SHARE = 10.0, 0.92, 1 / 6
N_MEANS, QUIET = 33, 0.015  # of T²; µV
LOOKS = np.unique(np.geomspace(2, 7200, 200).round())  # s; each second at first, then every 4%


@cache
def t2_limit() -> float:
    """The p-value below which noise ever falls in 1% of runs of 1000 s, a usual level's length."""
    looks, rng = LOOKS[LOOKS <= 1000], np.random.default_rng(0)
    sums, most = np.zeros((4000, N_MEANS)), np.zeros(4000)
    for step, look in zip(np.diff(looks, prepend=0), looks, strict=True):
        sums += np.sqrt(step) * rng.standard_normal(sums.shape)
        most = np.maximum(most, np.sum(sums**2, axis=1) / look)
    return float(stats.chi2.sf(np.quantile(most, 0.99), N_MEANS))


def bracket(responds: Callable[[float], bool], start: float, ceiling: float) -> float:
    """The middle of the last bracket, or the ceiling. No level is below -10 dB."""
    missed = found = None
    level = start
    while True:
        missed, found = (missed, level) if responds(level) else (level, found)
        if found is None and level < ceiling:
            level = min(level + 20, ceiling)
        elif missed is None and level > -10:
            level = max(level - 20, -10)
        elif missed is None or found is None:
            return level
        elif found - missed > 5:
            level = (found + missed) / 2
        else:
            return (found + missed) / 2


class OneAtATime:
    """Plain averages of one person's epochs, less their outliers."""

    def __init__(self, subject: Subject) -> None:
        self.seconds, self._subject = 0.0, subject
        self._rng = np.random.default_rng([subject.seed, 13])
        self._interval = parse_sequence(STIM["intervals"]).mean
        self._lags = np.arange(*(round(t * subject.sfreq) for t in SETTINGS.detect_range))
        eeg = self._filtered(replace(subject).read(round(600 * subject.sfreq)))
        starts = self._rng.integers(len(eeg) - self._lags[-1], size=100_000)
        epochs = eeg[starts[:, None] + self._lags]
        peaks = np.abs(epochs).max(axis=1)
        epochs = epochs[peaks <= 2.5 * np.median(peaks)]
        epochs -= epochs.mean(axis=0)
        self._rate = len(epochs) / len(starts) / self._interval
        self._noise, self._means = epochs.std(), self._binned(epochs)

    def _filtered(self, eeg: np.ndarray) -> np.ndarray:
        return trials.filtered(eeg[0], self._subject.sfreq, "abr")

    def _binned(self, epochs: np.ndarray) -> np.ndarray:
        edges = np.linspace(0, epochs.shape[-1], N_MEANS + 1).round().astype(int)
        return np.add.reduceat(epochs, edges[:-1], axis=-1) / np.diff(edges)

    def _response(self, label: str) -> np.ndarray:
        """As averaging finds it: adapted to the rate, and with its neighbours' waves in it."""
        still = Subject(self._subject.sfreq, person=self._subject.person, noise=0, hum=0)
        span = self._interval * 2 / 3, self._interval * 4 / 3
        eeg, onsets = still.record(4, span, label)
        return self._binned(self._filtered(eeg)[onsets[40:-4, None] + self._lags].mean(axis=0))

    def responds(self, label: str) -> bool:
        response, needed = self._response(label), (self._noise / QUIET) ** 2
        n, total, scatter = 0, np.zeros(N_MEANS), np.zeros((N_MEANS, N_MEANS))
        for count in np.minimum(LOOKS * self._rate, needed).astype(int):
            new = self._means[self._rng.integers(len(self._means), size=count - n)]
            n, total, scatter = count, total + new.sum(axis=0), scatter + new.T @ new
            mean = total / n + response
            f = mean @ np.linalg.solve(scatter - np.outer(total, total) / n, mean)
            present = special.fdtrc(N_MEANS, n - N_MEANS, f * n * (n - N_MEANS) / N_MEANS)
            if (present := present < t2_limit()) or n + 1 > needed:
                break
        self.seconds += n / self._rate
        return bool(present)

    def threshold(self, found: Finding) -> float:
        name = f"{found.sound} {found.ear} {STIM['polarity']}"
        start, ceiling = (parse_level(STIM[key]).value for key in ("level", "max-level"))
        return bracket(lambda level: self.responds(f"{name} {level:g}dBnHL"), start, ceiling)


def one_person(seed: int, args: argparse.Namespace) -> dict:
    began, hearing = time.process_time(), HEARING[seed % len(HEARING)]
    growth = list(booths.GROWTHS)[seed % len(booths.GROWTHS)] if args.other_growth else None
    subject, search = booths.subject_of(seed, hearing, growth), booths.search_of(booths.AUDIOGRAM)
    if args.drawn:
        booth = booths.DrawnBooth(subject, SETTINGS)
    else:
        booth = booths.RealBooth(subject, SETTINGS, args.slab)
    seconds = booths.visit(search, booth, max(args.slab, 1.0))
    findings, other = search.thresholds(), OneAtATime(subject)
    return {
        "seed": seed,
        "kind": growth or hearing,
        "seconds": seconds,
        "findings": [found.to_dict() for found in findings],
        "truths": [booths.truth_of(subject, found) for found in findings],
        "other_thresholds": [other.threshold(found) for found in findings],
        "other_seconds": round(other.seconds),
        "cpu": round(time.process_time() - began, 1),
    }


def error_of(found: Finding, truth: float) -> float:
    """dB by which it is too high; NaN if it is inconclusive."""
    if found.status == NO_RESPONSE:
        return max(found.lower - truth, 0.0)
    if found.status == AT_LOWEST:
        return min(found.upper - truth, 0.0)
    return found.threshold - truth if found.status == FOUND else np.nan


def summarise(name: str, people: list[dict]) -> bool:
    """Print a row, and say whether it meets the targets."""
    findings = [Finding.from_dict(found) for person in people for found in person["findings"]]
    truths, others = (np.ravel([p[key] for p in people]) for key in ("truths", "other_thresholds"))
    pairs = list(zip(findings, truths, strict=True))
    errors = np.array([error_of(*pair) for pair in pairs])
    covered = [f.lower <= truth <= f.upper for f, truth in pairs if f.status == FOUND]
    ours, theirs = (np.median([p[key] for p in people]) for key in ("seconds", "other_seconds"))
    right, others = np.mean(np.abs(errors) <= WITHIN), others - truths
    print(
        f"{name:<10}{len(people):6}{right:8.1%}{np.isnan(errors).mean():8.1%}"
        f"{np.nanmedian(errors):+7.1f}{np.mean(covered):9.1%}{ours / 60:8.1f} |"
        f"{np.mean(np.abs(others) <= WITHIN):7.1%}{np.median(others):+7.1f}{theirs / 60:8.0f}"
        f"{theirs / ours:7.1f}"
    )
    return bool(right >= RIGHT_SHARE and ours <= TIME_SHARE * theirs)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--people", type=int, default=100)
    parser.add_argument("--seed", type=int, default=3000, help="the first person's")
    parser.add_argument("--log", type=Path, help="gets a line a person; a later run goes on there")
    parser.add_argument("--slab", type=float, default=15.0, help="seconds between decisions")
    parser.add_argument("--other-growth", action="store_true", help="five other laws, in turn")
    parser.add_argument("--drawn", action="store_true", help="draw traces; quick, for tuning")
    args = parser.parse_args()

    lines = args.log.read_text("utf-8").splitlines() if args.log and args.log.exists() else []
    known = {person["seed"]: person for person in map(json.loads, lines)}
    people = []
    for seed in range(args.seed, args.seed + args.people):
        people.append(known.get(seed) or one_person(seed, args))
        if args.log and seed not in known:
            with args.log.open("a", encoding="utf-8") as file:
                print(json.dumps(people[-1]), file=file)
    print(f"{'':16}{'All at once':<41}| One at a time")
    print("          people   right    open   bias  bracket minutes |  right   bias minutes  ratio")
    for kind in sorted({person["kind"] for person in people}):
        summarise(kind, [person for person in people if person["kind"] == kind])
    sys.exit(not summarise("all", people))


if __name__ == "__main__":
    main()
