"""Writing a case as TOML."""

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from scenarios.base import Table, check_free, published
from scenarios.schema import Bus, Case
from scenarios.sources import BATTERY_KEYS, SWITCHING_KEYS

_COMMENTS = {
    "source": "relative to this file",
    "close_lines": "open in the source, in service here",
    "omit_buses": "left out, with their load and lines",
    "load_scale": "multiplies every load",
    "v_min_pu": "the band for every bus",
    "line_dynamics": "false is the quasi-static network, which can hide an instability",
    "eta_max": "1/s: the energy of a disturbance must decay at least this fast",
    "beta_eta": "each beta is the accepted probability of breaking a limit, 0.0001 to 0.5",
    "state_scaling": 'or "per-unit": the states that eta refers to',
    "trip": "each unit's relays: a preset of IEEE 1547, or a list",
    "restore_min": "what a relay took returns so much later",
    "overload_percent": "its ceiling lies so far above p_max_kw",
    "model": 'such as "droop", "generator" or "cascaded", each with its own keys',
    "cost": "per hour: a2 kW^2 + a1 kW + a0",
    "droop_base_kva": "the base of the gains and the coupling impedance",
    "kp_percent": "frequency drop at an active power of droop_base_kva",
    "kq_percent": "voltage drop at a reactive power of droop_base_kva",
    "coupling_r_pu": "between the source and its bus",
    "filter_p_rad_s": "corner of the power measurement's filter",
    "storage_kwh": "makes the DG a battery, which charges down to p_min_kw",
    "soc_min": "these three are shares of storage_kwh",
    "q_ratio": "Q = q_ratio * P",
    "kind": '"wind" or "pv"',
    "shed": "stages of load shedding",
    "outages": "the grid must survive the loss of any one of these",
    "reserve_min": "for which the batteries that are left must hold their new output",
    "switchable": "the dispatcher may stop and start it",
    "fuel_l": "litres an hour, in the form of cost",
    "isochronous": "true makes it hold the frequency",
    "inertia_s": "H, on droop_base_kva",
    "curtail_hz": "its power falls to nothing between these frequencies",
}
_DEPENDENT_KEYS = {
    "storage_kwh": BATTERY_KEYS,
    "switchable": SWITCHING_KEYS,
    "isochronous": ("isochronous_s",),
}
_OF_THE_PLACE = (
    "# latitude = -33.6  # degrees north; tilt_deg needs these two",
    "# longitude = -78.8  # degrees east",
)
_OF_WEATHER = {
    "pv": "# tilt_deg = 30  # for irradiance from a weather file; without it the panels lie flat",
    "wind": "# hub_height_m = 30  # for a wind speed; without it the measured speed is that at the hub",
}
_PREFACE = (
    "A first case for this network. The units' sizes and costs are placeholders, scaled to its load, and the "
    "inverters have usual values: put in your own, then run `case check` on this file. The first DG is the "
    "angle reference."
)
_PLANT_PREFACE = (
    "A first case for this plant. The sizes are yours. The fuel curves, minimum loads, controls and relays "
    "have usual values, and fuel costs 1 a litre: put in your own, then run `case check` on this file."
)


def write_case(case: Case, path: str | Path, *, force: bool = False) -> None:
    """Write a file that needs no other and loads back equal. Only `force` replaces an existing one."""
    table = case.model_dump(exclude=case.unused_additions(), exclude_none=True)
    network = table["network"]
    listed = case.network.model_dump(include={"bus", "line"}, exclude_defaults=True)
    top = ("format", "name", "frequency_hz", "latitude", "longitude", "notes")
    rows = _pairs({key: table[key] for key in top if key in table})
    rows += ["", "[risk]", *_pairs(table["risk"])]
    for name in ("loads", "tolerance", "protection", "security"):
        rows += ["", f"[{name}]", *_pairs(table[name])] if name in table else []
    for kind in ("dg", "renewable"):
        for unit in table[kind]:
            rows += ["", f"[[{kind}]]", *_pairs(unit)]
    rows += ["", "[network]", *_pairs({key: network[key] for key in network if key not in ("bus", "line")})]
    for kind, entries in listed.items():
        rows += [f"{kind} = [", *(f"  {_literal(entry)}," for entry in entries), "]"]
    write_text("\n".join(rows) + "\n", Path(path), force)


