"""Van Veen and Lasky's (1994) matrix framework for a repeated stimulus pattern.

A `pattern` is one period, sample by sample: the stimulus's amplitude, or 0. Its length is N, and
the response is M samples long. The matrices are dense, for study; the live solvers use none.
"""

import numpy as np
from numpy.typing import ArrayLike

from rtdeconv.base.errors import InputError, InseparableError

METHODS = ("bipolar", "white", "coloured")
MAX_ELEMENTS = 20_000_000  # of any one matrix


def _check_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_ELEMENTS:
        raise InputError(
            f"A matrix of {rows} × {columns} is past the limit of {MAX_ELEMENTS:,} elements. "
            "Use a lower sampling rate or a shorter loop."
        )


def loop_pattern(soas: ArrayLike, sfreq: float) -> np.ndarray:
    """One period of a loop, sample by sample, with a 1 on the sample nearest to each onset.

    Parameters
    ----------
    soas : array (n,)
        One loop of onset intervals, in seconds.
    sfreq : float
        Hz.

    Examples
    --------
    >>> loop_pattern([0.002, 0.003], 1000)
    array([1., 0., 1., 0., 0.])
    """
    ends = np.round(np.cumsum(soas) * sfreq)
    if not (ends.size and np.isfinite(ends).all() and (np.diff(ends, prepend=0) >= 1).all()):
        raise InputError(f"Every interval must be one sample or more at {sfreq:g} Hz.")
    _check_size(int(ends[-1]), 1)
    pattern = np.zeros(int(ends[-1]))
    pattern[ends.astype(int) % pattern.size] = 1
    return pattern


def stimulus_matrix(pattern: ArrayLike, n_response: int) -> np.ndarray:
    """A, shape (N, M): the pattern and its circular shifts, so that ``A @ h`` is the loop's EEG.

    Parameters
    ----------
    pattern : array (N,)
        One period, sample by sample: the stimulus's amplitude, or 0.
    n_response : int
        M, the response's length in samples.

    Examples
    --------
    >>> stimulus_matrix([1, 1, 0, 0], 2) @ [3, 2]
    array([3., 5., 2., 0.])
    """
    values = np.asarray(pattern, dtype=float)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError("The pattern must be a list of numbers.")
    if not 1 <= n_response <= values.size:
        raise InputError(
            f"The response has {n_response} samples; it must have from 1 to the loop's "
            f"{values.size}."
        )
    _check_size(values.size, n_response)
    return np.stack([np.roll(values, lag) for lag in range(n_response)], axis=1)


def _check_covariance(covariance: ArrayLike, n: int) -> np.ndarray:
    matrix = np.asarray(covariance, dtype=float)
    if matrix.shape != (n, n) or not np.allclose(matrix, matrix.T):
        raise InputError(f"The noise covariance must be a symmetric {n} × {n} matrix.")
    return matrix


def _bipolar(matrix: np.ndarray) -> np.ndarray:
    pattern = matrix[:, 0]
    onsets = np.flatnonzero(pattern)
    if onsets.size:
        slot = np.gcd.reduce([*np.diff(onsets), pattern.size])
        signs = 2.0 * (pattern != 0) - ((np.arange(pattern.size) - onsets[0]) % slot == 0)
        recovery = stimulus_matrix(signs, matrix.shape[1]).T / pattern[onsets[0]] / onsets.size
        if np.allclose(recovery @ matrix, np.eye(matrix.shape[1])):
            return recovery
    raise InputError("The bipolar recovery needs a maximum length sequence. Use 'white'.")


