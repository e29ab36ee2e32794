"""Every chance constraint, counted on fresh draws of the nonlinear model."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from opf._ensemble import eta_of
from opf._problem import Iterate, SlotProblem
from opf._risk import allowed_violations, draws_to_verify
from opf._screening import Screened
from opf.flow import Equilibria, Neighbourhood, excess_at, violated
from scenarios.base import Bools, Floats, Ints, random_stream
from scenarios.plant import Factors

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
    screens, luck = _screens(problem, at, draws, f"verification {attempt}")
    violations = np.concatenate([violated(screen.excess).sum(axis=1) for screen in screens])
    failed = violations > [allowed_violations(*pair) for pair in zip(problem.beta, draws, strict=True)]
    binding = at.binding[:rows] & at.close[:rows] & (np.arange(rows) >= security)
    wasteful = binding & (violations < _WASTEFUL * problem.beta * draws)
    shortfall = np.zeros(rows)
    for row in np.flatnonzero(failed | wasteful).tolist():
        screen, own = (screens[0], row) if row < security else (screens[1], 0)
        shortfall[row] = (
            screen.quantile(own, 1 - problem.risk[row]) - at.excess[row] - luck * (row >= security)
        )
    return Verification(problem.beta, draws, violations, failed, wasteful, shortfall)


def _screens(problem: SlotProblem, at: Iterate, counts: Ints, purpose: str) -> tuple[list[Screened], float]:
    """Of the security limits, and then of the stability bound if it applies, each on its first draws.

    Also how far luck moved the bound's quantile in these drawn grids, as their linear prediction shows. A
    correction leaves that out: it follows unlucky draws above all, and would buy twice the margin needed.
    """
    grid, around, security = problem.grid, Neighbourhood(at.point), len(problem.limits.beta)
    rng = random_stream(problem.seed, problem.slot, purpose)
    errors = problem.errors.sample(rng, counts.max())
    factors = Factors.drawn(grid.case, rng, counts.max()) if problem.drawn_grids else None
    predicted = at.exposure.predicted(at.share, errors, factors)
    predicted += at.nominal[: len(counts), None]
    # A draw's size counts its errors and each kind of its factors alike.
    parts = [errors, *(each.reshape(len(errors), -1) - 1 for each in factors or ())]
    squares = [square / square.mean() for part in parts if (square := (part**2).sum(axis=1)).any()]
    size = np.sqrt(np.mean(squares or [np.zeros(len(errors))], axis=0))

    def exactly(judge: Callable[[Equilibria], Floats], chosen: Ints) -> Floats:
        found, block = [], max(1, _BLOCK_VALUES // grid.n_node)
        for first in range(0, len(chosen), block):
            if first % _MANY_DRAWS < block <= first:
                _LOG.info("  %s of %s draws", f"{first:,}", f"{len(chosen):,}")
            rows = chosen[first : first + block]
            found.append(
                judge(around.equilibria(problem.draws(at.share, errors[rows], factors and factors.of(rows))))
            )
        return np.hstack(found)

    def limits(solved: Equilibria) -> Floats:
        return excess_at(problem.limits, problem.flow, solved).astype(np.float32)

    def stability(solved: Equilibria) -> Floats:
        """Where stability is lost eta has reached 0, which keeps the quantile finite."""
        return 1 - np.nan_to_num(eta_of(at.point, solved))[None] / grid.case.risk.eta_max

    screens = [Screened(predicted[:security, : counts[0]], size[: counts[0]], partial(exactly, limits))]
    luck = 0.0
    if problem.options.stabilising:
        bound = predicted[security:, : counts[-1]]
        if factors:
            added = 0.0 if problem.offset is None else problem.offset[security]
            luck = float(np.quantile(bound, 1 - problem.risk[-1]) - at.excess[security] + added)
        screens.append(Screened(bound, size[: counts[-1]], partial(exactly, stability), 1.0))
    return screens, luck
