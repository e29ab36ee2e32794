"""The paper's plant: J = A - B D^-1 C (13), and the chain rule (20) from J back to the inputs."""

from collections.abc import Callable
from copy import copy
from functools import lru_cache

import numpy as np
from scipy.sparse.linalg import SuperLU

from opf.flow import (
    MOST_ITERATIONS,
    SERIES_TOLERANCE,
    Equilibria,
    LevelSolver,
    OperatingPoint,
    PowerFlow,
    Response,
    corrector,
    input_response,
)
from scenarios.base import Bools, Complexes, Floats
from scenarios.plant import Factors, Grid, Lines

_DENSE_NODES = 80
_DENSE_SERIES = 1000  # nodes: the series has a column for each DG and draw, which repays a larger inverse
_NODES_A_LEVEL = 5  # from so many, a large network is solved faster by levels
_FEW_NODES = 200


def state_matrix(grid: Grid, coupling: Floats) -> Floats:
    """[..., state, state] J on the scaled states, from d[P; Q]/d[alpha_2..g; V] of the sources."""
    states, position = grid.states, np.arange(len(grid.states))
    angle, frequency, volt = position[states.angles], position[states.frequencies], position[states.voltages]
    matrix = np.zeros((*coupling.shape[:-2], len(states), len(states)))
    pull = -_loop_gain(grid)[:, None] * coupling
    matrix[..., states.droops, states.angles] = pull[..., : len(angle)]
    matrix[..., states.droops, states.voltages] = pull[..., len(angle) :]
    speed = grid.w_base / states.scale[frequency]
    matrix[..., angle, frequency[1:]] = speed[1:]
    matrix[..., angle, frequency[0]] = -speed[0]
    matrix[..., frequency, frequency] = -grid.filter_p
    matrix[..., volt, volt] -= grid.filter_q
    return matrix


def _loop_gain(grid: Grid) -> Floats:
    """[2 dg] from an output's change to the rate of its scaled frequency or voltage."""
    gains = np.concatenate([grid.filter_p * grid.kp, grid.filter_q * grid.kq])
    return gains * grid.states.scale[grid.states.droops]


