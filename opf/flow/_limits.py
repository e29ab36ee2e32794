"""The security limits (16c)-(16h), branch ratings and batteries' charge, as one-sided constraints."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from opf.flow._ac import Slip
from opf.flow._draws import Equilibria
from opf.flow._power_flow import OperatingPoint, PowerFlow
from opf.flow._response import Response
from scenarios.base import SLOT_HOURS, Bools, Complexes, Floats, Ints
from scenarios.plant import Batteries, Grid, Island

SLACK = 1e-9  # per unit: a limit exceeded by less is met, for the power flow knows no better


class Family(IntEnum):
    ACTIVE_POWER = 0
    REACTIVE_POWER = 1
    VOLTAGE = 2
    BRANCH = 3
    STABILITY = 4
    CHARGE = 5
    RAMP = 6


@dataclass(frozen=True, eq=False)
class Limits:
    """Limit k reads sign[k] * output[index[k]] <= bound[k], on the outputs [P; Q; bus |V|; line |S|]."""

    names: tuple[str, ...]
    family: Ints
    index: Ints
    sign: Floats
    bound: Floats
    beta: Floats
    places: tuple[str, ...]  # [dg], such as "DG 2 (bus 7)"
    lines: Ints  # the positions of the outputs' lines in the case

    def excess(self, power: Complexes, bus_voltage: Floats, line_flow: Floats) -> Floats:
        """[limit, ...] by how much each limit is exceeded; the arguments have their own axis first."""
        rows = np.concatenate([power.real, power.imag, bus_voltage, line_flow])[self.index]
        rows.T[...] *= self.sign
        rows.T[...] -= self.bound
        return rows

    def at_charge(self, batteries: Batteries, charge: Floats) -> "Limits":
        """With the outputs that would take the batteries from `charge` [dg] to their limits within a slot.

        One that is outside its window must not stray further, but is given time to return.
        """
        rows, bound = np.flatnonzero(self.family == Family.CHARGE), self.bound.copy()
        ends = np.minimum(batteries.low, charge), np.maximum(batteries.high, charge)
        emptying, filling = (batteries.output_to(charge, end)[self.index[rows]] for end in ends)
        bound[rows] = np.where(self.sign[rows] > 0, emptying, -filling)
        return replace(self, bound=bound)

    def within(self, island: Island) -> tuple["Limits", Ints]:
        """An island's limits, under the whole case's names; and which rows they are."""
        g, live = len(self.places), island.lines[island.grid.rated_line]
        buses = np.count_nonzero(self.family == Family.VOLTAGE) // 2
        lines = [self.lines.tolist().index(k) if k in self.lines else len(self.lines) for k in live]
        outputs = np.r_[
            island.dgs, g + island.dgs, 2 * g + island.buses, 2 * g + buses + np.array(lines, int)
        ]
        rows = np.flatnonzero(np.isin(self.index, outputs))
        order = np.argsort(outputs, kind="stable")
        own = Limits(
            tuple(self.names[row] for row in rows),
            self.family[rows],
            order[np.searchsorted(outputs, self.index[rows], sorter=order)],
            self.sign[rows],
            self.bound[rows],
            self.beta[rows],
            tuple(self.places[i] for i in island.dgs),
            island.grid.rated_line,
        )
        return own, rows


def violated(excess: Floats) -> Bools:
    """Which excesses break their limit. NaN, from a draw with no equilibrium, does."""
    return ~(excess <= SLACK)


def worst_by_family(family: Ints, excess: Floats) -> Floats:
    """[family] the largest excess among each family's rows, or zero."""
    worst = np.zeros(len(Family))
    np.maximum.at(worst, family, excess)
    return worst


