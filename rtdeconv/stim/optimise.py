"""The search for a loop with a low noise gain."""

from collections.abc import Callable

import numpy as np

from rtdeconv.base.errors import InputError
from rtdeconv.stim.metrics import check_band
from rtdeconv.stim.sequences import check_intervals

MAX_INTERVALS = 64
_MAX_TERMS = 40_000  # harmonics × intervals
_GUARD_GAIN = 2.0  # the most that the harmonics next to the band may amplify, unpunished


class _Cost:
    """log(G_dec²) and its gradient, plus a charge for nulls just outside the band.

    The band's edges move with the loop's length, and an unguarded search parks nulls there.
    """

    def __init__(self, fmin: float, fmax: float, exponent: float) -> None:
        self._band, self._exponent = np.array([fmin, fmax]), exponent

    def __call__(self, soas: np.ndarray) -> tuple[float, np.ndarray]:
        period = soas.sum()
        first, last = np.round(self._band * period) + 1
        n = np.arange(max(first - 2, 1), last + 3)
        weights = np.where((n >= first) & (n <= last), n ** (-2.0 * self._exponent), 0)
        weights /= weights.sum()
        place = (np.cumsum(soas) - soas) / period
        phasors = np.exp(-2j * np.pi * np.outer(n, place))
        spectrum = phasors.sum(axis=1)
        power = np.abs(spectrum) ** 2 + 1e-12
        gain = weights @ (1 / power)
        excess = np.maximum(-np.log(power * _GUARD_GAIN**2), 0) * (weights == 0)
        by_power = -weights / power**2 / gain - 2 * excess / power
        by_place = (4 * np.pi * n * by_power * spectrum.conj() @ phasors).imag
        later = by_place.sum() - np.cumsum(by_place)  # an interval moves all onsets after it
        return float(np.log(gain) + excess @ excess), (later - by_place @ place) / period


def _with_sum(values: np.ndarray, low: float, high: float, total: float) -> np.ndarray:
    """`values` moved, each by its share of the room to its bound, so that they sum to `total`."""
    values = np.clip(values, low, high)
    missing = total - values.sum()
    room = high - values if missing > 0 else values - low
    return values + room * missing / max(room.sum(), 1e-300)


def _periods(
    n: int, shortest: float, longest: float, rate: float | None, tolerance: float
) -> tuple[float, float]:
    """The shortest and longest loop that the bounds allow."""
    if not 2 <= n <= MAX_INTERVALS:
        raise InputError(f"A loop to optimise has 2 to {MAX_INTERVALS} intervals, not {n}.")
    check_intervals([shortest, longest])
    if shortest >= longest:
        raise InputError("To optimise, give a range of intervals such as 16-36.8ms.")
    if rate is None:
        return n * shortest, n * longest
    if not (0 < rate < np.inf and 0 <= tolerance < 1):
        raise InputError("The rate must be above 0 Hz, and its tolerance from 0 to under 100%.")
    slack = tolerance * (1 - 1e-4)  # so that a written file, which is rounded, is inside too
    low = n * max(shortest, 1 / (rate * (1 + slack)))
    high = n * min(longest, 1 / (rate * (1 - slack)))
    if low > high:
        raise InputError(
            f"Intervals of {shortest * 1e3:g}-{longest * 1e3:g} ms give rates of {1 / longest:.1f} "
            f"to {1 / shortest:.1f} Hz, not {rate:g} Hz."
        )
    return low, high


def optimise_loop(
    n: int,
    shortest: float,
    longest: float,
    fmin: float,
    fmax: float,
    exponent: float = 1.0,
    *,
    rate: float | None = None,
    tolerance: float = 0.02,
    seed: int = 0,
    starts: int = 50,
    progress: Callable[[], object] | None = None,
) -> np.ndarray:
    """The `n` intervals, in seconds, with the lowest `noise_gain` that the search finds.

    Each start draws some loops at random and takes the best of them down to its local minimum.

    Parameters
    ----------
    shortest, longest : float
        Bounds on every interval, in seconds.
    fmin, fmax, exponent : float
        As for `noise_gain`.
    rate, tolerance : float
        The mean rate in Hz, and the fraction by which it may differ.
    progress : callable
        Called after each start. If it returns true, the search ends with the best so far.

    Examples
    --------
    >>> soas = optimise_loop(8, 0.015, 0.035, 10, 350, starts=2)
    >>> soas.shape, noise_gain(soas, 10, 350) < 1
    ((8,), True)
    """
    from scipy.optimize import LinearConstraint, minimize

    check_band(fmin, fmax, exponent)
    low, high = _periods(n, shortest, longest, rate, tolerance)
    if not 1 <= starts <= 100_000:
        raise InputError("The number of starts must be from 1 to 100,000.")
    if (fmax - fmin) * high * n > _MAX_TERMS:
        raise InputError("This search is too large. Use fewer intervals or a narrower band.")
    cost, rng = _Cost(fmin, fmax, exponent), np.random.default_rng(seed)
    unit = 1 / fmax

    def scaled(x: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost in units that keep the solver's first step inside one valley."""
        value, gradient = cost(x * unit)
        return value / 10, gradient * unit / 10

    def draw() -> np.ndarray:
        # Good loops use the whole range, so draw often near its ends.
        values = shortest + (longest - shortest) * rng.beta(0.5, 0.5, n)
        return _with_sum(values, shortest, longest, rng.uniform(low, high))

    best, best_cost = np.empty(0), np.inf
    for _ in range(starts):
        start = min((draw() for _ in range(60)), key=lambda soas: cost(soas)[0])
        x = minimize(
            scaled,
            start / unit,
            jac=True,
            method="SLSQP",
            bounds=[(shortest / unit, longest / unit)] * n,
            constraints=LinearConstraint(np.ones(n), low / unit, high / unit),
            options={"maxiter": 60},
        ).x
        found = _with_sum(x * unit, shortest, longest, float(np.clip(x.sum() * unit, low, high)))
        for soas in (start, found):
            if (value := cost(soas)[0]) < best_cost:
                best, best_cost = soas, value
        if progress is not None and progress():
            break
    return np.clip(best, shortest, longest)
