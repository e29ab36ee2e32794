"""Columns that hold the units of their neighbours."""

from collections.abc import Collection
from dataclasses import replace

from scenarios.tables._headers import kinds_named
from scenarios.tables._numbers import is_missing
from scenarios.tables._table import Table, find_column, holds_numbers, is_none
from scenarios.tables._table_text import plain
from scenarios.tables._units import is_unit, stated_unit

_UNIT_WORDS = frozenset(("unit", "units", "uom", "einheit", "unite", "unidad", "unita", "eenheid"))
_VALUE_WORDS = frozenset(
    ("value", "wert", "valeur", "valor", "reading", "quantity", "power", "energy", "usage")
)


def with_unit_columns(table: Table, named: str | None, taken: Collection[int]) -> tuple[Table, list[int]]:
    """The table with its `units`, and the columns that gave them. `named` is that of --column unit=."""
    free = [i for i in range(len(table.headers)) if i not in taken]
    if named is None:
        sources = [i for i in free if _holds_units(table, i)]
    else:
        sources = [] if is_none(table, named) else [find_column(table, "unit", named)]
    values = [i for i in free if i not in sources and holds_numbers(table, i)] if sources else []
    units = {i: table.columns[source] for source in sources for i in _covered(table, source, sources, values)}
    return replace(table, units=units), sources


def _words(table: Table, column: int) -> set[str]:
    return set(plain(table.headers[column]).split())


def _holds_units(table: Table, column: int) -> bool:
    """A column headed Unit may also name generators, and one of As and Vs need not hold units."""
    cells = {cell for cell in table.columns[column][:500] if not is_missing(cell)}
    if not cells or len(cells) > 50:
        return False
    has_power = any(is_unit(cell) and len(cell) > 1 and stated_unit(cell) for cell in cells)
    if _UNIT_WORDS.isdisjoint(_words(table, column)):
        return has_power and all(map(is_unit, cells))
    return has_power or all(map(is_unit, cells))


def _covered(table: Table, source: int, sources: list[int], values: list[int]) -> list[int]:
    """Those that its header names. Else those before it, or after it where units come first."""
    name = _words(table, source) - _UNIT_WORDS
    if name and (same := [i for i in values if name <= _words(table, i)]):
        return same
    telling = [
        i for i in values if kinds_named(table.headers[i]) or _VALUE_WORDS & _words(table, i)
    ] or values
    if telling and telling[0] > sources[0]:
        return [i for i in values if max((s for s in sources if s < i), default=None) == source]
    return [i for i in values if min((s for s in sources if s > i), default=None) == source]
