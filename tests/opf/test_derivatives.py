"""Every analytic derivative against central differences, which are good to about 1e-6 here."""

from dataclasses import replace

import numpy as np
import pytest

from opf import Linearisation, abscissa_gradient, excess_at, lyapunov_index, security_limits
from opf._limits import output_response
from opf._power_flow import PowerFlow
from scenarios.plant import SetPoints


def _by_input(point, measure, step=1e-5):
    inputs = np.concatenate([point.setting.p, point.setting.q, point.setting.v, point.renewable])

    def at(moved):
        p, q, v, renewable = np.split(moved, point.grid.n_dg * np.arange(1, 4))
        return measure(point.flow.solve(SetPoints(p, q, v), point.load, renewable))

    return np.array([at(inputs + h) - at(inputs - h) for h in step * np.eye(len(inputs))]).T / (2 * step)


def _assert_close(analytic, differences):
    np.testing.assert_allclose(analytic, differences, atol=1e-5 * abs(differences).max(), rtol=0)


def test_outputs_voltages_and_flows(awkward):
    limits = security_limits(awkward.grid)
    differences = _by_input(awkward, lambda at: excess_at(limits, at.grid, at.voltage, at.power))
    analytic = limits.sign[:, None] * output_response(awkward)[limits.index]
    assert len(set(limits.family)) == 4
    for family in set(limits.family):
        _assert_close(analytic[limits.family == family], differences[limits.family == family])


def test_frequency(awkward):
    _assert_close(awkward.frequency_response, _by_input(awkward, lambda at: at.frequency))


@pytest.mark.parametrize("name", ["eta", "abscissa"])
def test_stability_by_input(awkward, name):
    model = Linearisation(awkward)
    by_matrix = lyapunov_index(model.matrix).gradient if name == "eta" else abscissa_gradient(model.matrix)
    differences = _by_input(awkward, lambda at: getattr(lyapunov_index(Linearisation(at).matrix), name))
    _assert_close(model.input_gradient(by_matrix), differences)


def test_eta_by_gain(awkward):
    grid, model = awkward.grid, Linearisation(awkward)

    def eta(gains):
        flow = PowerFlow(replace(grid, kp=gains[:7], kq=gains[7:]))
        return lyapunov_index(Linearisation(replace(awkward, flow=flow)).matrix).eta

    gains = np.concatenate([grid.kp, grid.kq])
    differences = np.array([eta(gains + h) - eta(gains - h) for h in 1e-7 * np.eye(14)]) / 2e-7
    _assert_close(model.gain_gradient(lyapunov_index(model.matrix).gradient), differences)
