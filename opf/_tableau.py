"""The detailed network, linearised at an equilibrium, with every branch's current as an unknown.

The sources see it as a map N from u = [e; zeta] and the frequency w_s to o = [I; mu]: their currents, and
what drives each loop, d zeta/dt = w_b (mu + j (w_s - w_1) zeta). With Z = R + j w X and d = conj(s / v^2):

    branches    Z di - A dv + X B mu = -j X i dw_s
    nodes       A' di + y dv + d conj(dv) - [dI; 0] = 0
    sources     dv_G = de
    loops       (B'XB)^-1 B'X di = d zeta

In all, K q = b for q = [di; dv; dI; mu]. The operating point enters only through w, d and i.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from opf._ac import Pattern
from opf._draws import MOST_ITERATIONS, SERIES_TOLERANCE, Equilibria
from opf._power_flow import OperatingPoint
from scenarios.base import Bools, Complexes, Floats
from scenarios.plant import Grid

_DENSE_ROWS = 1200  # up to here products with the inverse, in single precision, beat sparse substitution


def _paired(values: Complexes) -> Floats:
    """[2 row, ...] with each row's real part above its imaginary part, the order of the real equations."""
    return np.stack([values.real, values.imag], axis=1).reshape(2 * len(values), *values.shape[1:])


def _single(values: Floats) -> np.ndarray:
    """Without the rounding noise, whose products would be subnormal: those take twenty times as long."""
    return np.ascontiguousarray(values * (abs(values) > 1e-12), dtype=np.float32)


def _complex(paired: Floats) -> Complexes:
    return paired[::2] + 1j * paired[1::2]


class _Layout:
    """What of K no operating point changes."""

    def __init__(self, grid: Grid) -> None:
        assert grid.branches is not None
        self.branches = branches = grid.branches
        g, n, count = grid.n_dg, grid.n_node, len(branches.reactance)
        self.ports, self.varying = g + grid.states.n_loop, count + n
        at_sources, flux = (
            sparse.eye_array(n, g),
            sparse.coo_array(branches.reactance[:, None] * branches.loops),
        )
        fixed = sparse.block_array(
            [
                [None, -branches.incidence, None, flux],
                [branches.incidence.conj().T, sparse.diags_array(branches.shunt), -at_sources, None],
                [None, at_sources.T, None, None],
                [sparse.coo_array(branches.linkage), None, None, None],
            ],
            format="coo",
        )
        self._fixed, diagonal = fixed.data, np.arange(self.varying)
        row, column = 2 * np.append(fixed.row, diagonal), 2 * np.append(fixed.col, diagonal)
        self._conjugate = np.where(np.arange(len(row)) < len(row) - n, 1, -1)
        rows, columns = [row, row, row + 1, row + 1], [column, column + 1, column, column + 1]
        self._pattern = Pattern(np.concatenate(rows), np.concatenate(columns), 2 * fixed.shape[0])

    def matrix(self, impedance: Complexes, slope: Complexes) -> sparse.csc_array:
        z, sign = np.concatenate([self._fixed, impedance, slope]), self._conjugate
        return self._pattern.matrix(np.concatenate([z.real, -sign * z.imag, z.imag, sign * z.real]))


_layout = lru_cache(maxsize=4)(_Layout)