class PaperLinearisation:
    """The small-signal model at an operating point. `matrix` is J on states scaled by `grid.states.scale`."""

    def __init__(self, point: OperatingPoint) -> None:
        self.point = point
        grid, network = point.grid, point.flow.network
        g = grid.n_dg
        entries = network.jacobian_entries(point.voltage, point.slip)
        self._jacobian = network.jacobian_pattern.matrix(entries)
        self._sources = network.source_rows
        self._factors = network.factorise_held(entries)
        self._motion = self._factors.solve(self._at_sources(np.eye(2 * g)[:, 1:]))
        self._per_volt = np.concatenate([np.ones(g - 1), 1 / abs(point.voltage[:g])])
        self.coupling = (self._jacobian @ self._motion)[self._sources] * self._per_volt
        self.matrix = state_matrix(grid, self.coupling)

    def _at_sources(self, values: Floats) -> Floats:
        padded = np.zeros((self._jacobian.shape[0], values.shape[1]))
        padded[self._sources] = values
        return padded

    def _coupling_block(self, by_matrix: Floats) -> Floats:
        states = self.point.grid.states
        return np.hstack([by_matrix[states.droops, states.angles], by_matrix[states.droops, states.voltages]])

    def input_gradient(self, by_matrix: Floats, response: Response | None = None) -> Floats:
        """[input] gradient of a function of J, from that in J. The inputs are the point's own by default.

        The coupling is L' K R, with K the network's Jacobian and L, R the eliminations of the passive
        nodes. Both are stationary, so only K's own change counts. For weights c = L G and motions p = R,
        as complex columns, <G, L' K R> = Re sum_ij M_ij T_ij with T_ij = sum_k conj(c_ik) (p_ik + conj p_jk),
        and dM_ij = M_ij (q_i + conj q_j) for a move q = d rho + j d theta. A line adds a' dy a to Y.
        """
        point, network = self.point, self.point.flow.network
        n, g = point.grid.n_node, point.grid.n_dg
        by_coupling = -_loop_gain(point.grid)[:, None] * self._coupling_block(by_matrix)
        direct = self._at_sources(by_coupling * self._per_volt)
        weights = -self._factors.solve(self._jacobian.T @ direct, trans="T")
        weights[self._sources] = direct[self._sources]
        conj_c, p = weights[:n] - 1j * weights[n:], self._motion[n:] + 1j * self._motion[:n]
        i, j = network.row, network.column
        terms = network.flow_terms(point.voltage, point.slip) * (conj_c[i] * (p[i] + p[j].conj())).sum(axis=1)
        by_move = np.zeros(n, dtype=complex)
        np.add.at(by_move, i, terms)
        np.add.at(by_move, j, terms.conj())
        by_move[:g] -= (by_coupling * self.coupling).sum(axis=0)[g - 1 :]  # from the factor 1/|V|
        response = response or input_response(point)
        gradient = by_move @ response.move
        if changes := response.changes:
            v, across = point.voltage[:, None], changes.lines.incidence
            pulled, moved = (
                (across @ (v * conj_c * p)).sum(axis=1),
                (across @ (v * conj_c)) * (across @ (v * p)).conj(),
            )
            by_admittance = pulled * (across @ point.voltage).conj() + moved.sum(axis=1)
            admittance = -changes.impedance(0.0) / changes.lines.impedance[changes.line] ** 2
            gradient += by_admittance[changes.line] * admittance.conj()
        return gradient.real

    def gain_gradient(self, by_matrix: Floats) -> Floats:
        """[6 dg] in Kp, Kq, virtual r and x (per unit), Fp and Fq, with the point and the scales held."""
        grid = self.point.grid
        corners = np.concatenate([grid.filter_p, grid.filter_q])
        by_gain = -corners * grid.states.scale[grid.states.droops]
        by_gain *= (self._coupling_block(by_matrix) * self.coupling).sum(axis=1)
        by_corner = (by_matrix * self.matrix)[grid.states.droops].sum(axis=1) / corners
        return np.concatenate([by_gain, 0 * by_gain, by_corner])

    def retuned(self, grid: Grid) -> "PaperLinearisation":
        """For `matrix` and `gain_gradient` under the gains of `grid`, at the same operating point."""
        other = copy(self)
        other.matrix = state_matrix(grid, self.coupling)
        return other

    def matrices(self, equilibria: Equilibria) -> tuple[Floats, Bools]:
        """[draw, state, state] J at each equilibrium, and [draw] where the series did not converge.

        A passive node's current conj(S/V) changes by -d conj(dV), with d = conj(S/V^2). So
        dV_L = W dE - Z d conj(dV_L): a series whose terms alternate between dE and conj(dE).
        """
        if equilibria.draws.factors:
            return self._on_drawn_grids(equilibria, equilibria.draws.factors)
        point, grid = self.point, self.point.grid
        g, count = grid.n_dg, len(equilibria.draws)
        impedance, transfer, gather, reduced = _reduction(point.flow)
        injection = grid.injection(equilibria.draws.load_or(point.load), equilibria.draws.renewable)
        source, passive = equilibria.voltage[:g], equilibria.voltage[g:]
        # by_source[0] multiplies dE and by_source[1] conj(dE): [current, source, draw]
        by_source = np.zeros((2, g, g, count), dtype=complex)
        by_source[0] = reduced[:, :, None]
        floor, last = SERIES_TOLERANCE * max(1, abs(reduced).max()), np.ones(count)
        with np.errstate(all="ignore"):
            slope = -(injection[g:] / passive**2).conj()[:, None, :]
            term: Complexes = (slope * transfer.conj()[:, :, None]).reshape(len(passive), g * count)
            for order in range(1, MOST_ITERATIONS):
                current = (gather.astype(term.dtype, copy=False) @ term).reshape(g, g, count)
                by_source[order % 2] += current
                size = abs(current).max(axis=(0, 1))
                unsolved, last = ~(size * size <= floor * last), size  # the next term, from the last two
                if not unsolved.any():
                    break
                term = impedance(term)
                moved = np.conjugate(term, out=term).reshape(len(passive), g, count)
                term = (moved * slope.astype(term.dtype)).reshape(term.shape)
            matrices = state_matrix(grid, _coupling(source, equilibria.power + injection[:g], by_source))
        return matrices, unsolved

    def _on_drawn_grids(self, equilibria: Equilibria, factors: Factors) -> tuple[Floats, Bools]:
        """By dense solves of Y_LL dV_L + d conj(dV_L) = -Y_LG dE. Large grids are left to sparse ones."""
        grid, draws = self.point.grid, equilibria.draws
        g, m, solved = grid.n_dg, grid.n_node - grid.n_dg, np.isfinite(equilibria.voltage[0])
        if m > _DENSE_NODES:
            return np.full((len(draws), *self.matrix.shape), np.nan), solved
        y, injection = (
            Lines.of(grid).admittances(factors),
            grid.injection(draws.load_or(self.point.load), draws.renewable),
        )
        d = np.eye(m) * np.nan_to_num(injection[g:] / equilibria.voltage[g:] ** 2).conj().T[:, None]
        by_real, by_imag, pull = y[:, g:, g:] + d, 1j * (y[:, g:, g:] - d), -y[:, g:, :g]
        system, pull = np.concatenate([by_real, by_imag], axis=2), np.concatenate([pull, 1j * pull], axis=2)
        moved = np.linalg.solve(*(np.concatenate([each.real, each.imag], axis=1) for each in (system, pull)))
        real, imag = np.split(y[:, :g, g:] @ (moved[:, :m] + 1j * moved[:, m:]), 2, axis=2)
        by_source = np.array([y[:, :g, :g] + (real - 1j * imag) / 2, (real + 1j * imag) / 2]).transpose(
            0, 2, 3, 1
        )
        coupling = _coupling(equilibria.voltage[:g], equilibria.power + injection[:g], by_source)
        if (factors.controls == 1).all():
            return state_matrix(grid, coupling), np.zeros_like(solved)
        grids = (grid.with_dgs(factors.of(k).dgs(grid.case)) for k in range(len(draws)))
        return np.array(list(map(state_matrix, grids, coupling))), np.zeros_like(solved)


