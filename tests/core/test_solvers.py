import numpy as np
import pytest

from rtdeconv import Deconvolver, deconvolve, reference
from rtdeconv.core.iterations import fast_irsa, gmres
from rtdeconv.core.options import Window
from rtdeconv.core.subspace import Space
from rtdeconv.core.toeplitz import BlockToeplitz
from tests.core import papers, signals
from tests.support import accuracy


@pytest.mark.parametrize("intervals", papers.FAST_IRSA)
def test_irsa_has_the_papers_step_and_iteration_count(intervals):
    alpha, iterations = papers.FAST_IRSA[intervals]
    eeg, onsets = papers.recording(intervals)
    found = deconvolve(eeg, onsets, papers.SFREQ, 0, papers.TMAX, solver="irsa")
    assert papers.mean_step(intervals) == pytest.approx(alpha, rel=0.02)
    assert found.converged
    assert found.iterations == pytest.approx(iterations, rel=0.3)


def test_the_fixed_step_methods_agree_to_250_db():
    rng = np.random.default_rng(0)
    onsets = signals.jittered(rng, 1000, 19)
    truth = rng.standard_normal(700)
    eeg = signals.record(20_000, onsets, truth[None, None])[0] + rng.standard_normal(20_000)
    conventional = reference.conventional_irsa(eeg, onsets, 700, 0.02, 50)
    for method in (reference.matrix_irsa, reference.fft_irsa, reference.iterative_rslsd):
        assert accuracy(method(eeg, onsets, 700, 0.02, 50), conventional) > 250
    limit = reference.rslsd(eeg, onsets, 700)
    assert accuracy(conventional, limit) < 40
    assert accuracy(limit, signals.least_squares(eeg[None], onsets, 700)[0, 0]) > 200
    averaged = deconvolve(eeg, onsets, 1000, 0, 0.699, solver="average")
    assert accuracy(averaged.data[0, 0], reference.rsa(eeg, onsets, 700)) > 250


@pytest.mark.parametrize(("solver", "least"), [("fast", 120), ("direct", 200), ("irsa", 60)])
@pytest.mark.parametrize(
    ("n_classes", "n_channels", "length"), [(1, 2, 101), (3, 2, 101), (1, 6, 2101)]
)
def test_each_solver_recovers_an_unfinished_recording(solver, least, n_classes, n_channels, length):
    rng = np.random.default_rng(1)
    truth = rng.standard_normal((n_classes, n_channels, length)) * 1e-6
    onsets = signals.jittered(rng, 10 * length, 5)
    classes = rng.integers(n_classes, size=len(onsets))
    eeg = signals.record(45 * length, onsets, truth, classes)
    eeg[0, 20 * length] = np.nan
    found = deconvolve(eeg, onsets, 10 * length, 0, 0.1 - 0.1 / length, classes, solver)
    assert found.converged
    assert accuracy(found.data, truth) > least


@pytest.mark.parametrize("solver", ["fast", "irsa"])
def test_a_solve_starts_from_the_last_one(solver):
    rng = np.random.default_rng(2)
    onsets = signals.jittered(rng, 1000, 30)
    eeg = signals.record(30_000, onsets, rng.standard_normal((1, 1, 101)))
    eeg += 1e-3 * rng.standard_normal(eeg.shape)
    dec = Deconvolver(1000, 1, solver=solver)
    dec.push_events(onsets)
    dec.push_samples(eeg[:, :29_000])
    cold = dec.estimate().iterations
    dec.push_samples(eeg[:, 29_000:])
    assert 0 < dec.estimate().iterations < 0.8 * cold


def test_irsa_halves_a_step_that_diverges():
    lags = np.zeros((1, 1, 1, 39))
    lags[..., 18:21] = -0.9, 1, 0.9
    matrix = BlockToeplitz(lags, Space(Window(1000, 0, 20)))
    z = np.ones((1, 1, 20))
    x, _, converged = fast_irsa(matrix, z, 0 * z)
    assert converged.all()
    assert accuracy(x[0, 0], np.linalg.solve(matrix.dense(0), z[0, 0])) > 100


def test_a_channel_of_zeros_gives_zeros():
    rng = np.random.default_rng(3)
    onsets = signals.jittered(rng, 1000, 10)
    truth = rng.standard_normal((1, 2, 101)) * [[1], [0]]
    found = deconvolve(signals.record(10_000, onsets, truth), onsets, 1000, statistics=True)
    assert accuracy(found.data, truth) > 100
    assert found.converged
    assert found.detected.tolist() == [[True, False]]


@pytest.mark.parametrize("solver", ["fast", "irsa"])
@pytest.mark.parametrize("left", [0.0, 1e-40, 1e-200])
def test_a_warm_start_is_dropped_once_its_channel_has_gone_flat(solver, left):
    rng = np.random.default_rng(5)
    onsets = signals.jittered(rng, 1000, 3.9)
    eeg = signals.record(4000, onsets, rng.standard_normal((1, 2, 50)))
    space = Space(Window.between(1000, 0, 0.049))
    lags = np.subtract.outer(onsets, onsets).ravel()
    c = np.bincount(lags[abs(lags) < 50] + 49) / len(onsets)
    matrix = BlockToeplitz(c[None, None, None], space)
    z = np.mean([eeg[:, None, onset : onset + 50] for onset in onsets], axis=0)
    start = signals.least_squares(eeg, onsets, 50).swapaxes(0, 1)
    z[1] *= left
    if solver == "irsa":
        found = fast_irsa(matrix, z, start)
    else:
        options = {"dtype": np.float32, "tolerance": 1e-7, "limit": 1000}
        found = gmres(matrix, matrix.preconditioner(np.float32), z, start, **options)
    assert found.converged.all() and found.iterations < 1000
    np.testing.assert_allclose(found.x[0], start[0], atol=1e-4)
    np.testing.assert_allclose(found.x[1], left * start[1], atol=max(1e-3 * left, 1e-190))
