"""The tables of a pandapower JSON file.

pandapower's own loader imports modules and builds objects that the file names. This one reads the file as
plain JSON and takes only numbers, text and truth values from it, so a file cannot make anything run.
"""

import json
from typing import Any

import pandas as pd

from scenarios.base import PlacedError
from scenarios.schema import MAX_LINES

_MAX_ROWS = 10 * MAX_LINES
_SETTINGS = ("f_hz", "sn_mva", "version", "format_version")
_NUMBER_TYPES = {"float64", "float32", "int64", "int32", "uint32", "uint64", "Int64", "Float64"}


def read_tables(text: str) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """The non-empty input tables, and the network's single values."""
    try:
        document = json.loads(text)
        is_net = isinstance(document, dict) and document.get("_class") == "pandapowerNet"
        content = document.get("_object") if is_net else None
        content = json.loads(content) if isinstance(content, str) else content
    except (ValueError, RecursionError) as error:
        raise PlacedError(f"is not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise PlacedError("is not a network saved by pandapower.to_json, version 2 or later")
    tables = {name: _table(name, entry) for name, entry in content.items() if _is_input_table(name, entry)}
    settings = {name: _plain(content[name]) for name in _SETTINGS if name in content}
    return {name: table for name, table in tables.items() if len(table)}, settings


def _is_input_table(name: str, entry: Any) -> bool:
    """Not results, coordinates, or a table with nested labels, which no element has."""
    if name.startswith(("res_", "_")) or name.endswith("geodata") or not isinstance(entry, dict):
        return False
    nested = entry.get("is_multiindex") or entry.get("is_multicolumn")
    return entry.get("_class") in ("DataFrame", "GeoDataFrame") and not nested


def _plain(value: Any) -> Any:
    """NumPy's scalars are saved wrapped, like objects."""
    return value.get("_object") if isinstance(value, dict) else value


def _table(name: str, entry: dict[str, Any]) -> pd.DataFrame:
    if entry.get("orient") != "split":
        raise PlacedError("is not a plain table; save the network again with pandapower.to_json", name)
    try:
        split = json.loads(entry["_object"])
        if len(split["data"]) > _MAX_ROWS:
            raise ValueError(f"it has more than {_MAX_ROWS} rows")
        cells = [[None if isinstance(cell, dict | list) else cell for cell in row] for row in split["data"]]
        table = pd.DataFrame(cells, index=split["index"], columns=split["columns"], dtype=object)
        if table.columns.has_duplicates:
            raise ValueError("a column is repeated")
        for column, kind in entry.get("dtype", {}).items():
            table[column] = _typed(table[column], kind)
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError) as error:
        raise PlacedError(f"is not a readable table: {error}", name) from None
    return table


def _typed(column: pd.Series, kind: str) -> pd.Series:
    if kind in _NUMBER_TYPES:
        return pd.to_numeric(column).astype(kind)
    if kind == "bool":
        if not column.isin([True, False]).all():
            raise ValueError(f"{column.name} should be true or false")
        return column.astype(bool)
    return column
