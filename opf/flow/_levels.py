"""Sparse substitution for very many right-hand sides at once.

SuperLU takes them one by one. Here the rows of a triangular factor that do not depend on each other form a
level, and one sparse product solves a level for all sides. A feeder has about as many levels as it is deep.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from scenarios.base import Ints


class LevelSolver:
    """As `SuperLU.solve`, in the precision of `dtype`."""

    def __init__(self, factors: SuperLU, dtype: type) -> None:
        self._dtype = dtype
        self._into, self._out_of = np.argsort(factors.perm_r), factors.perm_c
        upper = factors.U.tocsr()
        self._scale = (1 / upper.diagonal()).astype(dtype)[:, None]
        unit_upper = sparse.diags_array(1 / upper.diagonal()) @ upper
        rows = range(factors.shape[0])
        self._forward = _levels(sparse.tril(factors.L, -1, "csr").astype(dtype), rows)
        self._backward = _levels(sparse.triu(unit_upper, 1, "csr").astype(dtype), rows[::-1])

    @property
    def levels(self) -> int:
        return len(self._forward) + len(self._backward)

    def __call__(self, sides: np.ndarray) -> np.ndarray:
        """[row, side]"""
        x: np.ndarray = sides[self._into].astype(self._dtype, copy=False)
        for rows, entries in self._forward:
            x[rows] -= entries @ x
        x *= self._scale
        for rows, entries in self._backward:
            x[rows] -= entries @ x
        return x[self._out_of]


def _levels(strict: sparse.csr_array, order: range) -> list[tuple[Ints, sparse.csr_array]]:
    """Each level's rows and their entries, for a triangle without its diagonal that is solved in `order`."""
    level = np.zeros(len(order), int)
    for row in order:
        needed = strict.indices[strict.indptr[row] : strict.indptr[row + 1]]
        level[row] = level[needed].max(initial=-1) + 1
    rows = [np.flatnonzero(level == each) for each in range(1, level.max() + 1)]
    return [(each, strict[each]) for each in rows]