def security_limits(grid: Grid, closing: Iterable[int] = ()) -> Limits:
    """`closing` are the positions of open lines that may close, and so need their ratings listed."""
    case, base = grid.case, grid.base_kva
    places = tuple(f"DG {i} (bus {dg.bus})" for i, dg in enumerate(case.dg, 1))
    lines = np.union1d(grid.rated_line, [k for k in closing if case.network.line[k].rating_kva]).astype(int)
    network, risk, g = case.network, case.risk, grid.n_dg
    rows: list[tuple[str, Family, int, float, float, float]] = []

    def between(name: str, family: Family, index: int, low: float, high: float, beta: float) -> None:
        rows.append((name.format("min"), family, index, -1, -low, beta))
        rows.append((name.format("max"), family, index, 1, high, beta))

    for i, dg in enumerate(case.dg):
        place, beta = f"of {places[i]}", risk.beta_generation
        between(f"p_{{}} {place}", Family.ACTIVE_POWER, i, dg.p_min_kw / base, dg.p_max_kw / base, beta)
        low, high = dg.q_min_kvar / base, dg.q_max_kvar / base
        between(f"q_{{}} {place}", Family.REACTIVE_POWER, g + i, low, high, beta)
    for i, bus in enumerate(network.bus, start=2 * g):
        name = f"v_{{}} at bus {bus.id}"
        between(name, Family.VOLTAGE, i, network.v_min_pu, network.v_max_pu, risk.beta_voltage)
    for i, position in enumerate(lines, start=2 * g + len(network.bus)):
        line = network.line[position]
        name = f"rating of line {line.from_bus}-{line.to_bus}"
        rows.append((name, Family.BRANCH, i, 1, (line.rating_kva or np.inf) / base, risk.beta_branch))
    batteries = Batteries.of(grid)
    for i in np.flatnonzero(batteries.present).tolist():
        for end, sign in (("min", 1), ("max", -1)):
            rows.append((f"soc_{end} of {places[i]}", Family.CHARGE, i, sign, np.nan, risk.beta_generation))
    names, *columns = zip(*rows, strict=True)
    family, index, signs, bound, betas = map(np.array, columns)
    return Limits(names, family, index, signs, bound, betas, places, lines).at_charge(
        batteries, batteries.start
    )


def end_flows(flow: PowerFlow, voltage: Complexes, slip: Slip, added: Complexes | float = 0.0) -> Complexes:
    """[end, rated line, ...] power entering each end of the rated lines."""
    flows = voltage[flow.grid.end_node] * (flow.network.end_current(voltage, slip) + added).conj()
    return flows.reshape(2, len(flow.grid.rated_line), *voltage.shape[1:])


def excess_at(limits: Limits, flow: PowerFlow, at: OperatingPoint | Equilibria) -> Floats:
    """[limit], or [limit, draw]."""
    flows = end_flows(flow, at.voltage, at.slip, at.added_end_current if isinstance(at, Equilibria) else 0.0)
    return limits.excess(at.power, abs(at.voltage)[flow.grid.bus_node], abs(flows).max(axis=0))


def output_response(response: Response) -> Floats:
    """[output, input] analytic sensitivities of [P; Q; bus |V|; line |S|]."""
    point, move = response.point, response.move
    grid, voltage = point.grid, point.voltage[:, None]
    shift = voltage * move
    network, slip = point.flow.network, point.slip
    power, end_current = response.power, network.end_current(shift, slip)
    if by_frequency := network.by_frequency(point.voltage, slip):
        end_current += np.outer(by_frequency[1], response.frequency)
    if response.changes:
        end_current += response.changes.lines.ends @ response.series
    flows = end_flows(point.flow, voltage, slip).reshape(-1, 1)
    moved = flows * move[grid.end_node] + voltage[grid.end_node] * end_current.conj()
    lines = len(grid.rated_line)
    larger = np.arange(lines) + lines * (abs(flows[lines:, 0]) > abs(flows[:lines, 0]))
    apparent = (np.exp(-1j * np.angle(flows)) * moved).real[larger]
    return np.vstack([power.real, power.imag, (abs(voltage) * move.real)[grid.bus_node], apparent])


def excess_unit(grid: Grid, family: int) -> tuple[float, str]:
    """What an excess of 1 is to the user."""
    base, hours = grid.base_kva, SLOT_HOURS
    sizes = base, base, 1, base, -grid.case.risk.eta_max, base * hours, base / (60 * hours)
    return sizes[family], ("kW", "kvar", "pu", "kVA", "1/s", "kWh", "kW/min")[family]
