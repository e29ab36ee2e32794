"""Nonlinear equilibria and state matrices for many renewable outputs near one operating point.

Each batched iteration checks its own residual, and hands the draws that it cannot finish to Newton.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import SuperLU

from opf._linearisation import Linearisation, state_matrix
from opf._power_flow import OperatingPoint
from scenarios.base import Complexes, Floats

_ITERATIONS = 14
_DENSE_ROWS = 160  # up to here a product with the inverse beats sparse substitution
_CHUNK_VALUES = 25_000  # per work array, so that it stays in cache
_SERIES_TOLERANCE = 1e-9  # on the coupling, relative to the largest entry


def _solver(factors: SuperLU, dtype: type) -> Callable[[np.ndarray], np.ndarray]:
    """A solve for corrections. A small system is a product with its inverse, in single precision."""
    size = factors.shape[0]
    if size > _DENSE_ROWS:
        return factors.solve
    inverse: np.ndarray = np.ascontiguousarray(factors.solve(np.eye(size, dtype=dtype)), dtype=dtype)
    return lambda values: inverse @ values.astype(dtype, copy=False)


def chunks(count: int, values_each: int) -> list[slice]:
    size = max(8, _CHUNK_VALUES // values_each)
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


@dataclass(frozen=True, eq=False)
class Equilibria:
    """NaN marks a draw without an equilibrium."""

    renewable: Floats  # [draw, renewable]
    voltage: Complexes  # [node, draw]
    power: Complexes  # [dg, draw]

    def part(self, draws: slice) -> "Equilibria":
        return Equilibria(self.renewable[draws], self.voltage[:, draws], self.power[:, draws])


class Neighbourhood:
    """The equilibria that an operating point's set points give for other renewable outputs."""

    def __init__(self, point: OperatingPoint) -> None:
        self.point = point

    def equilibria(self, renewable: Floats) -> Equilibria:
        """For renewable power [draw, renewable]."""
        grid, count = self.point.grid, len(renewable)
        voltage, power = np.empty((grid.n_node, count), complex), np.empty((grid.n_dg, count), complex)
        for part in chunks(count, 2 * grid.n_node):
            voltage[:, part], power[:, part] = self._solve(renewable[part])
        return Equilibria(renewable, voltage, power)

    @cached_property
    def _chord(self) -> Callable[[Floats], Floats]:
        return _solver(self.point.factors, np.float32)

    def _solve(self, renewable: Floats) -> tuple[Complexes, Complexes]:
        """Chord steps with the nominal factors, from the linear prediction."""
        point, flow, grid = self.point, self.point.flow, self.point.grid
        n, g = grid.n_node, grid.n_dg
        injection = grid.injection(point.load, renewable)
        move = point.response[:, 3 * g :] @ (renewable - point.renewable).T
        voltage = point.voltage[:, None] * (1 + move + move * move / 2)
        slip = point.frequency - 1 + (renewable - point.renewable) @ point.frequency_response[3 * g :]
        with np.errstate(all="ignore"):  # a diverging draw shows in its residual
            for _ in range(_ITERATIONS):
                residual = flow.mismatch(voltage, slip, point.setting, injection)
                unsolved = ~(abs(residual).max(axis=0) < 30 * flow.network.tolerance)
                if not unsolved.any():
                    break
                step = self._chord(residual).astype(float, copy=False)
                slip -= step[0]
                step[0] = 0
                move.real, move.imag = 1 - step[n:], -step[:n]
                voltage *= move
        for draw in np.flatnonzero(unsolved):
            solved = flow.solve(point.setting, point.load, renewable[draw], point.voltage)
            voltage[:, draw] = np.nan if solved is None else solved.voltage
        return voltage, voltage[:g] * (self._source_rows @ voltage).conj() - injection[:g]

    @cached_property
    def _source_rows(self) -> Complexes:
        return self.point.grid.admittance[: self.point.grid.n_dg].toarray()

    @cached_property
    def _reduction(self) -> tuple[Callable[[Complexes], Complexes], Complexes, Complexes, Complexes]:
        """Z = Y_LL^-1 as a function, W = -Z Y_LG, H = Y_GL Z and the reduced admittance Y_GG + Y_GL W."""
        grid, factors = self.point.grid, self.point.flow.network.passive_admittance
        own, mutual = np.hsplit(self._source_rows, [grid.n_dg])
        transfer = -factors.solve(grid.admittance[grid.n_dg :, : grid.n_dg].toarray())
        gather = np.ascontiguousarray(factors.solve(mutual.T, trans="T").T)
        return _solver(factors, np.complex64), transfer, gather, own + mutual @ transfer

    def matrices(self, equilibria: Equilibria) -> Floats:
        """[draw, state, state] J at each equilibrium.

        A passive node's current conj(S/V) changes by -d conj(dV), with d = conj(S/V^2). So
        dV_L = W dE - Z d conj(dV_L): a series whose terms alternate between dE and conj(dE).
        """
        point, grid = self.point, self.point.grid
        g, count = grid.n_dg, len(equilibria.renewable)
        impedance, transfer, gather, reduced = self._reduction
        injection = grid.injection(point.load, equilibria.renewable)
        source, passive = equilibria.voltage[:g], equilibria.voltage[g:]
        # by_source[0] multiplies dE and by_source[1] conj(dE): [current, source, draw]
        by_source = np.zeros((2, g, g, count), dtype=complex)
        by_source[0] = reduced[:, :, None]
        floor, last = _SERIES_TOLERANCE * max(1, abs(reduced).max()), np.ones(count)
        with np.errstate(all="ignore"):
            slope = -(injection[g:] / passive**2).conj()[:, None, :]
            term: Complexes = (slope * transfer.conj()[:, :, None]).reshape(len(passive), g * count)
            for order in range(1, _ITERATIONS):
                current = (gather.astype(term.dtype) @ term).reshape(g, g, count)
                by_source[order % 2] += current
                size = abs(current).max(axis=(0, 1))
                unsolved, last = ~(size * size <= floor * last), size  # the next term, from the last two
                if not unsolved.any():
                    break
                term = impedance(term)
                moved = np.conjugate(term, out=term).reshape(len(passive), g, count)
                term = (moved * slope.astype(term.dtype)).reshape(term.shape)
            matrices = state_matrix(grid, _coupling(source, equilibria.power + injection[:g], by_source))
        for draw in np.flatnonzero(unsolved & np.isfinite(source[0])):
            renewable, voltage = equilibria.renewable[draw], equilibria.voltage[:, draw]
            own = OperatingPoint(point.flow, point.setting, point.load, renewable, voltage, np.nan)
            matrices[draw] = Linearisation(own).matrix
        return matrices


def _coupling(source: Complexes, power: Complexes, by_source: Complexes) -> Floats:
    """[draw, 2 dg, 2 dg - 1] d[P; Q]/d[alpha; V], from dS = S dE/E + E conj(dI)."""
    g = len(source)
    same = source[:, None] * (by_source[1].conj() * source)
    same[np.arange(g), np.arange(g)] += power
    crossed = source[:, None] * (by_source[0] * source).conj()
    columns = np.concatenate([1j * (same - crossed)[:, 1:], (same + crossed) * (1 / abs(source))], axis=1)
    return np.concatenate([columns.real, columns.imag]).transpose(2, 0, 1)
