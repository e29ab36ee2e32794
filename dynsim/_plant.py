"""The plant's equations at a point: the sources' droop laws, joined by the reduced network.

dx/dt = droop x + gain [P; Q] + offset      with P + jQ = e conj(I) + the load at the source
d zeta/dt = w_b (o - j w_1 zeta)            for the loops, under line dynamics
"""

from dataclasses import dataclass, fields

import numpy as np

from dynsim._network import DynamicNetwork, PaperNetwork, stacked
from dynsim._options import Integrator
from scenarios.base import Bools, Complexes, Floats
from scenarios.plant import Grid, SetPoints

_VOLTAGE_TOLERANCE = 1e-13
_SWEEPS = 30
_NEWTON_STEPS = 25


@dataclass(frozen=True, eq=False)
class Drive:
    """What acts on the plant. Each column is one sample."""

    set_points: SetPoints
    offset: Floats  # [state, 1], their share of dx/dt
    injection: Complexes  # [node, column]

    def column(self, index: int) -> "Drive":
        return Drive(self.set_points, self.offset, self.injection[:, [index]])


@dataclass(frozen=True, eq=False)
class Point:
    """States with the voltages, currents and rates that belong to them."""

    x: Floats  # [state, column]
    voltage: Complexes  # [node, column]
    current: Complexes  # [node, column], injected
    power: Complexes  # [dg, column]
    rate: Floats  # [state, column], dx/dt

    def column(self, index: int) -> "Point":
        return Point(*(getattr(self, field.name)[:, [index]] for field in fields(self)))


@dataclass(frozen=True, eq=False)
class Tangent:
    """The plant's linearisation at one point. Real matrices act on [Re; Im]."""

    jacobian: Floats  # [state, state]
    load_slope: Complexes  # [passive], di = load_slope conj(dv)
    slip: float
    from_ports: Floats  # [2 passive, 2 port], du to dv; under line dynamics, the slip's column follows


