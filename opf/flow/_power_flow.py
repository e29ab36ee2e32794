"""The islanded droop power flow.

There is no slack bus. The unknowns are [theta; rho], with the frequency deviation in the place of
theta_1 = 0. The equations are

    source:   P - P* + (w - 1)/Kp = 0        Kq (Q - Q*) + |V| - V* = 0
    other:    P = 0                          Q = 0

where P + jQ is what a node injects beyond its load and renewables. Loads may follow |V| and w, and a
source's V may lie behind a virtual impedance, which sees the P of its first equation. A source with laws
of its own has those two in the place of the droop's.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from opf.flow._ac import AcNetwork, InductiveNetwork, Slip
from opf.flow._no_load import no_load_levels
from opf.flow._pattern import LU, Pattern
from scenarios.base import Complexes, Floats, Ints
from scenarios.plant import Grid, LoadLaw, SetPoints

if TYPE_CHECKING:
    from opf.flow._own_laws import OwnLaws, Slopes

_NEWTON_STEPS = 30
_LONGEST_STEP = 0.3  # in rad and ln pu: longer Newton steps tend to land on a low-voltage solution


def _behind_virtual(grid: Grid, source: Complexes, power: Complexes, slip: Slip) -> Complexes:
    """[dg, ...] the voltage behind each virtual impedance."""
    impedance = grid.virtual.real + 1j * np.multiply.outer(1 + slip, grid.virtual.imag)
    return source + impedance.T * (power / source).conj()


def _own_laws(grid: Grid) -> "OwnLaws | None":
    if not len(grid.own_laws):
        return None
    from opf.flow._own_laws import OwnLaws  # JAX is slow to import

    return OwnLaws(grid)


class PowerFlow:
    """Solves one grid's droop power flow by Newton's method."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.network = (
            grid,
            InductiveNetwork(grid, grid.branches) if grid.branches else AcNetwork(grid),
        )
        self.own = _own_laws(grid)
        self.turns = bool(grid.virtual[0]) or 0 in grid.own_laws  # the first DG's frame is not that of its e
        n, g = grid.n_node, grid.n_dg
        row, column = self.network.jacobian_row, self.network.jacobian_column
        sources = np.arange(g)
        everywhere = np.arange(2 * n if grid.detailed else 0)  # rows in which w and a load's own |V| act
        self._pattern = Pattern(
            np.concatenate([row, sources, n + sources, everywhere, everywhere]),
            np.concatenate([column, 0 * sources, n + sources, 0 * everywhere, n + everywhere % n]),
            2 * n,
        )

    def on(self, drawn: Grid) -> "PowerFlow":
        """For a grid that was drawn from this one, and so has its sparsity pattern."""
        other = copy(self)
        other.grid, other.network = drawn, self.network.on(drawn)
        if drawn.case.dg is not self.grid.case.dg:
            other.own = _own_laws(drawn)
        return other

    @cached_property
    def levels(self) -> Floats:
        """[node] |V| at no load, relative to the DGs' mean."""
        return no_load_levels(self.grid)

    @cached_property
    def reactive_inputs(self) -> Ints:
        """[dg] where the set point that moves its reactive power stands in [P*; Q*; V*]: V*, or else Q*."""
        g = self.grid.n_dg
        inputs = 2 * g + np.arange(g)
        if self.own:
            inputs[self.own.dgs[self.own.by_q_set]] -= g
        return inputs

    def behind(self, voltage: Complexes, power: Complexes, slip: Slip, setting: SetPoints) -> Complexes:
        """[dg, ...] the phasors whose sizes and angles are the sources' V and alpha."""
        e = voltage[: self.grid.n_dg]
        behind = _behind_virtual(self.grid, e, power, slip) if self.grid.virtual.any() else e.copy()
        if self.own:
            behind[self.own.dgs] = self.own.behind(e, power, slip, setting)
        return behind

    def into_frame(
        self, voltage: Complexes, power: Complexes, slip: Slip, setting: SetPoints
    ) -> Complexes | float:
        """[...] what turns phasors into the first DG's frame."""
        return np.exp(-1j * np.angle(self.behind(voltage, power, slip, setting)[0])) if self.turns else 1.0

    def mismatch(
        self,
        voltage: Complexes,
        slip: Floats,
        setting: SetPoints,
        injection: Complexes,
        law: LoadLaw | None,
        controls: Floats | None = None,
    ) -> Floats:
        """[2 node, sample] residuals at voltages [node, sample] and frequency deviations [sample].

        `controls` [sample, control, dg] are factors on the grid's gains.
        """
        n, g = self.grid.n_node, self.grid.n_dg
        kp, kq = self.grid.kp[:, None], self.grid.kq[:, None]
        if controls is not None:
            kp, kq = kp * controls[:, 0].T, kq * controls[:, 1].T
        excess = self.network.power(voltage, slip) - injection
        if law:
            excess -= law.at(abs(voltage), slip)
        residual, source = np.concatenate([excess.real, excess.imag]), voltage[:g]
        if self.grid.virtual.any():
            p = setting.p[:, None] - slip / kp
            source = _behind_virtual(self.grid, source, p + 1j * excess[:g].imag, slip)
        residual[:g] += slip / kp - setting.p[:, None]
        residual[n : n + g] = kq * (residual[n : n + g] - setting.q[:, None])
        residual[n : n + g] += abs(source) - setting.v[:, None]
        if own := self.own:
            laws = own.residuals(voltage[:g], excess[:g], slip, setting, controls)
            residual[own.dgs], residual[n + own.dgs] = laws
        return residual

    def droop_slopes(self, at: "OperatingPoint") -> tuple[Floats, Floats, Floats]:
        """Each row's [2 node] derivative by its own P or Q; and the voltage droops' [dg] by rho and by P.

        In the frame of a source's terminal, the voltage behind it is u + Z conj(S) / u.
        """
        grid, n, g = self.grid, self.grid.n_node, self.grid.n_dg
        weight, u = np.ones(2 * n), abs(at.voltage[:g])
        weight[n : n + g] = grid.kq
        if not grid.virtual.any():
            return weight, u, np.zeros(g)
        impedance, drop, along = self._virtual_drop(at)
        weight[n : n + g] += (along * -1j * impedance / u).real
        return weight, (along * (u - impedance * drop)).real, (along * impedance / u).real

    def _virtual_drop(self, at: "OperatingPoint") -> tuple[Complexes, Complexes, Complexes]:
        """[dg] Z, the current through it, and the factor whose product's real part is a change of |V|."""
        grid, u = self.grid, abs(at.voltage[: self.grid.n_dg])
        impedance = grid.virtual.real + 1j * at.frequency * grid.virtual.imag
        current = (at.setting.p - at.slip / grid.kp - 1j * at.power.imag) / u
        return impedance, current, np.exp(-1j * np.angle(u + impedance * current))

    def factorise(self, at: "OperatingPoint") -> LU:
        """Factors of the matrix S of (21), at a solution or an iterate."""
        grid, network, n = self.grid, self.network, self.grid.n_node
        weight, by_rho, by_p = self.droop_slopes(at)
        entries = np.where(network.jacobian_column != 0, network.jacobian_entries(at.voltage, at.slip), 0)
        values = [weight[network.jacobian_row] * entries, 1 / grid.kp, by_rho]
        if by_frequency := network.by_frequency(at.voltage, at.slip):
            load_by_rho, load_by_slip = at.load_slopes
            power = at.voltage * by_frequency[0].conj() - load_by_slip
            by_slip, (_, current, along) = weight * np.append(power.real, power.imag), self._virtual_drop(at)
            by_slip[n : n + grid.n_dg] += (along * 1j * grid.virtual.imag * current).real - by_p / grid.kp
            values += [by_slip, -weight * np.append(load_by_rho.real, load_by_rho.imag)]
            if self.own:
                self._restate(values, at, entries, by_slip=power, by_rho=-load_by_rho)
        return self._pattern.factorised(np.concatenate(values))

    def _restate(
        self,
        values: list[Floats],
        at: "OperatingPoint",
        entries: Floats,
        by_slip: Complexes,
        by_rho: Complexes,
    ) -> None:
        """Put the own laws' rows into the `values` of S, given the slopes of each node's P + jQ."""
        assert self.own is not None
        dgs, (laws, _), n = self.own.dgs, at.own_slopes, self.grid.n_node
        of_network, droop_by_slip, droop_by_rho, all_by_slip, all_by_rho = values
        droop_by_slip[dgs] = droop_by_rho[dgs] = 0

        # The entries of P come first, and those of Q follow in the same order.
        nodes = self.network.jacobian_row[: len(entries) // 2]
        entry, own = np.nonzero(nodes[:, None] == dgs)
        of_power = entries.reshape(2, -1)[:, entry]
        of_network.reshape(2, -1)[:, entry] = np.einsum("elp,pe->le", laws.by_power[own], of_power)

        def through_power(slope: Complexes) -> Floats:
            return (
                laws.by_power[..., 0] * slope[dgs, None].real + laws.by_power[..., 1] * slope[dgs, None].imag
            )

        all_by_slip.reshape(2, n)[:, dgs] = (laws.by_slip + through_power(by_slip)).T
        all_by_rho.reshape(2, n)[:, dgs] = (laws.by_rho + through_power(by_rho)).T

    def solve(
        self, setting: SetPoints, load: Complexes, renewable: Floats, start: Complexes | None = None
    ) -> "OperatingPoint | None":
        """The equilibrium for load [bus] and renewables [renewable], or None if Newton finds none."""
        n = self.grid.n_node
        injection, law = self.grid.injection(load, renewable)[:, None], self.grid.load_law(load)
        voltage = start
        if voltage is None:
            voltage = setting.v.mean() * self.levels * np.exp(1j * self.grid.flat_angle)
        slip = np.zeros(1)
        for _ in range(_NEWTON_STEPS):
            residual = self.mismatch(voltage[:, None], slip, setting, injection, law)[:, 0]
            worst = abs(residual).max()
            if worst < self.network.tolerance:
                return OperatingPoint(self, setting, load, renewable, voltage, 1 + float(slip[0])).framed()
            if not np.isfinite(worst):
                break
            try:
                step = -OperatingPoint(self, setting, load, renewable, voltage, 1 + slip[0]).factors.solve(
                    residual
                )
            except RuntimeError:  # a singular matrix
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
    def law(self) -> LoadLaw | None:
        return self.grid.load_law(self.load)

    @cached_property
    def injection(self) -> Complexes:
        """[node] of the loads and renewables, at these voltages and this frequency."""
        nominal = self.grid.injection(self.load, self.renewable)
        return nominal + self.law.at(abs(self.voltage), self.slip) if self.law else nominal

    @cached_property
    def load_slopes(self) -> tuple[Complexes, Complexes]:
        """[node] its derivatives by the node's rho, and by the frequency."""
        if self.law is None:
            return np.zeros_like(self.voltage), np.zeros_like(self.voltage)
        u = abs(self.voltage)
        return u * self.law.at(u, self.slip, by_u=1), self.law.at(u, self.slip, by_slip=True)

    @cached_property
    def power(self) -> Complexes:
        """[dg] outputs."""
        return (self.flow.network.power(self.voltage, self.slip) - self.injection)[: self.grid.n_dg]

    @property
    def behind(self) -> Complexes:
        """[dg] the phasors whose sizes and angles are the sources' V and alpha."""
        return self.flow.behind(self.voltage, self.power, self.slip, self.setting)

    @cached_property
    def own_slopes(self) -> "tuple[Slopes, Slopes]":
        """As `OwnLaws.slopes`, for a grid that has such laws."""
        assert self.flow.own is not None
        return self.flow.own.slopes(self.voltage, self.power, self.slip, self.setting)

    def framed(self) -> "OperatingPoint":
        """Turned into the first DG's frame."""
        if not self.flow.turns:
            return self
        turn = self.flow.into_frame(self.voltage, self.power, self.slip, self.setting)
        return replace(self, voltage=self.voltage * turn)

    @cached_property
    def factors(self) -> LU:
        return self.flow.factorise(self)
