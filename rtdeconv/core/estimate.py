"""The result of a deconvolution."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rtdeconv.base.errors import InputError, RtdeconvError


@dataclass(frozen=True)
class Peak:
    """A named wave of one class and channel, with standard errors. Times are in seconds."""

    name: str
    label: str
    channel: int
    latency: float
    latency_stderr: float
    amplitude: float
    amplitude_stderr: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """Responses at one moment of a recording, in the unit of the input.

    Below, K is classes, C channels and T times. A trace that cannot be estimated (a class with
    no finished event, a dead electrode) is NaN. The fields from `stderr` to `peaks` are filled
    with ``statistics=True``; they are NaN, or False, until enough has been recorded.
    """

    data: np.ndarray  # (K, C, T)
    times: np.ndarray  # (T,) seconds
    labels: list[str]  # (K,) sorted
    n_events: np.ndarray  # (K,) events summed on the channel that kept most
    sfreq: float
    channels: list[str] = field(default_factory=list)  # (C,) names, where known
    iterations: int = 0
    converged: bool = True
    newest_sample: int = -1  # index of the last sample used
    average: np.ndarray | None = None  # (K, C, T) the same events, not deconvolved
    n_used: np.ndarray | None = None  # (K, C) events summed
    n_rejected: np.ndarray | None = None  # (K, C) events left out for artifacts or bad samples
    n_repaired: np.ndarray | None = None  # (K, C) events summed with some samples repaired
    n_skipped: np.ndarray | None = None  # (K,) events left out for gaps, pauses or zero weight
    coefficients: np.ndarray | None = None  # (K, C, n_functions), when solved in a subspace
    stderr: np.ndarray | None = None  # (K, C, T); the 95% band is data ± 1.96 stderr
    replicates: np.ndarray | None = None  # (2, K, C, T) from alternate stretches of time
    noise: np.ndarray | None = None  # (K, C, T) the plus-minus trace
    residual_noise: np.ndarray | None = None  # (K, C) RMS over the detection range
    snr: np.ndarray | None = None  # (K, C) dB, trace power over noise power in that range
    p_value: np.ndarray | None = None  # (K, C) valid however often it is looked at
    detected: np.ndarray | None = None  # (K, C) bool
    peaks: list[Peak] = field(default_factory=list)
    info: dict[str, Any] = field(default_factory=dict)  # a received message's header

    def at(self, indices: np.ndarray) -> "Estimate":
        """The same estimate at some of its `times` only."""
        traces = ("data", "times", "average", "stderr", "replicates", "noise")
        present = {name: getattr(self, name) for name in traces}
        return replace(self, **{k: v[..., indices] for k, v in present.items() if v is not None})

    def to_mne(self, scale: float = 1e-6) -> list[Any]:
        """One `mne.EvokedArray` per class, in volts.

        `scale` is the input's unit in volts; the default is for µV. Channels with no estimate
        are marked bad.
        """
        try:
            import mne
        except ImportError:
            raise RtdeconvError(
                "This needs MNE-Python. Install it with: python -m pip install mne"
            ) from None
        if not np.allclose(np.diff(self.times) * self.sfreq, 1.0):
            raise InputError("MNE needs evenly spaced times; this estimate is in compact form.")
        names = self.channels or [str(n + 1) for n in range(self.data.shape[1])]
        evokeds = []
        for label, traces, count in zip(self.labels, self.data, self.n_events, strict=True):
            info = mne.create_info(list(names), self.sfreq, "eeg")
            info["bads"] = [n for n, t in zip(names, traces, strict=True) if np.isnan(t).any()]
            volts = traces.astype(float) * scale
            tmin, nave = float(self.times[0]), max(int(count), 1)
            evokeds.append(mne.EvokedArray(volts, info, tmin, comment=label, nave=nave))
        return evokeds
