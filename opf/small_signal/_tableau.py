"""The detailed network, linearised at an equilibrium, with every branch's current as an unknown.

The sources see it as a map N from u = [e; zeta] and the frequency w_s to o = [I; mu]: their currents, and
what drives each loop, d zeta/dt = w_b (mu + j (w_s - w_1) zeta). Z is R + j w X, and a node's injected
current changes by h dv - d conj(dv) + k dw_s:

    branches    Z di - A dv + X B mu = -j X i dw_s
    nodes       A' di + (y - h) dv + d conj(dv) - [dI; 0] = k dw_s
    sources     dv_G = de
    loops       (B'XB)^-1 B'X di = d zeta

In all, K q = b for q = [di; dv; dI; mu]. The operating point enters only through w, i, h, d and k.
"""

from collections.abc import Callable
from copy import copy
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from opf.flow import (
    LU,
    MOST_ITERATIONS,
    SERIES_TOLERANCE,
    Equilibria,
    OperatingPoint,
    Pattern,
    Response,
    Slip,
)
from opf.small_signal._precision import in_single_precision
from scenarios.base import Bools, Complexes, Floats
from scenarios.plant import Branches, Grid, LoadLaw

_MOST_ENTRIES = 2e7
_DENSE_ENTRIES = 150  # of the inverse in single precision cost as much as one of the sparse factors


def _paired(values: Complexes) -> Floats:
    """[2 row, ...] with each row's real part above its imaginary part, the order of the real equations."""
    return np.stack([values.real, values.imag], axis=1).reshape(2 * len(values), *values.shape[1:])


def _complex(paired: Floats) -> Complexes:
    return paired[::2] + 1j * paired[1::2]


class _Slopes(NamedTuple):
    h: Complexes  # [node, ...]
    d: Complexes
    k: Complexes


def _slopes(nominal: Complexes, law: LoadLaw | None, v: Complexes, slip: Slip) -> _Slopes:
    """Of conj(s / v), where s follows u = |v| and so du = (conj(v) dv + v conj(dv)) / 2u."""
    if law is None:
        return _Slopes(np.zeros_like(v), (nominal / v**2).conj(), np.zeros_like(v))
    u = abs(v)
    s, by_u, by_slip = nominal + law.at(u, slip), law.at(u, slip, by_u=1), law.at(u, slip, by_slip=True)
    return _Slopes(by_u.conj() / (2 * u), ((s - u * by_u / 2) / v**2).conj(), (by_slip / v).conj())


def _slope_responses(response: Response, slopes: _Slopes) -> _Slopes:
    """[node, input] how they follow the inputs."""
    point, move = response.point, response.move
    v, (h, d, k) = point.voltage[:, None], (each[:, None] for each in slopes)
    moved = (response.injection(move) / v**2).conj() - 2 * d * move.conj()
    moved[point.grid.n_dg : point.grid.n_source] = 0  # these renewables are sources here
    if (law := point.law) is None:
        return _Slopes(0 * moved, moved, 0 * moved)
    u, slip = abs(v), point.slip
    du, mixed = u * move.real, law.at(u, slip, by_u=1, by_slip=True)
    steeper, dragged = law.at(u, slip, by_u=2) * du + mixed * response.frequency, mixed * du
    if added := response.added_loads[1]:
        steeper, dragged = steeper + added.at(u, slip, by_u=1), dragged + added.at(u, slip, by_slip=True)
    return _Slopes(
        steeper.conj() / (2 * u) - h * move.real,
        moved - ((du * law.at(u, slip, by_u=1) + u * steeper) / (2 * v**2)).conj(),
        (dragged / v).conj() - k * move.conj(),
    )


class _Layout:
    """What of K no operating point changes."""

    def __init__(self, grid: Grid, full: bool = False) -> None:
        """If `full`, the loops' blocks have a place for every entry, and so serve any drawn grid."""
        assert grid.branches is not None
        self.branches = branches = grid.branches
        g, n, count = grid.n_source, grid.n_node, len(branches.reactance)
        self.ports, self.varying = g + grid.states.n_loop, count + n
        at_sources, blocks = (
            sparse.eye_array(n, g),
            (branches.reactance[:, None] * branches.loops, branches.linkage),
        )
        flux, linkage = (sparse.coo_array(np.ones_like(block) if full else block) for block in blocks)
        fixed = sparse.block_array(
            [
                [None, -branches.incidence, None, flux],
                [branches.incidence.conj().T, sparse.diags_array(branches.shunt), -at_sources, None],
                [None, at_sources.T, None, None],
                [linkage, None, None, None],
            ],
            format="coo",
        )
        self._fixed, self._places, diagonal = fixed.data, fixed.coords, np.arange(self.varying)
        row, column = (2 * np.concatenate([each, diagonal, diagonal[count:]]) for each in fixed.coords)
        self._conjugate = np.where(np.arange(len(row)) < len(row) - n, 1, -1)
        rows, columns = [row, row, row + 1, row + 1], [column, column + 1, column, column + 1]
        self._pattern = Pattern(np.concatenate(rows), np.concatenate(columns), 2 * fixed.shape[0])

    def on(self, drawn: Branches) -> "_Layout":
        other, first = copy(self), self.varying + self.ports - drawn.loops.shape[1]
        other.branches, other._fixed, (row, column) = drawn, self._fixed.copy(), self._places
        flux, linkage = column >= first, row >= first
        other._fixed[flux] = (drawn.reactance[:, None] * drawn.loops)[row[flux], column[flux] - first]
        other._fixed[linkage] = drawn.linkage[row[linkage] - first, column[linkage]]
        return other

    def factorised(self, impedance: Complexes, slopes: _Slopes) -> LU:
        z, sign = np.concatenate([self._fixed, impedance, -slopes.h, slopes.d]), self._conjugate
        return self._pattern.factorised(np.concatenate([z.real, -sign * z.imag, z.imag, sign * z.real]))


