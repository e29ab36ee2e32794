"""A table's clock readings, from one column or several, before any time zone is applied."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from scenarios.base import Bools, Floats, InputError, Times
from scenarios.tables._clock import Clock, Marks, TimeFlags, in_year, stepped_clock, with_marks
from scenarios.tables._headers import calendar_columns, is_time_header
from scenarios.tables._numbers import is_number
from scenarios.tables._stamps import (
    UNDATED_YEAR,
    Stamp,
    clock_seconds,
    has_year,
    month_number,
    parse_dates,
    split_stamp,
)
from scenarios.tables._table import WITHOUT_TIMES, Table, carried_down, find_column, listed
from scenarios.tables._table_text import plain
from scenarios.tables._zones import clock_of_cells, is_zone, offset_seconds, unclear_zone

_END = re.compile(r"\b(end|ending|ended|ende|bis|until|fin|he)\b|\bto($| (time|date|utc|gmt|local|cet)\b)")
_START = re.compile(r"\b(start|starting|begin|beginning|beginn|von|from|debut)\b")
_ENDING_TITLE = re.compile(r"\b(interval|period|hour) ending\b|\bend of (the |each )?(interval|period)\b")
_PERIOD = re.compile(
    r"(settlement |trading )?(period|interval|slot|quarter)|(hour|hr|he|hh|stunde|heure|hora|ora)\b.*"
)
_ZONE_HEADER = re.compile(r"time ?zone|tz|zeitzone|fuseau( horaire)?|(utc|gmt|tz) offset")
_SPELLING = f"write times like 2021-10-22 06:00, or {WITHOUT_TIMES}"
_DAY = 86400


def read_clock(table: Table, flags: TimeFlags, notes: list[str]) -> Clock:
    if flags.first_time is not None:
        return with_marks(
            stepped_clock(table, flags.first_time, flags.step_seconds, notes), flags.marks, notes
        )
    clock = _written_clock(table, flags, notes)
    if clock.marks is None and _ENDING_TITLE.search(plain(table.title)):
        clock = replace(clock, marks="end")
    return with_marks(clock, flags.marks, notes)


def _written_clock(table: Table, flags: TimeFlags, notes: list[str]) -> Clock:
    named = flags.named
    chosen = [find_column(table, name, named[name]) for name in ("date", "time") if name in named]
    column = next((i for i in chosen if _holds(table, i, "date")), None)
    if column is None and "date" not in named and not (chosen and _is_counted(table, chosen[0])):
        column = _best_column(table, "date")
    if column is None:
        return _numeric_clock(table, chosen, flags, notes)
    stamps = _stamps(table, column)
    days = _days(table, column, stamps, flags, notes)
    others = [i for i in chosen if i != column]
    # A workbook's date comes with its midnight, and the same date carried down comes without.
    times_of_day = {clock_seconds(clock) for clock in set(stamps.clock)}
    if not others and len(times_of_day) > 1:
        return _with_clock(table, days, stamps, (column,), flags, notes)
    return _with_time_of_day(table, days, (column,), others, flags, notes)


def _is_counted(table: Table, column: int) -> bool:
    """Whether the column's numbers are too large for times of day, and so include the date."""
    return re.match(r"[1-9][0-9]{4,}([.,]|$)", table.columns[column][0]) is not None


@dataclass(frozen=True)
class _Stamps:
    date: Sequence[str]
    clock: Sequence[str]
    zone: Sequence[str]
    end: Sequence[str]
    last_zone: Sequence[str]


def _stamps(table: Table, column: int) -> _Stamps:
    nothing = Stamp("", "", "", "", "")
    return _Stamps(*zip(*(split_stamp(cell) or nothing for cell in table.columns[column]), strict=True))


def _days(table: Table, column: int, stamps: _Stamps, flags: TimeFlags, notes: list[str]) -> Times:
    order = flags.date_order
    _require(table, column, np.array([bool(date) for date in stamps.date]), "has no date")
    dated = _by_value(stamps.date, lambda dates: [has_year(date) for date in dates])
    _require(table, column, dated | ~dated.any(), "has no year, though other rows do")
    days = _by_value(stamps.date, lambda dates: parse_dates(dates, order, notes))
    fault = f"is not a date in {order} order" if order else "is not a date"
    _require(table, column, ~np.isnat(days), fault)
    return _in_year(table, column, days, bool(dated[0]), flags, notes)


