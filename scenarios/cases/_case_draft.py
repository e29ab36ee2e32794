"""A first case: a given plant, or inverters placed and sized by a network's load, with usual values."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from scenarios.base import InputError, PlacedError, listing
from scenarios.cases._case_file import CaseFile, resolve
from scenarios.cases._case_values import USUAL_TRIP
from scenarios.cases._equipment import Equipment, Unit, check_size, rounded
from scenarios.cases._placement import Placement, demand_kva
from scenarios.networks import Feeder, read_network
from scenarios.schema import (
    FORMAT,
    MAX_DGS,
    MAX_RENEWABLES,
    Bus,
    Case,
    Wiring,
    bus_id,
    check_bus,
    connected,
    live_lines,
    reported,
)
from scenarios.sources import Relay, preset_relays

_Q_PER_P = 0.75  # a power factor of 0.8
_DEFAULT_DGS = 7
_DEFAULT_RENEWABLES = 3
_RENEWABLE_SHARE = 0.25  # of the net load: below the night's 0.45, so that nothing is curtailed
_LOAD_Q_PER_P = 0.33  # a power factor of 0.95
_USUAL_HZ = 60
_LEAST_BOOST = 0.005  # under one step of a regulator
_SHED_STAGES = ((0.97, 25), (0.96, 33))  # below this share of the frequency, this per cent of the load left
_RELAY_CLEARANCE = 0.05  # pu above the voltage band
_LINEAR_COSTS = (0.18, 0.22, 0.2, 0.26, 0.24, 0.19, 0.21)
_NO_EQUIPMENT = Equipment()

Sites = Sequence[int]  # bus ids


@dataclass(frozen=True)
class Choices:
    """The values of a draft that a weak or unusual feeder may need changed."""

    headroom: float = 1.35  # DG capacity over nominal load
    band: float = 0.05  # pu on either side of 1
    load_scale: float = 1
    droop_percent: float = 5
    storage: bool = False  # whether the DGs can absorb power
    eta_max: float = -0.1
    line_dynamics: bool = True


class Draft:
    """A network with its sites chosen. The buses of `dgs` or `renewables`, if None, are chosen by the load.

    The units are those of `equipment` if it is a plant, and else inverters that are sized by the load.
    Without a `source` the network is one bus, with a peak load of `load_kw`.
    """

    def __init__(
        self,
        source: str | Path | None,
        dgs: Sequence[int | str] | None = None,
        renewables: Sequence[int | str] | None = None,
        dg_count: int | None = None,
        equipment: Equipment = _NO_EQUIPMENT,
        load_kw: float | None = None,
        frequency_hz: float | None = None,
    ) -> None:
        self.source, self.equipment = source or "the plant", equipment
        self.is_plant = equipment.is_plant or source is None
        _check_flags(self, source, dg_count, load_kw, frequency_hz)
        self.feeder = _one_bus(load_kw or equipment.firm_load_kw) if source is None else read_network(source)
        self._load_is_assumed = source is None and load_kw is None
        self._given_hz = frequency_hz or self.feeder.frequency_hz
        with reported(self.source, Case):
            if dgs is not None and not dgs:
                raise PlacedError("an islanded grid needs at least one DG", "--dg")
            dg_buses = _site_ids(self.feeder, dgs, "--dg", MAX_DGS)
            renewable_buses = _site_ids(self.feeder, renewables, "--renewable", MAX_RENEWABLES)
            given = {*(dg_buses or ()), *(renewable_buses or ())}
            self.close_lines, self._unreached, self._island = _one_island(self.feeder, dg_buses or ())
            if not any(demand_kva(bus) for bus in self._island.bus):
                raise PlacedError("has no load, so there is nothing to size the DGs by")
            self._substation = _substation(self._island, self.feeder.substation, given)
            self._island = self._island.without(set(self._substation))
            if dg_count is not None and not 1 <= dg_count <= (most := min(MAX_DGS, len(self._island.bus))):
                raise PlacedError(f"must be from 1 to {most}", "--dg-count")
            for bus in given.intersection(self._unreached):
                raise PlacedError(
                    f"no line, open or closed, leads from the first DG to bus {self.named([bus])}"
                )
            self.omit_buses = [*self._unreached, *self._substation]
            self._placement = Placement(self._island, self.feeder.laterals)
            if self.is_plant:
                self.dg_buses, self.renewable_buses = self._plant_sites(dg_buses, renewable_buses)
            else:
                self.dg_buses, self.renewable_buses = self._spread_sites(dg_buses, renewable_buses, dg_count)

    def _spread_sites(
        self, dgs: Sites | None, renewables: Sites | None, count: int | None
    ) -> tuple[Sites, Sites]:
        loaded = sum(bool(demand_kva(bus)) for bus in self._island.bus)
        count = count or min(_DEFAULT_DGS, math.ceil(loaded / 3))
        dgs = dgs or self._placement.sites(count)
        if renewables is None:
            renewables = self._placement.sites(min(count, _DEFAULT_RENEWABLES), avoid=dgs)
        return dgs, renewables

    def _plant_sites(self, dgs: Sites | None, renewables: Sites | None) -> tuple[Sites, Sites]:
        """One power house, at the centre of the load, unless the units are given buses."""
        dgs = dgs or self._placement.sites(1)
        renewables = dgs[:1] if renewables is None else renewables
        return (
            _one_each(dgs, self.equipment.dg_count, "--dg", "diesel sets and batteries"),
            _one_each(renewables, self.equipment.renewable_count, "--renewable", "PV and wind units"),
        )

    def named(self, buses: Sites) -> str:
        labels = self.feeder.bus_labels()
        return listing(labels[bus] for bus in buses)

    def remarks(self) -> Iterator[str]:
        """What the draft assumed about the network."""
        ties = listing(f"{self.named([a])}-{self.named([b])}" for a, b in self.close_lines)
        on_laterals = sorted({*self.dg_buses, *self.renewable_buses}.intersection(self.feeder.laterals))
        if self._given_hz is None:
            yield f"No frequency is given, so {_USUAL_HZ} Hz is assumed; --frequency-hz sets it."
        if self._load_is_assumed:
            yield (
                f"The peak load is assumed to be {self.feeder.bus[0].load_kw:g} kW, which the plant can "
                "carry without its largest source; --load-kw sets it."
            )
        if self.close_lines:
            yield f"Tie {ties} is closed to make one island of the network."
        if self._unreached:
            yield f"Bus {self.named(self._unreached)} is omitted: no line leads there."
        if self._substation:
            yield (
                f"Bus {self.named(self._substation)} is omitted: the island begins after the substation's "
                "regulator, whose fixed tap would use up the voltage band."
            )
        if on_laterals:
            yield (
                f"Bus {self.named(on_laterals)} has fewer than three phases, but its unit is taken to feed "
                "all three."
            )

    def case(self, choices: Choices) -> Case:
        table: dict[str, Any] = {
            "format": FORMAT,
            "name": Path(self.source).stem,
            "frequency_hz": self._frequency_hz,
            "network": {
                "close_lines": self.close_lines,
                "omit_buses": self.omit_buses,
                "load_scale": choices.load_scale,
                "line_dynamics": choices.line_dynamics,
                "v_min_pu": round(1 - choices.band, 6),
                "v_max_pu": round(1 + choices.band, 6),
            },
            "risk": {"eta_max": choices.eta_max},
            "protection": {"trip": self._trip(choices)},
        }
        if self.is_plant:
            dgs = self.equipment.dgs(choices.droop_percent / Choices.droop_percent)
            table["dg"] = _placed(dgs, self.dg_buses)
            table["renewable"] = _placed(self.equipment.renewables(self._frequency_hz), self.renewable_buses)
            table["protection"]["shed"] = [
                {"f_below_hz": round(share * self._frequency_hz, 3), "after_s": 0.15, "percent": percent}
                for share, percent in _SHED_STAGES
            ]
            table["security"] = {}
        else:
            table |= {"dg": self._dgs(choices), "renewable": self._renewables(choices)}
        with reported(self.source, CaseFile):
            return resolve(CaseFile.model_validate(table), self.feeder)

    @property
    def _frequency_hz(self) -> float:
        return self._given_hz or _USUAL_HZ

    def _trip(self, choices: Choices) -> str | list[Relay]:
        """The usual preset, or its relays with those moved out that a wide voltage band would reach."""
        highest = round(1 + choices.band + _RELAY_CLEARANCE, 6)
        usual = preset_relays(USUAL_TRIP, self._frequency_hz)
        moved = [
            Relay(v_above_pu=max(relay.v_above_pu, highest), after_s=relay.after_s)
            if relay.v_above_pu
            else relay
            for relay in usual
        ]
        return USUAL_TRIP if tuple(moved) == usual else moved

    def _dgs(self, choices: Choices) -> list[dict[str, Any]]:
        loads = [complex(abs(bus.load_kw), abs(bus.load_kvar)) for bus in self._island.bus]
        idle = _no_load_kva(self._island)  # on cables it can exceed the load, and it is there at night too
        peak = choices.load_scale * sum(loads) + idle
        total_kw = choices.headroom * max(peak.real, abs(peak.imag) / _Q_PER_P, abs(idle.imag) / _Q_PER_P)
        sizes = [rounded(total_kw * share) for share in self._placement.shares(self.dg_buses)]
        dgs = [_dg(i, bus, sizes[i], choices) for i, bus in enumerate(self.dg_buses)]
        for kw, kwh in zip(self.equipment.battery_kw, self.equipment.storage_kwh, strict=True):
            if not self.equipment.storage_kw:
                kw = rounded(min(kw, total_kw))
            battery = _dg(0, [*self.renewable_buses, *self.dg_buses][0], kw, replace(choices, storage=True))
            dgs.append(battery | {"cost": (0, 0, 0), "storage_kwh": kwh})
        return dgs

    def _renewables(self, choices: Choices) -> list[dict[str, Any]]:
        if not self.renewable_buses:
            return []
        loads = [demand_kva(bus) for bus in self._island.bus]
        load_kw = max(sum(loads).real, 0.1 * sum(map(abs, loads)))
        sizes = _RENEWABLE_SHARE * choices.load_scale * load_kw * self._placement.shares(self.renewable_buses)
        return [
            {"bus": bus, "rated_kw": rounded(min(kw, self._outlet_kva(bus) / 2)), "q_ratio": 0.2}
            for bus, kw in zip(self.renewable_buses, sizes, strict=True)
        ]

    def _outlet_kva(self, bus: int) -> float:
        lines = [line for line in live_lines(self._island) if bus in (line.from_bus, line.to_bus)]
        return max((line.rating_kva or math.inf for line in lines), default=math.inf)


def _check_flags(
    draft: Draft,
    source: str | Path | None,
    dg_count: int | None,
    load_kw: float | None,
    frequency_hz: float | None,
) -> None:
    if draft.is_plant and not draft.equipment.dg_count:
        either = "" if draft.equipment.is_plant else "give a NETWORK, or the units of a plant on one bus; "
        raise InputError(f"{either}a plant needs --diesel-kw or --storage-kwh, to form the grid")
    if draft.is_plant and dg_count is not None:
        raise InputError("--dg-count places inverters on a network; for three sets give --diesel-kw 3x500")
    if frequency_hz is not None and not 1 <= frequency_hz <= 1000:
        raise InputError(f"--frequency-hz must be from 1 to 1000, not {frequency_hz:g}")
    if load_kw is not None:
        check_size(load_kw, "--load-kw")
        if source is not None:
            raise InputError("--load-kw is for a plant without a NETWORK; in the case, set load_scale")
    elif source is None and not draft.equipment.firm_load_kw:
        raise InputError("give the plant's peak load with --load-kw")


def _one_bus(load_kw: float) -> Feeder:
    bus = Bus(id=1, load_kw=load_kw, load_kvar=rounded(_LOAD_Q_PER_P * load_kw, 3))
    return Feeder(base_mva=1, bus=(bus,))


def _one_each(buses: Sites, count: int, flag: str, units: str) -> Sites:
    if len(buses) not in (1, count):
        raise PlacedError(f"give one bus for all {count} {units}, or one for each, in that order", flag)
    return [buses[0]] * count if len(buses) == 1 else buses


def _placed(units: list[Unit], buses: Sites) -> list[Unit]:
    return [unit | {"bus": bus} for unit, bus in zip(units, buses, strict=True)]


def _no_load_kva(wiring: Wiring) -> complex:
    """What shunts and line charging consume at 1 pu."""
    charging = sum(complex(line.g_pu, -line.b_pu) for line in live_lines(wiring))
    return 1000 * wiring.base_mva * charging + sum(complex(b.shunt_kw, b.shunt_kvar) for b in wiring.bus)


def _dg(position: int, bus: int, kw: float, choices: Choices) -> dict[str, Any]:
    """Per unit of its rating, a DG of `ieee33-field`."""
    return {
        "bus": bus,
        "p_min_kw": -kw if choices.storage else 0,
        "p_max_kw": kw,
        "q_min_kvar": -rounded(_Q_PER_P * kw, 4),
        "q_max_kvar": rounded(_Q_PER_P * kw, 4),
        "cost": (rounded(0.1 / kw), _LINEAR_COSTS[position % len(_LINEAR_COSTS)], rounded(0.01 * kw)),
        "droop_base_kva": rounded(math.hypot(1, _Q_PER_P) * kw, 5),
        "kp_percent": choices.droop_percent,
        "kq_percent": choices.droop_percent,
        "coupling_r_pu": 0.02,
        "coupling_x_pu": 0.1,
        "filter_p_rad_s": 20,
        "filter_q_rad_s": 20,
    }


def _site_ids(feeder: Feeder, words: Sequence[int | str] | None, flag: str, limit: int) -> Sites | None:
    if words is None:
        return None
    if len(words) > limit:
        raise PlacedError(f"has {len(words)} buses; the limit is {limit}", flag)
    buses = [bus_id(feeder, word, flag) for word in words]
    for bus in buses:
        check_bus(bus, set(feeder.bus_labels()), flag)
    return buses


def _substation(island: Wiring, source: int | None, occupied: set[int]) -> list[int]:
    """The dead end from the source's bus to the last tap on it, along which nothing is connected."""
    used = occupied | {bus.id for bus in island.bus if demand_kva(bus) or bus.shunt_kvar}
    chain: list[int] = []
    before_tap: list[int] = []
    lines, bus = live_lines(island), source
    while bus is not None and bus not in used:
        onward = [line for line in lines if bus in (line.from_bus, line.to_bus)]
        if len(onward) != 1:
            break
        chain.append(bus)
        lines.remove(line := onward[0])
        if abs(line.tap - 1) > _LEAST_BOOST:
            before_tap = [*chain]
        bus = line.to_bus if bus == line.from_bus else line.from_bus
    return before_tap


def _one_island(feeder: Feeder, dg_buses: Sequence[int]) -> tuple[list[tuple[int, int]], list[int], Wiring]:
    """The ties to close and the buses to omit so that one island is left, and that island.

    It grows from the first DG's part, or else from the part with the most load.
    """
    load = {bus.id: abs(demand_kva(bus).real) for bus in feeder.bus}
    parts = connected(feeder, live_lines(feeder))
    part_of = {bus: part for part in parts for bus in part}
    heaviest = max(parts, key=lambda part: sum(load[bus] for bus in part))
    reached = set(part_of[dg_buses[0]] if dg_buses else heaviest)
    ties: list[tuple[int, int]] = []
    open_ends = [(line.from_bus, line.to_bus) for line in feeder.line if not line.in_service]
    while tie := next((ends for ends in open_ends if len(reached.intersection(ends)) == 1), None):
        ties.append(tie)
        reached.update(*(part_of[bus] for bus in tie))
    omitted = [bus for bus in load if bus not in reached]
    lines = [
        line.model_copy(update={"in_service": True}) if (line.from_bus, line.to_bus) in ties else line
        for line in feeder.line
    ]
    return ties, omitted, feeder.model_copy(update={"line": tuple(lines)}).without(set(omitted))
