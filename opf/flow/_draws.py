"""Nonlinear equilibria for many renewable outputs near one operating point.

Each batched iteration checks its own residual, and hands the draws that it cannot finish to Newton.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import SuperLU

from opf.flow._power_flow import OperatingPoint, behind
from scenarios.base import Complexes, Floats

MOST_ITERATIONS = 14
SERIES_TOLERANCE = 1e-9  # on a draw's linearised network, relative to the largest entry
_DENSE_ROWS = 160  # up to here a product with the inverse beats sparse substitution
_CHUNK_VALUES = 25_000  # per work array, so that it stays in cache


def corrector(factors: SuperLU, dtype: type) -> Callable[[np.ndarray], np.ndarray]:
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
    slip: Floats  # [draw]

    def part(self, draws: slice) -> "Equilibria":
        return Equilibria(
            self.renewable[draws], self.voltage[:, draws], self.power[:, draws], self.slip[draws]
        )

    def point(self, near: OperatingPoint, draw: int) -> OperatingPoint:
        """One of them, under the set points and load of `near`."""
        own = self.renewable[draw], self.voltage[:, draw], 1 + self.slip[draw]
        return OperatingPoint(near.flow, near.setting, near.load, *own)


class Neighbourhood:
    """The equilibria that an operating point's set points give for other renewable outputs."""

    def __init__(self, point: OperatingPoint) -> None:
        self.point = point

    def equilibria(self, renewable: Floats) -> Equilibria:
        """For renewable power [draw, renewable]."""
        grid, count = self.point.grid, len(renewable)
        voltage, power = np.empty((grid.n_node, count), complex), np.empty((grid.n_dg, count), complex)
        slip = np.empty(count)
        for part in chunks(count, 2 * grid.n_node):
            voltage[:, part], power[:, part], slip[part] = self._solve(renewable[part])
        return Equilibria(renewable, voltage, power, slip)

    @cached_property
    def _chord(self) -> Callable[[Floats], Floats]:
        return corrector(self.point.factors, np.float32)

    def _solve(self, renewable: Floats) -> tuple[Complexes, Complexes, Floats]:
        """Chord steps with the nominal factors, from the linear prediction."""
        point, flow, grid = self.point, self.point.flow, self.point.grid
        n, g = grid.n_node, grid.n_dg
        injection = grid.injection(point.load, renewable)
        move = point.response[:, 3 * g :] @ (renewable - point.renewable).T
        voltage = point.voltage[:, None] * (1 + move + move * move / 2)
        slip = point.frequency - 1 + (renewable - point.renewable) @ point.frequency_response[3 * g :]
        with np.errstate(all="ignore"):  # a diverging draw shows in its residual
            for _ in range(MOST_ITERATIONS):
                residual = flow.mismatch(voltage, slip, point.setting, injection, point.law)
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
            slip[draw] = np.nan if solved is None else solved.slip
        with np.errstate(invalid="ignore"):
            power = voltage[:g] * flow.network.source_current(voltage, slip).conj() - injection[:g]
            if point.law:
                power -= point.law.at(abs(voltage[:g]), slip, nodes=slice(g))
            if grid.virtual[0]:
                voltage *= np.exp(-1j * np.angle(behind(grid, voltage[:g], power, slip)[0]))
        return voltage, power, slip
