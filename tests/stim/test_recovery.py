import numpy as np
import pytest

from rtdeconv.base.errors import InputError, InseparableError
from rtdeconv.stim import (
    efficiency,
    loop_pattern,
    mls,
    noise_covariance,
    power_law_covariance,
    recovery_matrix,
    stimulus_matrix,
)
from rtdeconv.stim.sequences import CLAD, mls_loop


def spaced(slots, r):
    return np.kron(slots, np.eye(r)[0])


EXAMPLE = spaced([1, 1, 0, 1, 0, 0, 1], 2)


def test_the_papers_stimulus_matrix():
    matrix = stimulus_matrix([1, 0, 2, 0, 0, 0, -1, 0], 4)
    assert matrix[:3].tolist() == [[1, 0, -1, 0], [0, 1, 0, -1], [2, 0, 1, 0]]


@pytest.mark.parametrize(("method", "total"), [("white", 43 / 24), ("bipolar", 35 / 16)])
def test_the_papers_total_noise(method, total):
    recovery = recovery_matrix(EXAMPLE, 5, method)
    assert np.allclose(recovery @ stimulus_matrix(EXAMPLE, 5), np.eye(5))
    assert np.trace(noise_covariance(recovery)) == pytest.approx(total)
    assert np.trace(noise_covariance(recovery, n_loops=10)) == pytest.approx(total / 10)


@pytest.mark.parametrize(("m", "r", "k"), [(12, 2, 1.0), (20, 4, 0.6), (30, 3, 0.4), (5, 5, 0.9)])
def test_equations_31_to_33(m, r, k):
    length = 2**9 - 1
    pattern = spaced(mls(9), r)
    bipolar, white = (
        efficiency(pattern, m, method, rate_loss=k) for method in ("bipolar", "white")
    )
    # The paper takes (L + 1) / L as 1; with that factor put back, its equations are exact.
    long = (length + 1) / length
    assert 1 / bipolar == pytest.approx(4 / (k**2 * m / r) / long**2)
    assert 1 / white == pytest.approx(4 / (k**2 * (1 + m / r)) / long)
    assert bipolar / white == pytest.approx((m / r) / (1 + m / r) * long)


def test_in_coloured_noise_the_recoveries_rank_and_predict_as_the_paper_says():
    pattern = loop_pattern(mls_loop(3, 0.004).soas, 2000)
    noise = power_law_covariance(pattern.size, 2000, 30)
    samples = np.linalg.cholesky(noise) @ np.random.default_rng(0).standard_normal((56, 20_000))
    totals = []
    for method in ("bipolar", "white", "coloured"):
        recovery = recovery_matrix(pattern, 20, method, noise)
        assert np.allclose(recovery @ stimulus_matrix(pattern, 20), np.eye(20))
        totals.append(np.trace(noise_covariance(recovery, noise)))
        assert np.var(recovery @ samples, axis=1).sum() == pytest.approx(totals[-1], rel=0.05)
    assert totals[2] < 0.99 * min(totals[:2])


def test_plain_averaging_has_an_efficiency_of_one():
    assert efficiency(np.eye(10)[0], 10, covariance=power_law_covariance(10, 1000, 10)) == (
        pytest.approx(1)
    )


def test_what_cannot_be_recovered_is_refused():
    with pytest.raises(InseparableError):
        recovery_matrix(spaced([1, 1, 1], 4), 6)
    with pytest.raises(InputError, match="maximum length"):
        recovery_matrix(loop_pattern(CLAD, 2500), 100, "bipolar")
    with pytest.raises(InputError, match="positive definite"):
        recovery_matrix(EXAMPLE, 5, "coloured", -np.eye(14))
    with pytest.raises(InputError, match="limit"):
        stimulus_matrix(np.ones(100_000), 1000)
