"""What a dispatch starts from. This module is light, so that reading a stored run needs no solver.

The search's curvature passes to the next slot with the set points, so a warm slot takes two or three
iterations.
"""

from dataclasses import dataclass

from scenarios.base import Complexes, Floats


@dataclass(frozen=True, eq=False)
class WarmStart:
    """All that one slot's dispatch passes to the next."""

    set_points: Floats  # [3 dg]
    share: float
    voltage: Complexes | None = None  # [node]
    hessian: Floats | None = None  # [coordinate, coordinate]