class Plant:
    """A grid, prepared for simulation. It never changes, so threads may share it."""

    def __init__(self, grid: Grid, integrator: Integrator = "exponential") -> None:
        g, states = grid.n_dg, grid.states
        self.grid, self.states, self.integrator = grid, states, integrator
        self.network = DynamicNetwork(grid, grid.branches) if grid.branches else PaperNetwork(grid)
        self.slip_shares = states.filled(0.0, frequencies=grid.frequency_shares)

        # d alpha_i/dt = w_b (w_i - w_1)
        # d w_i/dt     = Fp_i (Kp_i (P*_i - P_i) - (w_i - 1))
        # d V_i/dt     = Fq_i (Kq_i (Q*_i - Q_i) - (V_i - V*_i))
        self.droop = -np.diag(states.filled(0.0, frequencies=grid.filter_p, voltages=grid.filter_q))
        self.droop[states.angles, states.frequencies] = grid.w_base * (np.eye(g)[1:] - np.eye(g)[0])
        self.gain = np.zeros((len(states), 2 * g))
        self.gain[states.droops] = -np.diag(
            np.concatenate([grid.filter_p * grid.kp, grid.filter_q * grid.kq])
        )
        self.weight = states.weight[:, None]

    def size(self, deviation: Floats) -> Floats:
        """[..., column] the largest weighted entry of deviations [..., state, column]."""
        return np.abs(self.weight * deviation).max(axis=-2)

    def drive(self, set_points: SetPoints, load: Complexes, renewable: Floats) -> Drive:
        """The drive of load [bus] and renewables [renewable] or [column, renewable]."""
        grid = self.grid
        speed = grid.filter_p * (grid.kp * set_points.p + 1)
        magnitude = grid.filter_q * (grid.kq * set_points.q + set_points.v)
        offset = self.states.filled(0.0, frequencies=speed, voltages=magnitude)
        return Drive(set_points, offset[:, None], grid.injection(load, np.atleast_2d(renewable)))

    def sources(self, x: Floats) -> Complexes:
        angle = np.vstack([np.zeros((1, x.shape[1])), x[self.states.angles]])
        return np.multiply(x[self.states.voltages], np.exp(1j * angle))

    def ports(self, x: Floats) -> Complexes:
        return np.vstack([self.sources(x), self.states.zeta(x)])

    def slip(self, x: Floats) -> Floats:
        """[column] w_s - 1."""
        return self.slip_shares @ x - 1

    def sweep(self, ports: Complexes, slip: Floats, passive: Complexes, drive: Drive) -> Complexes:
        """One Z-bus step of the passive voltages."""
        current = self.network.injected(drive.injection[self.grid.n_dg :], passive)
        return self.network.transfer @ ports + self.network.drop(current, slip)

    def point(self, x: Floats, passive: Complexes, drive: Drive) -> Point:
        """Everything else, given states and the passive voltages that solve the network."""
        g, states, ports = self.grid.n_dg, self.states, self.ports(x)
        injected = self.network.injected(drive.injection[g:], passive)
        out = self.network.reduced @ ports + self.network.gather @ injected
        power = ports[:g] * np.conj(out[:g]) - drive.injection[:g]
        rate = self.droop_rate(x, power, drive)
        rate[states.loops] = self.grid.w_base * stacked(out[g:] - 1j * x[states.frequencies][0] * ports[g:])
        return Point(x, np.vstack([ports[:g], passive]), np.vstack([out[:g], injected]), power, rate)

    def droop_rate(self, x: Floats, power: Complexes, drive: Drive) -> Floats:
        """dx/dt, but for the loops."""
        return self.droop @ x + self.gain @ stacked(power) + drive.offset

    def solve_network(self, x: Floats, drive: Drive, near: Point | None = None) -> Point | None:
        """The point of one column of states, or None if the network has no high-voltage solution."""
        ports, slip = self.ports(x), self.slip(x)
        start = self.network.transfer @ ports if near is None else near.voltage[self.grid.n_dg :]
        passive = start
        with np.errstate(all="ignore"):
            for _ in range(_SWEEPS):
                passive, previous = self.sweep(ports, slip, passive, drive), passive
                if _agree(passive, previous).all():
                    return self.point(x, passive, drive)
            return self._newton(x, start, drive)

    def _newton(self, x: Floats, passive: Complexes, drive: Drive) -> Point | None:
        ports, slip, m = self.ports(x), self.slip(x), len(passive)
        for _ in range(_NEWTON_STEPS):
            swept = self.sweep(ports, slip, passive, drive)
            if not np.isfinite(swept).all():
                return None
            matrix = self.network.feedback(
                -np.conj(drive.injection[self.grid.n_dg :] / passive**2)[:, 0], slip[0]
            )
            if np.linalg.slogdet(matrix).sign <= 0:  # at or beyond the nose of the voltage curve
                return None
            if _agree(swept, passive).all():
                return self.point(x, passive, drive)
            step = np.linalg.solve(matrix, stacked(swept - passive))
            passive = passive + step[:m] + 1j * step[m:]
        return None

    def load_current(self, point: Point) -> Complexes:
        """[passive, column] conj(s / v): the injected current without the shunts'."""
        g, network = self.grid.n_dg, self.network
        if isinstance(network, PaperNetwork):
            return point.current[g:]
        return point.current[g:] + network.shunt[:, None] * point.voltage[g:]

    def tangent(self, point: Point) -> Tangent:
        """The linearisation at a point of one column, by the chain x -> u -> v -> j -> o -> dx/dt."""
        g, states, network, m = self.grid.n_dg, self.states, self.network, len(self.network.impedance)
        voltage, current, slip = point.voltage[:, 0], point.current[:, 0], float(self.slip(point.x)[0])
        load_slope = -self.load_current(point)[:, 0] / np.conj(voltage[g:])
        from_ports = network.from_ports(load_slope, current[g:], slip)

        du = np.zeros((g + states.n_loop, len(states)), dtype=complex)
        du[:g, states.angles] = np.diag(1j * voltage[:g])[:, 1:]
        du[:g, states.voltages] = np.diag(voltage[:g] / point.x[states.voltages, 0])
        du[g:] = states.zeta(np.eye(len(states)))
        dynamic = isinstance(network, DynamicNetwork)
        dv = from_ports @ (np.vstack([stacked(du), self.slip_shares]) if dynamic else stacked(du))
        out = network.reduced @ du + (network.gather * load_slope) @ (dv[:m] - 1j * dv[m:])
        if isinstance(network, DynamicNetwork):
            out -= (network.gather * network.shunt) @ (dv[:m] + 1j * dv[m:])

        d_power = du[:g] * np.conj(current[:g, None]) + voltage[:g, None] * np.conj(out[:g])
        jacobian, first = self.droop + self.gain @ stacked(d_power), states.frequencies.start
        turning = point.x[first] * du[g:] + states.zeta(point.x) * np.eye(len(states))[first]
        jacobian[states.loops] = self.grid.w_base * stacked(out[g:] - 1j * turning)
        return Tangent(jacobian, load_slope, slip, from_ports)

    def loaded_impedance(self, tangent: Tangent) -> Floats:
        return self.network.from_currents(tangent.load_slope, tangent.slip)

    def branch_current(self, x: Floats, voltage: Complexes, drive: Drive) -> Complexes:
        """[branch, column] under line dynamics, for states and their voltages [node, column]."""
        g, network = self.grid.n_dg, self.network
        assert isinstance(network, DynamicNetwork)
        return network.through @ self.ports(x) + network.paths @ network.injected(
            drive.injection[g:], voltage[g:]
        )

    def line_flow(self, x: Floats, voltage: Complexes, drive: Drive) -> Floats:
        """[rated line, column] the larger apparent power of each line's two ends."""
        current = self.grid.end_admittance @ voltage
        if branches := self.grid.branches:
            static = branches.incidence @ voltage / branches.impedance(0.0)[:, None]
            current += branches.ends @ (self.branch_current(x, voltage, drive) - static)
        return np.maximum(*np.split(np.abs(voltage[self.grid.end_node] * np.conj(current)), 2))


def _agree(voltage: Complexes, other: Complexes) -> Bools:
    return np.abs(voltage - other) < _VOLTAGE_TOLERANCE
