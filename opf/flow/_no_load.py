"""The voltages that the transformers' taps give at no load.

Newton's method cannot start from one level for all: across a stiff transformer with an off-nominal tap, that
would drive a current of thousands per unit.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from scenarios.base import Floats
from scenarios.plant import Grid

_STIFFEST = 1e-9  # per unit of impedance, so that a short circuit has a finite weight


def no_load_levels(grid: Grid) -> Floats:
    """[node] |V|, relative to the DGs' mean. Where a mesh's taps disagree, its weakest lines take that up.

    The logarithms rho minimise the sum over the lines of (rho_from - rho_to - ln tap)^2 / |z|.
    """
    network = grid.case.network
    lines = [line for line in network.line if line.in_service]
    if all(line.tap == 1 for line in lines):
        return np.ones(grid.n_node)
    position = {bus.id: k for k, bus in enumerate(network.bus)}
    buses = sparse.eye_array(len(position), format="csr")
    from_bus = buses[[position[line.from_bus] for line in lines]]
    to_bus = buses[[position[line.to_bus] for line in lines]]
    across = (from_bus - to_bus)[:, 1:]  # the first bus is the reference
    impedance = np.array([abs(complex(line.r_pu, line.x_pu)) for line in lines])
    weighted = across.T @ sparse.diags_array(1 / impedance.clip(min=_STIFFEST))
    rho = spsolve((weighted @ across).tocsc(), weighted @ np.log([line.tap for line in lines]))
    of_bus = np.exp(np.append(0.0, rho))

    levels = np.empty(grid.n_node)
    levels[grid.bus_node] = of_bus
    levels[: grid.n_source] = [of_bus[position[source.bus]] for source in grid.case.sources]
    return levels / levels[: grid.n_dg].mean()
