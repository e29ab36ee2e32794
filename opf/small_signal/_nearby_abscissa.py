"""The spectral abscissa of many state matrices near a nominal one.

In the nominal modes' basis such a matrix M is nearly diagonal. By Gershgorin's theorem its eigenvalues lie in
the discs around the M_ii whose radii are the sums of their rows' other |M_ij|, and a disc that meets no other
holds just one. So only those of the rightmost discs are computed, and the discs prove that no other counts.
"""

import numpy as np

from scenarios.base import Bools, Complexes, Floats, Ints

_FEWEST_STATES = 40  # with fewer, all the eigenvalues cost no more
_WORST_CONDITION = 1e4  # of the modes' basis, by which rounding grows
_FOLLOWED = 6  # discs
_ITERATIONS = 20
_TOLERANCE = 1e-10  # 1/s, on the residual of an eigenvector whose own entry is 1


class NearbyAbscissa:
    """Where the discs prove nothing, or without a nominal matrix, it computes every eigenvalue."""

    def __init__(self, nominal: Floats | None) -> None:
        self._discs = None
        if nominal is not None and len(nominal) >= _FEWEST_STATES:
            modes, shapes = np.linalg.eig(nominal)
            if np.linalg.cond(shapes) < _WORST_CONDITION:
                self._discs = _Discs(nominal, modes.astype(complex), shapes.astype(complex))

    def solve(self, matrices: Floats) -> Floats:
        """[draw]; NaN where a matrix is missing."""
        abscissa = np.full(len(matrices), np.nan)
        found = np.isfinite(matrices).all(axis=(1, 2))
        if self._discs is not None:
            abscissa[found] = [self._discs.abscissa(matrix) for matrix in matrices[found]]
        left = found & np.isnan(abscissa)
        abscissa[left] = np.linalg.eigvals(matrices[left]).real.max(axis=1)
        return abscissa


class _Discs:
    def __init__(self, nominal: Floats, modes: Complexes, shapes: Complexes) -> None:
        self._nominal, self._modes = nominal, modes
        self._shapes, self._inverse = np.ascontiguousarray(shapes), np.linalg.inv(shapes)
        self._upper = np.flatnonzero(modes.imag >= 0)  # the other discs are their mirror images

    def abscissa(self, matrix: Floats) -> float:
        """NaN unless it is proved."""
        coupling = self._in_modal_basis(matrix - self._nominal)
        centres = self._modes + coupling.diagonal()
        np.fill_diagonal(coupling, 0)
        radii = abs(coupling).sum(axis=1)
        reach = centres.real + radii

        by_reach = self._upper[np.argsort(-reach[self._upper])]
        followed = by_reach[:_FOLLOWED]
        followed = followed[_isolated(centres, radii, followed)]
        values = _eigenvalues(coupling, centres, followed)
        known = abs(values - centres[followed]) <= radii[followed] + _TOLERANCE
        rightmost = values.real[known].max(initial=-np.inf)
        others = np.setdiff1d(self._upper, followed[known])
        return float(rightmost) if (reach[others] < rightmost).all() else np.nan

    def _in_modal_basis(self, change: Floats) -> Complexes:
        """Only the rows and columns that the operating point enters take any work."""
        rows, columns = np.flatnonzero(change.any(axis=1)), np.flatnonzero(change.any(axis=0))
        return self._inverse[:, rows] @ (change[rows][:, columns] @ self._shapes[columns])


def _isolated(centres: Complexes, radii: Floats, discs: Ints) -> Bools:
    """[disc] which of these meet only themselves."""
    meeting = abs(centres[discs, None] - centres) <= radii[discs, None] + radii
    return meeting.sum(axis=1) == 1


def _eigenvalues(coupling: Complexes, centres: Complexes, discs: Ints) -> Complexes:
    """[disc] of diag(centres) + coupling, by Jacobi's iteration on their vectors; NaN if that is too slow."""
    own = discs, np.arange(len(discs))
    vectors = np.zeros((len(centres), len(discs)), complex)
    vectors[own] = 1
    for _ in range(_ITERATIONS):
        pull = coupling @ vectors
        values = centres[discs] + pull[own]
        distance = values - centres[:, None]
        solved = abs(pull - distance * vectors).max(axis=0) < _TOLERANCE
        if solved.all():
            break
        pull[own] = distance[own] = 1
        vectors = pull / distance
    return np.where(solved, values, np.nan)
