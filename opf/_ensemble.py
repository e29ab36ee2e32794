"""What the nonlinear steady state says about a set of draws."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from opf.flow import Equilibria, Limits, Neighbourhood, OperatingPoint, chunks, excess_at
from opf.small_signal import Linearisation, NearbyIndex, linearised, state_matrices
from scenarios.base import Floats


@dataclass(frozen=True, eq=False)
class Certificates:
    """NaN where a draw has no equilibrium; `eta` and `phi` also where it is unstable."""

    eta: Floats  # [draw]
    abscissa: Floats  # [draw]
    phi: Floats  # [draw, state, state]

    @classmethod
    def missing(cls, draws: int, states: int) -> "Certificates":
        return cls(np.full(draws, np.nan), np.full(draws, np.nan), np.full((draws, states, states), np.nan))


@lru_cache(maxsize=1)
def _index_near(model: Linearisation) -> NearbyIndex:
    return NearbyIndex(model.matrix)


def certificates(point: OperatingPoint, renewable: Floats) -> Certificates:
    """Each draw's own index, for renewable power [draw, renewable] under the point's set points."""
    around, model = Neighbourhood(point), linearised(point)
    result = Certificates.missing(len(renewable), len(point.grid.states))
    for part in chunks(len(renewable), point.grid.n_node * point.grid.n_dg):
        matrices = state_matrices(model, around.equilibria(renewable[part]))
        result.eta[part], result.phi[part] = _index_near(model).solve(matrices)
        found = np.isfinite(matrices).all(axis=(1, 2))
        result.abscissa[part][found] = np.linalg.eigvals(matrices[found]).real.max(axis=1)
    return result


def drawn_eta(point: OperatingPoint, renewable: Floats) -> Floats:
    """[draw] eta alone; NaN where a draw is unstable or has no equilibrium."""
    return eta_of(point, Neighbourhood(point).equilibria(renewable))


def eta_of(point: OperatingPoint, equilibria: Equilibria) -> Floats:
    model = linearised(point)
    parts = chunks(len(equilibria.renewable), point.grid.n_node * point.grid.n_dg)
    return np.concatenate(
        [_index_near(model).solve(state_matrices(model, equilibria.part(part)))[0] for part in parts]
    )


def drawn_excess(point: OperatingPoint, limits: Limits, renewable: Floats) -> Floats:
    """[draw, limit] by how much each draw's equilibrium exceeds each security limit."""
    solved = Neighbourhood(point).equilibria(renewable)
    return excess_at(limits, point.flow, solved).T
