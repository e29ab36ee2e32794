"""MATPOWER cases, from .m or .mat files."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.base import Floats, InputError, PlacedError, listing, source_bytes, source_text
from scenarios.networks._feeder import Feeder, left_out
from scenarios.networks._mat_file import MatFileError, mat_fields
from scenarios.networks._matlab_script import INDEX_FUNCTIONS, case_fields
from scenarios.networks._matlab_tokens import MatlabError
from scenarios.schema import MAX_BUSES, MAX_LINES, reported

_ISOLATED = 4  # a bus type
_COLUMNS = {
    "bus": ("idx_bus", ["BUS_I", "BUS_TYPE", "PD", "QD", "GS", "BS", "BASE_KV"]),
    "branch": ("idx_brch", ["F_BUS", "T_BUS", "BR_R", "BR_X", "BR_B", "RATE_A", "TAP", "SHIFT", "BR_STATUS"]),
    "gen": ("idx_gen", ["GEN_BUS", "GEN_STATUS"]),
}
_WHOLE = {"BUS_I", "F_BUS", "T_BUS", "GEN_BUS"}
_CHOICES = {"BUS_TYPE": (1, 2, 3, 4), "BR_STATUS": (0, 1)}
_READ = {"baseMVA", "dcline", *_COLUMNS}
_WITHOUT_EFFECT = {"version", "areas", "bus_name", "gencost", "gentype", "genfuel", "dclinecost"}
_UNMODELLED = {"bus3p": "three-phase buses", "bus_dc": "DC buses", "busdc": "DC buses"}


def read_m(path: Path) -> Feeder:
    text = source_text(path)
    try:
        fields = case_fields(text)
    except MatlabError as error:
        statement = " ".join(text.split("\n")[error.line - 1].split())
        raise InputError(f"{path}, line {error.line}: {error}: {statement!r:.90}") from None
    with reported(path, Feeder):
        return _feeder(fields)


def read_mat(path: Path) -> Feeder:
    try:
        fields = mat_fields(source_bytes(path))
    except MatFileError as error:
        raise InputError(f"{path}: {error}") from None
    with reported(path, Feeder):
        return _feeder(fields)


def _feeder(fields: Mapping[str, Any]) -> Feeder:
    _refuse_unmodelled(fields)
    buses, branches = _rows(fields, "bus", MAX_BUSES), _rows(fields, "branch", MAX_LINES)
    gens = _rows(fields, "gen", MAX_LINES) if "gen" in fields else []
    base_mva = _numbers(fields, "baseMVA")
    if base_mva.size != 1:
        raise PlacedError("should be one number", "baseMVA")
    loads = _dispatchable_loads(fields, gens)
    _add_loads(buses, loads)
    isolated = {int(row["BUS_I"]): 1000 * row["PD"] for row in buses if row["BUS_TYPE"] == _ISOLATED}
    supplies = sorted(
        {int(row["GEN_BUS"]) for i, row in enumerate(gens) if row["GEN_STATUS"] > 0 and i not in loads}
    )
    unread = [name for name in fields if name not in _READ | _WITHOUT_EFFECT and np.size(fields[name])]
    notes = [
        *left_out("the file's generators, whose place the case's DGs take, at bus", supplies),
        *_load_notes(list(loads.values())),
        *left_out(f"isolated (type 4), with {sum(isolated.values()):g} kW of load, bus", isolated),
        *left_out("the file's fields", unread),
        *left_out("the angle limits of branch", _angle_limited(fields)),
    ]
    whole = Feeder.model_validate(
        {
            "base_mva": base_mva.item(),
            "bus": [_bus(row) for row in buses],
            "line": [_line(row, isolated) for row in branches],
            "notes": notes,
        }
    )
    return whole.without(set(isolated))


def _dispatchable_loads(
    fields: Mapping[str, Any], gens: list[dict[str, float]]
) -> dict[int, dict[str, float]]:
    """The rows of `gen` in service that can only draw power, by their position (MATPOWER's `isload`)."""
    number = {name: INDEX_FUNCTIONS["idx_gen"][name] for name in ("PG", "QG", "PMAX", "PMIN")}
    if not gens or (table := _numbers(fields, "gen")).shape[1] < number["PMIN"]:
        return {}
    rows = (row | {name: table[i, n - 1].item() for name, n in number.items()} for i, row in enumerate(gens))
    return {
        i: row for i, row in enumerate(rows) if row["GEN_STATUS"] > 0 and row["PMIN"] < 0 and row["PMAX"] <= 0
    }


def _add_loads(buses: list[dict[str, float]], loads: Mapping[int, dict[str, float]]) -> None:
    """Each draws what it does in MATPOWER's power flow: the opposite of PG and QG."""
    by_number = {row["BUS_I"]: row for row in buses}
    for i, load in loads.items():
        if load["GEN_BUS"] not in by_number:
            raise PlacedError(f"there is no bus {load['GEN_BUS']:g}", "gen", i, "GEN_BUS")
        for demand, output in (("PD", "PG"), ("QD", "QG")):
            if not math.isfinite(load[output]):
                raise PlacedError(f"cannot be {load[output]:g}", "gen", i, output)
            by_number[load["GEN_BUS"]][demand] -= load[output]


def _load_notes(loads: list[dict[str, float]]) -> list[str]:
    drawn, most = (0 - 1000 * sum(load[name] for load in loads) for name in ("PG", "PMIN"))
    buses = listing(sorted({int(load["GEN_BUS"]) for load in loads}))
    note = (
        f"Fixed at their PG and QG, {drawn:g} of at most {most:g} kW: the dispatchable loads at bus {buses}."
    )
    return [note] if loads else []


def _refuse_unmodelled(fields: Mapping[str, Any]) -> None:
    for name, what in _UNMODELLED.items():
        if np.size(fields.get(name, ())):
            raise PlacedError(f"{what} cannot be modelled", name)
    if "dcline" in fields and (live := np.flatnonzero(_numbers(fields, "dcline")[:, 2:3])).size:
        raise PlacedError("a DC line cannot be modelled; set its status to 0", "dcline", int(live[0]))


def _numbers(fields: Mapping[str, Any], name: str) -> Floats:
    if name not in fields:
        raise PlacedError(f"is not a MATPOWER case: it defines no {name}")
    value = np.asarray(fields[name])
    if value.size == 0:
        return np.empty((0, 0))
    if value.dtype.kind not in "iuf" or value.ndim != 2:
        raise PlacedError("should hold real numbers", name)
    return value.astype(float)


def _rows(fields: Mapping[str, Any], name: str, limit: int) -> list[dict[str, float]]:
    """The cells that the model needs, by MATPOWER's column names."""
    table = _numbers(fields, name)
    function, columns = _COLUMNS[name]
    number = {column: INDEX_FUNCTIONS[function][column] for column in columns}
    if len(table) > limit:
        raise PlacedError(f"has {len(table)} rows; the limit is {limit}", name)
    if len(table) and table.shape[1] < max(number.values()):
        raise PlacedError(f"has {table.shape[1]} columns and needs {max(number.values())}", name)
    rows = [{column: row[n - 1] for column, n in number.items()} for row in table.tolist()]
    for i, row in enumerate(rows):
        for column, value in row.items():
            if not _is_valid(column, value):
                raise PlacedError(f"cannot be {value:g}", name, i, column)
    return rows


def _is_valid(column: str, value: float) -> bool:
    if column in _CHOICES:
        return value in _CHOICES[column]
    if column in _WHOLE:
        return value.is_integer()
    return value >= 0 if column == "RATE_A" else math.isfinite(value)


def _angle_limited(fields: Mapping[str, Any]) -> list[int]:
    limits = abs(_numbers(fields, "branch")[:, 11:13])  # 0, like 360, means none
    return [int(row) + 1 for row in np.flatnonzero(((limits > 0) & (limits < 360)).any(axis=1))]


def _bus(row: dict[str, float]) -> dict[str, Any]:
    return {
        "id": int(row["BUS_I"]),
        "kv": row["BASE_KV"] or None,
        "load_kw": 1000 * row["PD"],
        "load_kvar": 1000 * row["QD"],
        "shunt_kw": 1000 * row["GS"],
        "shunt_kvar": 0 - 1000 * row["BS"],
    }


def _line(row: dict[str, float], isolated: Mapping[int, float]) -> dict[str, Any]:
    ends = int(row["F_BUS"]), int(row["T_BUS"])
    return {
        "from_bus": ends[0],
        "to_bus": ends[1],
        "r_pu": row["BR_R"],
        "x_pu": row["BR_X"],
        "b_pu": row["BR_B"],
        "tap": row["TAP"] or 1,
        "shift_deg": row["SHIFT"],
        "rating_kva": 1000 * row["RATE_A"] if 0 < row["RATE_A"] < math.inf else None,
        "in_service": row["BR_STATUS"] == 1 and isolated.keys().isdisjoint(ends),
    }
