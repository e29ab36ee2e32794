"""Another tool's set points, from its tables to each slot of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.base import SLOT_SECONDS, Floats, InputError, Ints, Times, about, format_time, listing
from scenarios.profiles import (
    KW,
    Columns,
    Numbers,
    Reading,
    durations,
    parse_reading,
    place_rows,
    read_numbers,
    resample,
)
from scenarios.schedules._columns import Column, Quantity, Role, assigned, role_of
from scenarios.schedules._tables import Source, sources
from scenarios.schedules._units import in_kw
from scenarios.schema import Case
from scenarios.sources import host_keys

AVERAGED = "each slot takes their mean"  # in a note, which stored runs keep


@dataclass(frozen=True, eq=False)
class _Rows:
    """Those of one table, in order of time."""

    rows: Ints  # [row], in the table
    begin: Ints  # [row], seconds since 1970 UTC; like the next
    end: Ints


@dataclass(frozen=True, eq=False)
class Schedule:
    case: Case
    label: str
    notes: tuple[str, ...]
    _rows: Mapping[Source, _Rows]
    _values: Mapping[Column, Floats]  # [row of the table] in kW, kvar, pu or shares; NaN for a blank

    @property
    def first_time(self) -> np.datetime64:
        """Of the first whole slot that all its tables reach."""
        seconds = max(int(rows.begin[0]) for rows in self._rows.values())
        return np.datetime64(-(-seconds // SLOT_SECONDS) * SLOT_SECONDS, "s")

    def in_slots(self, time: Times) -> dict[Quantity, Floats]:
        """[slot, unit] the mean of each quantity that it has. It is NaN where a slot holds only blanks."""
        begin = int(time[0].astype("datetime64[s]").astype("int64"))
        for source, rows in self._rows.items():
            with about(source.path):
                _check_cover(rows, begin, begin + len(time) * SLOT_SECONDS)
        found: dict[Quantity, Floats] = {}
        sums: dict[Role, list[Floats]] = {}
        for column in self._values:
            sums.setdefault(column.role, []).append(self._means(column, begin, len(time)))
        for role, parts in sums.items():
            units = self.case.dg if role.of_dg else self.case.renewable
            table = found.setdefault(role.quantity, np.full((len(time), len(units)), np.nan))
            table[:, role.position] = np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
        return found

    def _means(self, column: Column, begin: int, slots: int) -> Floats:
        """[slot] a blank counts as no power, and as no voltage or limit at all."""
        rows = self._rows[column.source]
        first, last = ((edge - begin).clip(0, slots * SLOT_SECONDS) for edge in (rows.begin, rows.end))
        used = last > first
        values = self._values[column][rows.rows[used]]

        def mean(of: Floats) -> Floats:
            return resample(first[used], (last - first)[used], of, slots).value

        filled, total = mean(np.isfinite(values).astype(float)), column.sign * mean(np.nan_to_num(values))
        if column.role.quantity in ("p", "q"):
            return np.where(filled > 0, total, np.nan)
        return total / np.where(filled > 0, filled, np.nan)


def read_schedule(paths: Sequence[Path], case: Case, columns: Columns, **flags: Any) -> Schedule:
    """`columns` is --schedule-column. The `flags` are those of a profile that settle a clock or a number."""
    named = {name: [given] if isinstance(given, str) else list(given) for name, given in columns.items()}
    units = flags.pop("units", None)
    if units is not None and units.lower() not in KW:
        raise InputError(f"--schedule-units must be one of w, kw, mw, not {units!r}")
    reading = parse_reading({name: named.pop(name) for name in ("time", "date") if name in named}, **flags)
    notes: list[str] = []
    tables = list(sources(paths, reading, notes))
    chosen = assigned(tables, case, named, notes)
    label = listing(path.resolve().name for path in paths)
    with about(listing(paths)):
        _check_complete(chosen, tables, case)
    rows: dict[Source, _Rows] = {}
    numbers: dict[Column, Numbers] = {}
    for source in tables:
        if own := [each for each in chosen if each.source is source]:
            with about(source.path):
                read = read_numbers(
                    source.table, [each.position for each in own], reading.decimal_mark, notes
                )
                numbers |= {each: read[each.position] for each in own}
                rows[source] = _placed(source, [each.values for each in read.values()], reading, notes)
    values = in_kw(numbers, case, units and units.lower(), notes)
    _check_cells(values, case)
    idle = [role_of(name, case) for source in tables for name in source.idle]
    for role in filter(None, idle):
        if role not in {each.role for each in chosen}:
            values[replace(chosen[0], role=role)] = np.zeros(len(chosen[0].source.table.lines))
    return Schedule(case, label, tuple(f"in {label}, {note}" for note in dict.fromkeys(notes)), rows, values)


def _placed(source: Source, values: Sequence[Floats], reading: Reading, notes: list[str]) -> _Rows:
    """A row of blanks is a row too: it switches every DG off."""
    if len(source.table.lines) == 1:
        return _lone_row(source, reading, notes)
    times = place_rows(source.table, source.clock, np.nan_to_num(values, nan=np.inf).T, reading, notes)
    if times.step % SLOT_SECONDS:
        notes.append(f"the rows are {times.step / 60:g} minutes apart, and {AVERAGED}")
    if times.marks == "end":
        lasting = durations(-times.seconds[::-1], times.step)[::-1]
        return _Rows(times.rows, times.seconds - lasting, times.seconds)
    return _Rows(times.rows, times.seconds, times.seconds + durations(times.seconds, times.step))


def _lone_row(source: Source, reading: Reading, notes: list[str]) -> _Rows:
    """It lasts one slot. Only a second row, a slot later, lets the clock be read like any other."""
    table, clock = replace(source.table, lines=2 * source.table.lines), source.clock
    elapsed = clock.elapsed + np.array([0, SLOT_SECONDS])
    clock = replace(clock, wall=clock.wall.repeat(2), offset=clock.offset.repeat(2), elapsed=elapsed)
    both = _placed(replace(source, table=table, clock=clock), [np.zeros(2)], reading, notes)
    return _Rows(both.rows[:1], both.begin[:1], both.end[:1])


def _check_complete(columns: Sequence[Column], tables: Sequence[Source], case: Case) -> None:
    """Each DG has its power. Q* and V* are there for all DGs or for none."""
    roles = {each.role for each in columns} | {role_of(name, case) for each in tables for name in each.idle}
    words: dict[Quantity, str] = {"p": "power", "q": "reactive power", "v": "voltage"}
    for quantity, word in words.items():
        wanted = [Role(quantity, dg) for dg in range(len(case.dg))]
        missing = [role.unit(case) for role in wanted if role not in roles]
        if missing and (quantity == "p" or len(missing) < len(wanted)):
            cure = (
                "each DG needs one, headed by its name or dg_N"
                if quantity == "p"
                else "give it for all DGs, or none"
            )
            if quantity == "p" and any(each.writer == "pypsa" for each in tables):
                cure = "repeat --schedule to give PyPSA's table of generators and that of storage units"
            raise InputError(f"no column holds the {word} of {listing(missing)}; {cure}")
    if not columns:
        raise InputError("no column names a unit")


def _check_cells(values: Mapping[Column, Floats], case: Case) -> None:
    """Only `export` leaves a DG blank that cannot be switched: one that had tripped."""
    for column, own in values.items():
        role, faults = column.role, {"is not a finite number": np.isinf(own)}
        if role.quantity == "p" and column.source.writer != "export":
            is_switchable = bool(host_keys(case.dg[role.position]).get("switchable"))
            faults[f"is blank, and {role.unit(case)} is not switchable"] = np.isnan(own) & (not is_switchable)
        elif role.quantity == "v":
            faults["is no voltage in per unit"] = (own < 0) | (own >= 2)
        elif role.quantity == "share":
            faults["is no share from 0 to 1"] = (own < 0) | (own > 1)
        elif role.quantity == "cap" and column.sign > 0:
            faults["is a negative cap on a renewable"] = own < -0.01 * case.renewable[role.position].rated_kw
        for cause, cells in faults.items():
            if cells.any():
                with about(column.source.path):
                    raise column.source.table.bad_cell(column.position, int(cells.argmax()), cause)


def _check_cover(rows: _Rows, begin: int, end: int) -> None:
    def spelled(seconds: int) -> str:
        return format_time(np.datetime64(int(seconds), "s"))

    run = f"the run from {spelled(begin)} to {spelled(end)}"
    if begin < rows.begin[0] or end > rows.end[-1]:
        raise InputError(
            f"goes from {spelled(rows.begin[0])} to {spelled(rows.end[-1])}, and so does not cover {run}; "
            "give --start and --hours within it"
        )
    gaps = (rows.end[:-1] < rows.begin[1:]) & (rows.end[:-1] < end) & (rows.begin[1:] > begin)
    if gaps.any():
        first, last = rows.end[gaps.argmax()], rows.begin[gaps.argmax() + 1]
        raise InputError(f"has no row from {spelled(first)} to {spelled(last)}, within {run}")
