import numpy as np
import pytest

from opf.flow import PowerFlow
from scenarios import load_case
from scenarios.cases import with_values
from scenarios.plant import SetPoints, build_grid


@pytest.fixture(scope="session")
def point(grid, set_points):
    return PowerFlow(grid).solve(set_points, grid.nominal_load, grid.rated / 2)


@pytest.fixture(scope="session")
def awkward():
    """An equilibrium of a grid with everything that the built-in ones lack."""
    changes = {
        "network.line.33.in_service": True,  # a mesh
        "network.line.5.tap": 1.01,
        "network.line.22.shift_deg": 30,
        "network.line.3.b_pu": 0.002,
        "network.line.2.rating_kva": 400,
        "network.line.25.rating_kva": 300,
        "network.bus.9.shunt_kvar": -30,
        "dg.2.coupling_r_pu": 0,  # a source that carries load and a renewable
        "dg.2.coupling_x_pu": 0,
        "renewable.1.bus": 7,
        "dg.3.filter_p_rad_s": 31,
        "dg.4.filter_q_rad_s": 12,
        "dg.5.kq_percent": 0,
    }
    grid = build_grid(with_values(load_case("ieee33-field"), changes))
    setting = SetPoints(np.linspace(0.1, 0.05, 7), np.full(7, 0.06), np.linspace(1.02, 1.0, 7))
    return PowerFlow(grid).solve(setting, grid.nominal_load, grid.rated / 2)
