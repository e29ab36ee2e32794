"""Buses by their names, where a case file gives one in the place of a number."""

from typing import Any

from scenarios.base import Place
from scenarios.schema import Wiring, bus_id

_BUS_KEYS = ("bus", "buses", "omit_buses", "close_lines", "open_lines")


def with_bus_ids(value: Any, wiring: Wiring | None, place: Place = (), is_bus: bool = False) -> Any:
    """A case's table, with a number for each name of a bus: 0, if there is no `wiring` yet."""
    if isinstance(value, dict):
        return {
            key: with_bus_ids(each, wiring, (*place, key), key in _BUS_KEYS) for key, each in value.items()
        }
    if isinstance(value, list):
        return [with_bus_ids(each, wiring, (*place, i), is_bus) for i, each in enumerate(value)]
    if is_bus and isinstance(value, str):
        return bus_id(wiring, value, *place) if wiring else 0
    return value
