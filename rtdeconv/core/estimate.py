"""The result of a deconvolution."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from rtdeconv.base.condition import Condition
from rtdeconv.base.errors import InputError, RtdeconvError
from rtdeconv.base.stimulus import condition_in_words
from rtdeconv.core.mne_info import make_info

UNSURE = "?"  # ends the name of a wave that may be another, or noise
_INTERPEAK = (("I", "III"), ("III", "V"), ("I", "V"))


class Layout(NamedTuple):
    """How a field of `Estimate` is laid out. Slicing, messages and files all go by this.

    `axes` has a letter for each: K classes, C channels, T times, F functions, N any number, or 2;
    and for the noise, E terms, G their times and Q shares of the events.
    A field in the `header` is a number, a text or a list; any other is an array, or None.
    """

    axes: str
    type: type
    header: bool

    @property
    def as_json(self) -> bool:
        """Whether it travels in a message's header, as all texts do."""
        return self.header or self.type is str


def _array(axes: str, kind: type = float, default: Any = None) -> Any:
    return field(default=default, metadata={"layout": Layout(axes, kind, header=False)})


def _header(axes: str, kind: type, **default: Any) -> Any:
    return field(**default, metadata={"layout": Layout(axes, kind, header=True)})


@dataclass(frozen=True)
class Peak:
    """A named wave of one class and channel, with standard errors. Times are in seconds.

    An unsure `name` ends in a question mark. `amplitude` is from zero, and `peak_to_trough` is the
    distance to the opposite extreme that follows; NaN if the window ends before it.
    """

    name: str
    label: str
    channel: int
    latency: float
    latency_stderr: float
    amplitude: float
    amplitude_stderr: float
    peak_to_trough: float = np.nan
    peak_to_trough_stderr: float = np.nan

    @property
    def wave(self) -> str:
        """The name without a question mark."""
        return self.name.removesuffix(UNSURE)

    @property
    def sure(self) -> bool:
        return not self.name.endswith(UNSURE)


def doubted(peak: Peak) -> Peak:
    return replace(peak, name=peak.wave + UNSURE)


@dataclass(frozen=True)
class Interpeak:
    """The time between two waves, in seconds. Its `name` is such as "I-V", or "I-V?" if unsure."""

    name: str
    label: str
    channel: int
    interval: float
    interval_stderr: float


