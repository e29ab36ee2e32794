"""What the nonlinear steady state says about a set of draws."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from opf.flow import Equilibria, Neighbourhood, OperatingPoint, chunks
from opf.small_signal import (
    Linearisation,
    NearbyAbscissa,
    NearbyIndex,
    index_of,
    linearised,
    lyapunov_index,
    state_matrices,
)
from scenarios.base import Floats
from scenarios.plant import Draws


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
    return NearbyIndex(model.matrix, index_of(model, lyapunov_index))


def _index(model: Linearisation, draws: Draws) -> NearbyIndex:
    """Drawn grids lie too far apart for a refinement."""
    return NearbyIndex(None) if draws.factors else _index_near(model)


def certificates(point: OperatingPoint, given: Draws | Floats) -> Certificates:
    """Each draw's own index under the point's set points. Phi is on the scaled states of the point's grid."""
    around, model, draws, grid = Neighbourhood(point), linearised(point), Draws.of(given), point.grid
    result = Certificates.missing(len(draws), len(grid.states.awake))
    abscissa = NearbyAbscissa(None if draws.factors else model.matrix)
    for part in chunks(len(draws), grid.n_node * grid.n_dg):
        matrices = state_matrices(model, around.equilibria(draws[part]))
        result.eta[part], result.phi[part] = _index(model, draws).solve(matrices)
        result.abscissa[part] = abscissa.solve(matrices)
    if draws.factors and (draws.factors.controls != 1).any():
        for draw, phi in enumerate(result.phi):
            drawn = grid.with_dgs(draws.factors.of(draw).dgs(grid.case))
            ratio = drawn.states.awake.scale / grid.states.awake.scale
            phi *= np.outer(ratio, ratio)
    return result


def drawn_eta(point: OperatingPoint, draws: Draws | Floats) -> Floats:
    """[draw] eta alone; NaN where a draw is unstable or has no equilibrium."""
    return eta_of(point, Neighbourhood(point).equilibria(draws))


def eta_of(point: OperatingPoint, equilibria: Equilibria) -> Floats:
    model = linearised(point)
    parts = chunks(len(equilibria.draws), point.grid.n_node * point.grid.n_dg)
    return np.concatenate(
        [
            _index(model, equilibria.draws).solve(state_matrices(model, equilibria.part(part)))[0]
            for part in parts
        ]
    )
