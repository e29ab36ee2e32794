"""A mixed-integer linear programme, and its solution by HiGHS.

Among plans within the gap, the order of the columns and rows decides which HiGHS finds, and a replay must
find the stored one. So that order is fixed: variables as the costs and then the rows first name them,
equations before inequalities, and each array with its first axis running fastest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from opf.plan._affine import Affine, Row
from scenarios.base import Bools, Floats, Ints

NODES = 200  # the search's only bound: a clock would make a resumed run differ
# On so small a programme, restarts, cuts at the nodes and these heuristics cost more than they save.
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
}

Unsolved = Literal["exhausted", "failed"]  # there is no solution; or HiGHS found none


@dataclass(frozen=True, eq=False)
class Solution:
    x: Floats  # [unknown]
    value: float
    above_best: float  # at most
    stopped_early: bool  # at the limit of nodes


@dataclass(frozen=True, eq=False)
class _Variable:
    """Each array is [entry]."""

    unknowns: Ints
    low: Floats
    high: Floats
    whole: Bools


class Milp:
    """It keeps the variables. The costs and the rows are given with each solve."""

    def __init__(self) -> None:
        self._variables: list[_Variable] = []
        self._count = 0
        self._definitions: list[Row] = []

    def variable(
        self,
        shape: tuple[int, ...],
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        whole: ArrayLike = False,
    ) -> Affine:
        """`whole` marks the entries that are integers."""
        unknowns = self._count + np.arange(np.prod(shape, dtype=int))
        self._count += len(unknowns)
        lows, highs = (np.full(shape, bound, float).ravel("F") for bound in (low, high))
        self._variables.append(_Variable(unknowns, lows, highs, np.full(shape, whole, bool).ravel("F")))
        return Affine(unknowns.reshape(shape, order="F")[None], np.ones((1, *shape)), np.zeros(shape))

    def magnitude(self, values: Affine, most: ArrayLike | None = None) -> Affine:
        """|values|, if it has a price. `most` is a bound on it, where one is known."""
        above = self.variable(values.shape) if most is None else self.variable(values.shape, 0, most)
        self._definitions += [above >= values, above >= -values]
        return above

    def positive_part(self, values: Affine) -> Affine:
        """max(values, 0), if it has a price."""
        above = self.variable(values.shape)
        self._definitions += [above >= values, above >= 0]
        return above

    def solve(self, costs: Sequence[Affine], rows: Sequence[Row], gap: float) -> Solution | Unsolved:
        """The least sum of all entries of the `costs`, to within an absolute `gap`."""
        rows = [*self._definitions, *rows]
        cost = _total(costs)
        variables = self._by_first_use([cost, *(row.excess for row in rows)])
        order = np.concatenate([variable.unknowns for variable in variables])
        prices = np.bincount(cost.unknowns, cost.factors, self._count)[order]
        matrix, low, high = _constraints(sorted(rows, key=lambda row: not row.exact), self._count)

        highspy.Highs.resetGlobalScheduler(True)  # or it would refuse one thread after another's use of more
        solver = highspy.Highs()
        for name, value in (_OPTIONS | {"mip_abs_gap": gap, "mip_max_nodes": NODES}).items():
            solver.setOptionValue(name, value)
        solver.passModel(_model(variables, prices, matrix[:, order], low, high))
        solver.run()

        status, info = solver.getModelStatus(), solver.getInfo()
        if status == highspy.HighsModelStatus.kInfeasible:
            return "exhausted"
        stopped_early = status == highspy.HighsModelStatus.kSolutionLimit
        solved = stopped_early or status == highspy.HighsModelStatus.kOptimal
        if not solved or not np.isfinite(info.objective_function_value):
            return "failed"
        x = np.zeros(self._count)
        x[order] = solver.getSolution().col_value
        above_best = info.objective_function_value - info.mip_dual_bound
        return Solution(x, float(cost.at(x)), above_best, stopped_early)

    def _by_first_use(self, expressions: Sequence[Affine]) -> list[_Variable]:
        sizes = [len(variable.unknowns) for variable in self._variables]
        owner = np.repeat(np.arange(len(sizes)), sizes)
        named = owner[np.concatenate([each.unknowns.ravel() for each in expressions])]
        used, first_use = np.unique(named, return_index=True)
        return [self._variables[k] for k in used[first_use.argsort()]]


def _total(costs: Sequence[Affine]) -> Affine:
    return sum((cost.sum() for cost in costs), Affine.of(0.0))


def _constraints(rows: Sequence[Row], unknowns: int) -> tuple[sparse.csc_array, Floats, Floats]:
    """The matrix, and the bounds on its product."""
    places, columns, factors, low, high = [], [], [], [], []
    first = 0
    for row in rows:
        excess, bound = row.excess, -row.excess.constant.ravel("F")
        place = np.arange(first, first + len(bound)).reshape(excess.shape, order="F")
        first += len(bound)
        used = excess.factors != 0
        places.append(np.broadcast_to(place, used.shape)[used])
        columns.append(excess.unknowns[used])
        factors.append(excess.factors[used])
        low.append(bound if row.exact else np.full(len(bound), -np.inf))
        high.append(bound)
    entries = np.concatenate(factors), (np.concatenate(places), np.concatenate(columns))
    return sparse.csc_array(entries, shape=(first, unknowns)), np.concatenate(low), np.concatenate(high)


def _model(
    variables: Sequence[_Variable], prices: Floats, matrix: sparse.csc_array, low: Floats, high: Floats
) -> highspy.HighsLp:
    kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = prices.tolist()
    model.col_lower_ = np.concatenate([variable.low for variable in variables]).tolist()
    model.col_upper_ = np.concatenate([variable.high for variable in variables]).tolist()
    model.integrality_ = [kinds[whole] for variable in variables for whole in variable.whole.tolist()]
    model.row_lower_, model.row_upper_ = low.tolist(), high.tolist()
    model.a_matrix_.format_ = highspy.MatrixFormat.kColwise
    model.a_matrix_.start_ = matrix.indptr.tolist()
    model.a_matrix_.index_ = matrix.indices.tolist()
    model.a_matrix_.value_ = matrix.data.tolist()
    return model
