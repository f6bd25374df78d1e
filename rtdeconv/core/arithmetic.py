"""Sums, differences and grand averages of responses.

A result is an `Estimate` with no decisions, p-values or waves: those were of other traces.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import stdtrit

from rtdeconv.base.condition import Condition
from rtdeconv.base.errors import InputError
from rtdeconv.base.labels import to_label
from rtdeconv.base.text import listing, quote, suggest
from rtdeconv.core.estimate import Estimate, channel_names, conditions_of
from rtdeconv.core.options import check_number
from rtdeconv.core.propagation import Noise, Strand, joined, propagate, resampled, strands_of

MAX_ESTIMATES = 1000
_LARGEST_WEIGHT = 1e12
_LINEAR = ("data", "average", "replicates")  # the traces that are combined as they are
_FILTERS = ("highpass", "highpass_order", "lowpass", "notch")


class _Operand(NamedTuple):
    weight: float
    estimate: Estimate
    row: int

    @property
    def label(self) -> str:
        return self.estimate.labels[self.row]


def combine(
    estimates: Estimate | Sequence[Estimate],
    weights: Mapping[Any, float] | Sequence[float] | None = None,
    label: str | None = None,
) -> Estimate:
    """A weighted sum of classes, or of whole estimates class by class.

    Its `stderr` allows for the correlation between classes of one recording. Where that is not
    known it is NaN, and ``info["no_band"]`` says why. The result has the latencies and channels
    that all share, at the lowest sample rate, and `n_events` counts all the events behind it.

    Parameters
    ----------
    estimates : Estimate or list of Estimate
        Such as the blocks that `load` gives.
    weights : dict or list
        A dict by label, or by words that only one label has, gives one class. Where several
        estimates have a label, its key is ``(index, label)``. A list has a weight for each
        estimate, and gives the classes that all have. By default, the classes of one estimate are
        added, or else the estimates.
    label : str
        For a result of one class. By default, the formula.

    Examples
    --------
    >>> est = deconvolve([0, 3, 2, 0, 1, -2], [1, 4], 1000, tmax=0.001, labels=["rare", "cond"])
    >>> microphonic = combine(est, {"rare": 0.5, "cond": -0.5})
    >>> microphonic.labels, microphonic.data.round(6)
    (['0.5 rare - 0.5 cond'], array([[[1., 2.]]]))
    """
    given = as_estimates(estimates)
    if weights is None:
        weights = dict.fromkeys(given[0].labels, 1) if len(given) == 1 else [1] * len(given)
    if isinstance(weights, Mapping):
        return _one_class(
            [_Operand(_weight(w), *_find(given, k)) for k, w in weights.items()], label
        )
    if isinstance(weights, str) or not isinstance(weights, Iterable):
        weights = []
    if len(factors := [_weight(weight) for weight in weights]) != len(given):
        raise InputError(
            f'Give weights by label, as {{"deviant": 1, "standard": -1}}, or a list with one for '
            f"each of the {len(given)} estimates."
        )
    labels = [name for name in given[0].labels if all(name in e.labels for e in given)]
    if not labels and all(len(estimate.labels) == 1 for estimate in given):
        return _one_class([_Operand(w, e, 0) for w, e in zip(factors, given, strict=True)], label)
    if not labels:
        raise InputError(
            "These estimates share no class. Name the classes, with weights such as "
            '{(0, "left"): 1, (1, "right"): -1}.'
        )
    if label is not None and len(labels) > 1:
        raise InputError(f"The result has {len(labels)} classes, so it takes no single label.")
    weighted = list(zip(factors, given, strict=True))
    return _derived(
        {
            to_label(label or name): [_Operand(w, e, e.labels.index(name)) for w, e in weighted]
            for name in labels
        }
    )


def difference(
    first: Estimate | Sequence[Estimate], *rest: Any, label: str | None = None
) -> Estimate:
    """One class less all the others that are named; or one estimate less others, class by class.

    This is `combine` with the weights 1 and -1.

    Parameters
    ----------
    first : Estimate or list of Estimate
    *rest : labels, or Estimates
        ``difference(est, "deviant", "standard")`` is a mismatch negativity, and
        ``difference(est, "both", "left", "right")`` the binaural interaction.
    label : str
        For a result of one class. By default, the formula.

    Examples
    --------
    >>> est = deconvolve([0, 3, 2, 0, 1, 1], [1, 4], 1000, tmax=0.001, labels=["dev", "std"])
    >>> mismatch = difference(est, "dev", "std")
    >>> mismatch.labels, mismatch.data.round(6)
    (['dev - std'], array([[[2., 1.]]]))
    """
    whole = [isinstance(other, Estimate) for other in rest]
    if rest and all(whole):
        return combine([first, *rest], [1] + [-1] * len(rest), label)  # type: ignore[list-item]
    if len(rest) < 2 or any(whole):
        raise InputError(
            'Give an estimate and two or more labels, as difference(est, "deviant", "standard"), '
            "or else two or more estimates."
        )
    given = as_estimates(first)
    return _one_class(
        [_Operand(-1 if n else 1, *_find(given, k)) for n, k in enumerate(rest)], label
    )


def grand_average(
    estimates: Sequence[Estimate], band: Literal["noise", "subjects"] = "noise"
) -> Estimate:
    """The mean of each class over subjects or runs, which count equally.

    Classes go by label and channels by name, and each trace is the mean of those who have it:
    ``info["n_averaged"]`` is (n_classes, n_channels). Latencies are as for `combine`.

    Parameters
    ----------
    estimates : list of Estimate
    band : "noise" or "subjects"
        With "noise", `stderr` covers the mean of these very subjects' responses. With "subjects"
        it comes from their scatter, widened as Student's t asks, and covers the population's mean.
        Take differences first, so that they are paired.

    Examples
    --------
    >>> first = deconvolve([0, 3, 2, 1], [1], 1000, tmax=0.002)
    >>> second = deconvolve([0, 1, 0, 0, 0, 1], [1], 2000, tmax=0.002)
    >>> grand_average([first, second]).data.round(6)
    array([[[2., 1., 1.]]])
    """
    given = as_estimates(estimates)
    if band not in ("noise", "subjects"):
        raise InputError(f'band must be "noise" or "subjects", not {band!r:.40}.')
    classes: dict[str, list[_Operand]] = {}
    for estimate in given:
        for row, label in enumerate(estimate.labels):
            classes.setdefault(label, []).append(_Operand(1, estimate, row))
    return _derived(dict(sorted(classes.items())), mean=True, between=band == "subjects")


def as_estimates(given: Any) -> list[Estimate]:
    found = list(given) if isinstance(given, Iterable) else [given]
    if odd := [each for each in found if not isinstance(each, Estimate)]:
        raise InputError(
            f"This takes Estimates, not a {type(odd[0]).__name__}. analyze and load give a list "
            "of them, one for each block: take one, as in load(path)[-1]."
        )
    if not 1 <= len(found) <= MAX_ESTIMATES or not all(estimate.labels for estimate in found):
        raise InputError(f"This takes 1 to {MAX_ESTIMATES} estimates, each with a class or more.")
    return found


def _weight(value: Any) -> float:
    check_number("A weight", value, -_LARGEST_WEIGHT, _LARGEST_WEIGHT)
    return float(value)


def _find(given: list[Estimate], key: Any) -> tuple[Estimate, int]:
    if isinstance(key, tuple) and len(key) == 2:
        if key[0] not in range(len(given)):
            raise InputError(
                f"The estimates are numbered 0 to {len(given) - 1}, not {key[0]!r:.20}."
            )
        given, key = [given[int(key[0])]], key[1]
    label = _meant(to_label(key), sorted({name for each in given for name in each.labels}))
    found = [(each, each.labels.index(label)) for each in given if label in each.labels]
    # A block also lists the classes of those before it.
    found = [(each, row) for each, row in found if each.n_events[row]] or found[:1]
    if len(found) > 1:
        raise InputError(
            f"{len(found)} of the estimates have {quote(label)}. Say which, as (0, {quote(label)})."
        )
    return found[0]


def _meant(key: str, known: list[str]) -> str:
    """A label, or some words of just one: a session adds ear and level to a sound's name."""
    if key in known:
        return key
    words = set(key.split())
    fitting = [label for label in known if words and words <= set(label.split())]
    if len(fitting) > 1:
        raise InputError(f"{quote(key)} may be {listing(fitting)}. Give more of the label.")
    if not fitting:
        hint = suggest(key, known) or f" There are {listing(known)}."
        raise InputError(f"There is no class {quote(key)}.{hint}")
    return fitting[0]


