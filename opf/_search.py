"""Benders iterations (V-A) inside a trust region, until the nonlinear solution stops moving.

Where a family of limits cannot hold, its violation is minimised first. What remains is then allowed,
and the search goes on as an ordinary one, so that every other limit holds exactly.
"""

from dataclasses import dataclass, replace

import numpy as np

from opf._master import Master, Rows, Step
from opf._problem import Iterate, SlotProblem
from opf.flow import SLACK, Family, worst_by_family
from scenarios.base import Floats

_ITERATIONS = 120
_INSIDE = 1e-7  # the master aims this far inside each limit, so that the limit point is feasible
_SETTLED = 1e-10  # the gain still predicted, in units of the objective
_SETTLED_AT_A_KINK = 1e-6  # where eta's top eigenvalues meet, cuts converge only linearly
_SETTLED_INFEASIBLE = 1e-4
_PATIENCE = 15  # iterations that a smooth problem does not need
_SETTLED_VIOLATION = 3e-4  # the share of a violation that could still be removed
_ALLOWANCE = 1.002  # times the least violation: with no room at all, the multipliers would be unbounded
_SMALLEST_RADIUS = 1e-7
_CUTS = 12
_NEAR = 0.01  # of the longest step


@dataclass(frozen=True, eq=False)
class Search:
    best: Iterate
    converged: bool
    hessian: Floats  # [coordinate, coordinate], of the Lagrangian, to start the next search with
    path: tuple[Iterate, ...]  # the start and every accepted iterate
    iterations: int
    solver_failed: bool = False  # the master's solver ended it, so `best` says nothing of what is possible


def search(
    problem: SlotProblem,
    master: Master,
    here: Iterate,
    hessian: Floats | None = None,
    allowed: Floats | None = None,
) -> Search:
    """A local optimum, or the least-violating point. `allowed` [family] are violations granted beforehand."""
    state = _Search(problem, master, here, here.curvature if hessian is None else hessian)
    state.allowed += 0 if allowed is None else _ALLOWANCE * allowed
    return state.run()


