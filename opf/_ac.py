"""The AC equations (1) and their derivatives, on the sparsity pattern of the admittance matrix.

With M = diag(V) conj(Y) diag(conj V), the injected power is S = M 1. A voltage moves as
dV = V (d rho + j d theta), where rho = ln |V|, so

    dS/d rho = diag(S) + M        dS/d theta = j (diag(S) - M)

Real vectors stack [theta; rho] or [P; Q], each over all nodes.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from scenarios.base import Complexes, Floats, Ints
from scenarios.plant import Grid


class Pattern:
    """A fixed square sparsity pattern, refilled without scipy's sorting. Repeated entries add up."""

    def __init__(self, rows: Ints, columns: Ints, size: int) -> None:
        keys, self._slot = np.unique(columns.astype(np.int64) * size + rows, return_inverse=True)
        self._rows = (keys % size).astype(np.int32)
        self._starts = np.searchsorted(keys, size * np.arange(size + 1)).astype(np.int32)
        self._shape = (size, size)

    def matrix(self, values: Floats) -> sparse.csc_array:
        data = np.bincount(self._slot, values, len(self._rows))
        return sparse.csc_array((data, self._rows, self._starts), shape=self._shape)


class AcNetwork:
    """The parts of a grid's equations that no operating point changes."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        n = grid.n_node
        y = grid.admittance.tocoo()
        self.row, self.column, self._conj_y = y.row, y.col, y.data.conj()
        row, column = np.append(y.row, np.arange(n)), np.append(y.col, np.arange(n))
        self.jacobian_row = np.concatenate([row, row, row + n, row + n])
        self.jacobian_column = np.concatenate([column, column + n, column, column + n])
        self.jacobian_pattern = Pattern(self.jacobian_row, self.jacobian_column, 2 * n)
        self.source_rows = np.concatenate([np.arange(grid.n_dg), n + np.arange(grid.n_dg)])
        self._is_passive = self.jacobian_row % n >= grid.n_dg
        self._held_pattern = Pattern(
            np.append(self.jacobian_row[self._is_passive], self.source_rows),
            np.append(self.jacobian_column[self._is_passive], self.source_rows),
            2 * n,
        )
        # Rounding in Y V bounds how well any solver can balance a node.
        self.tolerance = 1e-12 + 4e-15 * float(abs(y.data).max(initial=0))

    def power(self, voltage: Complexes) -> Complexes:
        """[node, ...] injected power."""
        return voltage * (self.grid.admittance @ voltage).conj()

    def flow_terms(self, voltage: Complexes) -> Complexes:
        """The entries of M, at (`row`, `column`)."""
        return voltage[self.row] * self._conj_y * voltage[self.column].conj()

    def jacobian_entries(self, voltage: Complexes) -> Floats:
        """The entries of d[P; Q]/d[theta; rho], at (`jacobian_row`, `jacobian_column`)."""
        m, s = self.flow_terms(voltage), self.power(voltage)
        by_theta, by_rho = 1j * np.concatenate([-m, s]), np.concatenate([m, s])
        return np.concatenate([by_theta.real, by_rho.real, by_theta.imag, by_rho.imag])

    def factorise_held(self, entries: Floats) -> SuperLU:
        """The Jacobian with identity rows at the sources: a solve carries their motion to every node."""
        values = np.append(entries[self._is_passive], np.ones(len(self.source_rows)))
        return splu(self._held_pattern.matrix(values))

    @cached_property
    def passive_admittance(self) -> SuperLU:
        """Factors of the admittance among the nodes that are not sources."""
        g = self.grid.n_dg
        return splu(self.grid.admittance[g:, g:].tocsc())