def _one_class(operands: list[_Operand], label: str | None) -> Estimate:
    totals: dict[tuple[Estimate, int], float] = {}
    for weight, estimate, row in operands:
        totals[estimate, row] = totals.get((estimate, row), 0) + weight
    if not (kept := [_Operand(weight, *owner) for owner, weight in totals.items() if weight]):
        raise InputError("Nothing is left to add: the weights are zero, or cancel.")
    return _derived({_formula(kept) if label is None else to_label(label): kept})


def _formula(operands: list[_Operand]) -> str:
    text = ""
    for each in operands:
        name = f"({each.label})" if " + " in each.label or " - " in each.label else each.label
        size = "" if abs(each.weight) == 1 else f"{abs(each.weight):.4g} "
        text += f" {'-' if each.weight < 0 else '+'} {size}{name}"
    return text[3:] if text[1] == "+" else f"-{text[3:]}"


def _shared_times(axes: list[np.ndarray]) -> np.ndarray:
    """The coarsest of them, as far as all reach."""
    start, stop = max(t[0] for t in axes) - 1e-9, min(t[-1] for t in axes) + 1e-9
    within = [times[(start <= times) & (times <= stop)] for times in axes]
    if not len(shared := min(within, key=len)):
        raise InputError("The windows of these estimates share no latencies.")
    return shared


