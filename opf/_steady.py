"""The dispatcher's view of a grid that events may have changed."""

from functools import lru_cache

import numpy as np

from opf.flow import OperatingPoint, PowerFlow
from opf.small_signal import DetailedLinearisation, Stability, linearised, lyapunov_index
from scenarios.base import Complexes, Floats
from scenarios.plant import UNDISTURBED, Conditions, Grid, SetPoints
from scenarios.schema import islands


@lru_cache(maxsize=4)
def _power_flow(grid: Grid, lines: frozenset[int], dgs: frozenset[int]) -> PowerFlow | None:
    if not lines and not dgs:
        return PowerFlow(grid)
    case = (conditions := Conditions(lines, dgs)).case(grid.case)
    return PowerFlow(conditions.grid(grid)) if case.dg and len(islands(case)) == 1 else None


def steady_state(
    grid: Grid,
    set_points: SetPoints,
    load: Complexes,
    renewable: Floats,
    conditions: Conditions = UNDISTURBED,
) -> OperatingPoint | None:
    """The equilibrium of what is in service, or None if the grid is split or has none."""
    flow = _power_flow(grid, conditions.switched_lines, conditions.tripped_dgs)
    if flow is None:
        return None
    setting = conditions.set_points(grid, set_points)
    return flow.solve(setting, conditions.load(grid, load), conditions.renewable(grid, renewable))


def stability_at(point: OperatingPoint | None) -> Stability:
    return Stability.uncertified(np.nan, 0) if point is None else lyapunov_index(linearised(point).matrix)


def state_of(point: OperatingPoint) -> Floats:
    """[state] unscaled."""
    source, flat = point.behind, point.grid.flat_angle[: point.grid.n_dg]
    angle = flat + np.angle(source * np.exp(-1j * flat))
    further = (
        [model.further_states()] if isinstance(model := linearised(point), DetailedLinearisation) else []
    )
    return point.grid.states.joined(angle[1:], np.full(len(source), point.frequency), abs(source), *further)
