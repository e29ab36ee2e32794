"""Benders iterations (V-A) inside a trust region, until the nonlinear solution stops moving."""

from dataclasses import dataclass, replace

import numpy as np

from opf._limits import Family
from opf._master import PENALTY, Master, Rows, Step
from opf._problem import Iterate, SlotProblem
from scenarios._arrays import Floats

_ITERATIONS = 120
_INSIDE = 1e-7  # the master aims this far inside each limit, so that the limit point is feasible
_SETTLED = 1e-10  # the gain still predicted, in units of the objective
_SETTLED_VIOLATION = 1e-4  # when infeasible: the share of the violation that could still be removed
_SMALLEST_RADIUS = 1e-7
_CUTS = 12


@dataclass(frozen=True, eq=False)
class Search:
    best: Iterate
    converged: bool
    hessian: Floats  # [coordinate, coordinate], of the Lagrangian, to start the next search with
    path: tuple[Iterate, ...]  # the start and every accepted iterate
    iterations: int


def search(problem: SlotProblem, master: Master, here: Iterate, hessian: Floats | None = None) -> Search:
    """A local optimum of the slot's problem, or its least-violating point."""
    return _Search(problem, master, here, here.curvature if hessian is None else hessian).run()


class _Search:
    def __init__(self, problem: SlotProblem, master: Master, here: Iterate, hessian: Floats) -> None:
        self.problem, self.master, self.here = problem, master, here
        self.path = [here]
        self.visited: list[Iterate] = []  # other iterates whose cuts may still hold
        self.radius = 1.0
        # Multipliers jump to the penalties where a limit gives way, so that phase has its own curvature.
        hessian = hessian + 1e-9 * np.eye(len(hessian))
        self.hessians = {False: hessian, True: hessian}
        self.elastic = False
        dgs, base = problem.grid.case.dg[1:], problem.grid.base_kva
        sizes = [
            max(dg.p_max_kw - dg.p_min_kw, dg.q_max_kvar - dg.q_min_kvar, 1e-3 * base) / base for dg in dgs
        ]
        self.reach = np.array([*sizes, *sizes, 0.1, 1.0 if problem.may_curtail else 0.0])

    def run(self) -> Search:
        converged, iteration = False, 0
        while not converged and iteration < _ITERATIONS and self.radius > _SMALLEST_RADIUS:
            iteration += 1
            converged = self._iterate()
        feasible = [iterate for iterate in self.path if iterate.feasible]
        best = self.here if self.here.feasible or not feasible else min(feasible, key=lambda i: i.objective)
        return Search(best, converged, self.hessians[False], tuple(self.path), iteration)

    def _iterate(self) -> bool:
        """One master solution and its trial on the nonlinear model. True once nothing is left to gain."""
        here, rows = self.here, self._rows()
        step = self._solve(rows)
        if step is not None and self.elastic != (rows.worst(step.move).max() > 2 * _INSIDE):
            self.elastic = not self.elastic
            if self.hessians[True] is not self.hessians[False]:
                step = self._solve(rows)
        if step is None:
            self.radius /= 4
            return False
        move, hessian = step.move, self.hessians[self.elastic]
        weight = np.minimum(PENALTY, 2 * np.bincount(rows.family, step.multiplier, len(Family)) + 1e-3)
        saving = -here.gradient @ move - move @ hessian @ move / 2
        own = len(here.excess)
        before = weight @ Rows(here.family, rows.excess[:own], here.slope).worst()
        predicted = saving + before - weight @ rows.worst(move)
        if here.feasible and saving + step.multiplier @ rows.excess.clip(min=-_INSIDE) < _SETTLED:
            return True
        if self.elastic and predicted < _SETTLED_VIOLATION * before:
            return True

        def gain(trial: Iterate | None) -> float:
            """The merit gained, with the errors' terms frozen: the master does not see them move."""
            if trial is None:
                return -np.inf
            excess = trial.nominal + trial.share * here.margin + here.offset + _INSIDE
            cheaper = here.objective - trial.objective - here.error_gradient @ (trial.x - here.x)
            return float(cheaper + before - weight @ Rows(here.family, excess, here.slope).worst())

        trial = self.problem.move(here, move)
        if trial is not None:
            self._learn(trial, step, rows)
            if gain(trial) < 0.1 * predicted:
                self.visited.append(trial)
                trial = self._second_order(trial, rows)
        length = float((abs(move) / np.maximum(self.reach, 1e-12))[self.reach > 0].max())
        if trial is None or gain(trial) < min(0.1 * predicted, predicted) - _SETTLED:
            self.radius = min(self.radius, length) / 3
            return False
        if gain(trial) > 0.6 * predicted:
            self.radius = min(1.0, max(self.radius, 2.5 * length))
        self.visited.append(here)
        self.here = trial
        self.path.append(trial)
        return False

    def _solve(self, rows: Rows) -> Step | None:
        high = self.radius * self.reach
        low = -high
        low[-1], high[-1] = max(low[-1], -self.here.share), min(high[-1], 1 - self.here.share)
        return self.master.solve(self.here.gradient, self.hessians[self.elastic], rows, low, high)

    def _rows(self) -> Rows:
        """The iterate's own rows, and the cuts of earlier iterates.

        eta is not convex. A cut that overestimates it here is stale, and is retired for good.
        """
        here = self.here
        family, excess, slope = list(here.family), list(here.excess), list(here.slope)
        for row in np.flatnonzero(here.family == Family.STABILITY):

            def at_here(other: Iterate, row: int = row) -> float:
                return other.excess[row] + other.slope[row] @ (here.x - other.x)

            def fresh(other: Iterate, row: int = row) -> bool:
                return at_here(other) - here.share * other.margin[row] <= here.nominal[row] + here.offset[row]

            self.visited = [other for other in self.visited if fresh(other)][-_CUTS:]
            family += [Family.STABILITY] * len(self.visited)
            excess += [at_here(other) for other in self.visited]
            slope += [other.slope[row] for other in self.visited]
        return Rows(np.array(family), np.array(excess) + _INSIDE, np.array(slope))

    def _second_order(self, trial: Iterate, rows: Rows) -> Iterate | None:
        """Repeat the step, allowing for the curvature of the limits that its trial revealed."""
        here, excess = self.here, rows.excess.copy()
        excess[: len(here.excess)] = trial.excess - here.slope @ (trial.x - here.x) + _INSIDE
        step = self._solve(replace(rows, excess=excess))
        return None if step is None else self.problem.move(here, step.move)

    def _learn(self, trial: Iterate, step: Step, rows: Rows) -> None:
        """Powell's damped BFGS update of the Lagrangian's Hessian."""
        here, own = self.here, len(self.here.excess)
        multiplier = step.multiplier[:own].copy()
        multiplier[here.family == Family.STABILITY] += step.multiplier[own:].sum()
        hessian, s = self.hessians[self.elastic], trial.x - here.x
        y = trial.gradient - here.gradient + multiplier @ (trial.slope - here.slope)
        pushed = hessian @ s
        if abs(s).max() < 1e-7:
            return
        if s @ y < 0.2 * s @ pushed:
            blend = 0.8 * (s @ pushed) / (s @ pushed - s @ y)
            y = blend * y + (1 - blend) * pushed
        self.hessians[self.elastic] = (
            hessian + np.outer(y, y) / (s @ y) - np.outer(pushed, pushed) / (s @ pushed)
        )
