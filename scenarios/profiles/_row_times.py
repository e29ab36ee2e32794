"""The rows of a table in order, each at its own UTC time."""

from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np

from scenarios.base import MAX_YEARS, Floats, InputError, Ints, Times, format_time
from scenarios.profiles._resample import MAX_STEP_SECONDS, usual_step
from scenarios.tables import Clock, Table, local_to_utc, stated_zone

_HOUR = 3600
_WEEK = 7 * 24 * _HOUR
_NAME_THE_ZONE = "give the file's time zone, like --timezone Europe/Paris"


@dataclass(frozen=True)
class RowTimes:
    rows: Ints  # [reading], the table's rows that hold values, by time, without repeats
    seconds: Ints  # [reading], since 1970 UTC, at which each begins
    zone: tzinfo  # of the file's clock


def place_rows(table: Table, clock: Clock, values: Floats, zone: tzinfo | None, notes: list[str]) -> RowTimes:
    """`values` [row, column] tell empty rows, and a row given twice from two rows at one time."""
    rows: Ints = np.flatnonzero(~np.isnan(values).all(axis=1))
    if len(rows) < 2:
        raise InputError("fewer than two rows hold values")
    time, zone = _utc_times(table, clock, rows, zone, notes)
    seconds = time[rows].astype("int64")
    if np.median(np.abs(np.diff(seconds))) >= 58:
        seconds = (seconds + 30) // 60 * 60  # loggers and spreadsheets miss the minute by seconds
    if np.any(np.diff(seconds) < 0):
        notes.append("the rows were not in order of time and were sorted")
    order = np.argsort(seconds, kind="stable")
    rows, seconds = _without_repeats(table, clock, values, rows[order], seconds[order], notes)
    step = _check_spacing(table, clock, rows, seconds)
    if clock.marks_ends:
        seconds = seconds - step
        notes.append(f"times mark the ends of the readings, which begin {step / 60:g} minutes earlier")
    return RowTimes(rows, seconds, zone)


def _utc_times(
    table: Table, clock: Clock, rows: Ints, zone: tzinfo | None, notes: list[str]
) -> tuple[Times, tzinfo]:
    column, has_offset = clock.columns[0], ~np.isnan(clock.offset)
    elapsed = clock.elapsed.astype("timedelta64[s]")
    by_offset = clock.wall - np.nan_to_num(clock.offset).astype("timedelta64[s]")
    if has_offset.all():
        if zone is not None:
            notes.append("the file's times state their offset from UTC, so --timezone does not move them")
        return by_offset, zone or timezone(timedelta(seconds=float(clock.offset[-1])))
    if zone is None:
        zone = stated_zone(" ".join(table.headers[i] for i in clock.columns), table.title)
        if zone not in (None, UTC):
            notes.append(f"times were read as {zone}, as the file indicates (--timezone overrides)")
    if zone is None:
        if has_offset.any():
            cause = f"has no offset from UTC, though other rows do; {_NAME_THE_ZONE}"
            raise table.bad_cell(column, int(has_offset.argmin()), cause)
        _refuse_skipped_hour(table, clock)
        notes.append("the file names no time zone, so its times were taken as UTC (--timezone overrides)")
        zone = UTC
    local = local_to_utc(clock.wall, zone)
    if clock.marks_ends:  # an end that falls on a clock change may be written by the old clock or the new
        second = np.timedelta64(1, "s")
        by_old_clock = local_to_utc(clock.wall - second, zone) + second
        local = max(local, by_old_clock, key=lambda time: len(np.unique(time[~np.isnat(time)])))
    time = np.where(has_offset, by_offset, local) + elapsed
    if (skipped := np.isnat(time[rows])).any():
        cause = (
            f"never occurs in {zone}; if the clock ignores summer time, give an offset like --timezone +01:00"
        )
        raise table.bad_cell(column, int(rows[skipped.argmax()]), cause)
    return time, zone


def _refuse_skipped_hour(table: Table, clock: Clock) -> None:
    """Exactly one hour absent on a Sunday night in spring is a clock change, not a gap to fill."""
    time = clock.wall + clock.elapsed.astype("timedelta64[s]")
    steps = np.abs(np.diff(time.astype("int64")))
    for row in np.flatnonzero(steps == usual_step(steps) + _HOUR):
        moment = max(time[row], time[row + 1]).item()
        if moment.weekday() == 6 and moment.month in (3, 4, 9, 10) and 1 <= moment.hour <= 4:
            cause = f"follows a skipped hour, as when summer time begins; {_NAME_THE_ZONE}, or --timezone UTC"
            raise table.bad_cell(clock.columns[0], int(row) + 1, cause)


def _without_repeats(
    table: Table, clock: Clock, values: Floats, rows: Ints, seconds: Ints, notes: list[str]
) -> tuple[Ints, Ints]:
    repeats = np.flatnonzero(np.diff(seconds) == 0) + 1
    same = np.isclose(values[rows[repeats]], values[rows[repeats - 1]], rtol=0, atol=0, equal_nan=True)
    if not same.all():
        at = repeats[same.all(axis=1).argmin()]
        raise table.bad_cell(
            clock.columns[0],
            int(rows[at]),
            f"is the time of line {table.lines[rows[at - 1]]} again, with other values; if summer time ends "
            f"there, {_NAME_THE_ZONE}; otherwise keep one row for each time and one column for each site",
        )
    if len(repeats):
        notes.append(f"dropped {len(repeats)} repeated row(s), such as line {table.lines[rows[repeats[0]]]}")
    return np.delete(rows, repeats), np.delete(seconds, repeats)


def _check_spacing(table: Table, clock: Clock, rows: Ints, seconds: Ints) -> int:
    """The usual step in seconds, once mistyped dates and too long a step or span are ruled out."""
    steps = np.diff(seconds)
    if not len(steps):
        raise InputError("all rows have the same time")
    step = usual_step(steps)
    if step > MAX_STEP_SECONDS:
        raise InputError(f"the rows are {step / 60:g} minutes apart; the longest step that can be used is 60")
    far = np.concatenate([[True], steps > _WEEK, [True]])
    if (alone := far[:-1] & far[1:]).any():
        cause = "is more than a week from every other row; correct its date or remove it"
        raise table.bad_cell(clock.columns[-1], int(rows[alone.argmax()]), cause)
    if seconds[-1] - seconds[0] > MAX_YEARS * 366 * 24 * _HOUR:
        first, last = (format_time(time) for time in seconds[[0, -1]].astype("datetime64[s]"))
        line = table.lines[rows[steps.argmax() + 1]]
        raise InputError(
            f"the rows span {first} to {last}, more than the limit of {MAX_YEARS} years; "
            f"the longest jump is to line {line}"
        )
    return step
