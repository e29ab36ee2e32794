"""The programme proposes which DGs run, and the slot's dispatch has the last word.

A set whose dispatch is infeasible or unverified is cut from the programme, which is then solved again. No cut
or plan is remembered in the next slot. If HiGHS fails, every DG runs that is free to, with a caution.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from opf.constraints import ACTIVE_POWER, CHARGE, RAMP, SLACK, Kind, Row
from opf.options import FAILED_STATUSES
from opf.plan._programme import Cut, Programme, Proposal
from opf.slot import Dispatch
from scenarios.base import Bools

TRIES, TRIES_BREAKING_TIMES = 6, 2  # each is followed by one more, with every DG on that may be
_PASSING = (ACTIVE_POWER, CHARGE, RAMP)  # the programme sees for itself when these limits will bind again
_LASTING_PERIODS = 3  # a set that another limit rejects would be no better in the next hour or so
_LESS_HARM = 0.9  # a later try must be so much better than an earlier one


@dataclass(frozen=True, eq=False)
class Attempt:
    """A proposal, and the dispatch of the DGs that it runs now."""

    proposal: Proposal
    dispatch: Dispatch

    @property
    def running(self) -> Bools:
        return self.proposal.running

    @property
    def accepted(self) -> bool:
        return self.dispatch.status not in FAILED_STATUSES

    @property
    def rejected_by(self) -> Kind | None:
        """The kind of limit to blame; None if the dispatch names none."""
        failing = [row.kind for row in self._unverified_rows()] or list(self._violations())
        return min(failing, key=lambda kind: kind.gives_way_first, default=None)

    def worst_row(self, kind: Kind) -> Row:
        """Of the `kind` that rejected it."""
        if unverified := [row for row in self._unverified_rows() if row.kind == kind]:
            return unverified[0]
        last = self.dispatch.path[-1]
        excess = {row: last.excess[place] for place, row in enumerate(last.rows) if row.kind == kind}
        return max(excess, key=excess.__getitem__)

    @property
    def harm(self) -> tuple[bool, bool, float]:
        """Worst is a grid without an equilibrium, then an unstable one. The limits' penalties do the rest."""
        point = self.dispatch.point
        if point is None:
            return True, True, self.proposal.imbalance
        penalties = [kind.penalty(point.grid.case) * excess for kind, excess in self._violations().items()]
        return False, not self.dispatch.stability.stable, sum(penalties)

    def _unverified_rows(self) -> list[Row]:
        dispatch = self.dispatch
        if dispatch.status != "unverified" or not dispatch.verifications:
            return []
        return [dispatch.rows[row] for row in np.flatnonzero(dispatch.verifications[-1].failed)]

    def _violations(self) -> dict[Kind, float]:
        if not self.dispatch.path:
            return {}
        last = self.dispatch.path[-1]
        return {
            kind: size for kind, size in zip(last.rows.kinds, last.violation, strict=True) if size > SLACK
        }


@dataclass(frozen=True, eq=False)
class Choice:
    chosen: Attempt
    rejected: tuple[Attempt, ...]  # the others, in the order in which they were tried
    solver_failed: bool = False

    @property
    def dispatch(self) -> Dispatch:
        """The chosen one's. If that failed, its reason says that no other set is better."""
        found = self.chosen.dispatch
        if self.chosen.accepted or not self.rejected:
            return found
        others = f"this is the least harmful of {1 + len(self.rejected)} sets of running DGs, which all fail"
        return replace(found, reason=f"{found.reason}; {others}")


def choose(
    programme: Programme, dispatch: Callable[[Proposal], Dispatch], held: Bools | None = None
) -> Choice:
    """The cheapest set that the dispatch accepts, or else the least harmful. `held` [dg] leaves no choice.

    A minimum time gives way only after the sets that keep it have been rejected.
    """
    search = _Search(programme, dispatch)
    if held is not None:
        search.try_set(held)
        return search.choice()
    duty = programme.duty
    search.try_proposals(TRIES, strict=True)
    search.try_set(duty.must_rest == 0)
    if duty.must_rest.any() or duty.must_run.any() or duty.too_loaded.any():
        search.try_proposals(TRIES_BREAKING_TIMES, strict=False)
        search.try_set(np.ones(len(duty.running), bool))
    return search.choice()


@dataclass(eq=False)
class _Search:
    """Each step does nothing once a set is accepted."""

    programme: Programme
    dispatch: Callable[[Proposal], Dispatch]
    attempts: list[Attempt] = field(default_factory=list)
    solver_failed: bool = False

    def try_proposals(self, most: int, strict: bool) -> None:
        for _ in range(most):
            if self._done or self.solver_failed:
                return
            proposal = self.programme.solve([_cut(each) for each in self.attempts], strict=strict)
            self.solver_failed = proposal == "failed"
            if isinstance(proposal, str) or not self._try(proposal):
                return

    def try_set(self, running: Bools) -> None:
        formed = (running & self.programme.grid.forming).any()
        if self._done or not formed or any((each.running == running).all() for each in self.attempts):
            return
        proposal = "failed" if self.solver_failed else self.programme.solve(strict=False, held=running)
        self._try(self.programme.unplanned(running) if isinstance(proposal, str) else proposal)

    def choice(self) -> Choice:
        chosen = self.attempts[-1] if self._done else _least_harmful(self.attempts)
        return Choice(chosen, tuple(each for each in self.attempts if each is not chosen), self.solver_failed)

    @property
    def _done(self) -> bool:
        return bool(self.attempts) and self.attempts[-1].accepted

    def _try(self, proposal: Proposal) -> bool:
        """A set that cannot balance the load is tried only if it comes closer than all before it."""
        closest = min((each.proposal.imbalance for each in self.attempts), default=np.inf)
        if proposal.imbalance > 0 and proposal.imbalance >= closest:
            return False
        self.attempts.append(Attempt(proposal, self.dispatch(proposal)))
        return True


def _cut(attempt: Attempt) -> Cut:
    kind = attempt.rejected_by
    return Cut(attempt.running, 1 if kind is None or kind in _PASSING else _LASTING_PERIODS)


def _least_harmful(attempts: list[Attempt]) -> Attempt:
    best = attempts[0]
    for each in attempts[1:]:
        lost, unstable, penalty = best.harm
        if each.harm < (lost, unstable, _LESS_HARM * penalty):
            best = each
    return best
