"""pandapower networks. Its own code turns lines, transformers, loads and shunts into per-unit values.

An impedance that follows a tap is taken at the tap's position. A three-winding transformer gets a star bus,
and a switch between two buses counts as a branch. The loads' shares of constant impedance and current are
weighted by their power within a bus.
"""

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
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
from scenarios.networks._pandapower_options import model_options, option_notes
from scenarios.networks._pandapower_tables import Saved, Tables, read_saved
from scenarios.networks._pandapower_versions import TRANSFORMERS, current_tables, empty_network
from scenarios.networks._parallel_taps import tap_conflicts
from scenarios.schema import MAX_BUSES, Line, reported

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


def read_pandapower(path: Path) -> Feeder:
    with reported(path, Feeder), _quiet():
        saved = read_saved(source_text(path))
        try:
            _check_indices(saved.tables)
            tables, settings = current_tables(saved)
            parts = _parts(tables, settings, saved.options)
        except PlacedError:
            raise
        except (LookupError, ValueError, TypeError, AttributeError, ArithmeticError, UserWarning) as error:
            # Tables that are incomplete or inconsistent fail inside pandas and pandapower in all these ways.
            raise _unusable(saved, error) from error
        off = tables["bus"].index[~tables["bus"].in_service]
        feeder = Feeder.model_validate(parts)
        conflicts = tap_conflicts(feeder, list(_branch_names(tables)))
        return feeder.model_copy(update={"tap_conflicts": conflicts}).without(set(off))


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def _unusable(saved: Saved, error: Exception) -> PlacedError:
    wanted = error.args[0] if isinstance(error, KeyError) and error.args else getattr(error, "name", None)
    usual = empty_network()
    for name in ("bus", "switch", *_ENDS):
        needed = [column for column in usual[name] if column not in ("name", "type", "std_type")]
        if name in saved.tables and wanted in needed and wanted not in saved.tables[name]:
            return PlacedError(f"lacks the column {wanted}", name)
    return PlacedError(
        f"pandapower {pandapower.__version__} cannot build a network from these tables, saved by version "
        f"{saved.settings['version']!s:.20}; load them with its from_json, and see what its runpp and "
        "diagnostic say"
    )


def _parts(tables: Tables, settings: dict[str, Any], saved_options: dict[str, Any]) -> dict[str, Any]:
    _check(tables)
    options = model_options(saved_options, tables)
    net = _per_unit(tables, settings, options)
    star = {index: int(max(tables["bus"].index)) + 1 + n for n, index in enumerate(net.trafo3w.index)}
    lines, stubs = _branches(tables, net, star)
    dependent = _voltage_dependent_kw(tables) if options["voltage_depend_loads"] else {}
    notes = [*_notes(tables), *_idle_tap_notes(tables), *option_notes(saved_options, options)]
    if star:
        notes.append(f"Added as the star point of a three-winding transformer: bus {listing(star.values())}.")
    return {
        "base_mva": net.sn_mva,
        "frequency_hz": net.f_hz,
        "bus": [*_buses(tables, net, dependent), *({"id": bus} for bus in star.values())],
        "line": [*lines, *_bus_switches(tables, net.sn_mva, options["switch_rx_ratio"])],
        "stubs": [] if options["neglect_open_switch_branches"] else stubs,
        "notes": notes,
    }


def _live(table: pd.DataFrame) -> pd.DataFrame:
    return table[table.in_service.astype(bool)] if "in_service" in table else table


def _check_indices(tables: Tables) -> None:
    if not 0 < len(tables.get("bus", ())) <= MAX_BUSES:
        raise PlacedError(f"has {len(tables.get('bus', ()))} buses; 1 to {MAX_BUSES} can be read")
    for name in ("bus", "switch", *_ENDS):
        if name in tables and (tables[name].index.has_duplicates or tables[name].index.dtype.kind != "i"):
            raise PlacedError("the index must hold each whole number at most once", name)


def _check(tables: Tables) -> None:
    known = ("bus", "switch", *_ENDS, *_SUPPLIES, *_AUTOMATION)
    for name, table in tables.items():
        if "in_service" in table and name not in known and len(_live(table)):
            cause = f"cannot be modelled (index {listing(_live(table).index)}); take it out of service"
            raise PlacedError(cause, name)
        for column in ("bus",) if name == "switch" else _ENDS.get(name, ()):
            for index, bus in table[column][~table[column].isin(tables["bus"].index)].items():
                raise PlacedError(f"there is no bus {bus}", f"{name} {index}", column)
        for column in {"p_mw", "q_mvar", "scaling"} & set(table) if name in _ENDS else ():
            for index in table.index[table[column].isna()]:
                raise PlacedError("is not a number", f"{name} {index}", column)


def _per_unit(tables: Tables, settings: dict[str, Any], options: dict[str, Any]) -> Any:
    """A net whose `_ppc` has a row for each bus and branch: it has no switch, and no bus out of service."""
    net = empty_network()
    net.update(settings)
    position = pd.Series(range(len(tables["bus"])), index=tables["bus"].index)
    net["bus"] = tables["bus"].reset_index(drop=True).assign(in_service=True)
    for name in tables.keys() & {*_ENDS, *_CHARACTERISTICS}:
        net[name] = tables[name].assign(
            **{end: tables[name][end].map(position) for end in _ENDS.get(name, ())}
        )
    pandapower.create_ext_grid(net, 0)
    to_ppc(net, init="flat", mode="pf", check_connectivity=False)
    net._options.update(options, voltage_depend_loads=False)  # `_buses` splits the loads itself
    net["_ppc"], _ = _pd2ppc(net)  # to_ppc sets the other options, but keeps only what is in service
    return net