def commented_case_text(
    case: Case,
    source: str | None,
    close_lines: Sequence[tuple[int, int]] = (),
    omit_buses: Sequence[int] = (),
    remarks: Sequence[str] = (),
    buses: Sequence[Bus] = (),
) -> str:
    """A case to edit, which explains each key where it first appears. With no `source` it is one bus.

    Those of the source's `buses` that have a name go by it, for their numbers change with the source.
    """
    names = {bus.id: bus.name for bus in buses if bus.name}
    unused = dict(_COMMENTS)

    def commented(table: Mapping[str, Any]) -> list[str]:
        pairs = zip(table, _pairs(table), strict=True)
        return [f"{pair}  # {unused.pop(key)}" if key in unused else pair for key, pair in pairs]

    changes = {
        "close_lines": [[names.get(bus, bus) for bus in ends] for ends in close_lines],
        "omit_buses": [names.get(bus, bus) for bus in omit_buses],
    }
    listed = [bus.model_dump(exclude_defaults=True) for bus in case.network.bus]
    network: dict[str, Any] = {"source": source} if source else {"bus": listed}
    network |= {key: value for key, value in changes.items() if value}
    network |= case.network.model_dump(include={"load_scale", "v_min_pu", "v_max_pu", "line_dynamics"})
    preface = _PLANT_PREFACE if case.security else _PREFACE
    wrapper = textwrap.TextWrapper(100, break_on_hyphens=False)  # a flag stays whole
    rows = [f"# {row}" for paragraph in (preface, *remarks) for row in wrapper.wrap(paragraph)]
    rows += _pairs(case.model_dump(include={"format", "name", "frequency_hz"}))
    if any(unit.kind == "pv" for unit in case.renewable):
        rows += _OF_THE_PLACE
    rows += ["", "[network]", *commented(network), "", "[risk]", *commented(case.risk.model_dump())]
    if case.protection:
        protection = case.protection.model_dump(exclude_none=True)
        if not case.protection.shed:
            del protection["shed"]
        rows += ["", "[protection]  # without this table, sources have no ceilings", *commented(protection)]
        if not case.protection.shed:
            example = {"f_below_hz": round(0.98 * case.frequency_hz, 3), "after_s": 0.15, "percent": 20}
            rows.append(f"# shed = {_literal([example])}  # {_COMMENTS['shed']}")
    if case.security:
        rows += ["", "[security]", *commented(case.security.model_dump())]
    for dg in case.dg:
        rows += ["", "[[dg]]", *commented(_acting_keys(dg, names))]
    for unit in case.renewable:
        rows += ["", "[[renewable]]", *commented(_acting_keys(unit, names)), _OF_WEATHER[unit.kind]]
    return "\n".join(rows) + "\n"


def _acting_keys(unit: Table, bus_names: Mapping[int, str]) -> dict[str, Any]:
    """Its table, without the keys that do nothing unless another is set."""
    table = unit.model_dump(exclude_none=True)
    table["bus"] = bus_names.get(table["bus"], table["bus"])
    idle = {key for switch, keys in _DEPENDENT_KEYS.items() if not table.get(switch) for key in keys}
    return {key: value for key, value in table.items() if key not in idle}


def write_text(text: str, path: Path, force: bool) -> None:
    check_free(path, force)
    with published(path, force) as file:
        file.write(text.encode())


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{key} = {_literal(value)}" for key, value in table.items()]


def _literal(value: Any) -> str:
    """tomli-w's spelling, but with a list of numbers on one line and a whole number without its `.0`."""
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list | tuple) and len(value) > 1 and isinstance(value[0], dict):
        return "\n".join(["[", *(f"  {_literal(entry)}," for entry in value), "]"])
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_literal, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n").removesuffix(".0")
