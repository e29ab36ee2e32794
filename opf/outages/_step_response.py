"""How far an island's frequency overshoots its droop after a step of load.

All sources turn at one frequency w. Each one's model, linearised at no load, gives

    M dw/dt = pull . (w, its own states) - P        its own states' rates = own . (w, its own states, P)

and their outputs P add up to the step. A source at its ceiling gives nothing more at rest, but its limiter's
integrator must follow the frequency. That takes the power of an inertia 1 / (gain Kp).

Each relay counts the deviation that lasts through its delay.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import expm
from scipy.ndimage import minimum_filter1d
from scipy.sparse.csgraph import breadth_first_order

from opf.small_signal import unloaded_blocks
from scenarios.base import Floats
from scenarios.plant import Grid

_LIMITER_GAIN = 10.0  # 1/s
_POINTS = 2048
_TIME_CONSTANTS = 6  # of the slowest mode, which the response lasts
_LONGEST = 60.0  # s
_W, _OWN, _BY_POWER, _BY_W_S = 1, slice(3, -3), -3, -1  # columns of a source's block


@dataclass(frozen=True, eq=False)
class StepResponse:
    spacing: float  # s
    deviation: Floats  # [time], as a share of the droop's own

    def level_held(self, seconds: float) -> float:
        """The largest deviation that lasts so long without a break. It is at least the droop's own, 1."""
        points = min(int(seconds / self.spacing) + 1, len(self.deviation))
        return max(float(minimum_filter1d(self.deviation, points, mode="nearest").max()), 1.0)


@dataclass(frozen=True, eq=False)
class _Source:
    inertia: float  # M
    stiffness: float  # 1 / Kp
    pull: Floats  # [1 + own]
    own: Floats  # [own, 1 + own]
    own_by_power: Floats  # [own]

    @classmethod
    def of(cls, block: Floats, kp: float) -> "_Source":
        """From its rates [(w, V, own), input]. States that do not act on w are dropped."""
        rates = np.delete(block, 1, axis=0)
        by_state = np.column_stack([rates[:, _W] + rates[:, _BY_W_S], rates[:, _OWN]])
        kept = np.sort(breadth_first_order(by_state != 0, 0, return_predecessors=False))
        by_state, by_power = by_state[np.ix_(kept, kept)], rates[kept, _BY_POWER]
        inertia = -1 / min(by_power[0], -1e-9)
        return cls(inertia, 1 / kp, inertia * by_state[0], by_state[1:], by_power[1:])

    @classmethod
    def at_its_ceiling(cls, kp: float) -> "_Source":
        return cls(1 / (_LIMITER_GAIN * kp), 0.0, np.zeros(1), np.zeros((0, 1)), np.zeros(0))


def step_responses(grid: Grid, off: frozenset[int]) -> list[StepResponse]:
    """With all sources free, and with only the lagging ones, since the others reach their ceilings first.

    There is none if no source lags, for then nothing overshoots. The DGs that are `off` take no part,
    nor do those that follow the grid.
    """
    if grid.all_droop:
        return []
    running = [dg for dg in range(grid.n_dg) if dg not in off and grid.forming[dg]]
    free = [_sources(grid)[dg] for dg in running]
    if not any(len(source.own) for source in free):
        return []
    saturated = [_Source.at_its_ceiling(grid.kp[dg]) for dg in running]
    lagging = [source if len(source.own) else other for source, other in zip(free, saturated, strict=True)]
    return [_response(sources) for sources in (free, lagging)]


@lru_cache(maxsize=8)
def _sources(grid: Grid) -> list[_Source]:
    return list(map(_Source.of, unloaded_blocks(grid), grid.kp))


def _response(sources: list[_Source]) -> StepResponse:
    matrix, forcing = _joined(sources)
    slowest = np.linalg.eigvals(matrix).real.max()
    if slowest >= 0:  # so simple a model says nothing of it; the check of stability does
        return StepResponse(_LONGEST, np.ones(1))
    spacing = min(_TIME_CONSTANTS / -slowest, _LONGEST) / _POINTS
    rest = -np.linalg.solve(matrix, forcing)
    from_rest, advance = -rest[:, None], expm(spacing * matrix)
    while from_rest.shape[1] < _POINTS:
        from_rest = np.hstack([from_rest, advance @ from_rest])
        advance = advance @ advance
    return StepResponse(spacing, -(rest[0] + from_rest[0]) * sum(source.stiffness for source in sources))


def _joined(sources: list[_Source]) -> tuple[Floats, Floats]:
    """A and b of dz/dt = A z + b for a unit step, with z = (w, each source's own states)."""
    size = 1 + sum(len(source.own) for source in sources)
    places, pulls, first = [], np.zeros((len(sources), size)), 1
    for source, pull in zip(sources, pulls, strict=True):
        places.append(np.append(0, np.arange(first, first + len(source.own))))
        pull[places[-1]] = source.pull
        first += len(source.own)

    inertia = sum(source.inertia for source in sources)
    matrix, forcing = np.zeros((size, size)), np.zeros(size)
    matrix[0], forcing[0] = pulls.sum(axis=0) / inertia, -1 / inertia
    for source, pull, place in zip(sources, pulls, places, strict=True):
        own = place[1:]
        matrix[np.ix_(own, place)] = source.own
        matrix[own] += np.outer(source.own_by_power, pull - source.inertia * matrix[0])
        forcing[own] = -source.own_by_power * source.inertia * forcing[0]
    return matrix, forcing
