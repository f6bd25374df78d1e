"""Stimulus sequences and their noise, waveforms, levels and playback."""

from rtdeconv.stim.metrics import (
    deconvolve_loop,
    fit_exponent,
    inverse_filter,
    jitter_ratio,
    noise_gain,
)
from rtdeconv.stim.optimise import optimise_loop
from rtdeconv.stim.recovery import (
    efficiency,
    loop_pattern,
    noise_covariance,
    power_law_covariance,
    recovery_matrix,
    stimulus_matrix,
)
from rtdeconv.stim.sequences import mls

__all__ = [
    "deconvolve_loop",
    "efficiency",
    "fit_exponent",
    "inverse_filter",
    "jitter_ratio",
    "loop_pattern",
    "mls",
    "noise_covariance",
    "noise_gain",
    "optimise_loop",
    "power_law_covariance",
    "recovery_matrix",
    "stimulus_matrix",
]
