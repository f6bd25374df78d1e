import numpy as np
import pytest

from rtdeconv import deconvolve
from rtdeconv.core.options import Window
from rtdeconv.core.subspace import Subspace, compact_indices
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
