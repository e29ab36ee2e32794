"""The small-signal model of any plant, at an operating point and at the draws around it."""

from functools import lru_cache

import numpy as np

from opf.flow import Equilibria, OperatingPoint
from opf.small_signal._detailed import DetailedLinearisation
from opf.small_signal._paper import PaperLinearisation
from scenarios.base import Floats

Linearisation = PaperLinearisation | DetailedLinearisation


@lru_cache(maxsize=4)
def linearised(point: OperatingPoint) -> Linearisation:
    return DetailedLinearisation(point) if point.grid.detailed else PaperLinearisation(point)


def state_matrices(model: Linearisation, equilibria: Equilibria) -> Floats:
    """[draw, state, state] J at each equilibrium: by the model's series, or else one by one."""
    matrices, unsolved = model.matrices(equilibria)
    for draw in np.flatnonzero(unsolved & np.isfinite(equilibria.voltage[0])).tolist():
        matrices[draw] = type(model)(equilibria.point(model.point, draw)).matrix
    return matrices
