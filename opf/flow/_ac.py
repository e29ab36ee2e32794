"""The AC equations (1) and their derivatives, on the sparsity pattern of the admittance matrix.

With M = diag(V) conj(Y) diag(conj V), the injected power is S = M 1. A voltage moves as
dV = V (d rho + j d theta), where rho = ln |V|, so

    dS/d rho = diag(S) + M        dS/d theta = j (diag(S) - M)

Real vectors stack [theta; rho] or [P; Q], each over all nodes.
"""

from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from opf.flow._pattern import LU, Pattern
from scenarios.base import Complexes, Floats
from scenarios.plant import Branches, Grid

Slip = Floats | float  # the frequency less nominal, pu

_DENSE_NODES = 24  # up to here scipy.sparse's overhead exceeds the dense arithmetic


class AcNetwork:
    """The parts of a grid's equations that no operating point changes."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        n = grid.n_node
        y = self._entries()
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

    def on(self, drawn: Grid) -> Self:
        """For a grid with other values in the same places."""
        other = copy(self)
        other.grid, other._conj_y = drawn, drawn.admittance.data.conj()
        for cached in ("source_admittance", "passive_admittance"):
            vars(other).pop(cached, None)
        return other

    def _entries(self) -> sparse.coo_array:
        return self.grid.admittance.tocoo()

    def current(self, voltage: Complexes, slip: Slip) -> Complexes:
        """[node, ...] injected at frequencies 1 + slip [...]."""
        return self.grid.admittance @ voltage

    def source_current(self, voltage: Complexes, slip: Slip) -> Complexes:
        return self.source_admittance @ voltage

    def end_current(self, voltage: Complexes, slip: Slip) -> Complexes:
        """[2 * rated line, ...] entering each end."""
        return self.grid.end_admittance @ voltage

    def by_frequency(self, voltage: Complexes, slip: float) -> tuple[Complexes, Complexes] | None:
        """The derivatives of those two in the frequency, if they have any."""
        return None

    def power(self, voltage: Complexes, slip: Slip) -> Complexes:
        """[node, ...] injected power."""
        return voltage * self.current(voltage, slip).conj()

    def flow_terms(self, voltage: Complexes, slip: float) -> Complexes:
        """The entries of M, at (`row`, `column`)."""
        return voltage[self.row] * self._conj_y * voltage[self.column].conj()

    def jacobian_entries(self, voltage: Complexes, slip: float) -> Floats:
        """The entries of d[P; Q]/d[theta; rho], at (`jacobian_row`, `jacobian_column`)."""
        m, s = self.flow_terms(voltage, slip), self.power(voltage, slip)
        by_theta, by_rho = 1j * np.concatenate([-m, s]), np.concatenate([m, s])
        return np.concatenate([by_theta.real, by_rho.real, by_theta.imag, by_rho.imag])

    def factorise_held(self, entries: Floats) -> LU:
        """The Jacobian with identity rows at the sources: a solve carries their motion to every node."""
        values = np.append(entries[self._is_passive], np.ones(len(self.source_rows)))
        return self._held_pattern.factorised(values)

    @cached_property
    def source_admittance(self) -> Complexes:
        return self.grid.admittance[: self.grid.n_dg].toarray()

    @cached_property
    def passive_admittance(self) -> SuperLU:
        """Factors of the admittance among the nodes that are not sources. A tree's have no fill."""
        g = self.grid.n_dg
        return splu(self.grid.admittance[g:, g:].tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1)


class InductiveNetwork(AcNetwork):
    """Under line dynamics the reactances follow the frequency: Y(w) = A' (R + j w X)^-1 A + shunts."""

    def __init__(self, grid: Grid, branches: Branches) -> None:
        self._branches = branches
        small = grid.n_node <= _DENSE_NODES
        self._across = branches.incidence.toarray() if small else branches.incidence
        self._gather = self._across.conj().T if small else branches.incidence.conj().T.tocsr()
        # Every pair of a branch's ends is an entry of Y, so their values are linear in its admittance.
        ends, nodes = branches.incidence.tocoo(), np.arange(grid.n_node)
        by_branch = sparse.csr_array(
            (np.ones(ends.nnz), (np.arange(ends.nnz), ends.row)), (ends.nnz, ends.shape[0])
        )
        one, other = (by_branch @ by_branch.T).nonzero()
        self._branch, self._factor = ends.row[one], ends.data[one].conj() * ends.data[other]
        self._places = np.append(ends.col[one], nodes), np.append(ends.col[other], nodes)
        super().__init__(grid)

    def on(self, drawn: Grid) -> Self:
        assert drawn.branches is not None
        other = super().on(drawn)
        other._branches = drawn.branches
        return other

    def _values(self, slip: float) -> Complexes:
        return np.append(self._factor / self._branches.impedance(slip)[self._branch], self._branches.shunt)

    def _entries(self) -> sparse.coo_array:
        return sparse.coo_array((self._values(0.0), self._places), self.grid.admittance.shape)

    def _series(self, voltage: Complexes, slip: Slip) -> Complexes:
        with np.errstate(invalid="ignore"):  # a draw without an equilibrium has a slip of NaN
            return ((self._across @ voltage).T / self._branches.impedance(slip).T).T

    def current(self, voltage: Complexes, slip: Slip) -> Complexes:
        return self._gather @ self._series(voltage, slip) + (self._branches.shunt * voltage.T).T

    def source_current(self, voltage: Complexes, slip: Slip) -> Complexes:
        return self.current(voltage, slip)[: self.grid.n_dg]

    def end_current(self, voltage: Complexes, slip: Slip) -> Complexes:
        extra = self._series(voltage, slip) - self._series(voltage, 0.0)
        return super().end_current(voltage, slip) + self._branches.ends @ extra

    def by_frequency(self, voltage: Complexes, slip: float) -> tuple[Complexes, Complexes]:
        change = -1j * self._branches.reactance * self._series(voltage, slip) / self._branches.impedance(slip)
        return self._gather @ change, self._branches.ends @ change

    def flow_terms(self, voltage: Complexes, slip: float) -> Complexes:
        return voltage[self.row] * (self._values(slip) * voltage[self.column]).conj()