def _in_year(
    table: Table, column: int, days: Times, dated: bool, flags: TimeFlags, notes: list[str]
) -> Times:
    days = in_year(days, dated, flags.year, notes)
    _require(table, column, ~np.isnat(days), "is a 29 February, which the year lacks")
    return days


def _by_value(cells: Sequence[str], convert: Callable[[list[str]], ArrayLike]) -> np.ndarray:
    """`convert` applied to the distinct cells only, and spread over the rows."""
    position = {cell: i for i, cell in enumerate(dict.fromkeys(cells))}
    return np.asarray(convert(list(position)))[[position[cell] for cell in cells]]


def _require(table: Table, column: int, valid: Bools, cause: str) -> None:
    if not valid.all():
        raise table.bad_cell(column, int(valid.argmin()), cause)


def _holds(table: Table, column: int, part: str) -> bool:
    sample = table.columns[column][:9]
    return 2 * sum(bool(getattr(split_stamp(cell), part, "")) for cell in sample) > len(sample)


def _best_column(table: Table, part: str) -> int | None:
    """Of several, the one that changes most (not a date of issue), marks starts, and is in UTC."""

    def merit(column: int) -> tuple[int, bool, bool, bool]:
        header, cells = plain(table.headers[column]), table.columns[column]
        is_utc = "utc" in header or "gmt" in header or cells[0].endswith("Z")
        variety = round(4 * len(set(cells[:200])) / len(cells[:200]))
        return variety, not _END.search(header), "start" in header, is_utc

    return max((i for i in range(len(table.headers)) if _holds(table, i, part)), key=merit, default=None)


def _with_time_of_day(
    table: Table,
    days: Times,
    date_columns: tuple[int, ...],
    chosen: list[int],
    flags: TimeFlags,
    notes: list[str],
) -> Clock:
    """Days joined with a column of times of day, or of numbered periods."""
    column = chosen[0] if chosen else _best_column(table, "clock")
    if column is None or column in date_columns:
        clocks = (i for i in range(len(table.headers)) if i not in date_columns and _holds(table, i, "clock"))
        periods = (i for i, header in enumerate(table.headers) if _PERIOD.fullmatch(plain(header)))
        named_time = (i for i, header in enumerate(table.headers) if plain(header) == "time")
        column = next((i for i in (*clocks, *periods, *named_time) if i not in date_columns), None)
    if column is None:
        hint = "" if "time" in flags.named else " (--column time=HEADER names a column of times of day)"
        raise InputError(
            f"the column {table.headers[date_columns[0]]!r} gives no times of day that change; rows must be "
            f"1 to 60 minutes apart{hint}"
        )
    if _holds(table, column, "clock"):
        return _with_clock(table, days, _stamps(table, column), (column, *date_columns), flags, notes)
    return _with_periods(table, days, (column, *date_columns), flags, notes)


def _with_clock(
    table: Table, days: Times, stamps: _Stamps, columns: tuple[int, ...], flags: TimeFlags, notes: list[str]
) -> Clock:
    column = columns[0]
    seconds = _by_value(stamps.clock, lambda clocks: [clock_seconds(clock) for clock in clocks])
    written = np.array([bool(date or clock) for date, clock in zip(stamps.date, stamps.clock, strict=True)])
    _require(table, column, written & ~np.isnan(seconds), "is not a time of day")
    # In 06:00-06:15 the second part ends an interval; it is no offset from UTC.
    ends = _by_value(stamps.zone, lambda zones: [_interval_end(zone) for zone in zones])
    is_dashed = bool(np.all((ends - seconds - 1) % _DAY < 3600))
    zones = stamps.last_zone
    if not is_dashed:
        zones = [own if is_zone(own) else last for own, last in zip(stamps.zone, zones, strict=True)]
    if is_dashed or stamps.end[0]:
        marks: Marks | None = "interval"
        if flags.marks == "end":
            notes.append("the file's times are intervals, so --time-marks does not move them")
    else:
        marks = "end" if seconds.max() == _DAY and seconds.min() > 0 else _header_marks(table.headers[column])
    wall = days + seconds.astype("timedelta64[s]")
    return _zoned(
        table, Clock(wall, np.full(len(wall), np.nan), np.zeros(len(wall)), marks, columns), zones, flags
    )


