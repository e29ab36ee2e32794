"""What to change when the nonlinear draws contradict the linearised chance constraints.

`margin` moves a failed limit's margin to the quantile that the draws show. It also loosens, once, a binding
stability bound that the draws break far less often than its beta allows. `halve` is the paper's way, and
`none` aims at beta itself and keeps the result. Each attempt gets new draws.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from opf.constraints import ACTIVE_POWER, REACTIVE_POWER, VOLTAGE, Kind, SetPointBound
from opf.slot._iterate import Iterate
from opf.slot._problem import SlotProblem
from opf.slot._search import Search, search_again
from opf.slot._verification import Verification
from scenarios.base import Floats

Corrector = Callable[[SlotProblem, Search, Verification], SlotProblem | None]

_DEPTH = 3  # shortfalls: half the way from there still clears the limit, by half a shortfall
_STIFF, _PLAY = 100.0, 1e-6  # two opposed caps hold a set point to within _PLAY / _STIFF


def shift_margins(problem: SlotProblem, found: Search, check: Verification) -> SlotProblem | None:
    """Move each wrong margin to the quantile that the nonlinear draws show."""
    return problem.tightened(check.shortfall) if np.isfinite(check.shortfall).all() else None


def halve_step(problem: SlotProblem, found: Search, check: Verification) -> SlotProblem | None:
    """Section V-B: for each failed limit, halve the deviation of the set points with the largest derivative.

    As in the paper, P*, Q* and V* are compared as groups, in per unit. The next search holds that group at
    half its deviation, and is free in the others.
    """
    if check.holds or not np.isfinite(check.shortfall).all():
        return None
    origin = _origin(replace(problem, caps=()), found, check)
    if not origin.feasible:
        return None
    optimum = found.best
    kinds = _kinds_of_set_points(problem.grid.n_dg)
    most_sensitive = abs(optimum.by_set_point[check.failed]).argmax(axis=1)
    held = {kinds[index] for index in most_sensitive} | {cap.row.kind for cap in problem.caps}
    halfway = (optimum.set_points + origin.set_points) / 2
    return replace(problem, caps=tuple(_caps(problem, held, halfway)))


def _kinds_of_set_points(n_dg: int) -> list[Kind]:
    """[3 dg] the kind of limit that a cap on each counts as."""
    return [kind for kind in (ACTIVE_POWER, REACTIVE_POWER, VOLTAGE) for _ in range(n_dg)]


def _caps(problem: SlotProblem, held: set[Kind], set_points: Floats) -> Iterator[SetPointBound]:
    for index, kind in enumerate(_kinds_of_set_points(problem.grid.n_dg)):
        if kind in held:
            row = kind.row(problem.grid.case, f"held {kind.name}")
            for factor in (_STIFF, -_STIFF):
                yield SetPointBound(row, index, factor, factor * set_points[index] + _PLAY)


def _origin(problem: SlotProblem, found: Search, check: Verification) -> Iterate:
    """Where the deviation is measured from: the last iterate that was well inside the failed limits.

    The paper halves its last Benders step. A converged search's last step is nil, and halving one that came
    from outside the limit would go the wrong way. So a search with no such iterate is asked for one.
    """
    chance = slice(len(problem.chance_rows))
    excess = found.best.excess[chance]
    at_risk = check.violations > 0
    lacking = np.where(check.failed, np.maximum(check.shortfall + excess, 0), 0)
    target = excess - _DEPTH * lacking
    for iterate in reversed(found.path):
        if iterate.feasible and (iterate.excess[chance] < target)[at_risk].all():
            return iterate
    return search_again(problem.tightened(np.where(at_risk, -target, 0)), found.best).best


CORRECTIONS: dict[str, Corrector] = {
    "margin": shift_margins,
    "halve": halve_step,
    "none": lambda *_: None,
}
