"""The plant's equations at a point: the sources, joined by the reduced network.

dx/dt = droop x + gain [P; Q] + offset      with P + jQ = e conj(I) + the load at the source
d zeta/dt = w_b (o - j w_1 zeta)            for the loops, under line dynamics

The first line is that of droop sources. If any source has another model, all follow their own equations.
"""

import numpy as np

from dynsim.model import _sources
from dynsim.model._network import DetailedNetwork, PaperNetwork, Slopes, stacked
from dynsim.model._options import Integrator
from dynsim.model._point import Drive, Point, Tangent
from dynsim.model._sources import Models
from scenarios.base import Bools, Complexes, Floats
from scenarios.plant import Grid, LoadLaw, SetPoints

_VOLTAGE_TOLERANCE = 1e-13
_SWEEPS = 30
SMALLEST_AMPLITUDE = 1e-11  # below this a disturbance is the rounding of two equilibria
_NEWTON_STEPS = 25


class Plant:
    """A grid, prepared for simulation. It never changes, so threads may share it.

    Compiled code fits one size of grid. With `room` for more passive nodes, islands of any size share theirs.
    """

    def __init__(self, grid: Grid, integrator: Integrator = "exponential", room: int = 0) -> None:
        self.spare_nodes = max(room - (grid.n_node - grid.n_dg), 0)
        g, states = grid.n_dg, grid.states
        self.grid, self.states, self.integrator = grid, states, integrator
        self.network = DetailedNetwork(grid, grid.branches) if grid.branches else PaperNetwork(grid)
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
        self.models = None if grid.all_droop else Models.of(grid)
        # A model's equations take absolute states, whose rounding must stay below a step's tolerance.
        self.least_amplitude = 1e-8 if self.models else SMALLEST_AMPLITUDE
        self._own, self._passive = slice(g), slice(g, None)

    def size(self, deviation: Floats) -> Floats:
        """[..., column] the largest weighted entry of deviations [..., state, column]."""
        return np.abs(self.weight * deviation).max(axis=-2)

    def drive(self, set_points: SetPoints, load: Complexes, renewable: Floats) -> Drive:
        """Of load [bus] and renewables [renewable]. These, or both, may have a first axis of columns."""
        injection = self.grid.injection(load, np.atleast_2d(renewable))
        return Drive(set_points, self.offset(set_points), injection, self.grid.load_law(load))

    def offset(self, set_points: SetPoints) -> Floats:
        grid = self.grid
        speed = grid.filter_p * (grid.kp * set_points.p + 1)
        magnitude = grid.filter_q * (grid.kq * set_points.q + set_points.v)
        return self.states.filled(0.0, frequencies=speed, voltages=magnitude)[:, None]

    def sources(self, x: Floats) -> Complexes:
        if self.models:
            return _sources.voltages(self.models, x.T).T
        angle = np.vstack([np.zeros((1, x.shape[1])), x[self.states.angles]])
        return np.multiply(x[self.states.voltages], np.exp(1j * angle))

    def ports(self, x: Floats) -> Complexes:
        return np.vstack([self.sources(x), self.states.zeta(x)])

    def slip(self, x: Floats) -> Floats:
        """[column] w_s - 1."""
        return self.slip_shares @ x - 1

    def sweep(self, ports: Complexes, slip: Floats, passive: Complexes, drive: Drive) -> Complexes:
        """One Z-bus step of the passive voltages."""
        current = self.network.injected(drive.power(passive, slip, self._passive), passive)
        return self.network.transfer @ ports + self.network.drop(current, slip)

    def point(self, x: Floats, passive: Complexes, drive: Drive) -> Point:
        """Everything else, given states and the passive voltages that solve the network."""
        g, states, ports, slip = self.grid.n_dg, self.states, self.ports(x), self.slip(x)
        injected = self.network.injected(drive.power(passive, slip, self._passive), passive)
        out = self.network.reduced @ ports + self.network.gather @ injected
        power = ports[:g] * np.conj(out[:g]) - drive.power(ports[:g], slip, self._own)
        rate = self.source_rate(x, power, drive)
        rate[states.loops] = self.grid.w_base * stacked(out[g:] - 1j * x[states.frequencies][0] * ports[g:])
        return Point(x, np.vstack([ports[:g], passive]), np.vstack([out[:g], injected]), power, rate)

    def source_rate(self, x: Floats, power: Complexes, drive: Drive) -> Floats:
        """dx/dt, but for the loops."""
        if self.models:
            return _sources.rates(self.models, x.T, power.T, drive.settings(x.shape[1])).T
        return self.droop @ x + self.gain @ stacked(power) + drive.offset

    def limited(self, x: Floats, power: Complexes, drive: Drive) -> Bools | None:
        """[column, dg] which sources sit at a limit; None if none has one."""
        return (
            _sources.limited(self.models, x.T, power.T, drive.settings(x.shape[1])) if self.models else None
        )

    def with_own_states(self, x: Floats, drive: Drive) -> Floats:
        """x [state, 1], with the models' own states as they would rest without a current."""
        return _sources.unloaded(self.models, x.T, drive.settings(1)).T if self.models else x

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
            loads = np.conj(drive.power(passive, slip, self._passive) / passive)[:, 0]
            matrix = self.network.feedback(self._slopes(drive, passive[:, 0], loads, slip[0]), slip[0])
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

    def _slopes(self, drive: Drive, v: Complexes, load_current: Complexes, slip: float) -> Slopes:
        """At passive voltages v. conj(s / v) follows v, and through s also u = |v| and the slip."""
        slopes = Slopes(-load_current / np.conj(v), 0 * v, 0 * v)
        if isinstance(self.network, PaperNetwork):
            return slopes
        if drive.law is None:
            return slopes._replace(direct=-self.network.shunt)
        by_u, by_slip = (np.conj(each / v) for each in _law_slopes(drive.law, v, slip, self._passive))
        half = by_u / (2 * abs(v))
        return Slopes(slopes.conjugate + half * v, half * np.conj(v) - self.network.shunt, by_slip)

    def _source_slopes(self, point: Point, drive: Drive) -> tuple[Floats, Floats, Complexes]:
        """As `Models.slopes`."""
        if self.models:
            by_x, by_power, de = _sources.slopes(self.models, point.x.T, point.power.T, drive.settings(1))
            return by_x[0], by_power[0], de[0]
        e, states = point.voltage[self._own, 0], self.states
        de = np.zeros((len(e), len(states)), dtype=complex)
        de[:, states.angles] = np.diag(1j * e)[:, 1:]
        de[:, states.voltages] = np.diag(e / point.x[states.voltages, 0])
        return self.droop, self.gain, de

    def tangent(self, point: Point, drive: Drive) -> Tangent:
        """The linearisation at a point of one column, by the chain x -> u -> v -> j -> o -> dx/dt."""
        g, states, network, m = self.grid.n_dg, self.states, self.network, len(self.network.impedance)
        (e, v), current = np.split(point.voltage[:, 0], [g]), point.current[:, 0]
        slip, detailed = float(self.slip(point.x)[0]), isinstance(network, DetailedNetwork)
        slopes = self._slopes(drive, v, self.load_current(point)[:, 0], slip)
        from_ports = network.from_ports(slopes, current[g:], slip)

        by_x, by_power, de = self._source_slopes(point, drive)
        du = np.vstack([de, states.zeta(np.eye(len(states)))])
        dv = from_ports @ (np.vstack([stacked(du), self.slip_shares]) if detailed else stacked(du))
        out = network.reduced @ du + (network.gather * slopes.conjugate) @ (dv[:m] - 1j * dv[m:])
        if detailed:
            out += (network.gather * slopes.direct) @ (dv[:m] + 1j * dv[m:])
            out += np.outer(network.gather @ slopes.by_slip, self.slip_shares)

        d_power = de * np.conj(current[:g, None]) + e[:, None] * np.conj(out[:g])
        if drive.law:
            by_u, by_slip = _law_slopes(drive.law, e, slip, self._own)
            d_power -= (by_u * abs(e))[:, None] * (de / e[:, None]).real + np.outer(by_slip, self.slip_shares)
        jacobian, first = by_x + by_power @ stacked(d_power), states.frequencies.start
        turning = point.x[first] * du[g:] + states.zeta(point.x) * np.eye(len(states))[first]
        jacobian[states.loops] = self.grid.w_base * stacked(out[g:] - 1j * turning)
        return Tangent(jacobian, slopes, slip, from_ports)

    def loaded_impedance(self, tangent: Tangent) -> Floats:
        return self.network.from_currents(tangent.slopes, tangent.slip)

    def branch_current(self, x: Floats, voltage: Complexes, drive: Drive) -> Complexes:
        """[branch, column] of a detailed plant, for states and their voltages [node, column]."""
        passive, network = voltage[self._passive], self.network
        assert isinstance(network, DetailedNetwork)
        return network.through @ self.ports(x) + network.paths @ network.injected(
            drive.power(passive, self.slip(x), self._passive), passive
        )

    def line_flow(self, x: Floats, voltage: Complexes, drive: Drive) -> Floats:
        """[rated line, column] the larger apparent power of each line's two ends."""
        current = self.grid.end_admittance @ voltage
        if branches := self.grid.branches:
            static = branches.incidence @ voltage / branches.impedance(0.0)[:, None]
            with np.errstate(invalid="ignore"):  # a column without an equilibrium is NaN
                current += branches.ends @ (self.branch_current(x, voltage, drive) - static)
        return np.maximum(*np.split(np.abs(voltage[self.grid.end_node] * np.conj(current)), 2))


def _law_slopes(law: LoadLaw, v: Complexes, slip: float, nodes: slice) -> tuple[Complexes, Complexes]:
    return law.at(abs(v), slip, by_u=1, nodes=nodes), law.at(abs(v), slip, by_slip=True, nodes=nodes)


def _agree(voltage: Complexes, other: Complexes) -> Bools:
    return np.abs(voltage - other) < _VOLTAGE_TOLERANCE
