"""The islanded droop power flow, and how its solution moves with set points and renewables (21).

There is no slack bus. The unknowns are [theta; rho], with the frequency deviation in the place of
theta_1 = 0. The equations are

    source:   P - P* + (w - 1)/Kp = 0        Kq (Q - Q*) + |V| - V* = 0
    other:    P = 0                          Q = 0

where P + jQ is what a node injects beyond its load and renewables.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import SuperLU, splu

from opf._ac import AcNetwork, InductiveNetwork, Pattern
from scenarios.base import Complexes, Floats
from scenarios.plant import Grid, SetPoints

_NEWTON_STEPS = 30
_NOMINAL = 1e-12  # a slip that moves no power by more than the tolerance
_LONGEST_STEP = 0.3  # in rad and ln pu: longer Newton steps tend to land on a low-voltage solution


class PowerFlow:
    """Solves one grid's droop power flow by Newton's method."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.network = (
            grid,
            InductiveNetwork(grid, grid.branches) if grid.branches else AcNetwork(grid),
        )
        n, g = grid.n_node, grid.n_dg
        self.row_weight = np.ones(2 * n)
        self.row_weight[n : n + g] = grid.kq
        row, column = self.network.jacobian_row, self.network.jacobian_column
        self._entry_weight = self.row_weight[row] * (column != 0)
        sources = np.arange(g)
        everywhere = np.arange(2 * n if grid.branches else 0)  # the rows in which the frequency acts on Y
        self._pattern = Pattern(
            np.concatenate([row, sources, n + sources, everywhere]),
            np.concatenate([column, 0 * sources, n + sources, 0 * everywhere]),
            2 * n,
        )

    def mismatch(self, voltage: Complexes, slip: Floats, setting: SetPoints, injection: Complexes) -> Floats:
        """[2 node, sample] residuals at voltages [node, sample] and frequency deviations [sample]."""
        n, g = self.grid.n_node, self.grid.n_dg
        excess = self.network.power(voltage, slip) - injection
        residual = np.concatenate([excess.real, excess.imag])
        residual[:g] += slip / self.grid.kp[:, None] - setting.p[:, None]
        residual[n : n + g] = self.grid.kq[:, None] * (residual[n : n + g] - setting.q[:, None])
        residual[n : n + g] += abs(voltage[:g]) - setting.v[:, None]
        return residual

    def factorise(self, voltage: Complexes, slip: float) -> SuperLU:
        """Factors of the matrix S of (21)."""
        entries = self._entry_weight * self.network.jacobian_entries(voltage, slip)
        own = [1 / self.grid.kp, abs(voltage[: self.grid.n_dg])]
        if by_frequency := self.network.by_frequency(voltage, slip):
            power = voltage * by_frequency[0].conj()
            own.append(self.row_weight * np.concatenate([power.real, power.imag]))
        return splu(self._pattern.matrix(np.concatenate([entries, *own])))

    def solve(
        self, setting: SetPoints, load: Complexes, renewable: Floats, start: Complexes | None = None
    ) -> "OperatingPoint | None":
        """The equilibrium for load [bus] and renewables [renewable], or None if Newton finds none."""
        n = self.grid.n_node
        injection = self.grid.injection(load, renewable)[:, None]
        voltage = setting.v.mean() * np.exp(1j * self.grid.flat_angle) if start is None else start
        slip = np.zeros(1)
        for _ in range(_NEWTON_STEPS):
            residual = self.mismatch(voltage[:, None], slip, setting, injection)[:, 0]
            worst = abs(residual).max()
            if worst < self.network.tolerance:
                return OperatingPoint(self, setting, load, renewable, voltage, 1 + float(slip[0]))
            if not np.isfinite(worst):
                break
            try:
                step = -self.factorise(voltage, slip[0]).solve(residual)
            except RuntimeError:  # SuperLU's word for a singular matrix
                break
            step *= _LONGEST_STEP / max(_LONGEST_STEP, abs(step[1:]).max())
            slip, step[0] = slip + step[0], 0
            voltage = voltage * np.exp(step[n:] + 1j * step[:n])
        return None


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A solved equilibrium, per unit."""

    flow: PowerFlow
    setting: SetPoints
    load: Complexes  # [bus]
    renewable: Floats  # [renewable]
    voltage: Complexes  # [node]
    frequency: float

    @property
    def grid(self) -> Grid:
        return self.flow.grid

    @property
    def slip(self) -> float:
        return self.frequency - 1

    @cached_property
    def power(self) -> Complexes:
        """[dg] outputs."""
        excess = self.flow.network.power(self.voltage, self.slip) - self.grid.injection(
            self.load, self.renewable
        )
        return excess[: self.grid.n_dg]

    @cached_property
    def factors(self) -> SuperLU:
        return self.flow.factorise(self.voltage, self.slip)

    @cached_property
    def injection_response(self) -> Complexes:
        """[node, input] change of the injections by each input: see `response`."""
        grid = self.grid
        by_renewable = grid.injection(np.zeros_like(self.load), np.eye(len(self.renewable)))
        return np.hstack([np.zeros((grid.n_node, 3 * grid.n_dg)), by_renewable])

    @cached_property
    def _moved(self) -> Floats:
        n, g = self.grid.n_node, self.grid.n_dg
        forcing = np.concatenate([self.injection_response.real, self.injection_response.imag])
        forcing *= self.flow.row_weight[:, None]
        forcing[:g, :g] = np.eye(g)
        forcing[n : n + g, g : 3 * g] = np.hstack([np.diag(self.grid.kq), np.eye(g)])
        return self.factors.solve(forcing)

    @cached_property
    def response(self) -> Complexes:
        """[node, input] d rho + j d theta for a unit change of each input: P*, Q*, V*, then renewables."""
        theta, rho = np.split(self._moved, 2)
        move = rho + 1j * theta
        move[0] = rho[0]  # the reference angle stays
        return move

    @property
    def frequency_response(self) -> Floats:
        """[input]"""
        return self._moved[0]

    @cached_property
    def power_response(self) -> Complexes:
        """[dg, input]"""
        network, voltage = self.flow.network, self.voltage[:, None]
        current = network.current(voltage * self.response, self.slip)
        if by_frequency := network.by_frequency(self.voltage, self.slip):
            current += np.outer(by_frequency[0], self.frequency_response)
        power = network.power(voltage, self.slip) * self.response + voltage * current.conj()
        return (power - self.injection_response)[: self.grid.n_dg]

    def anchored(self) -> "OperatingPoint | None":
        """The equilibrium at nominal frequency, with set points equal to the operating values.

        In the paper's plant it has the same voltages. In a detailed one the frequency acts on the network,
        so all P* are first shifted together until it is nominal.
        """
        point, g, shift = self, self.grid.n_dg, 1 / self.grid.kp
        for _ in range(_NEWTON_STEPS):
            if not self.grid.detailed or abs(point.slip) < _NOMINAL:
                setting = SetPoints(point.power.real, point.power.imag, abs(point.voltage[:g]))
                return replace(point, setting=setting, frequency=1.0)
            p = point.setting.p - shift * point.slip / (point.frequency_response[:g] @ shift)
            moved = self.flow.solve(replace(self.setting, p=p), self.load, self.renewable, point.voltage)
            if moved is None:
                break
            point = moved
        return None
