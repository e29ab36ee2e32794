"""The tables of a pandapower JSON file.

pandapower's own loader imports modules and builds objects that the file names. This one reads the file as
plain JSON and takes only numbers, text and truth values from it, so a file cannot make anything run.
"""

import json
from typing import Any, NamedTuple

import pandas as pd

from scenarios.base import PlacedError
from scenarios.schema import MAX_LINES

_MAX_ROWS = 10 * MAX_LINES
_SETTINGS = ("f_hz", "sn_mva", "sn_kva", "version", "format_version")
_NUMBER_TYPES = {"float64", "float32", "int64", "int32", "uint32", "uint64", "Int64", "Float64"}
_BOOKKEEPING = ("dtypes", "parameters", "user_pf_options")  # which version 1 saves like tables

Tables = dict[str, pd.DataFrame]


class Saved(NamedTuple):
    tables: Tables  # the non-empty input tables
    settings: dict[str, Any]  # the network's single values
    options: dict[str, Any]  # of the power flow
    curves: dict[int, Any]  # version 2's characteristics by index, as plain JSON


def read_saved(text: str) -> Saved:
    content = _content(text)
    entries = {name: entry for name, entry in content.items() if _is_input_table(name, entry)}
    tables = {name: _table(name, entry) for name, entry in entries.items()}
    values = (
        content if "version" in content else _mapping(_mapping(content.get("parameters")).get("parameter"))
    )
    settings = {name: _plain(values[name]) for name in _SETTINGS if name in values}
    if "version" not in settings:
        raise PlacedError("names no version of pandapower; save the network again with pandapower.to_json")
    options = {name: _option(value) for name, value in _mapping(content.get("user_pf_options")).items()}
    curves = {}
    if "characteristic" in tables:
        split = _split(entries["characteristic"])
        curves = {index: row[0] for index, row in zip(split["index"], split["data"], strict=False) if row}
    return Saved({name: table for name, table in tables.items() if len(table)}, settings, options, curves)


def _content(text: str) -> dict[str, Any]:
    """Before version 1.6.1 the tables stand at the top, without a wrapper."""
    try:
        content = json.loads(text)
        if _mapping(content).get("_class") == "pandapowerNet":
            content = content.get("_object")
            content = json.loads(content) if isinstance(content, str) else content
        elif _mapping(content).keys().isdisjoint(("std_types", "parameters", "ext_grid")):
            content = None
    except json.JSONDecodeError as error:
        raise PlacedError(f"is not valid JSON from line {error.lineno}, column {error.colno}") from None
    except (ValueError, RecursionError):
        raise PlacedError("is not valid JSON: a number is too long, or brackets nest too deeply") from None
    if not isinstance(content, dict):
        raise PlacedError(
            "is not a network saved by pandapower.to_json, the only JSON that is read; "
            "MATPOWER (.m, .mat) and TOML files are read too"
        )
    return content


def _mapping(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _is_input_table(name: str, entry: Any) -> bool:
    """Not results, coordinates, types, or a table with nested labels, which no element has."""
    if name.startswith(("res_", "_")) or name.endswith(("geodata", "std_types")) or name in _BOOKKEEPING:
        return False
    if "_class" not in _mapping(entry):  # version 1 maps each column's name to its cells by index
        return isinstance(_mapping(entry).get("closed" if name == "switch" else "in_service"), dict)
    nested = entry.get("is_multiindex") or entry.get("is_multicolumn")
    return entry["_class"] in ("DataFrame", "GeoDataFrame") and not nested


def _plain(value: Any) -> Any:
    """NumPy's scalars are saved wrapped, like objects."""
    return value.get("_object") if isinstance(value, dict) else value


def _option(value: Any) -> Any:
    """Version 1 saves the options as a table of one row. A wrapped truth value is text."""
    value = _mapping(value).get("0", _plain(value))
    return {"true": True, "false": False}.get(value, value) if isinstance(value, str) else value


def _split(entry: dict[str, Any]) -> dict[str, Any]:
    """A table's index, columns and rows."""
    columns = json.loads(entry["_object"]) if "_class" in entry else entry
    if entry.get("orient") == "split":
        return columns
    index = sorted({key for cells in columns.values() for key in cells}, key=int)
    rows = [[cells.get(key) for cells in columns.values()] for key in index]
    return {"index": [int(key) for key in index], "columns": list(columns), "data": rows}


def _table(name: str, entry: dict[str, Any]) -> pd.DataFrame:
    again = "save the network again with pandapower.to_json"
    place: tuple[str, ...] = (name,)
    try:
        split = _split(entry)
        if len(split["data"]) > _MAX_ROWS:
            raise PlacedError(f"has more than the limit of {_MAX_ROWS} rows", name)
        if len(split["data"]) == 0:  # as most are; typing their columns would take half of the reading
            return pd.DataFrame()
        cells = [[None if isinstance(cell, dict | list) else cell for cell in row] for row in split["data"]]
        table = pd.DataFrame(cells, index=split["index"], columns=split["columns"], dtype=object)
        if table.columns.has_duplicates:
            raise PlacedError("has a column twice", name)
        for column, kind in entry.get("dtype", {}).items():
            place = (name, column)
            table[column] = _typed(table[column], kind)
    except PlacedError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        cause = "is not a readable table" if len(place) == 1 else "is absent, or has a cell of the wrong type"
        raise PlacedError(f"{cause}; {again}", *place) from None
    return table if "dtype" in entry else pd.DataFrame(cells, index=table.index, columns=table.columns)


def _typed(column: pd.Series, kind: str) -> pd.Series:
    if kind in _NUMBER_TYPES:
        return pd.to_numeric(column).astype(kind)
    if kind == "bool":
        if not column.isin([True, False]).all():
            raise ValueError(f"{column.name} should be true or false")
        return column.astype(bool)
    return column
