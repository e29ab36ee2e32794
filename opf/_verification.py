"""Every chance constraint, counted on fresh draws of the nonlinear model."""

import logging
from dataclasses import dataclass

import numpy as np

from opf._ensemble import eta_of
from opf._problem import Iterate, SlotProblem
from opf._risk import allowed_violations, draws_to_verify
from opf.flow import Neighbourhood, excess_at, violated
from scenarios.base import Bools, Floats, Ints

_WASTEFUL = 0.4  # of beta: a binding stability bound that is broken less often is bought too dearly
_BLOCK_VALUES = 200_000  # draws x nodes solved at once
_MANY_DRAWS = 50_000  # these take long enough to be announced
_LOG = logging.getLogger("opf")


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
    security, rows = len(problem.limits.beta), len(problem.beta)
    draws = np.full(rows, draws_to_verify(problem.limits.beta.min(), close=bool(at.close[:security].any())))
    if problem.options.stabilising:
        draws[-1] = draws_to_verify(problem.beta[-1], close=bool(at.close[security]))
    if draws.max() >= _MANY_DRAWS:
        words = "Verifying slot %d on %s nonlinear draws, as a beta of %g asks (attempt %d)"
        _LOG.info(words, problem.slot, f"{draws.max():,}", problem.beta[draws.argmax()], attempt + 1)
    renewable = problem.drawn_renewables(at.share, draws.max(), f"verification {attempt}")
    excess = _drawn_excess(problem, at, renewable, draws)
    violations = np.array([np.count_nonzero(violated(row)) for row in excess])
    failed = violations > [allowed_violations(*pair) for pair in zip(problem.beta, draws, strict=True)]
    binding = at.binding[:rows] & at.close[:rows] & (np.arange(rows) >= security)
    wasteful = binding & (violations < _WASTEFUL * problem.beta * draws)
    shortfall = np.zeros(rows)
    for row in np.flatnonzero(failed | wasteful):
        known = np.nan_to_num(excess[row], nan=np.inf, posinf=np.inf)
        shortfall[row] = np.quantile(known, 1 - problem.risk[row], method="higher") - at.excess[row]
    return Verification(problem.beta, draws, violations, failed, wasteful, shortfall)


def _drawn_excess(problem: SlotProblem, at: Iterate, renewable: Floats, draws: Ints) -> list[Floats]:
    """For each chance row, its excess in the first of the draws."""
    grid, around = problem.grid, Neighbourhood(at.point)
    security = np.empty((len(problem.limits.beta), len(renewable)), dtype=np.float32)
    eta, block = [], max(1, _BLOCK_VALUES // grid.n_node)
    for first in range(0, len(renewable), block):
        if first % _MANY_DRAWS < block <= first:
            _LOG.info("  %s of %s draws", f"{first:,}", f"{len(renewable):,}")
        solved = around.equilibria(renewable[first : first + block])
        security[:, first : first + block] = excess_at(problem.limits, problem.flow, solved)
        if problem.options.stabilising and first < draws[-1]:
            eta.append(eta_of(at.point, solved.part(slice(draws[-1] - first))))
    # Where stability is lost eta has reached 0, which keeps the quantile finite.
    stability = [1 - np.nan_to_num(np.concatenate(eta)) / grid.case.risk.eta_max] if eta else []
    return [*security[:, : draws[0]], *stability]
