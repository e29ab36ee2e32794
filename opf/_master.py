"""The master problem: a quadratic programme in the step.

    min  gradient' step + step' hessian step / 2 + penalty' violation
    s.t. excess + slope step <= violation of the row's family,   low <= step <= high,   violation >= 0

It goes to Clarabel directly: through cvxpy, modelling it took three times as long as solving it.
The unknowns are the step, its image under the Hessian's root, and the violations. Each family has a fixed
number of rows, the spare ones idle. Keep that form: another moves the solution by 1e-9, which a day's warm
starts magnify until stored runs no longer replay.
"""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from opf.flow import Family, worst_by_family
from scenarios.base import Floats, Ints

_EXCHANGES = 6
_NOISE = 1e-12  # a DG's own output is a coordinate, and rounding alone would make that row dense
_DENSE = 40  # coordinates, from which a supernodal factorisation pays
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
        step, image, violation = np.split(
            np.eye(2 * coordinates + len(families)), [coordinates, 2 * coordinates]
        )
        self._squares = _sparse(image.T @ image)
        self._matrix = np.vstack([-image, -violation, -violation.repeat(self._capacity, axis=0), -step, step])
        self._settings = clarabel.DefaultSettings()
        for name, value in (_TOLERANCES | {"verbose": False, "max_threads": 1}).items():
            setattr(self._settings, name, value)
        self._settings.direct_solve_method = "faer" if coordinates >= _DENSE else "qdldl"

    def solve(self, gradient: Floats, hessian: Floats, rows: Rows, low: Floats, high: Floats) -> Step | None:
        """The best step between `low` and `high`, or None if the solver fails."""
        values, vectors = np.linalg.eigh(hessian)
        root = (vectors * np.sqrt(np.maximum(values, 0))).T
        cost = np.concatenate([gradient, 0 * gradient, self.penalty[self._families]])
        urgency = rows.excess / (abs(rows.slope) @ (high - low) + 1e-12)
        for _ in range(_EXCHANGES):
            step = self._solve_for(cost, root, rows, urgency, low, high)
            if step is None:
                return None
            if (rows.worst(step.move) <= step.violation + 1e-8).all():
                break
            urgency = np.where(step.multiplier > 1e-7, np.inf, rows.excess + rows.slope @ step.move)
        return step

    def _solve_for(
        self, cost: Floats, root: Floats, rows: Rows, urgency: Floats, low: Floats, high: Floats
    ) -> Step | None:
        order, size = np.argsort(-urgency, kind="stable"), len(low)
        blocks = [order[rows.family[order] == family][: self._capacity] for family in self._families]
        chosen, first = np.concatenate(blocks), size + len(blocks)
        places = np.concatenate(
            [first + k * self._capacity + np.arange(len(b)) for k, b in enumerate(blocks)]
        )
        entered = Rows(rows.family[chosen], rows.excess[chosen], rows.slope[chosen])
        matrix = self._matrix.copy()
        matrix[:size, :size], matrix[places, :size] = root, entered.slope * (abs(entered.slope) > _NOISE)
        bounds = np.concatenate([np.zeros(first), np.ones(len(blocks) * self._capacity), -low, high])
        bounds[places] = -entered.excess
        cones = [clarabel.ZeroConeT(size), clarabel.NonnegativeConeT(len(bounds) - size)]
        solver = clarabel.DefaultSolver(self._squares, cost, _sparse(matrix), bounds, cones, self._settings)
        if str((solution := solver.solve()).status) not in ("Solved", "AlmostSolved"):
            return None
        move, multiplier = np.array(solution.x[:size]), np.zeros(len(rows.excess))
        multiplier[chosen] = np.maximum(np.array(solution.z)[places], 0)
        return Step(move, multiplier, entered.worst(move))


def _sparse(matrix: Floats) -> sparse.csc_matrix:
    """Three times as fast as scipy's way through coordinates."""
    kept = matrix.T != 0
    starts = np.append(0, kept.sum(axis=1).cumsum())
    return sparse.csc_matrix((matrix.T[kept], kept.nonzero()[1], starts), shape=matrix.shape)