def _shared_channels(given: list[Estimate], union: bool) -> tuple[list[str], list[str]]:
    """The result's, and doubts. Lone channels go together whatever they are called."""
    names = [channel_names(estimate) for estimate in given]
    every = list(dict.fromkeys(name for own in names for name in own))
    if len(every) > 1 and all(len(own) == 1 for own in names):
        return ["/".join(every)], [f"Channels of different names are combined: {listing(every)}."]
    if not (common := [name for name in every if all(name in own for own in names)]) and not union:
        raise InputError(f"These estimates share no channel. They have {listing(every)}.")
    return every if union else common, []


def _column(estimate: Estimate, channel: str, channels: list[str]) -> int | None:
    own = channel_names(estimate)
    return 0 if len(own) == len(channels) == 1 else own.index(channel) if channel in own else None


def _derived(
    classes: Mapping[str, list[_Operand]], mean: bool = False, between: bool = False
) -> Estimate:
    """The sums of these operands by label; or the `mean` of those that have each trace."""
    given = list(dict.fromkeys(each.estimate for own in classes.values() for each in own))
    times = _shared_times([estimate.times for estimate in given])
    channels, doubts = _shared_channels(given, union=mean)
    grids = [estimate.noise_times for estimate in given if estimate.noise_times is not None]
    grid = _shared_times(grids) if len(grids) == len(given) and not between else None
    shape = len(classes), len(channels)
    names = [name for name in _LINEAR if all(getattr(e, name) is not None for e in given)]
    fields = {
        n: np.full((*getattr(given[0], n).shape[:-3], *shape, len(times)), np.nan) for n in names
    }
    stderr, counts, reasons = np.full_like(fields["data"], np.nan), np.zeros(shape, int), set()
    terms: dict[tuple[int, int], np.ndarray] = {}
    for k, operands in enumerate(classes.values()):
        for c, channel in enumerate(channels):
            if not (parts := _parts(operands, channel, channels, mean)):
                continue
            counts[k, c] = len(parts)
            weights = [each.weight / (len(parts) if mean else 1) for each, _ in parts]
            traces = {name: _traces(parts, name, times) for name in names}
            for name in names:
                fields[name][..., k, c, :] = np.tensordot(weights, traces[name], 1)
            if between:
                stderr[k, c] = _scatter(traces["data"])
                continue
            noises = [Noise.of(each.estimate, each.row, at, times, grid) for each, at in parts]
            stderr[k, c], own_terms, why_not = propagate(weights, noises, times, grid)
            reasons.add(why_not)
            if isinstance(own_terms, np.ndarray):
                terms[k, c] = own_terms
    if terms:
        fields["noise_terms"] = np.full((*shape, *next(iter(terms.values())).shape), np.nan)
        for at, own_terms in terms.items():
            fields["noise_terms"][at] = own_terms
        fields["noise_times"] = np.asarray(grid)
    info = _common_info(given) | {"strands": {k: _strands(v, between) for k, v in classes.items()}}
    info["no_band"] = " ".join(sorted(reasons - {""}))
    if mean:
        info["n_averaged"] = counts.tolist()
        if (counts < len(given)).any():
            doubts.append(
                f"Not all {len(given)} estimates have every class and channel, so some traces "
                f"are the mean of only {counts[counts > 0].min(initial=len(given))}."
            )
    estimate = Estimate(
        data=fields.pop("data"),
        times=times,
        labels=list(classes),
        channels=channels if any(estimate.channels for estimate in given) else [],
        n_events=np.array([sum(e.n_events[row] for _, e, row in own) for own in classes.values()]),
        sfreq=min(estimate.sfreq for estimate in given),
        converged=all(estimate.converged for estimate in given),
        doubts=[*dict.fromkeys(d for e in given for d in e.doubts), *doubts, *_unlike(given)],
        stderr=stderr if between or all(e.stderr is not None for e in given) else None,
        conditions=[_common_condition(operands) for operands in classes.values()],
        info=info,
    )
    return replace(estimate, **fields)  # type: ignore[arg-type]