def _header_marks(header: str) -> Marks | None:
    return "end" if _END.search(plain(header)) else "start" if _START.search(plain(header)) else None


def _zoned(table: Table, clock: Clock, zones: Sequence[str], flags: TimeFlags) -> Clock:
    """The clock with the zones [row] that follow its times, or else with those in a column of their own."""
    column = clock.columns[0]
    apart = [i for i, header in enumerate(table.headers) if _ZONE_HEADER.fullmatch(plain(header))]
    if apart and not any(map(is_zone, set(zones))):
        column, zones = apart[0], table.columns[apart[0]]
        clock = replace(clock, columns=(clock.columns[0], column, *clock.columns[1:]))
    if zone := clock_of_cells(set(zones)):
        return replace(clock, zone=zone)
    offset = _by_value(zones, lambda marks: [offset_seconds(mark) for mark in marks])
    unknown = np.isnan(offset) & _by_value(zones, lambda marks: [is_zone(mark) for mark in marks])
    if unknown.any():
        row = int(unknown.argmax())
        if re.search(r"[+-]\d", zones[row]):
            raise table.bad_cell(column, row, "has an impossible offset from UTC")
        if flags.zone is None:
            raise unclear_zone(
                f"line {table.lines[row]}, column {table.headers[column]!r}: {zones[row][:40]!r}"
            )
    return replace(clock, offset=offset)


def _interval_end(zone: str) -> float:
    return clock_seconds(zone[1:]) if re.fullmatch(r"-\d\d?:\d\d", zone) else np.nan


def _numbers(table: Table, column: int) -> Floats:
    def number(cell: str) -> float:
        return float(cell.replace(",", ".")) if re.fullmatch(r"[0-9]{1,19}([.,][0-9]*)?", cell) else np.nan

    values = _by_value(table.columns[column], lambda cells: [number(cell) for cell in cells])
    _require(table, column, ~np.isnan(values), "is not a time")
    return values


def _with_periods(
    table: Table, days: Times, columns: tuple[int, ...], flags: TimeFlags, notes: list[str]
) -> Clock:
    """Hours from 0 are read off the clock. Periods from 1 are counted, so a day may have 92 or 100."""
    column, blank = columns[0], [""] * len(days)
    number, header, unknown = _numbers(table, column), table.headers[column], np.full(len(days), np.nan)
    minutes = [i for i, text in enumerate(table.headers) if plain(text) in ("minute", "min", "minutes")]
    if number.max() > 300 and np.all(number % 100 < 60):  # 615 for 06:15
        clocks = [f"{n // 100:.0f}:{n % 100:02.0f}" for n in number]
        return _with_clock(table, days, _Stamps(blank, clocks, blank, blank, blank), columns, flags, notes)
    is_hours = bool(re.match(r"h|stunde|ora", plain(header)))
    if minutes or (is_hours and number.max() < 24 and not _END.search(plain(header))):
        seconds = 3600 * number + (60 * _numbers(table, minutes[0]) if minutes else 0)
        _require(table, column, seconds <= _DAY, "is not an hour of the day")
        wall = days + seconds.round().astype("timedelta64[s]")
        return _zoned(
            table, Clock(wall, unknown, np.zeros(len(days)), None, (*columns, *minutes)), blank, flags
        )
    first = 0 if number.min() == 0 else 1
    count = number.max() + 1 - first
    counts = (n for n in (24, 48, 96, 144, 288) if abs(count - n) <= n / 24)
    per_day = 24 if is_hours and count <= 25 else next(counts, None)
    if per_day is None or np.any(number % 1):
        raise InputError(
            f"the column {header!r} runs to {number.max():g}, which does not tell how long a period is; "
            "give times of day like 06:15, or at least one whole day"
        )
    first = {"start": 0, "end": 1}.get(flags.marks or "", first)
    notes.append(
        f"{header!r} counts periods of {1440 // per_day} minutes, number {first} starting at midnight"
    )
    clock = Clock(days, unknown, (number - first) * _DAY / per_day, "interval", columns)
    return _zoned(table, clock, blank, flags)


