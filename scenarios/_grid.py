"""A case as per-unit arrays: all that the dispatcher and the simulator have in common."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from scenarios._arrays import Complexes, Floats, Ints
from scenarios._case import Case


@dataclass(frozen=True, eq=False)
class SetPoints:
    """P*, Q* and V* of each DG, per unit on `Grid.base_kva`."""

    p: Floats  # [dg]
    q: Floats  # [dg]
    v: Floats  # [dg]


@dataclass(frozen=True, eq=False)
class Grid:
    """Per unit on `base_kva`. Node i < `n_dg` is DG i's source; the network's other nodes follow.

    A DG without a coupling impedance has its bus as its source node, so a source node may carry load.
    """

    case: Case
    base_kva: float
    w_base: float  # rad/s
    admittance: sparse.csr_array  # [node, node]
    bus_node: Ints  # [bus]
    nominal_load: Complexes  # [bus], consumed, `load_scale` applied
    kp: Floats  # [dg]
    kq: Floats  # [dg]
    filter_p: Floats  # [dg], rad/s
    filter_q: Floats  # [dg], rad/s
    renewable_node: Ints  # [renewable]
    rated: Floats  # [renewable]
    q_ratio: Floats  # [renewable]
    rated_line: Ints  # [rated line], positions in `case.network.line` of live lines with a rating
    end_node: Ints  # [2 * rated line], all from ends, then all to ends
    end_admittance: sparse.csr_array  # [2 * rated line, node], voltages to the current entering each end

    @property
    def n_dg(self) -> int:
        return len(self.kp)

    @property
    def n_node(self) -> int:
        return int(self.admittance.shape[0])

    @property
    def state_scale(self) -> Floats:
        """[state] factors from x = [alpha_2..g, w_1..g, V_1..g] to the states that eta and Phi refer to."""
        per_unit = self.case.risk.state_scaling == "per-unit"
        frequency = np.ones(self.n_dg) if per_unit else self.w_base / self.filter_p
        return np.concatenate([np.ones(self.n_dg - 1), frequency, np.ones(self.n_dg)])

    @property
    def state_names(self) -> list[str]:
        numbers = range(1, self.n_dg + 1)
        return [f"{kind}_{i}" for kind in ("alpha", "w", "v") for i in numbers][1:]

    def injection(self, load: Complexes, renewable: Floats) -> Complexes:
        """[node, ...] power injected by load [bus] and active renewable power [..., renewable]."""
        power = np.zeros((self.n_node, *renewable.shape[:-1]), dtype=complex)
        nodal_load = np.zeros(self.n_node, dtype=complex)
        np.add.at(nodal_load, self.bus_node, load)
        power.T[...] -= nodal_load
        for site, node in enumerate(self.renewable_node):
            power[node] += renewable[..., site] * (1 + 1j * self.q_ratio[site])
        return power


def build_grid(case: Case) -> Grid:
    """The grid of a case. Its power base is the DGs' capacity, so that powers are of order one."""
    network, dgs = case.network, case.dg
    base_kva = sum(dg.p_max_kw for dg in dgs)
    position = {bus.id: i for i, bus in enumerate(network.bus)}
    coupled = [dg.coupling_r_pu > 0 or dg.coupling_x_pu > 0 for dg in dgs]
    bus_node = np.full(len(position), -1)
    for i, dg in enumerate(dgs):
        if not coupled[i]:
            bus_node[position[dg.bus]] = i
    passive = bus_node < 0
    bus_node[passive] = len(dgs) + np.arange(passive.sum())
    size = len(dgs) + int(passive.sum())

    def node(bus: int) -> int:
        return int(bus_node[position[bus]])

    y = sparse.lil_array((size, size), dtype=complex)
    rated = [k for k, line in enumerate(network.line) if line.in_service and line.rating_kva]
    ends = sparse.lil_array((2 * len(rated), size), dtype=complex)
    to_base = 1000 * network.base_mva / base_kva
    for k, line in enumerate(network.line):
        if not line.in_service:
            continue
        series = to_base / complex(line.r_pu, line.x_pu)
        own = series + to_base * complex(line.g_pu, line.b_pu) / 2
        tap = line.tap * np.exp(1j * np.radians(line.shift_deg))
        pair = [node(line.from_bus), node(line.to_bus)]
        block = np.array([[own / abs(tap) ** 2, -series / tap.conjugate()], [-series / tap, own]])
        y[np.ix_(pair, pair)] += block
        if k in rated:
            ends[np.ix_([rated.index(k), len(rated) + rated.index(k)], pair)] = block
    for bus in network.bus:
        y[node(bus.id), node(bus.id)] += complex(bus.shunt_kw, -bus.shunt_kvar) / base_kva
    for i, dg in enumerate(dgs):
        if coupled[i]:
            series = dg.droop_base_kva / base_kva / complex(dg.coupling_r_pu, dg.coupling_x_pu)
            y[np.ix_([i, node(dg.bus)], [i, node(dg.bus)])] += series * np.array([[1, -1], [-1, 1]])
    droop_to_base = np.array([base_kva / dg.droop_base_kva / 100 for dg in dgs])
    load_kva = np.array([complex(bus.load_kw, bus.load_kvar) for bus in network.bus])
    rated_lines = [network.line[k] for k in rated]
    return Grid(
        case=case,
        base_kva=base_kva,
        w_base=2 * np.pi * case.frequency_hz,
        admittance=y.tocsr(),
        bus_node=bus_node,
        nominal_load=network.load_scale * load_kva / base_kva,
        kp=droop_to_base * [dg.kp_percent for dg in dgs],
        kq=droop_to_base * [dg.kq_percent for dg in dgs],
        filter_p=np.array([dg.filter_p_rad_s for dg in dgs]),
        filter_q=np.array([dg.filter_q_rad_s for dg in dgs]),
        renewable_node=np.array([node(unit.bus) for unit in case.renewable], dtype=int),
        rated=np.array([unit.rated_kw for unit in case.renewable]) / base_kva,
        q_ratio=np.array([unit.q_ratio for unit in case.renewable]),
        rated_line=np.array(rated, dtype=int),
        end_node=np.array(
            [node(line.from_bus) for line in rated_lines] + [node(line.to_bus) for line in rated_lines], int
        ),
        end_admittance=ends.tocsr(),
    )
