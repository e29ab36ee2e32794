"""pandapower networks. Its own code turns lines, transformers, loads and shunts into per-unit values."""

import logging
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandapower
import pandas as pd
from pandapower.converter.pypower import to_ppc
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus

from scenarios.base import InputError, PlacedError, listing, source_text
from scenarios.networks._feeder import Feeder, Stub, left_out
from scenarios.networks._pandapower_tables import read_tables
from scenarios.schema import MAX_BUSES, Line, reported

Tables = dict[str, pd.DataFrame]

_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
} | dict.fromkeys(("load", "asymmetric_load", "motor", "ward", "shunt"), ("bus",))
_CHARACTERISTICS = ("trafo_characteristic_table", "shunt_characteristic_table")
_SUPPLIES = {
    "ext_grid": "the external grid",
    "gen": "the generators (gen)",
    "sgen": "the static generators (sgen)",
    "asymmetric_sgen": "the static generators (asymmetric_sgen)",
    "storage": "the storage units",
}
_AUTOMATION = ("controller", "protection")
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_SWITCH_R_OVER_X = 2  # pandapower's default for a switch that has an impedance


def read_pandapower(path: Path) -> Feeder:
    with reported(path, Feeder), warnings.catch_warnings(action="ignore"):
        tables, settings = read_tables(source_text(path))
        try:
            parts = _parts(tables, settings)
        except PlacedError:
            raise
        except (LookupError, ValueError, TypeError, AttributeError, ArithmeticError, UserWarning) as error:
            # Tables that are incomplete or inconsistent fail inside pandas and pandapower in all these ways.
            raise PlacedError(f"pandapower cannot use these tables: {error!r:.200}") from None
        off = tables["bus"].index[~tables["bus"].in_service]
        return Feeder.model_validate(parts).without(set(off))


def _parts(tables: Tables, settings: dict[str, Any]) -> dict[str, Any]:
    _check(tables)
    net = _converted(tables, settings)
    star = {index: int(max(tables["bus"].index)) + 1 + n for n, index in enumerate(net.trafo3w.index)}
    lines, stubs = _branches(tables, net, star)
    notes = list(_notes(tables))
    if star:
        notes.append(f"Added as the star point of a three-winding transformer: bus {listing(star.values())}.")
    return {
        "base_mva": net.sn_mva,
        "frequency_hz": net.f_hz,
        "bus": [*_buses(tables["bus"], net), *({"id": bus} for bus in star.values())],
        "line": [*lines, *_bus_switches(tables, net.sn_mva)],
        "stubs": stubs,
        "notes": notes,
    }


def _live(table: pd.DataFrame) -> pd.DataFrame:
    return table[table.in_service.astype(bool)] if "in_service" in table else table


def _check(tables: Tables) -> None:
    if not 0 < len(tables.get("bus", ())) <= MAX_BUSES:
        raise PlacedError(f"has {len(tables.get('bus', ()))} buses; 1 to {MAX_BUSES} can be read")
    for name, table in tables.items():
        if name in ("bus", "switch", *_ENDS):
            if table.index.has_duplicates or table.index.dtype.kind != "i":
                raise PlacedError("the index must hold each whole number at most once", name)
        elif "in_service" in table and name not in (*_SUPPLIES, *_AUTOMATION) and len(_live(table)):
            cause = f"cannot be modelled (index {listing(_live(table).index)}); take it out of service"
            raise PlacedError(cause, name)
        for column in ("bus",) if name == "switch" else _ENDS.get(name, ()):
            for index, bus in table[column][~table[column].isin(tables["bus"].index)].items():
                raise PlacedError(f"there is no bus {bus}", f"{name} {index}", column)
        for column in {"p_mw", "q_mvar", "scaling"} & set(table) if name in _ENDS else ():
            for index in table.index[table[column].isna()]:
                raise PlacedError("is not a number", f"{name} {index}", column)


