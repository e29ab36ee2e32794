"""The dispatcher against tools that share no code with it."""

from copy import deepcopy
from functools import cache

import jax
import numpy as np
import pandapower as pp
import pytest
from scipy.linalg import solve_continuous_lyapunov

from benchmarks.pandapower_peer import pandapower_net
from dynsim.model import Plant
from opf import Dispatcher, DispatchOptions
from opf.small_signal import linearised, lyapunov_index
from opf.small_signal._stability import EPSILON, sdp_index
from tests.dynsim.setups import vector_field
from tests.opf.sdp_bounds import proved_bounds


@cache
def _nominal_net(grid):
    return pandapower_net(grid.case, 1, 1)


def _net(grid, load, renewable):
    """Building one takes pandapower longer than solving it."""
    net = deepcopy(_nominal_net(grid))
    net.load[["p_mw", "q_mvar"]] *= load
    net.sgen[["p_mw", "q_mvar"]] *= renewable
    return net


def test_power_flow_against_pandapower(grid, point):
    """Given the sources' voltages and all outputs but one, pandapower must find the same grid."""
    net, magnitude = _net(grid, 1, 0.5), abs(point.voltage[: grid.n_dg])
    net.ext_grid.vm_pu, net.gen.vm_pu = magnitude[0], magnitude[1:]
    net.gen.p_mw = point.power.real[1:] * grid.base_kva / 1000
    pp.runpp(net, tolerance_mva=1e-11, numba=False)
    buses = net.res_bus.loc[[bus.id for bus in grid.case.network.bus]]
    voltage = buses.vm_pu * np.exp(1j * np.radians(buses.va_degree))
    np.testing.assert_allclose(point.voltage[grid.bus_node], voltage, atol=1e-10, rtol=0)
    reactive_kvar = 1000 * np.append(net.res_ext_grid.q_mvar, net.res_gen.q_mvar)
    np.testing.assert_allclose(point.power.imag * grid.base_kva, reactive_kvar, atol=1e-5)


@pytest.mark.parametrize(("load", "renewable"), [(1.0, 0.5), (1.4, 0.1), (0.5, 0.7)])
def test_opf_against_pandapower(grid, load, renewable):
    net = _net(grid, load, renewable)
    tight = {f"PDIPM_{name}": 1e-9 for name in ("GRADTOL", "COMPTOL", "COSTTOL")}
    pp.runopp(net, numba=False, OPF_VIOLATION=1e-9, **tight)
    found = Dispatcher(grid, DispatchOptions("opf")).dispatch(
        grid.nominal_load * load, grid.rated * renewable
    )
    assert found.status == "optimal"
    assert found.expected_cost_per_h == pytest.approx(net.res_cost, rel=1e-6)  # we stay 1e-7 pu inside limits


@pytest.fixture(scope="module")
def by_clarabel(point):
    return sdp_index(linearised(point).matrix)


def test_index_and_dual_against_clarabel(point, by_clarabel):
    matrix = linearised(point).matrix
    closed, bounds = lyapunov_index(matrix), proved_bounds(matrix, by_clarabel)
    assert closed.eta in bounds
    # An interior-point solution is good to about the square root of its relative gap.
    accuracy = np.sqrt(bounds.gap / abs(closed.eta))
    np.testing.assert_allclose(by_clarabel.dual, closed.dual, atol=accuracy * abs(closed.dual).max(), rtol=0)
    steepest = abs(closed.gradient).max()
    np.testing.assert_allclose(by_clarabel.gradient, closed.gradient, atol=accuracy * steepest, rtol=0)


@pytest.mark.parametrize("factor", [1 - 1e-4, 1 + 1e-4])
def test_clarabel_refutes_an_index_that_is_slightly_wrong(point, by_clarabel, factor):
    matrix = linearised(point).matrix
    assert factor * lyapunov_index(matrix).eta not in proved_bounds(matrix, by_clarabel)


def test_the_closed_form_leaves_no_duality_gap(point):
    """Its own Phi and Z prove it optimal, far more sharply than Clarabel's can."""
    matrix = linearised(point).matrix
    closed = lyapunov_index(matrix)
    bounds = proved_bounds(matrix, closed)
    assert bounds.high - bounds.low < bounds.rounding
    assert closed.eta in bounds
    assert (1 - 1e-9) * closed.eta not in bounds
    assert (1 + 1e-9) * closed.eta not in bounds


def test_the_sdp_decides_where_the_floor_binds():
    """One state drives the other so hard that keeping the floor costs a third of eta."""
    matrix = np.array([[-1.0, 1500.0], [0, -1.0]])
    smallest, largest = np.linalg.eigvalsh(solve_continuous_lyapunov(matrix.T, -np.eye(2)))
    assert smallest / largest < EPSILON
    found = lyapunov_index(matrix)
    assert found.eta == sdp_index(matrix).eta
    assert -0.99 / largest < found.eta < 0
    assert np.linalg.eigvalsh(found.phi)[0] >= 0.99 * EPSILON
    certified = np.linalg.eigvalsh(matrix.T @ found.phi + found.phi @ matrix)[-1]
    assert certified == pytest.approx(found.eta, rel=1e-6)


@pytest.mark.parametrize("solver", [lyapunov_index, sdp_index])
def test_an_unstable_matrix_has_no_index(solver):
    stability = solver(np.array([[0.5, 3.0], [-3.0, 0.5]]))
    assert not stability.stable
    assert np.isnan(stability.eta)
    assert stability.abscissa == pytest.approx(0.5)


def _assert_jacobian_is_the_simulators(point):
    grid = point.grid
    rate, rest = vector_field(Plant(grid), point.setting, point.load, point.renewable)
    with jax.enable_x64(True):
        derivative = np.asarray(jax.jacfwd(rate)(rest))
    scaled = grid.states.scale[:, None] * derivative / grid.states.scale
    np.testing.assert_allclose(linearised(point).matrix, scaled, atol=1e-9 * abs(scaled).max())


def test_jacobian_against_jax(point):
    _assert_jacobian_is_the_simulators(point)


@pytest.mark.parametrize("dense_nodes", [0, 1000])
def test_jacobian_against_jax_on_an_awkward_grid(awkward, monkeypatch, dense_nodes):
    monkeypatch.setattr("dynsim.model._network._DENSE_NODES", dense_nodes)
    _assert_jacobian_is_the_simulators(awkward)