_layout = lru_cache(maxsize=4)(_Layout)


class Tableau:
    """`response` is N [2 port, 2 port + 1]: each port is a pair (Re, Im), and w_s is the last column."""

    def __init__(self, point: OperatingPoint) -> None:
        self.point, grid = point, point.grid
        layout = (
            _layout(grid.drawn_from, True).on(grid.branches)
            if grid.drawn_from and grid.branches
            else _layout(grid)
        )
        self._branches, self._ports, self._varying = layout.branches, layout.ports, layout.varying
        self._impedance = self._branches.impedance(point.slip)
        self.current = self._branches.incidence @ point.voltage / self._impedance  # [branch]
        self._slopes = _slopes(
            grid.passive_injection(point.load, point.renewable), point.law, point.voltage, point.slip
        )
        self._factors = layout.factorised(self._impedance, self._slopes)
        forcing = np.zeros((self._factors.shape[0], 2 * self._ports + 1))
        forcing[2 * self._varying :, :-1] = np.eye(2 * self._ports)
        forcing[: 2 * self._varying, -1] = _paired(
            np.append(-1j * self._branches.reactance * self.current, self._slopes.k)
        )
        solved = self._factors.solve(forcing)
        self._motion, self.response = _complex(solved[: 2 * self._varying]), solved[2 * self._varying :]

    def current_response(self, response: Response) -> Complexes:
        """[branch, input] how the equilibrium's currents follow the inputs."""
        drop = self._branches.incidence @ (self.point.voltage[:, None] * response.move)
        drop -= np.outer(1j * self._branches.reactance * self.current, response.frequency)
        current = drop / self._impedance[:, None]
        if response.changes:
            current[: len(response.series)] += response.series
        return current

    def linkage_gradient(self, weight: Complexes, current: Complexes) -> Floats:
        """[branch] in X of Re sum weight' L current. For the linkage, dL = (B'XB)^-1 B' dX (I - B L)."""
        branches = self._branches
        back = branches.loops.conj().T
        around = np.linalg.solve(back * branches.reactance @ branches.loops, back)
        return (
            ((around.T @ weight) * (current - branches.loops @ (branches.linkage @ current))).sum(axis=1).real
        )

    def input_gradient(self, by_response: Floats, response: Response) -> Floats:
        """[input] gradient of <G, N>. With K' L = G at the outputs, its change is <L, db - dK q>."""
        count, reactance, g = len(self.current), self._branches.reactance, self.point.grid.n_source
        padded = np.vstack([np.zeros((2 * self._varying, by_response.shape[1])), by_response])
        adjoint = _complex(self._factors.solve(padded, trans="T")).conj()
        on_branches, weight, on_loops = (
            adjoint[:count],
            adjoint[count : self._varying],
            adjoint[self._varying + g :],
        )
        by_impedance = -(on_branches * self._motion[:count]).sum(axis=1)
        by_frequency, by_current = 1j * reactance @ by_impedance, -1j * reactance * on_branches[:, -1]
        dv, moved = self._motion[count:], _slope_responses(response, self._slopes)
        by_loads = (
            (weight * dv).sum(axis=1) @ moved.h
            - (weight * dv.conj()).sum(axis=1) @ moved.d
            + weight[:, -1] @ moved.k
        )
        gradient = by_frequency * response.frequency + by_current @ self.current_response(response) + by_loads
        if changes := response.changes:
            by_x = -(on_branches * (self._branches.loops @ _complex(self.response)[g:])).sum(axis=1)
            by_x -= 1j * on_branches[:, -1] * self.current + self.linkage_gradient(
                on_loops, self._motion[:count]
            )
            gradient += by_impedance[changes.line] * changes.impedance(self.point.slip)
            gradient += by_x[changes.line] * changes.inductance
        return gradient.real

    @cached_property
    def _inverse(self) -> np.ndarray | None:
        """The columns of K^-1 for the rows that vary."""
        size = self._factors.shape[0]
        if isinstance(self._factors, SuperLU) and size**2 > min(
            _DENSE_ENTRIES * self._factors.nnz, _MOST_ENTRIES
        ):
            return None
        return in_single_precision(self._factors.solve(np.eye(size, 2 * self._varying)))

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
        load = equilibria.draws.load_or(point.load)
        nominal = point.grid.passive_injection(load, equilibria.draws.renewable)
        slopes = _slopes(nominal, point.grid.load_law(load), equilibria.voltage, equilibria.slip)
        h, d, k = (
            _paired(each - own[:, None]).astype(np.float32)
            for each, own in zip(slopes, self._slopes, strict=True)
        )
        drag = np.outer(branches.reactance, equilibria.slip - point.slip).astype(np.float32)[:, None]
        (h_re, h_im), (d_re, d_im) = ((each[::2, None], each[1::2, None]) for each in (h, d))
        count, shape = 2 * len(current), (2 * self._varying, self.response.shape[1], draws)

        def next_term(q: np.ndarray) -> np.ndarray:
            term, re, im = np.empty(shape, np.float32), q[count::2], q[count + 1 :: 2]
            np.multiply(drag, q[1:count:2], out=term[:count:2])
            np.multiply(-drag, q[:count:2], out=term[1:count:2])
            term[count::2] = (h_re - d_re) * re - (h_im + d_im) * im
            term[count + 1 :: 2] = (h_re + d_re) * im + (h_im - d_im) * re
            return term

        term = next_term(in_single_precision(_paired(self._motion))[..., None])
        term[:count, -1] -= _paired(1j * branches.reactance[:, None] * (current - self.current[:, None]))
        term[count:, -1] += k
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
