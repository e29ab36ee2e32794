"""Changing values of a case by their dotted keys."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from scenarios.base import InputError, suggestion
from scenarios.schema import UNIT_KINDS, Case, Protection, Security, reported, settled

USUAL_TRIP = "ieee1547-III"

_OPTIONAL_TABLES: dict[str | int, type[Protection | Security]] = {
    "protection": Protection,
    "security": Security,
}


def with_values(case: Case, values: Mapping[str, Any]) -> Case:
    """A validated copy with keys like `risk.eta_max`, `dg.3.kq_percent` or `dg.*.kp_percent` set in order.

    Positions count from 1, and `*` means every entry of a list.
    """
    table = case.model_dump(mode="json")
    for key, value in values.items():
        plain = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        _assign(table, key.split("."), 0, plain)
    with reported(f"case {case.name}", Case):
        return settled(Case.model_validate(table))


def _assign(container: Any, parts: list[str], depth: int, value: Any) -> None:
    for slot in _slots(container, parts, depth):
        if depth == len(parts) - 1:
            container[slot] = deepcopy(list(value) if isinstance(value, tuple) else value)
            continue
        if depth == 0 and slot in _OPTIONAL_TABLES and container[slot] is None:  # setting a key adds it
            container[slot] = _OPTIONAL_TABLES[slot]().model_dump(mode="json")
        inner = container[slot] if isinstance(slot, int) else container.get(slot)
        _assign(inner, parts, depth + 1, value)


def _slots(container: Any, parts: list[str], depth: int) -> list[str] | list[int]:
    part, parent = parts[depth], ".".join(parts[:depth])
    if isinstance(container, dict):
        if part in container or (parts[0] in UNIT_KINDS and depth == 2):  # a model checks its own keys
            return [part]
        cause = f"unknown key {part}; {suggestion(part, container)}"
    elif not isinstance(container, list):
        cause = f"{parent} is a single value"
    elif not container:
        cause = f"the case has no {parent}"
    elif part == "*":
        return list(range(len(container)))
    elif part.isdecimal() and 1 <= int(part) <= len(container):
        return [int(part) - 1]
    else:
        cause = f"after {parent} comes a position from 1 to {len(container)}, or * for all"
    raise InputError(f"{'.'.join(parts)}: {cause}")


def with_line_dynamics(case: Case, dynamic: bool | None = True) -> Case:
    """None leaves the case as it is."""
    if dynamic is None or dynamic == case.network.line_dynamics:
        return case
    return _changed(case, network=case.network.model_copy(update={"line_dynamics": bool(dynamic)}))


def with_protection(case: Case, wanted: bool = True) -> Case:
    """With the usual relays, if it has no `[protection]` of its own."""
    implied = case.security is not None and case.protection == Protection()
    if not wanted or (case.protection is not None and not implied):
        return case
    return _changed(case, protection=Protection(trip=USUAL_TRIP))


def _changed(case: Case, **tables: Any) -> Case:
    """Unlike `with_values` this suits an island's case, whose names and shed buses are the whole case's."""
    with reported(f"case {case.name}", Case):
        return settled(case.model_copy(update=tables).with_sound_units())


def with_outages(case: Case, outages: str | Sequence[str] | None) -> Case:
    """With this list in its `[security]`. Text is split at its commas, and None leaves the case as it is."""
    if outages is None:
        return case
    entries = outages.split(",") if isinstance(outages, str) else outages
    return with_values(case, {"security.outages": list(entries)})
