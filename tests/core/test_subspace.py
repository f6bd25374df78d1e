import numpy as np
import pytest
from scipy.linalg import matmul_toeplitz

from rtdeconv import deconvolve
from rtdeconv.core import spectra
from rtdeconv.core.options import Window
from rtdeconv.core.subspace import Subspace, compact_indices
from rtdeconv.core.toeplitz import BlockToeplitz
from rtdeconv.reference import ldfds_basis
from tests.core import papers, signals
from tests.support import accuracy


@pytest.mark.parametrize(("n_times", "count"), [(3277, 91), (14_700, 117)])
def test_the_published_number_of_orthonormal_functions(n_times, count):
    basis = ldfds_basis(n_times, 40)
    np.testing.assert_allclose(basis @ basis.T, np.eye(count), atol=1e-12)


def test_a_response_survives_projection_and_its_compact_form():
    window = Window(papers.SFREQ, 0, papers.LENGTH)
    space = Subspace(window, 40)
    response = papers.RESPONSE + np.linspace(0, 1, papers.LENGTH) ** 4
    assert accuracy(space.expand(space.reduce(response)), response) > 55
    kept = compact_indices(window.times, window.sfreq)
    assert len(kept) < 450
    assert accuracy(np.interp(window.times, window.times[kept], response[kept]), response) > 50


@pytest.mark.parametrize("solver", ["fast", "direct"])
@pytest.mark.parametrize(("tmin", "n_channels"), [(0.0, 1), (0.01, 8), (-0.05, 1)])
def test_solving_in_the_subspace_is_least_squares_there(solver, tmin, n_channels):
    rng = np.random.default_rng(0)
    onsets = signals.jittered(rng, 4000, 9.5, start=0.1)
    classes = rng.integers(2, size=len(onsets))
    eeg = rng.standard_normal((n_channels, 40_000))
    found = deconvolve(eeg, onsets, 4000, tmin, 0.2, classes, solver, subspace=20)

    window = Window.between(4000, tmin, 0.2)
    basis = Subspace(window, 20).basis
    design = signals.design_matrix(40_000, onsets, window.length, classes, window.first)
    reduced = design @ np.kron(np.eye(2), basis.T)
    best = np.linalg.solve(reduced.T @ reduced, reduced.T @ eeg.T)
    best = best.reshape(2, len(basis), n_channels).transpose(0, 2, 1)
    assert accuracy(found.coefficients, best) > 110
    assert accuracy(found.data, best @ basis) > 110


@pytest.mark.parametrize("tmin", [0.0, -0.1, 0.05])
def test_a_few_bins_give_the_whole_matrix(tmin):
    window = Window.between(5000, tmin, 0.6)
    space, middle = Subspace(window, 40), window.length - 1
    c = np.random.default_rng(0).uniform(size=2 * window.length - 1)
    assert space.of_lags(c).size < window.length / 3
    dense = space.basis @ matmul_toeplitz((c[middle:], c[middle::-1]), space.basis.T)
    assert accuracy(BlockToeplitz(c[None, None, None], space).dense(0), dense) > 200


def blinking(n_channels):
    """Each channel has its own artifacts, and so its own matrix."""
    rng = np.random.default_rng(1)
    onsets = signals.jittered(rng, 1000, 14)
    truth = signals.waves(np.arange(451) / 1000, signals.MIDDLE + signals.CORTICAL)
    eeg = signals.record(14_000, onsets, truth[None, None]) + rng.normal(size=(n_channels, 14_000))
    eeg[1:] += [signals.blinks(rng, 14_000, 1000, 10 + 3 * k) for k in range(1, n_channels)]
    return eeg, onsets, 1000, 0, 0.45


def test_channels_with_matrices_of_their_own_are_solved_as_if_alone():
    eeg, *rest = blinking(5)
    options = {"subspace": 40, "reject": 50, "reject_margin": 0.02, "repair": False}
    together = deconvolve(eeg, *rest, **options)
    assert len(np.unique(together.n_used)) > 3
    for row, found in zip(eeg, together.data[0], strict=True):
        assert accuracy(found, deconvolve(row, *rest, solver="direct", **options).data[0, 0]) > 150


def test_working_on_a_few_channels_at_a_time_changes_nothing(monkeypatch):
    options = {"subspace": 40, "reject": 50, "weighting": True, "statistics": True}
    whole = deconvolve(*blinking(5), **options)
    monkeypatch.setattr(spectra, "_CACHED", 6000)
    parts = deconvolve(*blinking(5), **options)
    assert whole.n_repaired[0, 1:].all() and accuracy(parts.data, whole.data) > 150
    np.testing.assert_allclose(np.log(parts.p_value), np.log(whole.p_value), rtol=1e-5)