def _numeric_clock(table: Table, chosen: list[int], flags: TimeFlags, notes: list[str]) -> Clock:
    """Times without a written date: year, month and day apart, 20211022, spreadsheet days, or Unix time."""
    parts = calendar_columns(table.headers)
    if parts:
        columns = tuple(parts[part] for part in ("day", "month", "year") if part in parts)
        day, month, *year = (_calendar_numbers(table, column) for column in columns)
        years = year[0] if year else np.full(len(day), UNDATED_YEAR)
        dates = [f"{y:04.0f}-{m:.0f}-{d:.0f}" for y, m, d in zip(years, month, day, strict=True)]
        _require(table, columns[0], years < 10_000, "is not in a year of four digits")
    else:
        found = chosen or [i for i, header in enumerate(table.headers) if is_time_header(header)]
        if not found or not is_number(table.columns[found[0]][0]):
            raise InputError(f"none of the columns {listed(table.headers)} holds dates; {_SPELLING}")
        columns, number = (found[0],), _numbers(table, found[0])
        if _is_compact(number):
            return _compact_clock(table, found[0], flags, notes)
        if not 17e6 < number[0] < 23e6:
            return _counted_clock(table, found[0], number, flags, notes)
        dates = [f"{n // 10_000 % 10_000:04.0f}-{n // 100 % 100:.0f}-{n % 100:.0f}" for n in number]
    days = _by_value(dates, lambda distinct: parse_dates(distinct, None, notes))
    _require(table, columns[0], ~np.isnat(days), "is not a day of the calendar")
    days = _in_year(table, columns[0], days, not parts or "year" in parts, flags, notes)
    return _with_time_of_day(table, days, columns, [i for i in chosen if i not in columns], flags, notes)


def _calendar_numbers(table: Table, column: int) -> Floats:
    """An empty cell takes the number above it, and a month may have its name."""
    cells = carried_down(table.columns[column])
    named = _by_value(cells, lambda distinct: [str(month_number(cell) or cell) for cell in distinct])
    return _numbers(_with_column(table, column, named.tolist()), column)


def _with_column(table: Table, column: int, cells: Sequence[str]) -> Table:
    return replace(table, columns=[*table.columns[:column], tuple(cells), *table.columns[column + 1 :]])


def _is_compact(number: Floats) -> bool:
    """Whether times are like 202110220615. Only its step of 1 tells 2021102206 from Unix seconds."""
    is_hourly = 19e8 < number[0] < 21e8 and len(number) > 1 and np.median(np.abs(np.diff(number))) == 1
    return bool(is_hourly or 19e10 < number[0] < 21e10 or 19e12 < number[0] < 21e12)


def _compact_clock(table: Table, column: int, flags: TimeFlags, notes: list[str]) -> Clock:
    table = _with_column(table, column, [f"{cell[:8]} {cell[8:]:0<4}" for cell in table.columns[column]])
    stamps = _stamps(table, column)
    return _with_clock(table, _days(table, column, stamps, flags, notes), stamps, (column,), flags, notes)


def _counted_clock(table: Table, column: int, number: Floats, flags: TimeFlags, notes: list[str]) -> Clock:
    scales = (  # name, seconds in one count, seconds from the count's zero to 1970, offset from UTC
        ("spreadsheet days since 1900", _DAY, 25569 * _DAY, np.nan),
        ("Unix seconds", 1, 0, 0),
        ("Unix milliseconds", 1e-3, 0, 0),
    )
    for name, unit, origin, offset in scales:
        seconds = number * unit - origin
        plausible = (seconds > 3e8) & (seconds < 4.2e9)  # 1980 to 2100
        if plausible[0]:
            _require(table, column, plausible, f"is not a time in {name}")
            notes.append(f"{table.headers[column]!r} was read as {name}")
            wall = seconds.round().astype("int64").astype("datetime64[s]")
            wall = _in_year(table, column, wall, True, flags, notes)
            if np.any(seconds % _DAY):
                marks = _header_marks(table.headers[column])
                return Clock(wall, np.full(len(wall), offset), np.zeros(len(wall)), marks, (column,))
            return _with_time_of_day(table, wall, (column,), [], flags, notes)
    raise table.bad_cell(column, 0, f"is not a date and time; {_SPELLING}")
