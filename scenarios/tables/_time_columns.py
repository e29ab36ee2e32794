"""A table's clock readings, from one column or several, before any time zone is applied."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from scenarios.base import Bools, Floats, InputError, Times
from scenarios.tables._headers import is_time_header, plain
from scenarios.tables._numbers import is_number
from scenarios.tables._stamps import Stamp, clock_seconds, parse_dates, split_stamp
from scenarios.tables._table import Table, find_column, listed
from scenarios.tables._zones import offset_seconds

_END = re.compile(r"\b(end|ending|ende|bis|to|until|fin|he)\b")
_PERIOD = re.compile(r"(settlement |trading )?(period|interval|slot|quarter)|(hour|hr|he|hh|stunde|hora)\b.*")
_DAY = 86400


@dataclass(frozen=True)
class Clock:
    """A row's time is `wall`, taken to UTC by `offset` or else by the time zone, plus `elapsed`."""

    wall: Times  # [row]
    offset: Floats  # [row], seconds ahead of UTC, NaN where the row states none
    elapsed: Floats  # [row], seconds: numbered periods count from midnight whatever the clock does
    marks_ends: bool  # whether a time is the end of its reading
    columns: tuple[int, ...]  # the first is the one that messages point at


def read_clock(table: Table, named: Mapping[str, str], date_order: str | None, notes: list[str]) -> Clock:
    chosen = [find_column(table, name, named[name]) for name in ("date", "time") if name in named]
    column = next((i for i in chosen if _holds(table, i, "date")), None)
    if column is None and "date" not in named and not (chosen and _is_counted(table, chosen[0])):
        column = _best_column(table, "date")
    if column is None:
        return _numeric_clock(table, chosen, notes)
    stamps = _stamps(table, column)
    days = _days(table, column, stamps, date_order, notes)
    others = [i for i in chosen if i != column]
    if not others and len(set(stamps.clock)) > 1:
        return _with_clock(table, days, stamps, column, (column,))
    return _with_time_of_day(table, days, (column,), others, notes)


def _is_counted(table: Table, column: int) -> bool:
    """Whether the column's numbers are too large for times of day, and so include the date."""
    return re.match(r"[1-9][0-9]{4,}([.,]|$)", table.columns[column][0]) is not None


@dataclass(frozen=True)
class _Stamps:
    date: Sequence[str]
    clock: Sequence[str]
    zone: Sequence[str]
    end: Sequence[str]


def _stamps(table: Table, column: int) -> _Stamps:
    nothing = Stamp("", "", "", "")
    return _Stamps(*zip(*(split_stamp(cell) or nothing for cell in table.columns[column]), strict=True))


def _days(table: Table, column: int, stamps: _Stamps, date_order: str | None, notes: list[str]) -> Times:
    _require(table, column, np.array([bool(date) for date in stamps.date]), "has no date")
    days = _by_value(stamps.date, lambda dates: parse_dates(dates, date_order, notes))
    _require(table, column, ~np.isnat(days), "is not a date" + f" in {date_order} order" * bool(date_order))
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
    table: Table, days: Times, date_columns: tuple[int, ...], chosen: list[int], notes: list[str]
) -> Clock:
    """Days joined with a column of times of day, or of numbered periods."""
    column = chosen[0] if chosen else _best_column(table, "clock")
    if column is None or column in date_columns:
        clocks = (i for i in range(len(table.headers)) if i not in date_columns and _holds(table, i, "clock"))
        periods = (i for i, header in enumerate(table.headers) if _PERIOD.fullmatch(plain(header)))
        named_time = (i for i, header in enumerate(table.headers) if plain(header) == "time")
        column = next((i for i in (*clocks, *periods, *named_time) if i not in date_columns), None)
    if column is None:
        raise InputError(
            f"the column {table.headers[date_columns[0]]!r} gives no times of day that change; rows must be "
            "1 to 60 minutes apart (--column time=HEADER names a column of times of day)"
        )
    if _holds(table, column, "clock"):
        return _with_clock(table, days, _stamps(table, column), column, (column, *date_columns))
    return _with_periods(table, days, column, date_columns, notes)


def _with_clock(table: Table, days: Times, stamps: _Stamps, column: int, columns: tuple[int, ...]) -> Clock:
    seconds = _by_value(stamps.clock, lambda clocks: [clock_seconds(clock) for clock in clocks])
    written = np.array([bool(date or clock) for date, clock in zip(stamps.date, stamps.clock, strict=True)])
    _require(table, column, written & ~np.isnan(seconds), "is not a time of day")
    # In 06:00-06:15 the second part ends an interval; it is no offset from UTC.
    ends = _by_value(stamps.zone, lambda zones: [_interval_end(zone) for zone in zones])
    is_interval = bool(np.all((ends - seconds - 1) % _DAY < 3600))
    offset = _by_value(
        stamps.zone, lambda zones: [np.nan if is_interval else offset_seconds(z) for z in zones]
    )
    if not is_interval:
        readable = _by_value(stamps.zone, lambda zones: [not re.search(r"\d", zone) for zone in zones])
        _require(table, column, readable | ~np.isnan(offset), "has an impossible offset from UTC")
    says_end = bool(_END.search(plain(table.headers[column]))) or (
        seconds.max() == _DAY and seconds.min() > 0
    )
    marks_ends = says_end and not is_interval and not stamps.end[0]
    return Clock(days + seconds.astype("timedelta64[s]"), offset, np.zeros(len(days)), marks_ends, columns)


