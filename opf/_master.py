"""The master problem: a quadratic programme in the step, compiled once and solved for new parameters."""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from opf.flow import Family, worst_by_family
from scenarios.base import Floats, Ints

_EXCHANGES = 6
# What Clarabel cannot solve to the first accuracy it calls almost solved at the second. Its own second one,
# 5e-5, is too coarse to tell an optimum by.
_TOLERANCES = {
    f"{reduced}tol_{name}": tolerance
    for reduced, tolerance in (("", 1e-11), ("reduced_", 1e-8))
    for name in ("gap_abs", "gap_rel", "feas")
}


@dataclass(frozen=True, eq=False)
class Rows:
    """Linearised limits and Benders cuts: excess + slope @ step <= 0."""

    family: Ints  # [row]
    excess: Floats  # [row]
    slope: Floats  # [row, coordinate]

    def worst(self, step: Floats) -> Floats:
        """[family] the largest violation after the step."""
        return worst_by_family(self.family, self.excess + self.slope @ step)


@dataclass(frozen=True, eq=False)
class Step:
    move: Floats  # [coordinate]
    multiplier: Floats  # [row]
    violation: Floats  # [family], of the rows that entered the programme


class Master:
    """Only the rows nearest to binding enter the programme, so its size does not grow with the buses."""

    def __init__(self, coordinates: int, families: list[Family], eta_max: float) -> None:
        # What a unit of each family's worst violation costs. When not all limits can hold, the stability
        # bound gives way first, then ratings, ramps and charge; outputs and the voltage band come last.
        self.penalty = np.array([1e6, 1e6, 1e6, 1e4, min(1e3, -1e4 * eta_max), 1e5, 3e4])
        self._families, self._capacity = families, coordinates + 2
        self._step = cp.Variable(coordinates)
        self._gradient, self._root = cp.Parameter(coordinates), cp.Parameter((coordinates, coordinates))
        self._lowest, self._highest = cp.Parameter(coordinates), cp.Parameter(coordinates)
        self._slope = cp.Parameter((len(families) * self._capacity, coordinates))
        self._excess = cp.Parameter(len(families) * self._capacity)
        violation = cp.Variable(len(families), nonneg=True)

        cost = self._gradient @ self._step + cp.sum_squares(self._root @ self._step) / 2
        give = np.repeat(np.eye(len(families)), self._capacity, axis=0) @ violation
        self._limits_and_cuts = self._excess + self._slope @ self._step <= give
        trust_region = [self._lowest <= self._step, self._step <= self._highest]
        objective = cp.Minimize(cost + self.penalty[families] @ violation)
        self._problem = cp.Problem(objective, [self._limits_and_cuts, *trust_region])

    def solve(self, gradient: Floats, hessian: Floats, rows: Rows, low: Floats, high: Floats) -> Step | None:
        """The best step between `low` and `high`, or None if the solver fails."""
        values, vectors = np.linalg.eigh(hessian)
        self._root.value = (vectors * np.sqrt(np.maximum(values, 0))).T
        self._gradient.value, self._lowest.value, self._highest.value = gradient, low, high
        urgency = rows.excess / (abs(rows.slope) @ (high - low) + 1e-12)
        for _ in range(_EXCHANGES):
            step = self._solve_for(rows, urgency)
            if step is None:
                return None
            if (rows.worst(step.move) <= step.violation + 1e-8).all():
                break
            urgency = np.where(step.multiplier > 1e-7, np.inf, rows.excess + rows.slope @ step.move)
        return step

    def _solve_for(self, rows: Rows, urgency: Floats) -> Step | None:
        order = np.argsort(-urgency, kind="stable")
        blocks = [order[rows.family[order] == family][: self._capacity] for family in self._families]
        chosen = np.concatenate(blocks)
        places = np.concatenate([k * self._capacity + np.arange(len(b)) for k, b in enumerate(blocks)])
        slope, excess = np.zeros(self._slope.shape), np.full(self._excess.shape, -1.0)
        slope[places], excess[places] = rows.slope[chosen], rows.excess[chosen]
        self._slope.value, self._excess.value = slope, excess
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # the status says it too
                self._problem.solve(cp.CLARABEL, warm_start=False, **_TOLERANCES)
        except cp.SolverError:
            return None
        if self._problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) or self._step.value is None:
            return None
        multiplier = np.zeros(len(rows.excess))
        multiplier[chosen] = np.maximum(self._limits_and_cuts.dual_value[places], 0)
        entered = Rows(rows.family[chosen], rows.excess[chosen], rows.slope[chosen])
        return Step(self._step.value, multiplier, entered.worst(self._step.value))