class _Search:
    def __init__(self, problem: SlotProblem, master: Master, here: Iterate, hessian: Floats) -> None:
        self.problem, self.master, self.here = problem, master, here
        self.path = [here]
        self.cutting: list[Iterate] = []  # other iterates whose cuts may still hold
        self.allowed = np.zeros(len(Family))
        # While a limit gives way its multiplier is the penalty, so that phase has a curvature of its own.
        self.elastic = False
        self.hessians = dict.fromkeys((False, True), hessian + 1e-9 * np.eye(len(hessian)))
        self.radius = 1.0
        self.solver_failed = False  # and the radius that its failure left still cuts the steps short
        base, dgs = problem.grid.base_kva, problem.grid.case.dg[1:]
        ranges = [max(dg.p_max_kw - dg.p_min_kw, dg.q_max_kvar - dg.q_min_kvar) / base + 1e-3 for dg in dgs]
        self.reach = np.array([*ranges, *ranges, 0.1, 1.0])  # the longest step, by coordinate

    def run(self) -> Search:
        converged, iteration = False, 0
        while not converged and iteration < _ITERATIONS and self.radius > _SMALLEST_RADIUS:
            iteration += 1
            settled = _SETTLED if iteration <= _PATIENCE else _SETTLED_AT_A_KINK
            converged = self._iterate(_SETTLED_INFEASIBLE if self.allowed.any() else settled)
        feasible = [iterate for iterate in self.path if iterate.feasible]
        best = self.here if self.here.feasible or not feasible else min(feasible, key=lambda i: i.objective)
        converged = converged and best is self.here and not self.solver_failed
        return Search(best, converged, self.hessians[False], tuple(self.path), iteration, self.solver_failed)

    def _iterate(self, settled: float) -> bool:
        """One master solution and its trial on the nonlinear model. True once nothing is left to gain."""
        here, rows = self.here, self._rows()
        step = self._solve_in_phase(rows)
        if step is None:
            self.radius /= 4
            self.solver_failed = True
            return False
        if self.radius == 1 or abs(step.move / self.reach).max() < self.radius / 2:
            self.solver_failed = False
        move, left = step.move, rows.worst(step.move)
        saving = -here.gradient @ move - move @ self.hessians[self.elastic] @ move / 2
        holds = (here.excess - self.allowed[here.family]).max() <= SLACK
        if holds and saving + step.multiplier @ rows.excess.clip(min=-_INSIDE) < settled:
            return True
        # The merit function weighs each family's violation just enough for the step to descend.
        weight = np.minimum(
            self.master.penalty, 2 * np.bincount(rows.family, step.multiplier, len(Family)) + 1e-3
        )
        violation = weight @ self._violation(here.excess)
        predicted = saving + violation - weight @ left
        if self.elastic and predicted < _SETTLED_VIOLATION * violation and not self.solver_failed:
            self.allowed += np.where(left > 2 * _INSIDE, _ALLOWANCE * left, 0)
            self.radius = max(self.radius, 0.1)
        else:
            self._try(step, rows, weight, predicted)
        return False

    def _try(self, step: Step, rows: Rows, weight: Floats, predicted: float) -> None:
        """Accept the step or its second-order correction if it earns enough, and resize the trust region."""
        trial = self.problem.move(self.here, step.move)
        if trial is not None:
            self._learn(trial, step)
            if self._gain(trial, weight) < 0.1 * predicted:
                self.cutting.append(trial)
                trial = self._second_order(trial, rows)
        gain = -np.inf if trial is None else self._gain(trial, weight)
        length = float(abs(step.move / self.reach).max())
        if trial is None or gain < min(0.1 * predicted, predicted) - _SETTLED:
            self.radius = min(self.radius, length) / 3
            return
        if gain > 0.6 * predicted:
            self.radius = min(1.0, max(self.radius, 2.5 * length))
        self.cutting.append(self.here)
        self.here = trial
        self.path.append(trial)

    def _aimed(self, excess: Floats) -> Floats:
        """[row] the excess over what the master aims at."""
        return excess - self.allowed[self.here.family] + _INSIDE

    def _violation(self, excess: Floats) -> Floats:
        return worst_by_family(self.here.family, self._aimed(excess))

    def _gain(self, trial: Iterate, weight: Floats) -> float:
        """The merit gained, with the errors' terms frozen: the master does not see them move."""
        here = self.here
        cheaper = here.objective - trial.objective - here.error_gradient @ (trial.x - here.x)
        excess = trial.nominal + trial.share * here.margin + here.offset
        return float(cheaper + weight @ (self._violation(here.excess) - self._violation(excess)))

    def _solve(self, rows: Rows) -> Step | None:
        high = self.radius * self.reach
        low, share = -high, self.here.share
        low[-1], high[-1] = max(low[-1], -share if self.problem.may_curtail else 0), min(high[-1], 1 - share)
        return self.master.solve(self.here.gradient, self.hessians[self.elastic], rows, low, high)

    def _solve_in_phase(self, rows: Rows) -> Step | None:
        step = self._solve(rows)
        if step is not None and self.elastic != (rows.worst(step.move).max() > 2 * _INSIDE):
            self.elastic = not self.elastic
            if self.hessians[True] is not self.hessians[False]:
                return self._solve(rows)
        return step

    def _rows(self) -> Rows:
        """The iterate's own rows, then the cuts of other iterates.

        eta is not convex. A cut that overestimates it here is stale, and is retired for good.
        """
        here = self.here
        own = Rows(here.family, self._aimed(here.excess), here.slope)
        if not self.problem.options.stabilising:
            return own
        row = len(self.problem.limits.names)

        def above(other: Iterate) -> float:
            """By how much the other's linearisation of eta lies above eta here."""
            shift = here.x - other.x
            linear = other.nominal[row] + other.slope[row] @ shift - other.margin[row] * shift[-1]
            return float(linear - here.nominal[row])

        def extra_margin(other: Iterate) -> float:
            """Across a kink the errors act through another gradient. From afar, that one is only outdated."""
            near = abs((here.x - other.x) / self.reach).max() < _NEAR
            return float(
                near
                * (here.share * (other.margin[row] - here.margin[row]) + (other.offset - here.offset)[row])
            )

        self.cutting = [other for other in self.cutting if above(other) <= 0][-_CUTS:]
        return Rows(
            np.append(own.family, np.full(len(self.cutting), Family.STABILITY)),
            np.append(own.excess, [own.excess[row] + above(i) + extra_margin(i) for i in self.cutting]),
            np.vstack([own.slope, *(other.slope[row] for other in self.cutting)]),
        )

    def _second_order(self, trial: Iterate, rows: Rows) -> Iterate | None:
        """Repeat the step, allowing for the curvature of the limits that its trial revealed."""
        here, excess = self.here, rows.excess.copy()
        excess[: len(here.excess)] = self._aimed(trial.excess - here.slope @ (trial.x - here.x))
        step = self._solve(replace(rows, excess=excess))
        return None if step is None else self.problem.move(here, step.move)

    def _learn(self, trial: Iterate, step: Step) -> None:
        """Powell's damped BFGS update of the Lagrangian's Hessian."""
        here, own = self.here, len(self.here.excess)
        hessian, s = self.hessians[self.elastic], trial.x - here.x
        if abs(s).max() < 1e-7:
            return
        multiplier = step.multiplier[:own].copy()
        multiplier[here.family == Family.STABILITY] += step.multiplier[own:].sum()
        y, hs = trial.gradient - here.gradient + multiplier @ (trial.slope - here.slope), hessian @ s
        if s @ y < 0.2 * s @ hs:
            blend = 0.8 * (s @ hs) / (s @ hs - s @ y)
            y = blend * y + (1 - blend) * hs
        self.hessians[self.elastic] = hessian + np.outer(y, y) / (s @ y) - np.outer(hs, hs) / (s @ hs)
