"""What to change when the nonlinear draws contradict the linearised chance constraints."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from opf._problem import Cap, Iterate, SlotProblem
from opf._search import Search
from opf._verification import Verification

Solver = Callable[[SlotProblem, Iterate], Search]
Corrector = Callable[[SlotProblem, Search, Verification, Solver], SlotProblem | None]

_DEPTH = 3  # shortfalls: half the way from there still clears the limit, by half a shortfall
_STIFF, _PLAY = 100.0, 1e-6  # two opposed caps hold a set point to within _PLAY / _STIFF


def shift_margins(
    problem: SlotProblem, found: Search, check: Verification, solve: Solver
) -> SlotProblem | None:
    """Move each wrong margin to the quantile that the nonlinear draws show."""
    return problem.tightened(check.shortfall) if np.isfinite(check.shortfall).all() else None


def halve_step(problem: SlotProblem, found: Search, check: Verification, solve: Solver) -> SlotProblem | None:
    """Section V-B: for each failed limit, halve the deviation of the set points with the largest derivative.

    As in the paper, P*, Q* and V* are compared as groups, in per unit. The next search holds that group at
    half its deviation, and is free in the others.
    """
    if check.holds or not np.isfinite(check.shortfall).all():
        return None
    optimum, g = found.best, problem.grid.n_dg
    origin = _origin(replace(problem, caps=()), found, check, solve)
    if not origin.feasible:
        return None
    groups = abs(optimum.by_set_point[check.failed]).argmax(axis=1) // g
    held = {cap.index for cap in problem.caps} | {k for k in range(3 * g) if k // g in groups}
    halfway = (optimum.set_points + origin.set_points) / 2
    caps = (Cap(k, sign, sign * halfway[k] + _PLAY) for k in sorted(held) for sign in (_STIFF, -_STIFF))
    return replace(problem, caps=tuple(caps))


def _origin(problem: SlotProblem, found: Search, check: Verification, solve: Solver) -> Iterate:
    """Where the deviation is measured from: the last iterate that was well inside the failed limits.

    The paper halves its last Benders step. A converged search's last step is nil, and halving one that came
    from outside the limit would go the wrong way. So a search with no such iterate is asked for one.
    """
    rows = len(check.failed)
    excess, at_risk = found.best.excess[:rows], check.violations > 0
    target = excess - _DEPTH * np.maximum(check.shortfall + excess, 0) * check.failed
    inside = [each for each in found.path if each.feasible and (each.excess[:rows] < target)[at_risk].all()]
    return inside[-1] if inside else solve(problem.tightened(-target * at_risk), found.best).best


CORRECTIONS: dict[str, Corrector] = {
    "margin": shift_margins,
    "halve": halve_step,
    "none": lambda *_: None,
}
