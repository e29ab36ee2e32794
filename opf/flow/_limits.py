"""The security limits (16c)-(16h) and branch ratings, as one table of one-sided constraints."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from opf.flow._ac import Slip
from opf.flow._draws import Equilibria
from opf.flow._power_flow import OperatingPoint, PowerFlow
from scenarios.base import Bools, Complexes, Floats, Ints
from scenarios.plant import Grid

SLACK = 1e-9  # per unit: a limit exceeded by less is met, for the power flow knows no better


class Family(IntEnum):
    ACTIVE_POWER = 0
    REACTIVE_POWER = 1
    VOLTAGE = 2
    BRANCH = 3
    STABILITY = 4


@dataclass(frozen=True, eq=False)
class Limits:
    """Limit k reads sign[k] * output[index[k]] <= bound[k], on the outputs [P; Q; bus |V|; line |S|]."""

    names: tuple[str, ...]
    family: Ints
    index: Ints
    sign: Floats
    bound: Floats
    beta: Floats

    def excess(self, power: Complexes, bus_voltage: Floats, line_flow: Floats) -> Floats:
        """[limit, ...] by how much each limit is exceeded; the arguments have their own axis first."""
        rows = np.concatenate([power.real, power.imag, bus_voltage, line_flow])[self.index]
        rows.T[...] *= self.sign
        rows.T[...] -= self.bound
        return rows


def violated(excess: Floats) -> Bools:
    """Which excesses break their limit. NaN, from a draw with no equilibrium, does."""
    return ~(excess <= SLACK)


def worst_by_family(family: Ints, excess: Floats) -> Floats:
    """[family] the largest excess among each family's rows, or zero."""
    worst = np.zeros(len(Family))
    np.maximum.at(worst, family, excess)
    return worst


def security_limits(grid: Grid) -> Limits:
    case, base = grid.case, grid.base_kva
    network, risk, g = case.network, case.risk, grid.n_dg
    rows: list[tuple[str, Family, int, float, float, float]] = []

    def between(name: str, family: Family, index: int, low: float, high: float, beta: float) -> None:
        rows.append((name.format("min"), family, index, -1, -low, beta))
        rows.append((name.format("max"), family, index, 1, high, beta))

    for i, dg in enumerate(case.dg):
        place, beta = f"of DG {i + 1} (bus {dg.bus})", risk.beta_generation
        between(f"p_{{}} {place}", Family.ACTIVE_POWER, i, dg.p_min_kw / base, dg.p_max_kw / base, beta)
        low, high = dg.q_min_kvar / base, dg.q_max_kvar / base
        between(f"q_{{}} {place}", Family.REACTIVE_POWER, g + i, low, high, beta)
    for i, bus in enumerate(network.bus, start=2 * g):
        name = f"v_{{}} at bus {bus.id}"
        between(name, Family.VOLTAGE, i, network.v_min_pu, network.v_max_pu, risk.beta_voltage)
    for i, position in enumerate(grid.rated_line, start=2 * g + len(network.bus)):
        line = network.line[position]
        name = f"rating of line {line.from_bus}-{line.to_bus}"
        rows.append((name, Family.BRANCH, i, 1, (line.rating_kva or np.inf) / base, risk.beta_branch))
    names, *columns = zip(*rows, strict=True)
    return Limits(names, *map(np.array, columns))


def end_flows(flow: PowerFlow, voltage: Complexes, slip: Slip) -> Complexes:
    """[end, rated line, ...] power entering each end of the rated lines."""
    flows = voltage[flow.grid.end_node] * flow.network.end_current(voltage, slip).conj()
    return flows.reshape(2, len(flow.grid.rated_line), *voltage.shape[1:])


def excess_at(limits: Limits, flow: PowerFlow, at: OperatingPoint | Equilibria) -> Floats:
    """[limit], or [limit, draw]."""
    flows = abs(end_flows(flow, at.voltage, at.slip)).max(axis=0)
    return limits.excess(at.power, abs(at.voltage)[flow.grid.bus_node], flows)


def output_response(point: OperatingPoint) -> Floats:
    """[output, input] analytic sensitivities of [P; Q; bus |V|; line |S|]."""
    grid, voltage, move = point.grid, point.voltage[:, None], point.response
    shift = voltage * move
    network, slip = point.flow.network, point.slip
    power, end_current = point.power_response, network.end_current(shift, slip)
    if by_frequency := network.by_frequency(point.voltage, slip):
        end_current += np.outer(by_frequency[1], point.frequency_response)
    flows = end_flows(point.flow, voltage, slip).reshape(-1, 1)
    moved = flows * move[grid.end_node] + voltage[grid.end_node] * end_current.conj()
    lines = len(grid.rated_line)
    larger = np.arange(lines) + lines * (abs(flows[lines:, 0]) > abs(flows[:lines, 0]))
    apparent = (np.exp(-1j * np.angle(flows)) * moved).real[larger]
    return np.vstack([power.real, power.imag, (abs(voltage) * move.real)[grid.bus_node], apparent])
