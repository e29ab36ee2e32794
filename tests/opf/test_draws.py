"""The batched fast paths against one Newton solution and one Lyapunov solution for each draw."""

import numpy as np
import pytest

from opf import certificates
from opf.constraints import drawn_excess, security_limits
from opf.flow import PowerFlow, _draws
from opf.small_signal import NearbyIndex, linearised, lyapunov_index
from scenarios import load_case
from scenarios.plant import SetPoints, build_grid


def _assert_matches_direct(point, renewable):
    batch = certificates(point, renewable)
    for draw, power in enumerate(renewable):
        alone = point.flow.solve(point.setting, point.load, power, point.voltage)
        if alone is None:
            assert np.isnan(batch.eta[draw])
            assert np.isnan(batch.abscissa[draw])
            continue
        direct = lyapunov_index(linearised(alone).matrix)
        assert batch.eta[draw] == pytest.approx(
            direct.eta, rel=2e-7, nan_ok=True
        )  # the refinement's tolerance
        assert batch.abscissa[draw] == pytest.approx(direct.abscissa, abs=1e-6)
        np.testing.assert_allclose(batch.phi[draw], direct.phi, atol=1e-6)
    return batch


@pytest.mark.parametrize("spread", [0.03, 1.0])
def test_draws_of_the_built_in_cases(point, spread):
    noise = np.random.default_rng(1).uniform(-1, 1, (40, 5))
    _assert_matches_direct(point, point.renewable * (1 + spread * noise))


@pytest.mark.parametrize("dense_rows", [0, 1000])
def test_draws_of_an_awkward_grid(awkward, monkeypatch, dense_rows):
    monkeypatch.setattr(_draws, "_DENSE_ROWS", dense_rows)
    _assert_matches_direct(awkward, awkward.renewable * np.random.default_rng(2).uniform(0, 2, (20, 5)))


def test_far_draws_fall_back_and_spoil_no_other(awkward):
    factors = np.array([1.01, 25, -18, -500, 0.99])
    batch = _assert_matches_direct(awkward, np.outer(factors, awkward.renewable))
    assert np.isnan(batch.abscissa).tolist() == [False, False, False, True, False]


@pytest.mark.filterwarnings("error")
def test_a_draw_without_an_equilibrium_breaks_its_limits_quietly():
    grid = build_grid(load_case("ieee33-lines"))
    even = SetPoints(np.full(grid.n_dg, 0.1), np.full(grid.n_dg, 0.06), np.ones(grid.n_dg))
    point = PowerFlow(grid).solve(even, grid.nominal_load, grid.rated / 2)
    excess = drawn_excess(point, security_limits(grid), np.outer([1.01, -500], point.renewable))
    assert np.isnan(excess).all(axis=1).tolist() == [False, True]


def test_an_unstable_neighbour_gets_no_certificate(point):
    nominal = linearised(point).matrix
    margin = -lyapunov_index(nominal).abscissa
    shifted = nominal + margin * np.array([0.1, 0.9, 1.001, 3])[:, None, None] * np.eye(len(nominal))
    eta, _ = NearbyIndex(nominal).solve(shifted)
    np.testing.assert_allclose(eta, [lyapunov_index(matrix).eta for matrix in shifted], rtol=2e-7)
    assert np.isnan(eta).tolist() == [False, False, True, True]


def test_a_change_of_the_top_eigenvector_is_followed():
    """The nominal top eigenvector stays an exact one, so only the gap can reveal that it is second."""
    eta, _ = NearbyIndex(np.diag([-1.0, -1.05])).solve(np.diag([-1.06, -0.99])[None])
    assert eta[0] == pytest.approx(-1.98, rel=1e-7)
