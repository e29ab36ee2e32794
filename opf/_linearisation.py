"""The state matrix J = A - B D^-1 C (13), and the chain rule (20) from J back to the inputs."""

import numpy as np

from opf._power_flow import OperatingPoint
from scenarios.base import Floats
from scenarios.plant import Grid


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


class Linearisation:
    """The small-signal model at an operating point. `matrix` is J on states scaled by `grid.states.scale`."""

    def __init__(self, point: OperatingPoint) -> None:
        self.point = point
        grid, network = point.grid, point.flow.network
        g = grid.n_dg
        entries = network.jacobian_entries(point.voltage)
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

    def input_gradient(self, by_matrix: Floats) -> Floats:
        """[input] gradient of a function of J whose gradient in J is `by_matrix`.

        The coupling is L' K R, with K the network's Jacobian and L, R the eliminations of the passive
        nodes. Both are stationary, so only K's own change counts. For weights c = L G and motions p = R,
        as complex columns, <G, L' K R> = Re sum_ij M_ij T_ij with T_ij = sum_k conj(c_ik) (p_ik + conj p_jk),
        and dM_ij = M_ij (q_i + conj q_j) for a move q = d rho + j d theta.
        """
        point, network = self.point, self.point.flow.network
        n, g = point.grid.n_node, point.grid.n_dg
        by_coupling = -_loop_gain(point.grid)[:, None] * self._coupling_block(by_matrix)
        direct = self._at_sources(by_coupling * self._per_volt)
        weights = -self._factors.solve(self._jacobian.T @ direct, trans="T")
        weights[self._sources] = direct[self._sources]
        conj_c, p = weights[:n] - 1j * weights[n:], self._motion[n:] + 1j * self._motion[:n]
        i, j = network.row, network.column
        terms = network.flow_terms(point.voltage) * (conj_c[i] * (p[i] + p[j].conj())).sum(axis=1)
        by_move = np.zeros(n, dtype=complex)
        np.add.at(by_move, i, terms)
        np.add.at(by_move, j, terms.conj())
        by_move[:g] -= (by_coupling * self.coupling).sum(axis=0)[g - 1 :]  # from the factor 1/|V|
        return (by_move @ point.response).real

    def gain_gradient(self, by_matrix: Floats) -> Floats:
        """[2 dg] gradient in Kp, then Kq (per unit), with the operating point held."""
        grid = self.point.grid
        per_gain = np.concatenate([grid.filter_p, grid.filter_q]) * grid.states.scale[grid.states.droops]
        return -per_gain * (self._coupling_block(by_matrix) * self.coupling).sum(axis=1)