def interpeak(peaks: Iterable[Peak]) -> list[Interpeak]:
    """The intervals between the brainstem's waves, for each trace that has both ends."""
    traces: dict[tuple[str, int], dict[str, Peak]] = {}
    for peak in peaks:
        traces.setdefault((peak.label, peak.channel), {})[peak.wave] = peak
    intervals = []
    for owner, waves in traces.items():
        for a, b in ((waves[x], waves[y]) for x, y in _INTERPEAK if x in waves and y in waves):
            name = f"{a.wave}-{b.wave}{'' if a.sure and b.sure else UNSURE}"
            error = math.hypot(a.latency_stderr, b.latency_stderr)
            intervals.append(Interpeak(name, *owner, b.latency - a.latency, error))
    return intervals


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """Responses at one moment of a recording, in the unit of the input.

    Below, K is classes, C channels and T times. A trace that cannot be estimated (a class with
    no finished event, a dead electrode) is NaN. The fields from `stderr` to `peaks` are filled
    with ``statistics=True``; they are NaN, False or "open" until enough has been recorded.

    Examples
    --------
    >>> est = deconvolve([[0, 3, 2, 1, 0, 6, 4, 2]], [1, 5], 1000, tmax=0.002, labels=["a", "b"])
    >>> est.data.shape, est.labels, est.times
    ((2, 1, 3), ['a', 'b'], array([0.   , 0.001, 0.002]))
    """

    data: np.ndarray = _array("KCT", default=MISSING)
    times: np.ndarray = _array("T", default=MISSING)  # seconds
    labels: list[str] = _header("K", str)  # sorted
    n_events: np.ndarray = _header("K", int)  # summed on the channel that kept most
    sfreq: float = _header("", float)
    channels: list[str] = _header("C", str, default_factory=list)  # names, where known
    iterations: int = _header("", int, default=0)
    converged: bool = _header("", bool, default=True)
    newest_sample: int = _header("", int, default=-1)  # index of the last sample used
    doubts: list[str] = _header("N", str, default_factory=list)  # why it may be wrong
    average: np.ndarray | None = _array("KCT")  # the same events, not deconvolved
    n_used: np.ndarray | None = _array("KC", int)  # events summed
    n_rejected: np.ndarray | None = _array("KC", int)  # left out for artifacts or bad samples
    n_repaired: np.ndarray | None = _array("KC", int)  # summed with some samples repaired
    n_skipped: np.ndarray | None = _array("K", int)  # left out for gaps, pauses or zero weight
    withheld: list[str] | None = _header("K", str, default=None)  # why a class is NaN, or ""
    held_back: list[str] | None = _header("K", str, default=None)  # such as "24-60 Hz", or ""
    tail_modelled: np.ndarray | None = _array("KC", bool)  # with `tail`; if not, it may leak in
    coefficients: np.ndarray | None = _array("KCF")  # when solved in a subspace
    stderr: np.ndarray | None = _array("KCT")  # the 95% band is data ± 1.96 stderr
    replicates: np.ndarray | None = _array("2KCT")  # from alternate stretches of time
    noise: np.ndarray | None = _array("KCT")  # the plus-minus trace
    # What arithmetic needs to carry errors over; `core.propagation` explains them.
    noise_terms: np.ndarray | None = _array("KCEG")
    noise_times: np.ndarray | None = _array("G")
    summed_at: np.ndarray | None = _array("KQ")
    eeg_id: str | None = _header("", str, default=None)
    residual_noise: np.ndarray | None = _array("KC")  # RMS over the detection range
    snr: np.ndarray | None = _array("KC")  # dB, trace power over noise power in that range
    p_value: np.ndarray | None = _array("KC")  # valid however often it is looked at
    detected: np.ndarray | None = _array("KC", bool)
    decision: np.ndarray | None = _array("KC", str)  # "present", "absent" or "open"
    time_needed: np.ndarray | None = _array("KC")  # seconds to a decision, roughly; NaN if unknown
    joint_p_value: np.ndarray | None = _array("K")  # these three are over all channels together
    joint_decision: np.ndarray | None = _array("K", str)
    joint_time_needed: np.ndarray | None = _array("K")
    peaks: list[Peak] = field(default_factory=list)
    conditions: list[Condition] | None = None  # what each class is; None from a bare `deconvolve`
    info: dict[str, Any] = field(default_factory=dict)  # its block and settings; a message's header

    @property
    def interpeak(self) -> list[Interpeak]:
        """The intervals I-III, III-V and I-V, wherever `peaks` has both waves."""
        return interpeak(self.peaks)

    def at(self, indices: np.ndarray) -> "Estimate":
        """The same estimate at some of its `times` only.

        Parameters
        ----------
        indices : array (n,)
            Indices into `times`.

        Examples
        --------
        >>> deconvolve([0, 3, 2, 1], [1], 1000, tmax=0.002).at([0, 2]).data.round(6)
        array([[[3., 1.]]])
        """
        traces = {k: v for k, v in contents(self).items() if LAYOUTS[k].axes.endswith("T")}
        return replace(self, **{name: values[..., indices] for name, values in traces.items()})

    def to_mne(self, scale: float = 1e-6) -> list[Any]:
        """One `mne.EvokedArray` per class, in volts.

        Channels with no estimate are marked bad. The result of an analysis states its pass band,
        and keeps the electrodes' positions if its file had them.

        Parameters
        ----------
        scale : float
            The input's unit in volts; the default is for µV.

        Examples
        --------
        >>> deconvolve([0, 3, 2, 1], [1], 1000, tmax=0.002).to_mne()[0].data
        array([[3.e-06, 2.e-06, 1.e-06]])
        """
        try:
            import mne
        except ImportError:
            raise RtdeconvError(
                "This needs MNE-Python. Install it with: python -m pip install mne"
            ) from None
        if not np.allclose(np.diff(self.times) * self.sfreq, 1.0):
            raise InputError("MNE needs evenly spaced times; this estimate is in compact form.")
        names = channel_names(self)
        evokeds = []
        for label, traces, count in zip(self.labels, self.data, self.n_events, strict=True):
            info = make_info(mne, names, self.sfreq, self.info)
            info["bads"] = [n for n, t in zip(names, traces, strict=True) if np.isnan(t).any()]
            volts = traces.astype(float) * scale
            tmin, nave = float(self.times[0]), max(int(count), 1)
            evokeds.append(mne.EvokedArray(volts, info, tmin, comment=label, nave=nave))
        return evokeds


