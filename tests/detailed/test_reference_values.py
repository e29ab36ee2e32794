"""Dispatcher and simulator, each against an independent implementation of the detailed plants."""

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from benchmarks.ida_peer import relative_error
from dynsim import follow
from dynsim.model import Plant, find_equilibrium
from opf.small_signal import linearised, lyapunov_index
from scenarios.plant._events import LoadStep
from tests.detailed.plants import CASES, REFERENCE, reference_point, upper_modes

pytestmark = pytest.mark.parametrize("name", CASES)


def assert_equilibrium(given, grid, frequency, voltage, power):
    assert frequency == pytest.approx(given["frequency_pu"], abs=1e-8)
    np.testing.assert_allclose(abs(voltage[grid.bus_node]), given["bus_v_pu"], atol=1e-8, rtol=0)
    expected = (np.array(given["p_kw"]) + 1j * np.array(given["q_kvar"])) / grid.base_kva
    np.testing.assert_allclose(power, expected, atol=1e-8, rtol=0)


def assert_modes(given, values):
    np.testing.assert_allclose(upper_modes(values), np.array(given["eigenvalues"]) @ [1, 1j], rtol=1e-5)


def test_the_dispatcher(name):
    point, given = reference_point(name), REFERENCE[name]
    assert_equilibrium(given, point.grid, point.frequency, point.voltage, point.power)
    matrix = linearised(point).matrix
    assert_modes(given, np.linalg.eigvals(matrix))
    if "eta" in given:
        assert lyapunov_index(matrix).eta == pytest.approx(given["eta"] or np.nan, rel=1e-5, nan_ok=True)


def test_the_simulator(name):
    point, given = reference_point(name), REFERENCE[name]
    grid, step = point.grid, given["step"]
    plant, inputs = Plant(grid), (point.setting, point.load, point.renewable)
    rest = find_equilibrium(plant, plant.drive(*inputs))
    at = rest.point
    assert_equilibrium(given, grid, at.x[grid.states.frequencies][0, 0], at.voltage[:, 0], at.power[:, 0])
    assert_modes(given, rest.modes)

    path = follow(plant, None, *inputs, 1.0, [LoadStep(0, step["bus"], kw=step["nominal_load_kw"])])
    x = make_interp_spline(path.t[1:], path.x[1:, : grid.states.voltages.stop], k=7)(step["t"])
    assert relative_error(x, np.array(step["x"])) < 1e-4