def _converted(tables: Tables, settings: dict[str, Any]) -> Any:
    """A net whose `_ppc` has a row for each bus and branch: it has no switch, and no bus out of service."""
    net = pandapower.create_empty_network()
    net.update(settings | {"format_version": settings.get("format_version", settings["version"])})
    position = pd.Series(range(len(tables["bus"])), index=tables["bus"].index)
    net["bus"] = tables["bus"].reset_index(drop=True).assign(in_service=True)
    for name in tables.keys() & {*_ENDS, *_CHARACTERISTICS}:
        net[name] = tables[name].assign(
            **{end: tables[name][end].map(position) for end in _ENDS.get(name, ())}
        )
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        pandapower.convert_format(net)
        pandapower.create_ext_grid(net, 0)
        to_ppc(net, init="flat", mode="pf", check_connectivity=False)
        net["_ppc"], _ = _pd2ppc(net)  # to_ppc sets the options, but keeps only what is in service
    finally:
        logger.setLevel(level)
    return net


def _buses(table: pd.DataFrame, net: Any) -> Iterator[dict[str, Any]]:
    rows = net._ppc["bus"][net._pd2ppc_lookups["bus"][: len(table)]]
    # pandapower adds up a bus's loads as differences of a running sum, which leaves rounding noise.
    powers = np.round(1000 * rows[:, [idx_bus.PD, idx_bus.QD, idx_bus.GS, idx_bus.BS]], 9).tolist()
    for index, kv, (p, q, g, b) in zip(table.index, table.vn_kv, powers, strict=True):
        yield {"id": index, "kv": kv, "load_kw": p, "load_kvar": q, "shunt_kw": g, "shunt_kvar": 0 - b}


def _windings(tables: Tables, star: dict[int, int]) -> Iterator[tuple[str, int, int, int, int, float]]:
    """Table, offset among its rows in `_ppc`, index, both buses and rating (MVA) of every branch."""
    kv = tables["bus"].vn_kv
    for name in ("line", "trafo", "impedance", "trafo3w"):
        for n, (index, row) in enumerate(tables[name].to_dict("index").items() if name in tables else ()):
            allowed = row.get("max_loading_percent")
            share = (1 if pd.isna(allowed) else allowed / 100) * row.get("df", 1) * row.get("parallel", 1)
            if name == "line":
                mva = math.sqrt(3) * kv[row["from_bus"]] * row["max_i_ka"]
                yield name, n, index, row["from_bus"], row["to_bus"], share * mva
            elif name == "trafo":
                yield name, n, index, row["hv_bus"], row["lv_bus"], share * row["sn_mva"]
            elif name == "impedance":  # its sn_mva is only a base
                yield name, n, index, row["from_bus"], row["to_bus"], math.inf
            else:
                yield name, n, index, row["hv_bus"], star[index], share * row["sn_hv_mva"]
                yield name, n + len(star), index, star[index], row["mv_bus"], share * row["sn_mv_mva"]
                yield name, n + 2 * len(star), index, star[index], row["lv_bus"], share * row["sn_lv_mva"]


def _branches(tables: Tables, net: Any, star: dict[int, int]) -> tuple[list[Line], list[Stub]]:
    switches = tables["switch"].to_dict("records") if "switch" in tables else []
    opened = {(_SWITCHED.get(row["et"]), row["element"], row["bus"]) for row in switches if not row["closed"]}
    off = set(tables["bus"].index[~tables["bus"].in_service])
    lines, stubs = [], []
    for name, offset, index, start, end, mva in _windings(tables, star):
        row = net._ppc["branch"][net._pd2ppc_lookups["branch"][name][0] + offset].real.tolist()
        energised = tables[name].in_service[index] and (name == "line" or off.isdisjoint((start, end)))
        closed = [bus for bus in (start, end) if (name, index, bus) not in opened and bus not in off]
        line = _line(row, f"{name} {index}", (start, end), mva, bool(energised and len(closed) == 2))
        lines.append(line)
        if energised and len(closed) == 1 and (line.g_pu or line.b_pu):
            stubs.append(_stub(line, closed[0], net.sn_mva))
    return lines, stubs