class Tableau:
    """`response` is N [2 port, 2 port + 1]: each port is a pair (Re, Im), and w_s is the last column."""

    def __init__(self, point: OperatingPoint) -> None:
        self.point, layout = point, _layout(point.grid)
        self._branches, self._ports, self._varying = layout.branches, layout.ports, layout.varying
        self._injection = point.grid.injection(point.load, point.renewable)
        self._impedance = self._branches.impedance(point.slip)
        self.current = self._branches.incidence @ point.voltage / self._impedance  # [branch]
        self._slope = (self._injection / point.voltage**2).conj()
        self._factors = splu(layout.matrix(self._impedance, self._slope))
        forcing = np.zeros((self._factors.shape[0], 2 * self._ports + 1))
        forcing[2 * self._varying :, :-1] = np.eye(2 * self._ports)
        forcing[: 2 * len(self.current), -1] = _paired(-1j * self._branches.reactance * self.current)
        solved = self._factors.solve(forcing)
        self._motion, self.response = _complex(solved[: 2 * self._varying]), solved[2 * self._varying :]

    @cached_property
    def current_response(self) -> Complexes:
        """[branch, input] how the equilibrium's currents follow the inputs."""
        point, branches = self.point, self._branches
        drop = branches.incidence @ (point.voltage[:, None] * point.response)
        drop -= np.outer(1j * branches.reactance * self.current, point.frequency_response)
        return drop / self._impedance[:, None]

    def input_gradient(self, by_response: Floats) -> Floats:
        """[input] gradient of <G, N>. With K' L = G at the outputs, its change is <L, db - dK q>."""
        point, count, reactance = self.point, len(self.current), self._branches.reactance
        padded = np.vstack([np.zeros((2 * self._varying, by_response.shape[1])), by_response])
        weight = _complex(self._factors.solve(padded, trans="T")[: 2 * self._varying]).conj()
        by_frequency = -1j * reactance @ (weight[:count] * self._motion[:count]).sum(axis=1)
        by_slope = -(weight[count:] * self._motion[count:].conj()).sum(axis=1)
        slope = (
            point.injection_response - 2 * self._injection[:, None] * point.response
        ).T / point.voltage**2
        by_current = -1j * reactance * weight[:count, -1]
        return (
            by_frequency * point.frequency_response
            + slope.conj() @ by_slope
            + by_current @ self.current_response
        ).real

    @cached_property
    def _inverse(self) -> np.ndarray | None:
        """The columns of K^-1 for the rows that vary."""
        size = self._factors.shape[0]
        if size > _DENSE_ROWS:
            return None
        return _single(self._factors.solve(np.eye(size, 2 * self._varying)))

    def _corrections(self, term: np.ndarray) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
        """K^-1 term: the outputs, and a function for the rest, which only a further term needs."""
        split = 2 * self._varying
        if (inverse := self._inverse) is not None:
            return inverse[split:] @ term, lambda: inverse[:split] @ term
        solved = self._factors.solve(np.pad(term, ((0, 2 * self._ports), (0, 0))).astype(float))
        return solved[split:], lambda: solved[:split].astype(np.float32)

    def responses(self, equilibria: Equilibria) -> tuple[Floats, Complexes, Bools]:
        """N [draw, ...] and the currents [branch, draw] of nearby equilibria, and which N are unsolved.

        K differs from this point's only on its diagonal: q = K0^-1 (b - (K - K0) q), summed as a series.
        """
        point, branches, draws = self.point, self._branches, len(equilibria.slip)
        current = branches.incidence @ equilibria.voltage / branches.impedance(equilibria.slip)
        slope = (point.grid.injection(point.load, equilibria.renewable) / equilibria.voltage**2).conj()
        drag = np.outer(branches.reactance, equilibria.slip - point.slip).astype(np.float32)[:, None]
        steeper = _paired(slope - self._slope[:, None]).astype(np.float32)[:, None]
        count, shape = 2 * len(current), (2 * self._varying, self.response.shape[1], draws)

        def next_term(q: np.ndarray) -> np.ndarray:
            term, re, im = np.empty(shape, np.float32), q[count::2], q[count + 1 :: 2]
            np.multiply(drag, q[1:count:2], out=term[:count:2])
            np.multiply(-drag, q[:count:2], out=term[1:count:2])
            term[count::2] = -steeper[::2] * re - steeper[1::2] * im
            term[count + 1 :: 2] = steeper[::2] * im - steeper[1::2] * re
            return term

        term = next_term(_single(_paired(self._motion))[..., None])
        term[:count, -1] -= _paired(1j * branches.reactance[:, None] * (current - self.current[:, None]))
        total, scale = (
            np.zeros((*self.response.shape, draws), np.float32),
            abs(self.response).max(initial=1.0),
        )
        last = np.full(draws, scale)
        for order in range(MOST_ITERATIONS):
            outputs, rest = self._corrections(term.reshape(len(term), -1))
            total += outputs.reshape(total.shape)
            size = abs(outputs).reshape(-1, draws).max(axis=0)
            # The next term, from the last two. The first may be small only because the loads are.
            bound = size if order == 0 else size * size / np.maximum(last, size + 1e-300)
            unsolved, last = ~(bound <= SERIES_TOLERANCE * scale), size
            if not (unsolved & np.isfinite(size)).any():
                break
            term = next_term(rest().reshape(shape))
        return total.transpose(2, 0, 1) + self.response, current, unsolved
