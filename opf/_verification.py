"""Every chance constraint, counted on fresh draws of the nonlinear model."""

from dataclasses import dataclass

import numpy as np

from opf._ensemble import drawn_eta, drawn_excess
from opf._limits import violated
from opf._problem import Iterate, SlotProblem
from opf._risk import allowed_violations, draws_to_verify
from scenarios._arrays import Bools, Floats, Ints

_WASTEFUL = 0.4  # of beta: a binding stability bound that is broken less often is bought too dearly


@dataclass(frozen=True, eq=False)
class Verification:
    """All arrays are over the problem's chance rows."""

    beta: Floats
    draws: Ints
    violations: Ints
    failed: Bools  # the confidence bound on the violation rate is above beta
    wasteful: Bools
    shortfall: Floats  # what the margin lacks for the rate aimed at; known where failed or wasteful

    @property
    def holds(self) -> bool:
        return not self.failed.any()


def verify(problem: SlotProblem, at: Iterate, attempt: int) -> Verification:
    """Sample sizes follow from the linear model, before anything is drawn, so the bounds are valid."""
    limits, security = problem.limits, len(problem.limits.beta)
    counts = [draws_to_verify(limits.beta.min(), close=bool(at.close[:security].any()))]
    if problem.options.stabilising:
        counts.append(draws_to_verify(problem.beta[-1], close=bool(at.close[security])))
    renewable = problem.drawn_renewables(at.share, max(counts), f"verification {attempt}")
    columns = list(drawn_excess(at.point, limits, renewable[: counts[0]]).T)
    if problem.options.stabilising:
        eta = np.nan_to_num(drawn_eta(at.point, renewable[: counts[1]]))  # eta reaches 0 as stability is lost
        columns.append(1 - eta / problem.grid.case.risk.eta_max)

    draws = np.array([len(column) for column in columns])
    violations = np.array([np.count_nonzero(violated(column)) for column in columns])
    failed = violations > [allowed_violations(*pair) for pair in zip(problem.beta, draws, strict=True)]
    rows = len(columns)
    binding = at.binding[:rows] & at.close[:rows] & (np.arange(rows) >= security)
    wasteful = binding & (violations < _WASTEFUL * problem.beta * draws)
    shortfall = np.zeros(rows)
    for row in np.flatnonzero(failed | wasteful):
        excess = np.nan_to_num(columns[row], nan=np.inf)
        shortfall[row] = np.quantile(excess, 1 - problem.risk[row], method="higher") - at.excess[row]
    return Verification(problem.beta, draws, violations, failed, wasteful, shortfall)
