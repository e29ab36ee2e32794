"""The stability index of many state matrices near a nominal one."""

import numpy as np

from opf._stability import EPSILON, lyapunov_index
from scenarios._arrays import Floats

_REFINED_STATES = 32  # the inverse Lyapunov operator has size^4 / 4 entries
_REFINEMENTS = 8
_RESIDUAL = 1e-7  # |J'X + XJ + I| bounds the relative error of X, and so of eta


class NearbyIndex:
    """Refines the nominal Lyapunov solution towards each draw's; solves directly where that fails."""

    def __init__(self, nominal: Floats) -> None:
        self._size = size = len(nominal)
        stability = lyapunov_index(nominal)
        self._inverse: Floats | None = None
        if stability.stable and size <= _REFINED_STATES:
            self._solution = stability.phi / -stability.eta
            row, column = np.triu_indices(size)
            self._upper = row * size + column
            self._unpack = np.zeros((size, size), dtype=int)
            self._unpack[row, column] = self._unpack[column, row] = np.arange(len(row))
            units = (self._unpack == np.arange(len(row))[:, None, None]).astype(float)
            images = self._operator(units, nominal).reshape(len(row), -1)[:, self._upper]
            # Single precision is enough for a correction: the residual is taken in double.
            self._inverse = np.linalg.inv(images).astype(np.float32)

    @staticmethod
    def _operator(solution: Floats, matrices: Floats) -> Floats:
        product = solution @ matrices
        return product + product.swapaxes(-1, -2)

    def _refined(self, matrices: Floats, inverse: Floats) -> Floats:
        """[draw, state, state] X, or the zero matrix where the residual stays too large."""
        count, size = len(matrices), self._size
        solution = np.repeat(self._solution[None], count, axis=0)
        with np.errstate(all="ignore"):
            for _ in range(_REFINEMENTS):
                residual = self._operator(solution, matrices).reshape(count, -1)
                residual[:, :: size + 1] += 1
                solved = np.einsum("ij,ij->i", residual, residual) < _RESIDUAL**2
                if solved.all():
                    break
                correction = residual.take(self._upper, axis=1).astype(np.float32) @ inverse
                solution -= correction.take(self._unpack, axis=1)
        solution[~solved] = 0
        return solution

    def solve(self, matrices: Floats) -> tuple[Floats, Floats]:
        """eta [draw] and Phi [draw, state, state]; NaN where a matrix is unstable or missing."""
        eta, phi = np.full(len(matrices), np.nan), np.full_like(matrices, np.nan)
        if self._inverse is not None:
            solution = self._refined(matrices, self._inverse)
            spectrum = np.linalg.eigvalsh(solution)
            certified = spectrum[:, 0] > EPSILON * abs(spectrum[:, -1])
            eta[certified] = -1 / spectrum[certified, -1]
            phi[certified] = solution[certified] * -eta[certified, None, None]
        for draw in np.flatnonzero(np.isnan(eta) & np.isfinite(matrices).all(axis=(1, 2))):
            stability = lyapunov_index(matrices[draw])
            eta[draw], phi[draw] = stability.eta, stability.phi
        return eta, phi
