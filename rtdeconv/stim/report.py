"""Tables and a figure that compare sequences."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.stim import metrics, recovery
from rtdeconv.stim.sequences import Loop, Sequence

_NONE = "-"


def _cell(compute: Callable[[], float]) -> str:
    """A figure, or a dash where it is not defined for this sequence."""
    try:
        value = compute()
    except InputError:
        return _NONE
    return f"{value:.2f}" if math.isfinite(value) else "inf"


def score(sequence: Sequence, band: tuple[float, float], exponent: float) -> dict[str, str]:
    """One row of the comparison, by heading."""
    penalty = metrics.overlap_penalty(sequence, *band, exponent)
    row = {
        "Rate (Hz)": f"{1 / sequence.mean:.1f}",
        "Loop (ms)": _NONE,
        "Jitter ratio": _cell(lambda: (sequence.longest - sequence.shortest) / sequence.mean),
        "C_dec": _NONE,
        "G_dec": _NONE,
        "Penalty (dB)": f"{penalty:z.1f}" if penalty < 99 else "inf",
        "Noise in 1 s": f"{(10 ** (penalty / 10) * sequence.mean) ** 0.5:.3f}"
        if penalty < 99
        else "inf",
    }
    if isinstance(sequence, Loop):
        row["Loop (ms)"] = f"{sequence.period * 1e3:.1f}"
        row["C_dec"] = _cell(lambda: metrics.noise_gain(sequence.soas, *band, 0))
        row["G_dec"] = _cell(lambda: metrics.noise_gain(sequence.soas, *band, exponent))
    return row


def efficiencies(
    sequence: Sequence, window: float, sfreq: float, fmin: float, exponent: float, rate_loss: float
) -> dict[str, str]:
    """Efficiency against plain averaging with each recovery, or `InputError` saying why not."""
    if not isinstance(sequence, Loop):
        raise InputError("It is not a loop.")
    pattern, n = recovery.loop_pattern(sequence.soas, sfreq), round(window * sfreq)
    noise = recovery.power_law_covariance(pattern.size, sfreq, max(fmin, 1.0), exponent)
    white, coloured = (
        recovery.efficiency(pattern, n, method, noise, rate_loss)
        for method in ("white", "coloured")
    )
    return {
        "Bipolar": _cell(lambda: recovery.efficiency(pattern, n, "bipolar", noise, rate_loss)),
        "White-optimal": f"{white:.2f}",
        "Colour-optimal": f"{coloured:.2f}",
    }


def plot(path: Path, sequences: dict[str, Sequence], band: tuple[float, float]) -> None:
    """Draw each sequence's onsets above its noise penalty at each frequency."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.5 + 0.25 * len(sequences)), layout="constrained")
    top, bottom = figure.subplots(2, height_ratios=[0.3 + 0.25 * len(sequences), 3])
    span = min(12 * max(sequence.mean for sequence in sequences.values()), 10.0)
    for row, sequence in enumerate(sequences.values()):
        intervals = sequence.intervals(np.random.default_rng(0))
        onsets = np.cumsum([0, *np.fromiter(intervals, float, int(span / sequence.shortest))])
        top.vlines(onsets[onsets <= span] * 1e3, row - 0.3, row + 0.3, color=f"C{row}")
        frequencies, penalty = metrics.penalty_spectrum(sequence, *band)
        marker = "." if frequencies.size < 150 else ""
        bottom.plot(frequencies, np.minimum(10 * np.log10(penalty), 60), marker=marker)
    top.set_yticks(range(len(sequences)), list(sequences), parse_math=False)
    for row, label in enumerate(top.get_yticklabels()):
        label.set_color(f"C{row}")
    top.set(xlabel="Onsets (ms)", ylim=(len(sequences) - 0.4, -0.6))
    bottom.axhline(0, color="0.4", linewidth=0.8)
    bottom.set(xscale="log", xlabel="Frequency (Hz)", ylabel="Noise over that with no overlap (dB)")
    bottom.xaxis.set_major_formatter("{x:g}")
    bottom.grid(alpha=0.3, which="both")
    figure.savefig(path, dpi=150)
