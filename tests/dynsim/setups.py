"""Operating points and honest promises for the simulator's tests."""

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from dynsim import Promise
from dynsim._equilibrium import find_equilibrium
from scenarios._grid import build_grid


def with_dgs(grid, **changes):
    """The grid with fields of every DG replaced by a value, or by a function of the DG."""
    dgs = tuple(
        dg.model_copy(update={key: new(dg) if callable(new) else new for key, new in changes.items()})
        for dg in grid.case.dg
    )
    return build_grid(grid.case.model_copy(update={"dg": dgs}))


def draws(grid, count, spread=0.03):
    noise = np.random.default_rng(1).standard_normal((count, len(grid.rated)))
    return grid.rated / 2 * (1 + spread * noise)


def index(plant, set_points, load, renewable):
    """eta and Phi by Lyapunov's equation; NaN if unstable."""
    rest = find_equilibrium(plant, plant.drive(set_points, load, renewable))
    scale = plant.grid.state_scale
    if rest is None or rest.abscissa > 0:
        return np.nan, np.full((len(scale), len(scale)), np.nan)
    x = solve_continuous_lyapunov((scale[:, None] * rest.tangent.jacobian / scale).T, -np.eye(len(scale)))
    top = np.linalg.eigvalsh(x)[-1]
    return -1 / top, x / top


def honest_promise(plant, set_points, renewable):
    grid = plant.grid
    eta, phi = zip(*(index(plant, set_points, grid.nominal_load, row) for row in renewable), strict=True)
    nominal = index(plant, set_points, grid.nominal_load, grid.rated / 2)
    return Promise(np.array(eta), np.array(phi), grid.case.risk.eta_max, *nominal)
