"""The fast paths that matter most on grids of many DGs or buses, against dense algebra."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.linalg import splu

from opf.flow import LevelSolver
from opf.small_signal import NearbyAbscissa, NearbyIndex, lyapunov_index

PAIRS = 24


def oscillators(rng, decay, frequency):
    """A matrix with these modes, in a basis that is not orthogonal."""
    modal = block_diag(*([[-d, w], [-w, -d]] for d, w in zip(decay, frequency, strict=True)))
    basis = np.eye(len(modal)) + 0.03 * rng.normal(size=modal.shape)
    return basis @ modal @ np.linalg.inv(basis)


def spread_out(rng):
    return oscillators(rng, 1 + 0.5 * np.arange(PAIRS), 5 + 3 * np.arange(PAIRS))


def exact_abscissa(matrices):
    return np.linalg.eigvals(matrices).real.max(axis=1)


def test_near_draws_need_no_full_eigenproblem(monkeypatch):
    rng = np.random.default_rng(0)
    nominal = spread_out(rng)
    draws = nominal + 0.003 * rng.normal(size=(5, *nominal.shape))
    expected, eigvals = exact_abscissa(draws), np.linalg.eigvals
    monkeypatch.setattr(np.linalg, "eigvals", lambda left: eigvals(left) if not len(left) else pytest.fail())
    np.testing.assert_allclose(NearbyAbscissa(nominal).solve(draws), expected, atol=1e-9, rtol=0)


@pytest.mark.parametrize("repeated", [False, True])
def test_the_abscissa_is_right_at_any_distance(repeated):
    rng = np.random.default_rng(1)
    nominal = oscillators(rng, np.ones(PAIRS), np.full(PAIRS, 5)) if repeated else spread_out(rng)
    sizes = np.append(0, np.logspace(-4, 0, 20))[:, None, None]
    draws = nominal + sizes * rng.normal(size=(len(sizes), *nominal.shape))
    np.testing.assert_allclose(NearbyAbscissa(nominal).solve(draws), exact_abscissa(draws), atol=1e-9, rtol=0)


def test_well_damped_modes_that_drive_each_other_unstable_are_found():
    """Every disc keeps its centre, and the rightmost nominal mode does not move."""
    nominal = np.diag(-1.0 - np.arange(2 * PAIRS))
    draws = np.tile(nominal, (2, 1, 1))
    for k in range(20, 40, 2):
        draws[0, k, k + 1] = draws[0, k + 1, k] = 45
    draws[1, 0, 0] = np.nan
    found = NearbyAbscissa(nominal).solve(draws)
    assert found[0] == pytest.approx(exact_abscissa(draws[:1])[0]) and found[0] > 0
    assert np.isnan(found[1])


def test_corrections_in_single_precision_give_the_index_in_double(monkeypatch):
    rng = np.random.default_rng(2)
    nominal = spread_out(rng)
    draws = nominal + 0.003 * rng.normal(size=(3, *nominal.shape))
    expected, nearby = [lyapunov_index(each).eta for each in draws], NearbyIndex(nominal)
    assert nearby._refinement._correction._basis.dtype == np.float32
    monkeypatch.delattr("opf.small_signal._nearby_index.lyapunov_index")
    np.testing.assert_allclose(nearby.solve(draws)[0], expected, rtol=2e-7)  # the refinement's tolerance


@pytest.mark.parametrize("seed", range(3))
def test_solving_by_levels_is_solving(seed):
    """Its rows are shuffled, so that the factorisation permutes rows and columns differently."""
    rng, size = np.random.default_rng(seed), 60
    scattered = (rng.random((size, size)) < 0.04) * rng.normal(size=(size, size))
    matrix = rng.permutation((4 + 2j) * np.eye(size) + scattered)
    sides = rng.normal(size=(size, 5)) + 1j
    given = sides.copy()
    found = LevelSolver(splu(sparse.csc_array(matrix)), complex)(given)
    np.testing.assert_allclose(matrix @ found, sides, atol=1e-12)
    np.testing.assert_array_equal(given, sides)
