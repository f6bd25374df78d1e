"""Time, peak memory and accuracy of rtdeconv beside fast IRSA, Levinson and MNE.

    python scripts/bench_solvers.py [paper] [solve] [mne] [classes]

Times are the best of several runs on one BLAS thread. Memory is the peak that a call allocates on
top of its input, from a separate run. The EEG has no noise unless stated, so accuracy is against
the known response. That ends within the window, since the other methods model no tail.
"""

import argparse
import os
import sys
import time
import tracemalloc
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import numpy as np
from scipy.linalg import solve_toeplitz

from rtdeconv import Deconvolver, deconvolve
from rtdeconv.core.reference import autocorrelation, rsa
from tests.core import papers, signals
from tests.support import accuracy


def measure(name, call, truth, repeats, prepare=lambda: None):
    """Print a row for `call(prepare())`, and return its time and memory."""
    seconds = []
    for _ in range(repeats):
        argument = prepare()
        start = time.perf_counter()
        result = call(argument)
        seconds.append(time.perf_counter() - start)
    argument = prepare()
    tracemalloc.start()
    call(argument)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"{name:24}{min(seconds) * 1e3:10.1f} ms{peak / 1e6:9.1f} MB"
        f"{accuracy(result, truth):7.0f} dB",
        flush=True,
    )
    return min(seconds), peak


def paper():
    """The paper's step and iteration counts: 684 s at 14,700 Hz, 1 s window, 1/f noise."""
    print("intervals (ms)   alpha  paper   iterations  paper   preconditioned")
    for intervals, (alpha, iterations) in papers.FAST_IRSA.items():
        eeg, onsets = papers.recording(intervals)
        counts = [
            deconvolve(eeg, onsets, papers.SFREQ, 0, papers.TMAX, solver=solver).iterations
            for solver in ("irsa", "fast")
        ]
        print(
            f"{intervals[0] * 1e3:5.0f}-{intervals[1] * 1e3:<8.0f}"
            f"{papers.mean_step(intervals):8.4f}{alpha:8.4f}{counts[0]:10}{iterations:8}{counts[1]:12}"
        )


def solve():
    """A cold solve from the sums: 14,700 samples, intervals of 15-30 ms, 684 s."""
    eeg, onsets = papers.recording((0.015, 0.030), noise=0)

    def summed(solver):
        dec = Deconvolver(papers.SFREQ, 1, 0, papers.TMAX, solver)
        dec.push_events(onsets)
        dec.push_samples(eeg)
        return dec.snapshot()

    truth = papers.RESPONSE
    ours, _ = measure("rtdeconv", lambda s: s.solve().data, truth, 15, lambda: summed("fast"))
    irsa, _ = measure("fast IRSA", lambda s: s.solve().data, truth, 3, lambda: summed("irsa"))
    system = autocorrelation(onsets, len(truth)), rsa(eeg, onsets, len(truth))
    levinson, _ = measure("solve_toeplitz", lambda _: solve_toeplitz(*system), truth, 5)
    print(f"{irsa / ours:.0f} times faster than fast IRSA, {levinson / ours:.0f} than Levinson")


def mne():
    """From the EEG to the response: 120 s at 14,700 Hz, 200 ms window, intervals of 15-30 ms."""
    import mne

    sfreq, truth = 14_700, papers.RESPONSE[:2941]
    onsets = signals.jittered(np.random.default_rng(0), sfreq, 119.7)
    eeg = signals.record(120 * sfreq, onsets, truth[None, None])
    raw = mne.io.RawArray(eeg, mne.create_info(1, sfreq, "eeg"), verbose="error")
    events = np.column_stack([onsets, 0 * onsets, 0 * onsets + 1])

    def regression(_):
        return mne.stats.linear_regression_raw(raw, events, {"a": 1}, 0, 0.2)["a"].data

    ours = measure("rtdeconv", lambda _: deconvolve(eeg, onsets, sfreq, 0, 0.2).data, truth, 15)
    theirs = measure("linear_regression_raw", regression, truth, 2)
    print(f"{theirs[0] / ours[0]:.0f} times faster, with 1/{theirs[1] / ours[1]:.0f} of the memory")


def classes():
    """From the EEG to the responses: 10 minutes at 16,384 Hz, 3,277 samples a class."""
    rng, sfreq, times = np.random.default_rng(0), 16_384, {}
    onsets = signals.jittered(rng, sfreq, 599.7)
    for n in (1, 10, 50):
        labels = rng.integers(n, size=len(onsets))
        truth = rng.uniform(0.5, 1.5, (n, 1, 1)) * papers.RESPONSE[:3277]
        eeg = signals.record(600 * sfreq, onsets, truth, labels)

        def call(_, eeg=eeg, labels=labels):
            return deconvolve(eeg, onsets, sfreq, 0, 3276 / sfreq, labels=labels + 100).data

        times[n], _ = measure(f"{n} classes", call, truth, 1 if n == 50 else 9)
    print(f"ten classes take {times[10] / times[1]:.1f} times as long as one")


def main():
    parts = {part.__name__: part for part in (paper, solve, mne, classes)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for name in chosen:
        print(f"\n{parts[name].__doc__}")
        parts[name]()


if __name__ == "__main__":
    main()
