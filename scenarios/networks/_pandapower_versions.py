"""Tables of pandapower 1 and 2 in today's form, by pandapower's own conversion."""

import json
from copy import deepcopy
from functools import cache
from typing import Any

import pandapower
import pandas as pd
from pandapower.control import Characteristic, SplineCharacteristic

from scenarios.base import PlacedError
from scenarios.networks._pandapower_tables import Saved, Tables

TRANSFORMERS = ("trafo", "trafo3w")
# These hold objects, which are never loaded, or say nothing about the network.
_NOT_CONVERTED = ("controller", "protection", "characteristic", "group", "measurement")


_template = cache(pandapower.create_empty_network)


def empty_network() -> Any:
    """Copying one takes a tenth of the time of making one."""
    return deepcopy(_template())


def current_tables(saved: Saved) -> tuple[Tables, dict[str, Any]]:
    """The non-empty tables, and the base power and frequency."""
    tables = {name: table.copy() for name, table in saved.tables.items()}
    for name in tables.keys() & TRANSFORMERS:
        tables[name] = _at_its_taps(name, tables[name], saved.curves)
    converted = [name for name in tables if name not in _NOT_CONVERTED and not name.endswith("_cost")]
    net = empty_network()
    net.update(saved.settings | {name: tables[name] for name in converted})
    net["format_version"] = saved.settings.get("format_version", saved.settings["version"])
    if str(net.version).startswith(("0.", "1.")):  # the conversion expects even empty tables in kW
        for name in {"gen", "sgen"} - tables.keys():
            net[name] = net[name].rename(columns={"p_mw": "p_kw", "q_mvar": "q_kvar"})
    if _major(net.format_version) > _major(pandapower.__version__):
        raise PlacedError(f"was saved by pandapower {net.version}; update yours, {pandapower.__version__}")
    pandapower.convert_format(net)
    return tables | {name: net[name] for name in converted}, {"sn_mva": net.sn_mva, "f_hz": net.f_hz}


def _major(version: object) -> int:
    return int(str(version).partition(".")[0])


def _at_its_taps(name: str, table: pd.DataFrame, curves: dict[int, Any]) -> pd.DataFrame:
    """Version 2 gives an impedance as a curve over the tap's position. Ours stays where it is."""
    if "tap_dependent_impedance" not in table:
        return table
    columns = [column for column in table if column.endswith("_percent_characteristic")]
    for index in table.index[table.tap_dependent_impedance.eq(True).fillna(False)]:
        for column, curve in table.loc[index, columns].dropna().items():
            try:
                value = float(_curve(curves[curve])(table.tap_pos[index]))
            except (LookupError, ValueError, TypeError, AttributeError, NotImplementedError):
                cause = (
                    f"characteristic {curve} is absent, or is not one of pandapower's own lines or splines"
                )
                raise PlacedError(cause, f"{name} {index}", column) from None
            table.loc[index, column.removesuffix("_characteristic")] = value
    return table.drop(columns=["tap_dependent_impedance", *columns])


def _curve(entry: dict[str, Any]) -> Any:
    """Built from the saved numbers alone."""
    fields = json.loads(entry["_object"]) if isinstance(entry["_object"], str) else entry["_object"]
    x, y = ([float(_bare(value)) for value in _bare(fields[axis])] for axis in ("x_vals", "y_vals"))
    holder = empty_network()
    if entry["_class"] == "Characteristic":
        return Characteristic(holder, x, y)
    given = fields | fields.get("kwargs", {})
    settings = {key: _bare(given[key]) for key in ("interpolator_kind", "kind", "fill_value") if key in given}
    if isinstance(settings.get("fill_value"), list):
        settings["fill_value"] = tuple(map(_bare, settings["fill_value"]))
    return {"SplineCharacteristic": SplineCharacteristic}[entry["_class"]](holder, x, y, **settings)


def _bare(value: Any) -> Any:
    return value["_object"] if isinstance(value, dict) else value
