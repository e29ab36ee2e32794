"""What to change when the nonlinear draws contradict the linearised chance constraints."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from opf._problem import Cap, Iterate, SlotProblem
from opf._search import Search
from opf._verification import Verification

Solver = Callable[[SlotProblem, Iterate], Search]
Corrector = Callable[[SlotProblem, Search, Verification, Solver], SlotProblem | None]


def shift_margins(
    problem: SlotProblem, found: Search, check: Verification, solve: Solver
) -> SlotProblem | None:
    """Move each wrong margin to the quantile that the nonlinear draws show."""
    return problem.tightened(check.shortfall) if np.isfinite(check.shortfall).all() else None


def halve_step(problem: SlotProblem, found: Search, check: Verification, solve: Solver) -> SlotProblem | None:
    """Section V-B: halve the deviation of the set points (P*, Q* or V*) with the largest derivative.

    The deviation is the search's step from the last iterate that was safely inside the failed limit.
    A search that came from outside has none, and is first asked for one.
    """
    if check.holds or not np.isfinite(check.shortfall).all():
        return None
    optimum, row = found.best, int(np.argmax(check.violations / check.draws / problem.beta))
    depth = 4 * check.shortfall[row] * (np.arange(len(check.shortfall)) == row)
    inside = [i for i in found.path if i.feasible and i.excess[row] < optimum.excess[row] - depth[row]]
    origin = inside[-1] if inside else solve(problem.tightened(depth), optimum).best
    g = problem.grid.n_dg
    group = int(abs(optimum.by_set_point[row]).argmax()) // g
    deviation = optimum.set_points - origin.set_points
    caps = tuple(
        Cap(k, sign, sign * (origin.set_points[k] + deviation[k] / 2))
        for k in range(group * g, (group + 1) * g)
        if (sign := float(np.sign(deviation[k])))
    )
    return replace(problem, caps=problem.caps + caps)


CORRECTIONS: dict[str, Corrector] = {
    "margin": shift_margins,
    "halve": halve_step,
    "none": lambda *_: None,
}
