"""The steady state, the index and their derivatives against an independent implementation."""

import numpy as np
import pytest

from opf import Dispatcher, DispatchOptions
from opf.flow import input_response, output_response
from opf.small_signal import linearised, lyapunov_index


def test_equilibrium(grid, point, reference):
    assert point.frequency == pytest.approx(reference["frequency_pu"], abs=1e-9)
    np.testing.assert_allclose(abs(point.voltage[grid.bus_node]), reference["bus_v_pu"], atol=1e-9, rtol=0)
    expected = (reference["p_kw"] + 1j * reference["q_kvar"]) / grid.base_kva
    np.testing.assert_allclose(point.power, expected, atol=1e-9, rtol=0)


def test_eigenvalues_and_eta(point, reference):
    matrix = linearised(point).matrix
    expected = reference["eigenvalues_re"] + 1j * reference["eigenvalues_im"]
    distance = abs(np.linalg.eigvals(matrix)[:, None] - expected)
    assert max(distance.min(axis=0).max(), distance.min(axis=1).max()) < 1e-7
    stability = lyapunov_index(matrix)
    assert stability.eta == pytest.approx(reference["eta"], abs=1e-7)
    assert stability.abscissa == pytest.approx(reference["abscissa"], abs=1e-7)


def test_gradient_of_eta(grid, point, reference):
    model = linearised(point)
    gradient = model.input_gradient(lyapunov_index(model.matrix).gradient)
    by_p, by_q, by_v, by_renewable = np.split(gradient, grid.n_dg * np.arange(1, 4))
    np.testing.assert_allclose(by_p / grid.base_kva, reference["deta_dp_set_kw"], rtol=1e-3)
    np.testing.assert_allclose(by_q / grid.base_kva, reference["deta_dq_set_kvar"], rtol=1e-3)
    np.testing.assert_allclose(by_v, reference["deta_dv_set_pu"], rtol=1e-3)
    np.testing.assert_allclose(by_renewable / grid.base_kva, reference["deta_drenewable_kw"], rtol=1e-3)


def test_droop_shares_a_renewable_step_in_proportion(grid, point):
    by_renewable = output_response(input_response(point))[: grid.n_dg, 3 * grid.n_dg :]
    frequency_change = -grid.kp[:, None] * by_renewable
    np.testing.assert_allclose(frequency_change, frequency_change[[0] * grid.n_dg], rtol=1e-8)


@pytest.mark.parametrize("method", ["opf", "sc"])
def test_optimal_cost(grid, reference, method):
    found = Dispatcher(grid, DispatchOptions(method)).dispatch(grid.nominal_load, grid.rated / 2)
    assert found.status == "optimal"
    assert found.expected_cost_per_h == pytest.approx(reference[f"cost_per_h_{method}"], rel=1e-5)