LAYOUTS: dict[str, Layout] = {f.name: f.metadata["layout"] for f in fields(Estimate) if f.metadata}


def channel_names(estimate: Estimate) -> list[str]:
    """Its channels' names, or else their numbers from 1."""
    return list(estimate.channels) or [str(n + 1) for n in range(estimate.data.shape[1])]


def conditions_of(estimate: Estimate) -> list[Condition]:
    """Its `conditions`, or else what its settings and its labels' words say of each class."""
    if estimate.conditions is not None:
        return list(estimate.conditions)
    settings = estimate.info.get("settings")
    stated = settings.get("stimulus") if isinstance(settings, dict) else None
    return [condition_in_words(label, stated) for label in estimate.labels]


def changed(estimate: Estimate, **values: Any) -> Estimate:
    """As `dataclasses.replace`, in a fifth of the time, for the way of a live update."""
    twin = object.__new__(type(estimate))
    vars(twin).update(vars(estimate), **values)
    return twin


def contents(estimate: Estimate) -> dict[str, Any]:
    """The fields in `LAYOUTS` that it has."""
    values = vars(estimate) | {"channels": channel_names(estimate)}
    return {name: values[name] for name in LAYOUTS if values[name] is not None}


def only(estimate: Estimate, axis: str, indices: list[int]) -> Estimate:
    """With only these classes (`axis` "K") or channels ("C"), in this order."""
    chosen: dict[str, Any] = {}
    for name, values in contents(estimate).items():
        if axis in (axes := LAYOUTS[name].axes):
            listed = isinstance(values, list)
            chosen[name] = (
                [values[n] for n in indices] if listed else values.take(indices, axes.index(axis))
            )
    if axis == "K":
        conditions = estimate.conditions
        chosen["conditions"] = conditions and [conditions[n] for n in indices]
        peaks = [peak for peak in estimate.peaks if peak.label in chosen["labels"]]
    else:
        kept = (peak for peak in estimate.peaks if peak.channel in indices)
        peaks = [replace(peak, channel=indices.index(peak.channel)) for peak in kept]
    return replace(estimate, **chosen, peaks=peaks)


def assemble(
    values: Mapping[str, Any], peaks: list[Any], info: dict[str, Any], conditions: Any = None
) -> Estimate:
    """The inverse of `contents`, from a message or a file. Peaks and conditions are dicts.

    Raises `KeyError`, `TypeError` or `ValueError` if the parts do not fit together.
    """
    sizes, found = {"2": 2}, dict[str, Any]()
    for name in LAYOUTS.keys() & values.keys():
        axes, kind, header = LAYOUTS[name]
        array: np.ndarray = np.array(values[name], kind)
        if name.endswith("decision"):
            array = array.astype("U7")  # as they are made, whichever words occur
        if axes == "KC" and array.shape == (0,):  # JSON cannot say how wide no rows are
            array = array.reshape(0, len(values["channels"]))
        for axis, size in zip(axes, array.shape, strict=True):
            if axis != "N" and sizes.setdefault(axis, size) != size:
                raise ValueError(f"{name} has the wrong shape")
        found[name] = array.tolist() if header and (kind is str or not axes) else array
    if not found["sfreq"] > 0 or "channels" not in found:
        raise ValueError("it needs a rate above zero, and its channels' names")
    estimate = Estimate(**found, peaks=[_peak(entry) for entry in peaks], info=info)
    try:
        known = [*map(Condition.from_dict, conditions)] if conditions else conditions_of(estimate)
    except (InputError, AttributeError) as error:
        raise ValueError(str(error)) from None
    if len(known) != len(estimate.labels):
        raise ValueError("it needs one condition for each class")
    return replace(estimate, conditions=known)


def _peak(entry: Mapping[str, Any]) -> Peak:
    known: list[Any] = [f for f in fields(Peak) if f.name in entry]
    return Peak(
        **{f.name: f.type(np.nan if entry[f.name] is None else entry[f.name]) for f in known}
    )