@lru_cache(maxsize=2)
def _reduction(flow: PowerFlow) -> tuple[Callable[[Complexes], Complexes], Complexes, Complexes, Complexes]:
    """Z = Y_LL^-1 as a function, W = -Z Y_LG, H = Y_GL Z and the reduced admittance Y_GG + Y_GL W."""
    grid, factors = flow.grid, flow.network.passive_admittance
    own, mutual = np.hsplit(flow.network.source_admittance, [grid.n_dg])
    transfer = -factors.solve(grid.admittance[grid.n_dg :, : grid.n_dg].toarray())
    gather = np.ascontiguousarray(factors.solve(mutual.T, trans="T").T)
    return _impedance(factors), transfer, gather, own + mutual @ transfer


def _impedance(factors: SuperLU) -> Callable[[Complexes], Complexes]:
    """In single precision, which is enough for the series' later terms."""
    nodes = factors.shape[0]
    if nodes > _FEW_NODES:
        by_levels = LevelSolver(factors, np.complex64)
        if nodes > _NODES_A_LEVEL * by_levels.levels:
            return by_levels
    return corrector(factors, np.complex64, _DENSE_SERIES)


def _coupling(source: Complexes, power: Complexes, by_source: Complexes) -> Floats:
    """[draw, 2 dg, 2 dg - 1] d[P; Q]/d[alpha; V], from dS = S dE/E + E conj(dI)."""
    g = len(source)
    same = source[:, None] * (by_source[1].conj() * source)
    same[np.arange(g), np.arange(g)] += power
    crossed = source[:, None] * (by_source[0] * source).conj()
    columns = np.concatenate([1j * (same - crossed)[:, 1:], (same + crossed) * (1 / abs(source))], axis=1)
    return np.concatenate([columns.real, columns.imag]).transpose(2, 0, 1)