def _buses(tables: Tables, net: Any, dependent: dict[int, list[list[float]]]) -> Iterator[dict[str, Any]]:
    table = tables["bus"]
    rows = net._ppc["bus"][net._pd2ppc_lookups["bus"][: len(table)]]
    # pandapower adds up a bus's loads as differences of a running sum, which leaves rounding noise.
    powers = np.round(1000 * rows[:, [idx_bus.PD, idx_bus.QD, idx_bus.GS, idx_bus.BS]], 9).tolist()
    for index, kv, (p, q, g, b) in zip(table.index, table.vn_kv, powers, strict=True):
        bus = {"id": index, "kv": kv, "load_kw": p, "load_kvar": q, "shunt_kw": g, "shunt_kvar": 0 - b}
        for key, total, (z, i) in zip(("zip_p", "zip_q"), (p, q), dependent.get(index, ()), strict=False):
            if (z or i) and not total:
                raise PlacedError(
                    "its loads add up to nothing, but depend on the voltage differently", f"bus {index}"
                )
            bus |= {key: (z / total, i / total, 1 - (z + i) / total)} if z or i else {}
        yield bus


def _voltage_dependent_kw(tables: Tables) -> dict[int, list[list[float]]]:
    """By bus, [(P, Q), (impedance, current)] the parts of its loads that follow the voltage."""
    if "load" not in tables:
        return {}
    loads = _live(tables["load"])
    columns = [f"const_{part}_{power}_percent" for power in "pq" for part in "zi"]
    shares = loads.reindex(columns=columns).astype(float).fillna(0)
    parts = shares * loads[["p_mw", "p_mw", "q_mvar", "q_mvar"]].mul(10 * loads.scaling, axis=0).to_numpy()
    return {
        bus: row.to_numpy().reshape(2, 2).tolist() for bus, row in parts.groupby(loads.bus).sum().iterrows()
    }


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


def _branch_names(tables: Tables) -> Iterator[str]:
    """Like "trafo 2 (reg1a)", in the order of `_windings`."""
    stars = dict.fromkeys(tables["trafo3w"].index if "trafo3w" in tables else (), 0)
    for table, _, index, *_ in _windings(tables, stars):
        name = tables[table].get("name", {}).get(index)
        yield f"{table} {index}" + (f" ({name:.40})" if isinstance(name, str) and name else "")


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


def _bus_switches(tables: Tables, base_mva: float, r_over_x: float) -> Iterator[dict[str, Any]]:
    for index, row in tables["switch"].to_dict("index").items() if "switch" in tables else ():
        target = "bus" if row["et"] == "b" else _SWITCHED[row["et"]]
        if target not in tables or row["element"] not in tables[target].index:
            raise PlacedError(f"there is no {target} {row['element']}", f"switch {index}", "element")
        if target == "bus" and row["bus"] != row["element"]:
            ohm = row["z_ohm"] if row.get("z_ohm", 0) > 0 else 0
            x = ohm * base_mva / tables["bus"].vn_kv[row["bus"]] ** 2 / math.hypot(1, r_over_x)
            ends = {"from_bus": row["bus"], "to_bus": row["element"]}
            yield ends | {"r_pu": r_over_x * x, "x_pu": x, "in_service": row["closed"]}


def _idle_tap_notes(tables: Tables) -> Iterator[str]:
    """pandapower moves a tap only if it knows the changer's type, side, neutral position and step."""
    for name, tap in product(TRANSFORMERS, ("tap", "tap2")):
        if f"{tap}_pos" not in tables.get(name, ()):
            continue
        keys = ("pos", "neutral", "side", "changer_type", "step_percent", "step_degree", "dependency_table")
        table = _live(tables[name]).reindex(columns=[f"{tap}_{key}" for key in keys]).set_axis(keys, axis=1)
        numbers = table[["pos", "neutral", "step_percent", "step_degree"]].astype(float).fillna(0)
        moved = table.pos.notna() & (numbers.pos != numbers.neutral)
        computed = ~table.dependency_table.isin([True])
        lacks = {
            "side": ~table.side.isin(["hv", "mv", "lv"]),
            "changer_type": computed & ~table.changer_type.isin(["Ratio", "Symmetrical", "Ideal"]),
            "neutral": computed & table.neutral.isna(),
            "step_percent": computed & (numbers.step_percent == 0) & (numbers.step_degree == 0),
        }
        for key, lacking in lacks.items():
            what = f"{tap}_pos, which pandapower too ignores without a usable {tap}_{key}, of {name}"
            yield from left_out(what, table.index[moved & lacking])
            moved &= ~lacking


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
    unbalanced = live["asymmetric_load"].index if "asymmetric_load" in live else ()
    yield from left_out("the unbalance (phases are summed) of asymmetric_load", unbalanced)
