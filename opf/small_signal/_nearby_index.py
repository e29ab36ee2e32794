"""The stability index of many state matrices near a nominal one."""

import numpy as np

from opf.small_signal._precision import in_single_precision
from opf.small_signal._stability import EPSILON, Stability, lyapunov_index
from scenarios.base import Bools, Floats

_REFINEMENTS = 8
_TOLERANCE = 1e-7  # relative, on eta: |J'X + XJ + I| bounds the relative error of X
_WELL_CONDITIONED = 300.0


class NearbyIndex:
    """Refines the nominal solution towards each draw's; solves directly where that proves nothing."""

    def __init__(self, nominal: Floats | None, known: Stability | None = None) -> None:
        self._refinement = None
        if nominal is not None and (stability := known or lyapunov_index(nominal)).stable:
            self._refinement = _Refinement(nominal, stability)

    def solve(self, matrices: Floats) -> tuple[Floats, Floats]:
        """eta [draw] and Phi [draw, state, state]; NaN where a matrix is unstable or missing."""
        if self._refinement is None:
            eta, phi = np.full(len(matrices), np.nan), np.full_like(matrices, np.nan)
        else:
            with np.errstate(all="ignore"):  # a diverging draw shows in its residual
                eta, phi = self._refinement.solve(matrices)
        for draw in np.flatnonzero(np.isnan(eta)):
            if np.isfinite(matrices[draw]).all():
                stability = lyapunov_index(matrices[draw], with_dual=False)
                eta[draw], phi[draw] = stability.eta, stability.phi
        return eta, phi


def _operator(solution: Floats, matrices: Floats) -> Floats:
    """[draw, state * state] J'X + XJ."""
    product = solution @ matrices
    return (product + product.swapaxes(-1, -2)).reshape(len(product), -1)


def _norms(rows: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


class _ModalLyapunov:
    """X with J'X + XJ = R, for one J and many R, in J's real modal basis.

    There J is a + b Q, where Q turns each pair of a mode's axes by a right angle. With Q_r on the rows and
    Q_c on the columns, X = (c0 + c1 Q_r + c2 Q_c + c3 Q_r Q_c) R entry by entry. Nearly repeated modes make
    it inexact, which the next residual shows.
    """

    def __init__(self, matrix: Floats) -> None:
        modes, shapes = np.linalg.eig(matrix)
        side = np.sign(modes.imag).astype(int)  # LAPACK lists a pair together, the upper mode first
        self._partner = np.arange(len(modes)) + side
        basis = np.where(side < 0, -shapes.imag, shapes.real)
        upper = modes.real + 1j * abs(modes.imag)
        u, v = 0.5 / (upper[:, None] + upper), 0.5 / (upper[:, None] + upper.conj())
        weights = (
            (u + v).real,
            -side[:, None] * (u + v).imag,
            -side * (u - v).imag,
            np.outer(side, side) * (v - u).real,
        )
        # It only corrects, so single precision will do, unless the basis magnifies rounding.
        single = np.linalg.cond(basis) < _WELL_CONDITIONED
        stored = in_single_precision if single else np.asarray
        self._basis, self._inverse = stored(basis), stored(np.linalg.pinv(basis))
        self._weights = [stored(each) for each in weights]

    def __call__(self, residual: Floats) -> Floats:
        """[draw, state, state] from R [draw, state * state]."""
        size, (c0, c1, c2, c3) = len(self._basis), self._weights

        def congruent(symmetric: Floats, by: Floats) -> Floats:
            return by.T @ (symmetric.reshape(-1, size) @ by).reshape(-1, size, size)

        modal = congruent(residual.astype(self._basis.dtype, copy=False), self._basis)
        turned = modal[:, self._partner]
        solution = congruent(
            c0 * modal + c1 * turned + c2 * turned.swapaxes(1, 2) + c3 * turned.take(self._partner, axis=2),
            self._inverse,
        )
        return (solution + solution.swapaxes(1, 2)) / 2


class _Refinement:
    def __init__(self, nominal: Floats, stability: Stability) -> None:
        self._size = len(nominal)
        self._solution = stability.phi / -stability.eta
        self._values, self._vectors = np.linalg.eigh(self._solution)
        self._correction = _ModalLyapunov(nominal)

    def solve(self, matrices: Floats) -> tuple[Floats, Floats]:
        solution, solved, first = self._lyapunov(matrices)
        top, isolated = self._top_eigenvalue(solution)
        # A first residual e < 1 means that the nominal X proves the draw stable, and that its own
        # X is at least the nominal one over 1 + e.
        floored = (first < 1) & (self._values[0] / 2 > EPSILON * top)
        doubtful = solved & ~(isolated & floored)
        if doubtful.any():
            spectrum = np.linalg.eigvalsh(solution[doubtful])
            top[doubtful] = np.where(spectrum[:, 0] > EPSILON * abs(spectrum[:, -1]), spectrum[:, -1], np.nan)
        top[~solved] = np.nan
        solution *= 1 / top[:, None, None]
        return -1 / top, solution

    def _lyapunov(self, matrices: Floats) -> tuple[Floats, Bools, Floats]:
        """X [draw, state, state], which of them are solved, and the size of each first residual."""
        solution = np.repeat(self._solution[None], len(matrices), axis=0)
        solved, first = np.zeros(len(matrices), dtype=bool), np.empty(len(matrices))
        left: slice | np.ndarray = slice(None)
        for refinement in range(_REFINEMENTS):
            residual = _operator(solution[left], matrices[left])
            residual[:, :: self._size + 1] += 1
            size = _norms(residual)
            if refinement == 0:
                first[:] = size
            solved[left] = done = size < _TOLERANCE
            if done.all():
                break
            if done.mean() > 0.3:  # worth the copies
                left, residual = np.flatnonzero(~solved), residual[~done]
            solution[left] -= self._correction(residual)
        return solution, solved, first

    def _top_eigenvalue(self, solution: Floats) -> tuple[Floats, Bools]:
        """Rayleigh quotients near the nominal top eigenvector, and whether each is within the tolerance.

        Temple: the error is at most |residual|^2 over the gap to the second eigenvalue, which Weyl's
        inequality bounds by the change of X.
        """
        others, lower = self._vectors[:, :-1], self._values[:-1]
        vector = np.repeat(self._vectors[None, :, -1], len(solution), axis=0)
        gap = -lower[-1] - _norms((solution - self._solution).reshape(len(solution), -1))
        for _ in range(3):
            image = (solution @ vector[:, :, None])[:, :, 0]
            top = np.einsum("ij,ij->i", vector, image)
            residual = image - top[:, None] * vector
            isolated = _norms(residual) ** 2 < 1e-2 * _TOLERANCE * top * (top + gap)
            if isolated.all():
                break
            vector += (residual @ others / (top[:, None] - lower)) @ others.T
            vector /= _norms(vector)[:, None]
        return top, isolated
