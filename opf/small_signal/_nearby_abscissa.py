"""The spectral abscissa of many state matrices near a nominal one.

In the nominal modes' basis such a matrix M is nearly diagonal. By Gershgorin's theorem its eigenvalues lie in
the discs around the M_ii whose radii are the sums of their rows' other |M_ij|, and a disc that meets no other
holds just one. So only those of the rightmost discs are computed, and the discs prove that no other counts.
"""

import numpy as np

from scenarios.base import Bools, Complexes, Floats, Ints

_WORST_CONDITION = 1e4  # of the modes' basis, by which rounding grows
_MOST_FOLLOWED = 6  # discs
_ITERATIONS = 20
_TOLERANCE = 1e-10  # 1/s, on the residual of an eigenvector whose own entry is 1


class NearbyAbscissa:
    """Where the discs prove nothing, or without a nominal matrix, it computes every eigenvalue."""

    def __init__(self, nominal: Floats | None) -> None:
        self._discs = None
        if nominal is not None:
            modes, shapes = np.linalg.eig(nominal)
            if np.linalg.cond(shapes) < _WORST_CONDITION:
                self._discs = _Discs(nominal, modes.astype(complex), shapes.astype(complex))

    def solve(self, matrices: Floats) -> Floats:
        """[draw]; NaN where a matrix is missing."""
        abscissa = np.full(len(matrices), np.nan)
        found = np.isfinite(matrices).all(axis=(1, 2))
        if self._discs is not None and found.any():
            with np.errstate(all="ignore"):  # a diverging iteration shows in its residual
                abscissa[found] = self._discs.abscissa(matrices[found])
        left = found & np.isnan(abscissa)
        abscissa[left] = np.linalg.eigvals(matrices[left]).real.max(axis=1)
        return abscissa


class _Discs:
    def __init__(self, nominal: Floats, modes: Complexes, shapes: Complexes) -> None:
        self._nominal, self._modes = nominal, modes
        self._shapes, self._inverse = np.ascontiguousarray(shapes), np.linalg.inv(shapes)
        self._upper = np.flatnonzero(modes.imag >= 0)  # the other discs are their mirror images

    def abscissa(self, matrices: Floats) -> Floats:
        """[draw]; NaN unless it is proved."""
        coupling = self._in_modal_basis(matrices - self._nominal)
        diagonal = np.arange(len(self._modes))
        centres = self._modes + coupling[:, diagonal, diagonal]
        coupling[:, diagonal, diagonal] = 0
        radii = abs(coupling).sum(axis=2)

        discs = self._contenders(centres, radii)
        values = _eigenvalues(coupling, centres, discs)
        inside = abs(values - centres[:, discs]) <= radii[:, discs] + _TOLERANCE
        known = inside & _isolated(centres, radii, discs)
        rightmost = np.where(known, values.real, -np.inf).max(axis=1)
        reach = centres.real + radii
        reach[:, discs] = np.where(known, -np.inf, reach[:, discs])
        return np.where(reach[:, self._upper].max(axis=1) < rightmost, rightmost, np.nan)

    def _contenders(self, centres: Complexes, radii: Floats) -> Ints:
        """The discs that may hold the rightmost eigenvalue of some draw, or the likeliest of them."""
        real, radii = centres.real[:, self._upper], radii[:, self._upper]
        lead = (real + radii - (real - radii).max(axis=1, keepdims=True)).max(axis=0)
        likeliest = np.argsort(-lead)[:_MOST_FOLLOWED]
        return self._upper[likeliest[lead[likeliest] >= 0]]

    def _in_modal_basis(self, change: Floats) -> Complexes:
        """Only the rows and columns that the operating point enters take any work."""
        rows, columns = np.flatnonzero(change.any(axis=(0, 2))), np.flatnonzero(change.any(axis=(0, 1)))
        # A real matrix acts on the real and the imaginary parts alike, so this product is a real one.
        on_shapes = (change[:, rows].take(columns, axis=2) @ self._shapes[columns].view(float)).view(complex)
        return self._inverse.take(rows, axis=1) @ on_shapes


def _isolated(centres: Complexes, radii: Floats, discs: Ints) -> Bools:
    """[draw, disc] which of these meet only themselves."""
    meeting = abs(centres[:, discs, None] - centres[:, None]) <= radii[:, discs, None] + radii[:, None]
    return meeting.sum(axis=2) == 1


def _eigenvalues(coupling: Complexes, centres: Complexes, discs: Ints) -> Complexes:
    """[draw, disc] of diag(centres) + coupling, by Jacobi's iteration; NaN where that is too slow."""
    own = slice(None), discs, np.arange(len(discs))
    vectors = np.zeros((*centres.shape, len(discs)), complex)  # [draw, mode, disc]
    vectors[own] = 1
    for _ in range(_ITERATIONS):
        pull = coupling @ vectors
        values = centres[:, discs] + pull[own]
        distance = values[:, None] - centres[..., None]
        solved = abs(pull - distance * vectors).max(axis=1) < _TOLERANCE
        if solved.all():
            break
        pull[own] = distance[own] = 1
        vectors = pull / distance
    return np.where(solved, values, np.nan)
