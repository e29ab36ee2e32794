"""A long table, with a row for each time and site, as one with a column for each site."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import islice, product

import numpy as np

from scenarios.base import InputError, Ints
from scenarios.tables._clock import Clock
from scenarios.tables._numbers import is_number
from scenarios.tables._stamps import is_stamp
from scenarios.tables._table import Table, find_column, holds_numbers, is_none, listed
from scenarios.tables._table_file import MAX_CELLS, MAX_COLUMNS
from scenarios.tables._table_text import plain

_BUS = r"(bus|node)( (id|no|nr|number))?"
_PLACES = r"site|station|region|location|household|customer|standort"
_THINGS = r"plant|farm|park|turbine|feeder|area|zone|building|asset|generator|anlage|meter|inverter|device"
_NAME = r" ?(id|name|code|no|nr|number)"
# A column headed Turbine may hold its power or its state, so it names sites only where times repeat.
_SITE = re.compile(rf"{_BUS}|{_PLACES}|({_PLACES}|{_THINGS}){_NAME}")
_MAY_NAME = re.compile(rf"{_THINGS}|unit|channel|.*\b(id|ptid|duid|mpan|nmi)")
_MOSTLY_UNIQUE = 0.9  # a clock change repeats a few rows, and so do overlapping exports


def widened(
    table: Table, clock: Clock, named: str | None, taken: Collection[int], notes: list[str]
) -> tuple[Table, Clock] | None:
    """None if the table is not long. `named` is the header of --column site=; `taken` columns are dropped."""
    if not clock.columns or (named is not None and is_none(table, named)):
        return None
    moment = _codes(clock.wall.astype("int64") + clock.elapsed - np.nan_to_num(clock.offset))
    free = [i for i in range(len(table.headers)) if i not in taken and i not in clock.columns]
    keys = _keys(table, moment, free, None if named is None else find_column(table, "site", named))
    if not keys:
        return None
    labels = [" ".join(parts) for parts in zip(*(_labels(table, key) for key in keys), strict=True)]
    names, site = list(dict.fromkeys(labels)), _codes(labels)
    values = [i for i in free if i not in keys and holds_numbers(table, i) and not _is_name(table, i)]
    row = _codes(moment * len(labels) + _mentions(moment * len(names) + site))
    if len(names) * len(values) > min(MAX_COLUMNS, MAX_CELLS // (row.max() + 1)):
        raise InputError(
            f"{len(names):,} sites in {table.headers[keys[0]]!r} are too many; keep those you need"
        )
    source = np.full((len(names), row.max() + 1), -1)
    source[site, row] = np.arange(len(row))
    first = np.unique(row, return_index=True)[1]
    headers = listed([table.headers[i] for i in keys])
    notes.append(f"a long table: each of {listed(names, 6)} in {headers} was given its own columns")
    wall, offset, elapsed = clock.wall[first], clock.offset[first], clock.elapsed[first]
    wide = replace(clock, wall=wall, offset=offset, elapsed=elapsed, columns=tuple(range(len(clock.columns))))
    return _wide_table(table, clock.columns, values, dict(zip(names, source, strict=True)), first), wide


def _codes(cells: Sequence[str] | np.ndarray) -> Ints:
    """[row] a number for each distinct cell, in the order of their first rows."""
    _, first, inverse = np.unique(cells, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def _mentions(codes: Ints) -> Ints:
    """[row] how often its code came before: a site passes twice through the hour that a clock repeats."""
    order = np.argsort(codes, kind="stable")
    mentions = np.empty_like(order)
    mentions[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return mentions


def _is_name(table: Table, column: int) -> bool:
    header = plain(table.headers[column])
    return bool(_SITE.fullmatch(header) or _MAY_NAME.fullmatch(header))


def _keys(table: Table, moment: Ints, free: list[int], named: int | None) -> list[int]:
    """The columns that are headed as sites, and as few others as make each time occur once."""

    def varies(column: int) -> bool:
        counts = Counter(table.columns[column])
        are_names = not any(
            is_stamp(cell) or (is_number(cell) and not cell.isdigit()) for cell in list(counts)[:50]
        )
        return are_names and 1 < len(counts.keys() - {""}) <= len(moment) / 2

    def joined(codes: Ints, column: int) -> Ints:
        return _codes(codes * len(codes) + _codes(table.columns[column]))

    sites = (i for i in free if _SITE.fullmatch(plain(table.headers[i])) and varies(i))
    sure = keys = [named] if named is not None else list(islice(sites, 1))
    codes, enough = joined(moment, keys[0]) if keys else moment, _MOSTLY_UNIQUE * len(moment)
    if codes.max() + 1 >= enough:
        return keys
    others = [i for i in free if i not in keys and (_is_name(table, i) or not holds_numbers(table, i))]
    others = [i for i in others if varies(i)][:8]
    while others and codes.max() + 1 < enough:
        best = max(others, key=lambda i: (joined(codes, i).max(), not holds_numbers(table, i)))
        if (finer := joined(codes, best)).max() == codes.max():
            break
        others.remove(best)
        codes, keys = finer, [*keys, best]
    return keys if codes.max() + 1 >= enough else sure


def _labels(table: Table, column: int) -> list[str]:
    """A number is a bus's only under a header that says so."""
    cells, header = table.columns[column], table.headers[column]
    if "" in cells:
        raise table.bad_cell(column, cells.index(""), "names no site, though other rows do")
    before = "bus" if re.fullmatch(_BUS, plain(header)) else "no."
    return [f"{before} {cell}" if cell.isdigit() else cell for cell in cells]


def _wide_table(
    table: Table, times: Sequence[int], values: list[int], sources: dict[str, Ints], first: Ints
) -> Table:
    """`sources` [site][row] are the rows of the long table, or -1; `first` [row] is one that has the time."""

    def picked(cells: Sequence[str], rows: Ints) -> tuple[str, ...]:
        return tuple(cells[row] if row >= 0 else "" for row in rows.tolist())

    headers, columns = [table.headers[i] for i in times], [picked(table.columns[i], first) for i in times]
    lines, units, own_lines = np.array(table.lines), {}, {}
    for (name, rows), column in product(sources.items(), values):
        if column in table.units:
            units[len(headers)] = picked(table.units[column], rows)
        own_lines[len(headers)] = lines[rows].tolist()
        headers.append(f"{name} {table.headers[column]}")
        columns.append(picked(table.columns[column], rows))
    return replace(
        table, headers=headers, columns=columns, lines=lines[first].tolist(), units=units, own_lines=own_lines
    )