def _parts(
    operands: list[_Operand], channel: str, channels: list[str], mean: bool
) -> list[tuple[_Operand, int]]:
    """Each operand with its own column for `channel`. A mean leaves out those with no trace."""
    columns = [(each, _column(each.estimate, channel, channels)) for each in operands]
    parts = [(each, column) for each, column in columns if column is not None]
    return [(e, c) for e, c in parts if not mean or np.isfinite(e.estimate.data[e.row, c]).all()]


def _traces(parts: list[tuple[_Operand, int]], name: str, times: np.ndarray) -> np.ndarray:
    return np.array(
        [
            resampled(getattr(estimate, name)[..., row, column, :], estimate.times, times)
            for (_, estimate, row), column in parts
        ]
    )


def _scatter(traces: np.ndarray) -> np.ndarray | float:
    if (n := len(traces)) < 2:
        return np.nan
    return traces.std(axis=0, ddof=1) / np.sqrt(n) * stdtrit(n - 1, 0.975) / 1.96


def _strands(operands: list[_Operand], between: bool) -> list[Strand]:
    """The same subjects are correlated in any two traces, whenever those were recorded."""
    strands = [strand for _, estimate, row in operands for strand in strands_of(estimate, row)]
    return joined([Strand(s.eeg_id, ()) if between else s for s in strands])


def _common_condition(operands: list[_Operand]) -> Condition:
    first, *others = (vars(conditions_of(estimate)[row]) for _, estimate, row in operands)
    return Condition(**{k: v for k, v in first.items() if all(o[k] == v for o in others)})


def _common_info(given: list[Estimate]) -> dict[str, Any]:
    first = given[0].info
    kept = [key for key in ("unit", "settings", "acquisition") if key in first]
    info = {key: first[key] for key in kept if all(e.info.get(key) == first[key] for e in given)}
    return info | {"virtual": any(estimate.info.get("virtual") for estimate in given)}


def _unlike(given: list[Estimate]) -> list[str]:
    stored = [settings for estimate in given if (settings := estimate.info.get("settings"))]
    if any(other.get(name) != stored[0].get(name) for other in stored for name in _FILTERS):
        return ["The estimates were filtered differently, which shifts and scales their waves."]
    return []