def recovery_matrix(
    pattern: ArrayLike, n_response: int, method: str = "white", covariance: ArrayLike | None = None
) -> np.ndarray:
    """R, shape (M, N), with ``R @ A`` the identity.

    Parameters
    ----------
    pattern : array (N,)
        One period, sample by sample: the stimulus's amplitude, or 0.
    n_response : int
        M, the response's length in samples.
    method : str
        ``"bipolar"``: cross-correlation with the ±1 form of an MLS. ``"white"``: the least noise
        if the noise is white (their equation 14). ``"coloured"``: the least noise for
        `covariance` (equation 10).
    covariance : array_like, shape (N, N)
        Of the noise in one period. None is white.

    Examples
    --------
    >>> (recovery_matrix([1, 1, 0, 0], 2) @ [3, 5, 2, 0]).round(6)
    array([3., 2.])
    """
    from scipy.linalg import LinAlgError, cho_factor, cho_solve

    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}.")
    matrix = weighted = stimulus_matrix(pattern, n_response)
    if method == "bipolar":
        return _bipolar(matrix)
    if method == "coloured" and covariance is not None:
        try:
            weighted = cho_solve(cho_factor(_check_covariance(covariance, len(matrix))), matrix)
        except LinAlgError:
            raise InputError("The noise covariance must be positive definite.") from None
    normal = matrix.T @ weighted
    if np.linalg.matrix_rank(normal, hermitian=True) < n_response:
        raise InseparableError(
            f"This pattern cannot separate a response of {n_response} samples. Use a shorter "
            "response or another sequence."
        )
    return np.linalg.solve(normal, weighted.T)


def noise_covariance(
    recovery: ArrayLike, covariance: ArrayLike | None = None, n_loops: int = 1
) -> np.ndarray:
    """The covariance, shape (M, M), of the noise in a recovered response (equation 7).

    Its trace is the total noise. With no `covariance`, the noise is white with variance 1.

    Parameters
    ----------
    recovery : array (M, N)
        From `recovery_matrix`.
    covariance : array (N, N), optional
        Of the noise in one period, in any unit squared.
    n_loops : int
        Periods averaged.

    Examples
    --------
    >>> noise_covariance(recovery_matrix(mls(3), 1), n_loops=10)
    array([[0.025]])
    """
    matrix = np.asarray(recovery, dtype=float)
    if matrix.ndim != 2 or n_loops < 1:
        raise InputError("This needs a recovery matrix, and one loop or more.")
    if covariance is None:
        return matrix @ matrix.T / n_loops
    return matrix @ _check_covariance(covariance, matrix.shape[1]) @ matrix.T / n_loops


def efficiency(
    pattern: ArrayLike,
    n_response: int,
    method: str = "white",
    covariance: ArrayLike | None = None,
    rate_loss: float = 1.0,
) -> float:
    """The pattern's SNR (in power) over that of plain averaging, in equal recording time.

    Averaging is taken at its fastest, one stimulus every M samples. `rate_loss` is k(r): the
    response's amplitude with this pattern over its amplitude at that rate. A result of 2 means
    half the recording time.

    Parameters
    ----------
    pattern, n_response, method, covariance
        As for `recovery_matrix`.

    Examples
    --------
    >>> round(efficiency(mls(5), 31), 2)
    8.26
    """
    if not 0 < rate_loss < np.inf:
        raise InputError(f"The rate loss must be more than zero, not {rate_loss:g}.")
    recovery = recovery_matrix(pattern, n_response, method, covariance)
    ours = np.trace(noise_covariance(recovery, covariance)) * recovery.shape[1]
    variance = 1.0 if covariance is None else np.diag(np.asarray(covariance, float)).mean()
    return float(rate_loss**2 * variance * n_response**2 / ours)


def power_law_covariance(n: int, sfreq: float, fmin: float, exponent: float = 1.0) -> np.ndarray:
    """The covariance of `n` samples of noise with variance 1.

    Its amplitude spectrum is flat up to `fmin` and falls as ``f ** -exponent`` above.

    Parameters
    ----------
    sfreq, fmin : float
        Hz.

    Returns
    -------
    ndarray (n, n)

    Examples
    --------
    >>> power_law_covariance(3, 1000, 10).diagonal()
    array([1., 1., 1.])
    """
    from scipy.linalg import toeplitz

    _check_size(n, n)
    if not (0 < fmin < sfreq / 2 and -4 <= exponent <= 4):
        raise InputError("fmin must be between 0 and sfreq / 2, and the exponent from -4 to 4.")
    frequencies = np.fft.rfftfreq(8 * n, 1 / sfreq)
    lags = np.fft.irfft(np.maximum(frequencies / fmin, 1) ** (-2.0 * exponent))[:n]
    return toeplitz(lags / lags[0])
