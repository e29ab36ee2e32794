"""Transformers with an off-nominal tap and almost no impedance, as people model their regulators."""

import numpy as np
import pytest

from opf import Dispatcher
from opf.flow import PowerFlow
from scenarios import load_case, with_values
from scenarios.plant import build_grid


def regulated(tap, **changes):
    """With the regulator between buses 5 and 6."""
    regulator = {"network.line.5.tap": tap, "network.line.5.r_pu": 1e-7, "network.line.5.x_pu": 1e-6}
    return build_grid(with_values(load_case("ieee33-field"), regulator | changes))


@pytest.mark.parametrize("tap", [0.95, 1.05])
def test_the_dispatch_crosses_a_regulator(tap):
    grid = regulated(tap)
    found = Dispatcher(grid).dispatch(0.6 * grid.nominal_load, grid.rated / 4)
    assert found.status == "optimal"
    before, after = abs(found.point.voltage[grid.bus_node[[4, 5]]])
    assert before / after == pytest.approx(tap, abs=1e-5)  # the drop of 1e-6 pu is all that may differ


def test_in_a_mesh_the_weak_lines_take_up_a_tap():
    grid = regulated(1.05, **{"network.line.33.in_service": True})
    levels = PowerFlow(grid).levels
    before, after = levels[grid.bus_node[[4, 5]]]
    assert before / after == pytest.approx(1.05, abs=1e-5)
    assert np.mean(levels[: grid.n_dg]) == pytest.approx(1)
