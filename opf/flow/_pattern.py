"""Square systems whose values change and whose sparsity does not."""

from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import SuperLU, splu

from scenarios.base import Floats, Ints

_DENSE_ROWS = 200  # up to here scipy.sparse's overhead exceeds the dense arithmetic


class DenseLU:
    """What is used of SuperLU, by LAPACK."""

    def __init__(self, matrix: Floats) -> None:
        self.shape = matrix.shape
        self._factors, self._pivots, singular = lapack.dgetrf(matrix, overwrite_a=True)
        if singular:
            raise RuntimeError("Factor is exactly singular")

    def solve(self, values: Floats, trans: str = "N") -> Floats:
        if not values.size:
            return np.zeros(values.shape)
        return lapack.dgetrs(self._factors, self._pivots, values, trans="NT".index(trans))[0]


LU: TypeAlias = SuperLU | DenseLU


class Pattern:
    """Refilled without scipy's sorting. Repeated entries add up."""

    def __init__(self, rows: Ints, columns: Ints, size: int) -> None:
        self._places = columns.astype(np.int64) * size + rows
        keys, self._slot = np.unique(self._places, return_inverse=True)
        self._rows = (keys % size).astype(np.int32)
        self._starts = np.searchsorted(keys, size * np.arange(size + 1)).astype(np.int32)
        self._size = size

    def matrix(self, values: Floats) -> Floats | sparse.csc_array:
        size = self._size
        if size <= _DENSE_ROWS:
            return np.bincount(self._places, values, size * size).reshape(size, size).T
        data = np.bincount(self._slot, values, len(self._rows))
        return sparse.csc_array((data, self._rows, self._starts), shape=(size, size))

    def factorised(self, values: Floats) -> LU:
        """Raises RuntimeError for a singular matrix."""
        matrix = self.matrix(values)
        return DenseLU(matrix) if isinstance(matrix, np.ndarray) else splu(matrix)
