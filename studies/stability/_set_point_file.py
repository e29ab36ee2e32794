"""A user's own set points: what `dispatch --json` prints, or a table with a row for each DG."""

import csv
import io
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.base import InputError, json_place, source_text
from scenarios.plant import Grid, SetPoints

COLUMNS = ("p_set_kw", "q_set_kvar", "v_set_pu")
_LARGEST = 1e15

Cells = list[tuple[str, Any]]  # where each value stands, and the value


@dataclass(frozen=True, eq=False)
class GivenSetPoints:
    set_points: SetPoints
    share: float  # of the renewables, after the dispatch's curtailment


def read_set_points(path: Path, grid: Grid) -> GivenSetPoints:
    text = source_text(path)
    try:
        columns = _json_columns(text) if text.lstrip().startswith(("{", "[")) else _table_columns(text)
        return _checked(columns, grid)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _json_columns(text: str) -> dict[str, Cells]:
    try:
        table = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON{json_place(error)}") from None
    if not isinstance(table, dict):
        raise InputError(f"should be one JSON object with the lists {', '.join(COLUMNS)}")
    if "error" in table and COLUMNS[0] not in table:
        raise InputError(f"holds the message of a command that failed: {table['error']}")
    columns = {"curtailment": [("", table.get("curtailment", 0))]}
    for key in table.keys() & {*COLUMNS, "dg_bus"}:
        if not isinstance(table[key], list):
            raise InputError(f"{key} should be a list with a number for each DG")
        columns[key.removeprefix("dg_")] = [(f"DG {i}: ", value) for i, value in enumerate(table[key], 1)]
    return columns


def _table_columns(text: str) -> dict[str, Cells]:
    separator = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text), delimiter=separator)
    try:
        lines = [(reader.line_num, [cell.strip() for cell in row]) for row in reader if "".join(row).strip()]
    except csv.Error:
        raise InputError(f"line {reader.line_num}: is not CSV: a cell is broken or too long") from None
    (_, header), *rows = lines or [(0, [])]
    names = [name.lower() for name in header]
    columns: dict[str, Cells] = {}
    for position, name in enumerate(names):
        if name in columns:
            raise InputError(f"has two columns named {name}")
        if name in (*COLUMNS, "dg", "bus"):
            columns[name] = [(f"line {line}: ", "".join(row[position : position + 1])) for line, row in rows]
    for line, row in rows:
        if any(row[len(header) :]):
            raise InputError(f"line {line}: has {len(row)} cells, but the header has {len(header)}")
    if separator == ";":  # spreadsheets separate by semicolons where the decimal mark is a comma
        return {
            name: [(place, cell.replace(",", ".")) for place, cell in cells]
            for name, cells in columns.items()
        }
    return columns


def _number(name: str, place: str, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not abs(number) < _LARGEST:
        raise InputError(f"{place}{name} should be a number, not {value!r:.40}")
    if name == "v_set_pu" and not 0 < number <= 2:
        raise InputError(f"{place}v_set_pu is per unit, above 0 and at most 2, not {number:g}")
    if name == "curtailment" and not 0 <= number <= 1:
        raise InputError(f"curtailment is a share from 0 to 1, not {number:g}")
    return number


def _checked(columns: dict[str, Cells], grid: Grid) -> GivenSetPoints:
    case = grid.case
    if missing := [name for name in COLUMNS if name not in columns]:
        raise InputError(
            f"has no {missing[0]}; it needs {', '.join(COLUMNS)}, each with a value for every DG"
        )
    values = {name: np.array([_number(name, *cell) for cell in cells]) for name, cells in columns.items()}
    curtailment = values.pop("curtailment", np.zeros(1))
    for name, column in values.items():
        if len(column) != grid.n_dg:
            raise InputError(f"{name} has {len(column)} values, but case {case.name} has {grid.n_dg} DGs")
    order = {"dg": list(range(1, grid.n_dg + 1)), "bus": [dg.bus for dg in case.dg]}
    for name in sorted(order.keys() & values.keys()):
        for (place, _), found, expected in zip(columns[name], values[name], order[name], strict=True):
            if found != expected:
                raise InputError(f"{place}{name} is {found:g}, but in {case.name}'s order it is {expected}")
    p, q, v = (values[name] for name in COLUMNS)
    return GivenSetPoints(SetPoints(p / grid.base_kva, q / grid.base_kva, v), 1 - float(curtailment[0]))
