"""How precisely markers are placed among EEG samples, and what each fault costs.

Runs on simulated time: python scripts/bench_timing.py [--minutes 60] [--seeds 1]
"""

import argparse
from collections.abc import Callable

import numpy as np

from rtdeconv.base.items import Stream
from rtdeconv.pipeline.events.timeline import Timeline
from rtdeconv.pipeline.pipeline import Pipeline
from rtdeconv.pipeline.reporter import Reporter
from rtdeconv.pipeline.settings import Settings
from rtdeconv.sim.faults import EEG_FAULTS, MARKER_FAULTS, Fault, Quirks
from rtdeconv.sim.rig import Rig
from rtdeconv.sim.subject import Subject

SFREQ, CHUNK, DRIFT = 16_000, 320, 100e-6

Delays = Callable[[np.random.Generator, int], np.ndarray]


def late(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.exponential(0.002, n) + (rng.random(n) < 0.01) * rng.uniform(0, 0.05, n)


def symmetric(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.normal(0, 0.001, n)


def onset_errors(delays: Delays, seconds: int, seed: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Errors in seconds, (seconds, 4), of whole-sample onsets and of raw stamps; false gaps."""
    rng = np.random.default_rng(seed)
    stream = Stream(0, "amp", "EEG", SFREQ, "float32", ("Cz",), ("",), ("",))
    timeline, rate = Timeline(stream, SFREQ, 3e-4, 3.0, Reporter()), SFREQ * (1 + DRIFT)
    errors, raw = np.full((2, seconds, 4), np.nan)
    back = np.arange(1 - CHUNK, 1) / SFREQ
    for second in range(seconds):
        ends = (second * SFREQ + np.arange(CHUNK - 1, SFREQ, CHUNK)) / rate
        stamps = ((ends + delays(rng, len(ends)))[:, None] + back).reshape(4, -1)
        for quarter, piece in enumerate(stamps):
            index = rng.integers(len(piece) - 100)
            sample = timeline.n + index + rng.random()
            timeline.add(piece)
            raw[second, quarter] = piece[index] - int(sample) / rate
            if (position := timeline.locate(sample / rate)) is not None:
                errors[second, quarter] = (round(position) - sample) / rate
    return errors, raw, timeline.n_gaps + timeline.n_jumps


def with_fault(kind: str | None, seed: int) -> tuple[float, int, set[str]]:
    """Correlation of a noise-free brainstem response with the truth, events, and warnings."""
    subject = Subject(SFREQ, 1, noise=0, hum=0, seed=seed)
    quirks = Quirks(delay=0.002, stalls=0.01, drift=DRIFT * 1e6)
    rig = Rig(subject, quirks, [Fault(kind, 10.1)] if kind else [], network=2e-4)
    pipeline = Pipeline(Settings.build("abr", plain=True, tail=0.5, flat=0.2, reject=100))
    notices = [notice for item in rig.items(20) for notice in pipeline.feed(item)]
    notices += pipeline.finish()
    job = pipeline.snapshot()
    assert job is not None
    estimate = job.solve()
    truth = subject.truth(estimate.times, "click")
    correlation = np.corrcoef(estimate.data[0, 0], truth[0])[0, 1]
    return correlation, int(estimate.n_events[0]), {n.kind for n in notices if n.level != "info"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    seeds = range(arguments.seeds)

    print(f"Onset error at {SFREQ} Hz, 20 ms chunks, 100 ppm, {arguments.minutes} min (µs)")
    print(f"{'stamps':10} {'from':>5} {'SD':>6} {'first min':>10} {'mean':>6} {'raw SD':>7} gaps")
    for delays, start in ((late, 10), (symmetric, 30)):
        for seed in seeds:
            errors, raw, gaps = onset_errors(delays, arguments.minutes * 60, seed)
            errors = errors[start:] * 1e6
            print(
                f"{delays.__name__:10} {start:3} s {errors.std():6.0f} {errors[:60].std():10.0f} "
                f"{errors.mean():6.0f} {raw.std() * 1e6:7.0f} {gaps:4}"
            )

    print("\nOne fault in 20 s of noise-free EEG with late stamps; the worst seed")
    print(f"{'fault':17} {'r':>7} {'events':>7}  reported as")
    for kind in (None, *EEG_FAULTS, *MARKER_FAULTS):
        correlation, events, told = min((with_fault(kind, s) for s in seeds), key=lambda r: r[0])
        print(f"{kind or 'none':17} {correlation:7.4f} {events:7}  {', '.join(sorted(told))}")


if __name__ == "__main__":
    main()