def _line(row: list[float], element: str, ends: tuple[int, int], mva: float, in_service: bool) -> Line:
    charging = abs(complex(row[idx_brch.BR_G], row[idx_brch.BR_B]))
    uneven = abs(complex(row[idx_brch.BR_G_ASYM], row[idx_brch.BR_B_ASYM])) > 1e-9 * charging
    if row[idx_brch.BR_STATUS] and (uneven or row[idx_brch.BR_R_ASYM] or row[idx_brch.BR_X_ASYM]):
        raise PlacedError("cannot be modelled, as its impedance differs between its two sides", element)
    columns = {
        "r_pu": "BR_R",
        "x_pu": "BR_X",
        "g_pu": "BR_G",
        "b_pu": "BR_B",
        "tap": "TAP",
        "shift_deg": "SHIFT",
    }
    values = {key: row[getattr(idx_brch, column)] for key, column in columns.items()}
    values |= {"from_bus": ends[0], "to_bus": ends[1], "in_service": in_service}
    try:
        with reported(element, Line):
            return Line.model_validate(values | {"rating_kva": 1000 * mva if 0 < mva < 1e12 else None})
    except InputError as error:
        raise PlacedError(str(error)) from None


def _stub(line: Line, bus: int, base_mva: float) -> Stub:
    """A pi section that is open at one end: the near half of its charging, and the far half behind z."""
    half = complex(line.g_pu, line.b_pu) / 2
    admittance = half + half / (1 + half * complex(line.r_pu, line.x_pu))
    kva = 1000 * base_mva * admittance.conjugate() / (line.tap**2 if bus == line.from_bus else 1)
    far_bus = line.to_bus if bus == line.from_bus else line.from_bus
    return Stub(bus=bus, far_bus=far_bus, shunt_kw=kva.real, shunt_kvar=kva.imag)


def _bus_switches(tables: Tables, base_mva: float) -> Iterator[dict[str, Any]]:
    for index, row in tables["switch"].to_dict("index").items() if "switch" in tables else ():
        target = "bus" if row["et"] == "b" else _SWITCHED[row["et"]]
        if target not in tables or row["element"] not in tables[target].index:
            raise PlacedError(f"there is no {target} {row['element']}", f"switch {index}", "element")
        if target == "bus" and row["bus"] != row["element"]:
            ohm = row["z_ohm"] if row.get("z_ohm", 0) > 0 else 0
            x = ohm * base_mva / tables["bus"].vn_kv[row["bus"]] ** 2 / math.hypot(1, _SWITCH_R_OVER_X)
            ends = {"from_bus": row["bus"], "to_bus": row["element"]}
            yield ends | {"r_pu": _SWITCH_R_OVER_X * x, "x_pu": x, "in_service": row["closed"]}


def _notes(tables: Tables) -> Iterator[str]:
    live = {name: _live(table) for name, table in tables.items()}
    for name, what in _SUPPLIES.items():
        if name in live:
            yield from left_out(f"{what}, for the case's own units, at bus", sorted(set(live[name].bus)))
    for name in _AUTOMATION:
        yield from left_out(name, live[name].index if name in live else ())
    off = tables["bus"].index[~tables["bus"].in_service]
    loads = live.get("load", pd.DataFrame(columns=["bus", "p_mw", "scaling"]))
    lost_kw = 1000 * (loads.p_mw * loads.scaling)[loads.bus.isin(off)].sum()
    yield from left_out(f"out of service, with {lost_kw:g} kW of load, bus", off)
    dependent = loads.index[(loads.filter(regex="^const_[zi]") > 0).any(axis=1)]
    yield from left_out("the voltage dependence (power is constant here) of load", dependent)
    unbalanced = live["asymmetric_load"].index if "asymmetric_load" in live else ()
    yield from left_out("the unbalance (phases are summed) of asymmetric_load", unbalanced)
