"""The plant's equations at a point, with the network reduced to the DGs' sources.

With source voltages e and currents i = conj(s / v) injected at the other, passive, nodes:

    v = transfer e + impedance i            passive voltages
    I = reduced e + gather i                source currents
    dx/dt = droop x + gain [P; Q] + offset  with P + jQ = e conj(I) + the load at the source
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dynsim._options import Integrator
from scenarios.base import Bools, Complexes, Floats
from scenarios.plant import Grid, SetPoints

_VOLTAGE_TOLERANCE = 1e-13
_SWEEPS = 30
_DENSE_NODES = 60  # beyond these, sparse factors are faster
_NEWTON_STEPS = 25


def as_real(matrix: Complexes) -> Floats:
    """The matrix that does to [Re z; Im z] what `matrix` does to z."""
    return np.concatenate([stacked(matrix), stacked(1j * matrix)], axis=1)


def stacked(values: Complexes) -> Floats:
    return np.concatenate([values.real, values.imag])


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
    from_sources: Floats  # [2 passive, 2 dg], de to dv


class Plant:
    """A grid, prepared for simulation. It never changes, so threads may share it."""

    def __init__(self, grid: Grid, integrator: Integrator = "exponential") -> None:
        g, states = grid.n_dg, grid.states
        y = grid.admittance.toarray()
        self.grid, self.states, self.integrator = grid, states, integrator
        self.impedance = np.linalg.inv(y[g:, g:])
        self.transfer = -self.impedance @ y[g:, :g]
        self.reduced = y[:g, :g] + y[:g, g:] @ self.transfer
        self.gather = y[:g, g:] @ self.impedance
        self._passive, self._source_currents = sparse.csc_array(as_real(y[g:, g:])), as_real(-y[g:, :g])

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

    def sweep(self, sources: Complexes, passive: Complexes, drive: Drive) -> Complexes:
        """One Z-bus step of the passive voltages."""
        return self.transfer @ sources + self.impedance @ np.conj(drive.injection[len(sources) :] / passive)

    def point(self, x: Floats, passive: Complexes, drive: Drive) -> Point:
        """Everything else, given states and the passive voltages that solve the network."""
        g, sources = self.grid.n_dg, self.sources(x)
        injected = np.conj(drive.injection[g:] / passive)
        current = self.reduced @ sources + self.gather @ injected
        power = sources * np.conj(current) - drive.injection[:g]
        rate = self.rate(x, power, drive)
        return Point(x, np.vstack([sources, passive]), np.vstack([current, injected]), power, rate)

    def rate(self, x: Floats, power: Complexes, drive: Drive) -> Floats:
        return self.droop @ x + self.gain @ stacked(power) + drive.offset

    def solve_network(self, x: Floats, drive: Drive, near: Point | None = None) -> Point | None:
        """The point of one column of states, or None if the network has no high-voltage solution."""
        sources = self.sources(x)
        start = self.transfer @ sources if near is None else near.voltage[len(sources) :]
        passive = start
        with np.errstate(all="ignore"):
            for _ in range(_SWEEPS):
                passive, previous = self.sweep(sources, passive, drive), passive
                if _agree(passive, previous).all():
                    return self.point(x, passive, drive)
            return self._newton(x, start, drive)

    def _newton(self, x: Floats, passive: Complexes, drive: Drive) -> Point | None:
        sources, m = self.sources(x), len(passive)
        for _ in range(_NEWTON_STEPS):
            swept = self.sweep(sources, passive, drive)
            if not np.isfinite(swept).all():
                return None
            matrix = self._network_matrix(-np.conj(drive.injection[len(sources) :] / passive**2)[:, 0])
            if np.linalg.slogdet(matrix).sign <= 0:  # at or beyond the nose of the voltage curve
                return None
            if _agree(swept, passive).all():
                return self.point(x, passive, drive)
            step = np.linalg.solve(matrix, stacked(swept - passive))
            passive = passive + step[:m] + 1j * step[m:]
        return None

    def _network_matrix(self, load_slope: Complexes) -> Floats:
        """The derivative of v - impedance i(v). It is singular where the voltage collapses."""
        conjugation = np.repeat([1.0, -1.0], len(load_slope))
        return np.eye(len(conjugation)) - as_real(self.impedance * load_slope) * conjugation

    def _solve_loaded(self, load_slope: Complexes, currents: Floats) -> Floats:
        """dv with Y dv - load_slope conj(dv) = currents [2 passive, column], among the passive nodes."""
        m = len(load_slope)
        if m <= _DENSE_NODES:
            loads = as_real(np.diag(load_slope)) * np.repeat([1.0, -1.0], m)
            return np.linalg.solve(self._passive.toarray() - loads, currents)
        diagonals = [np.concatenate([load_slope.real, -load_slope.real]), load_slope.imag, load_slope.imag]
        return splu((self._passive - sparse.diags_array(diagonals, offsets=[0, m, -m])).tocsc()).solve(
            currents
        )

    def tangent(self, point: Point) -> Tangent:
        """The linearisation at a point of one column, by the chain x -> e -> v -> i -> I -> P + jQ."""
        g, m = self.grid.n_dg, len(self.impedance)
        voltage, current = point.voltage[:, 0], point.current[:, 0]
        load_slope = -current[g:] / np.conj(voltage[g:])
        from_sources = self._solve_loaded(load_slope, self._source_currents)
        de = np.zeros((g, len(point.x)), dtype=complex)
        de[:, self.states.angles] = np.diag(1j * voltage[:g])[:, 1:]
        de[:, self.states.voltages] = np.diag(voltage[:g] / point.x[self.states.voltages, 0])
        dv = from_sources @ stacked(de)
        d_current = self.reduced @ de + (self.gather * load_slope) @ (dv[:m] - 1j * dv[m:])
        d_power = de * np.conj(current[:g, None]) + voltage[:g, None] * np.conj(d_current)
        return Tangent(self.droop + self.gain @ stacked(d_power), load_slope, from_sources)

    def loaded_impedance(self, tangent: Tangent) -> Floats:
        """[2 passive, 2 passive] injected currents to dv, with the loads' linear reaction included."""
        return self._solve_loaded(tangent.load_slope, np.eye(2 * len(tangent.load_slope)))

    def line_flow(self, voltage: Complexes) -> Floats:
        """[rated line, ...] the larger apparent power of each line's two ends."""
        ends = np.abs(voltage[self.grid.end_node] * np.conj(self.grid.end_admittance @ voltage))
        return np.maximum(*np.split(ends, 2))


def _agree(voltage: Complexes, other: Complexes) -> Bools:
    return np.abs(voltage - other) < _VOLTAGE_TOLERANCE