def _interval_end(zone: str) -> float:
    return clock_seconds(zone[1:]) if re.fullmatch(r"-\d\d?:\d\d", zone) else np.nan


def _numbers(table: Table, column: int) -> Floats:
    def number(cell: str) -> float:
        return float(cell.replace(",", ".")) if re.fullmatch(r"[0-9]{1,19}([.,][0-9]*)?", cell) else np.nan

    values = _by_value(table.columns[column], lambda cells: [number(cell) for cell in cells])
    _require(table, column, ~np.isnan(values), "is not a time")
    return values


def _with_periods(
    table: Table, days: Times, column: int, date_columns: tuple[int, ...], notes: list[str]
) -> Clock:
    """Hours from 0 are read off the clock. Periods from 1 are counted, so a day may have 92 or 100."""
    number, header = _numbers(table, column), table.headers[column]
    unknown, columns = np.full(len(days), np.nan), (column, *date_columns)
    minutes = [i for i, text in enumerate(table.headers) if plain(text) in ("minute", "min", "minutes")]
    if number.max() > 300 and np.all(number % 100 < 60):  # 615 for 06:15
        clocks, blank = [f"{n // 100:.0f}:{n % 100:02.0f}" for n in number], [""] * len(number)
        return _with_clock(table, days, _Stamps(blank, clocks, blank, blank), column, columns)
    is_hours = bool(re.match(r"h|stunde", plain(header)))
    if minutes or (is_hours and number.max() < 24 and not _END.search(plain(header))):
        seconds = 3600 * number + (60 * _numbers(table, minutes[0]) if minutes else 0)
        _require(table, column, seconds <= _DAY, "is not an hour of the day")
        wall = days + seconds.round().astype("timedelta64[s]")
        return Clock(wall, unknown, np.zeros(len(days)), False, (*columns, *minutes))
    first = 0 if number.min() == 0 else 1
    count = number.max() + 1 - first
    counts = (n for n in (24, 48, 96, 144, 288) if abs(count - n) <= n / 24)
    per_day = 24 if is_hours and count <= 25 else next(counts, None)
    if per_day is None or np.any(number % 1):
        raise InputError(
            f"the column {header!r} runs to {number.max():g}, which does not tell how long a period is; "
            "give times of day like 06:15, or at least one whole day"
        )
    notes.append(
        f"{header!r} counts periods of {1440 // per_day} minutes, number {first} starting at midnight"
    )
    return Clock(days, unknown, (number - first) * _DAY / per_day, False, columns)


def _numeric_clock(table: Table, chosen: list[int], notes: list[str]) -> Clock:
    """Times without a written date: year, month and day apart, 20211022, spreadsheet days, or Unix time."""
    headers = [plain(header) for header in table.headers]
    if {"year", "month", "day"} <= set(headers):
        columns = tuple(headers.index(part) for part in ("day", "month", "year"))
        day, month, year = (_numbers(table, column) for column in columns)
        dates = [f"{y:04.0f}-{m:.0f}-{d:.0f}" for y, m, d in zip(year, month, day, strict=True)]
        _require(table, columns[0], year < 10_000, "is not in a year of four digits")
    else:
        found = chosen or [i for i, header in enumerate(table.headers) if is_time_header(header)]
        if not found or not is_number(table.columns[found[0]][0]):
            raise InputError(
                f"none of the columns {listed(table.headers)} holds dates; write times like 2021-10-22 06:00"
            )
        columns, number = (found[0],), _numbers(table, found[0])
        if _is_compact(number):
            return _compact_clock(table, found[0], notes)
        if not 17e6 < number[0] < 23e6:
            return _counted_clock(table, found[0], number, notes)
        dates = [f"{n // 10_000 % 10_000:04.0f}-{n // 100 % 100:.0f}-{n % 100:.0f}" for n in number]
    days = _by_value(dates, lambda distinct: parse_dates(distinct, None, notes))
    _require(table, columns[0], ~np.isnat(days), "is not a day of the calendar")
    return _with_time_of_day(table, days, columns, [i for i in chosen if i not in columns], notes)


def _is_compact(number: Floats) -> bool:
    """Whether times are like 202110220615. Only its step of 1 tells 2021102206 from Unix seconds."""
    is_hourly = 19e8 < number[0] < 21e8 and len(number) > 1 and np.median(np.abs(np.diff(number))) == 1
    return bool(is_hourly or 19e10 < number[0] < 21e10 or 19e12 < number[0] < 21e12)


def _compact_clock(table: Table, column: int, notes: list[str]) -> Clock:
    spaced = tuple(f"{cell[:8]} {cell[8:]:0<4}" for cell in table.columns[column])
    table = replace(table, columns=[*table.columns[:column], spaced, *table.columns[column + 1 :]])
    stamps = _stamps(table, column)
    return _with_clock(table, _days(table, column, stamps, None, notes), stamps, column, (column,))


def _counted_clock(table: Table, column: int, number: Floats, notes: list[str]) -> Clock:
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
            if np.any(seconds % _DAY):
                return Clock(wall, np.full(len(wall), offset), np.zeros(len(wall)), False, (column,))
            return _with_time_of_day(table, wall, (column,), [], notes)
    raise table.bad_cell(column, 0, "is not a date and time; write times like 2021-10-22 06:00")
