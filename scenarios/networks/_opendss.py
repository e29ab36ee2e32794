"""OpenDSS feeders, as the balanced network that stands for their solved circuit.

The source, generators, PV systems and storage count in solving the taps, and are then left out. A bank of
regulators keeps its solved ratio in the island. The loads' models become shares of constant impedance,
current and power, which hold beyond `vminpu` too.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.base import PlacedError
from scenarios.networks._dss_circuit import Circuit, Element, solved_circuit
from scenarios.networks._dss_cost import cost_notes
from scenarios.networks._dss_sequence import Equivalent, bus_volts, equivalent, patterns
from scenarios.networks._feeder import Feeder, left_out
from scenarios.schema import reported

_BASE_VA = 1e6
_SAME_LEVEL = 0.1  # a script's base that is further from a winding's rating belongs to another level
_LEAST_SHUNT_PU = 1e-5  # of a transformer's rating: OpenDSS adds 1e-6 to keep a winding from floating

Bank = list[Element]  # those between the same buses, all closed or all open


def read_opendss(path: Path) -> Feeder:
    with reported(path, Feeder):
        circuit = solved_circuit(path)
        reduction = _Reduction(circuit)
        feeder = Feeder.model_validate(reduction.parts())
        notes = [*cost_notes(feeder, circuit, reduction.patterns), *_supply_notes(circuit), *circuit.notes]
        return feeder.model_copy(update={"notes": tuple(notes)})


class _Reduction:
    """Walks out from the source, so that each bank is seen from its feeding side, whose base is known."""

    def __init__(self, circuit: Circuit) -> None:
        self.patterns = patterns(circuit.closed_volts)
        self._circuit = circuit
        self._names = list(circuit.base_volts)
        self._base: dict[str, float] = {}  # volts from phase to ground
        self._shunt_pu: dict[str, complex] = defaultdict(complex)
        self._lines: list[dict[str, Any]] = []  # their ends are names
        banks: dict[tuple[frozenset[str], bool], Bank] = defaultdict(list)
        for element in circuit.elements:
            live = frozenset(node[0] for node in element.nodes if node in self.patterns.get(node[0], ()))
            banks[live, element.closed].append(element)
        at_bus = defaultdict(list)
        for key in banks:
            for bus in key[0]:
                at_bus[bus].append(key)
        source = circuit.supplies[0].bus
        if source not in self.patterns:
            raise PlacedError(f"its source gives no voltage at bus {source}")
        source_volts = abs(bus_volts(self.patterns[source], circuit.volts))
        self._set_base(source, source_volts / circuit.source_pu)
        queue = [source]
        for bus in queue:
            for key in at_bus[bus]:
                if key in banks:
                    far = sorted(key[0] - {bus})
                    queue += [other for other in far if other not in self._base]
                    self._add(banks.pop(key), bus, far)

    def _set_base(self, bus: str, rated: float) -> None:
        stated = self._circuit.base_volts.get(bus, 0)
        usual = float(f"{math.sqrt(3) * rated:.4g}") / math.sqrt(3)
        self._base.setdefault(bus, stated if abs(stated / rated - 1) < _SAME_LEVEL else usual)

    def _add(self, bank: Bank, near: str, far: list[str]) -> None:
        found = equivalent(bank, [self.patterns[bus] for bus in (near, *far)])
        idle_pu = found.idle * self._base[near] ** 2 / _BASE_VA
        transformers = [element for element in bank if element.taps]
        if len(far) > 2 or not found.ratio.all():
            raise PlacedError(f"{bank[0].name} cannot be modelled: it must join two or three buses")
        if not far:
            self._shunt_pu[near] += idle_pu if bank[0].closed else 0
        elif transformers:
            self._add_transformers(transformers, near, far, found, idle_pu)
        else:
            self._add_lines(bank, near, far[0], found, idle_pu)

    def _add_lines(self, bank: Bank, near: str, far: str, found: Equivalent, idle_pu: complex) -> None:
        """A pi section, whose far end rises by `rise` while it is open."""
        base = self._base.setdefault(far, self._base[near])
        rise = abs(found.ratio[0])
        rated = all(element.amps for element in bank)
        kva = sum(element.amps for element in bank) * base / 1000 if rated else None
        impedance_pu = found.impedance[0, 0] / rise * _BASE_VA / base**2
        self._append(bank, near, far, base / self._base[near], impedance_pu, 2 * idle_pu / (1 + rise), kva)

    def _add_transformers(
        self, bank: Bank, near: str, far: list[str], found: Equivalent, idle_pu: complex
    ) -> None:
        for bus, ratio in zip(far, found.ratio, strict=True):
            tap = np.mean([element.taps[bus] / element.taps[near] for element in bank if element.taps])
            rated = self._base[near] * abs(ratio) / tap
            self._set_base(bus, self._base[near] if abs(rated / self._base[near] - 1) < 0.02 else rated)
        bases = np.array([self._base[bus] for bus in far])
        ratios = found.ratio * self._base[near] / bases
        impedance = found.impedance * _BASE_VA / np.outer(bases, bases)
        kva: float | None = sum(element.kva for element in bank)
        if kva and abs(idle_pu) < _LEAST_SHUNT_PU * 1000 * kva / _BASE_VA:
            idle_pu = 0
        three_phase = [len(self.patterns[near]) == len(self.patterns[bus]) == 3 for bus in far]
        taps = np.where(three_phase, 1 / ratios, 1 / abs(ratios))  # a lateral's angle has no meaning
        if len(far) == 1:
            z, y = impedance[0, 0], idle_pu * abs(taps[0]) ** 2
            tap = taps[0] / (1 + z * y / 2)  # the pi section has that drop of its own
            self._append(bank, near, far[0], tap, z, y, kva)
            return
        star, common = f"{bank[0].name} star", impedance[0, 1] / (ratios[0] * ratios[1].conjugate())
        self._names.append(star)
        self._base[star] = self._base[near]
        self._append(bank, near, star, 1, common, idle_pu, kva)
        for i, bus in enumerate(far):
            self._append(bank, star, bus, taps[i], impedance[i, i] - abs(ratios[i]) ** 2 * common, 0, None)

    def _append(
        self, bank: Bank, near: str, far: str, tap: complex, z: complex, y: complex, kva: float | None
    ) -> None:
        ratio, shift_deg = round(abs(tap), 6), round(math.degrees(np.angle(tap)), 2)
        line = {"from_bus": near, "to_bus": far, "tap": ratio, "shift_deg": shift_deg + 0}
        line |= {
            "r_pu": max(_tidy(z.real), 0),
            "x_pu": _tidy(z.imag),
            "g_pu": _tidy(y.real),
            "b_pu": _tidy(y.imag),
        }
        self._lines.append(line | {"rating_kva": kva and _tidy(kva), "in_service": bank[0].closed})

    def parts(self) -> dict[str, Any]:
        ids = _numbered(self._names)
        loads: dict[str, Any] = defaultdict(lambda: np.zeros(4, dtype=complex))
        for load in self._circuit.loads:
            loads[load.bus] += [load.kva, *load.zip_kva]
        buses = []
        for name, number in ids.items():
            shunt = self._shunt_pu[name].conjugate() * _BASE_VA / 1000
            bus: dict[str, Any] = {"id": number, "name": None if name == str(number) else name}
            bus |= {"kv": _tidy(math.sqrt(3) * self._base[name] / 1000) if name in self._base else None}
            bus |= {"shunt_kw": round(shunt.real, 6), "shunt_kvar": round(shunt.imag, 6)}
            buses.append(bus | _load_keys(*loads[name]))
        return {
            "base_mva": _BASE_VA / 1e6,
            "frequency_hz": self._circuit.frequency_hz,
            "bus": buses,
            "line": [line | {end: ids[line[end]] for end in ("from_bus", "to_bus")} for line in self._lines],
            "substation": ids[self._circuit.supplies[0].bus],
            "laterals": [ids[name] for name, pattern in self.patterns.items() if len(pattern) < 3],
        }


def _tidy(value: float) -> float:
    """Without the rounding noise of the reduction, so that every machine reads the same network."""
    return float(f"{round(value, 11):.6g}") + 0.0


def _load_keys(kva: complex, *parts: complex) -> dict[str, Any]:
    keys: dict[str, Any] = {"load_kw": round(kva.real, 9), "load_kvar": round(kva.imag, 9)}
    for key, total, (z, i, _) in (("zip_p", kva.real, np.real(parts)), ("zip_q", kva.imag, np.imag(parts))):
        if abs(total) > 1e-9 and (z or i):
            keys[key] = (z / total, i / total, 1 - (z + i) / total)
    return keys


def _numbered(names: Iterable[str]) -> dict[str, int]:
    """A name that is a number is the bus's id. The others count on from the next power of ten."""
    ids = {name: int(name) if re.fullmatch(r"0|[1-9][0-9]{0,7}", name) else -1 for name in names}
    last = 10 ** len(str(max(ids.values()))) if max(ids.values()) >= 0 else 0
    unnumbered = [name for name, number in ids.items() if number < 0]
    return ids | {name: last + count for count, name in enumerate(unnumbered, start=1)}


def _supply_notes(circuit: Circuit) -> Iterator[str]:
    source, *others = circuit.supplies
    yield from left_out("the source, for the case's own units, at bus", [source.bus])
    units = [f"{unit.name} ({unit.kva.sum().real:,.0f} kW at bus {unit.bus})" for unit in others]
    yield from left_out("for the case's own units,", units)
