"""From a table to one track for each load or renewable column: actual and forecast shares in every slot."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from scenarios.base import SLOT, SLOT_SECONDS, Bools, Floats, InputError, Times
from scenarios.profiles._columns import Feed
from scenarios.profiles._resample import Series, durations, resample, usual_step
from scenarios.profiles._row_times import RowTimes
from scenarios.profiles._shares import Readings, to_shares
from scenarios.tables import MAX_CELLS, CellError, NumberColumn, Table, listed, stated_unit, title_unit


@dataclass(frozen=True, eq=False)
class Track:
    feed: Feed
    header: str
    actual: Floats  # [slot], NaN in gaps too long to fill
    forecast: Floats  # [slot]
    measured: Bools  # [slot], the actual is no filled gap
    paired: Bools  # [slot], neither actual nor forecast involves a gap
    unforeseen: Bools  # [slot], nothing came before, so the actual stands in for the forecast


def read_numbers(
    table: Table, feeds: Sequence[Feed], notes: list[str]
) -> tuple[dict[int, Floats], dict[int, str | None]]:
    """The values [row] and the stated unit of each column that a feed uses."""
    cleaned = {}
    for column in dict.fromkeys(column for feed in feeds for column in feed.columns):
        with _cells_of(table, column):
            cleaned[column] = NumberColumn(table.columns[column])
    marks = {column: cells.evident_mark() for column, cells in cleaned.items()}
    evident = {mark for mark in marks.values() if mark}
    values = {}
    for column, cells in cleaned.items():
        with _cells_of(table, column):
            mark = marks[column] or (next(iter(evident)) if len(evident) == 1 else None)
            if mark is None:
                mark, note = cells.likely_mark(table.separator)
                notes.extend([f"in {table.headers[column]!r}, {note}"] if note else [])
            values[column] = cells.values(mark)
    units = {i: stated_unit(cells.unit) or stated_unit(table.headers[i]) for i, cells in cleaned.items()}
    return values, units if any(units.values()) else dict.fromkeys(units, title_unit(table.title))


@contextmanager
def _cells_of(table: Table, column: int) -> Iterator[None]:
    try:
        yield
    except CellError as error:
        raise table.bad_cell(column, error.row, error.cause) from None


def build_tracks(
    table: Table,
    feeds: Sequence[Feed],
    values: Mapping[int, Floats],
    stated: Mapping[int, str | None],
    times: RowTimes,
    units: str | None,
    notes: list[str],
) -> tuple[Times, list[Track]]:
    """The start of every slot that the file touches, and the feeds' tracks over them."""
    origin, row_step = times.seconds[0] // SLOT_SECONDS * SLOT_SECONDS, usual_step(np.diff(times.seconds))
    seconds, lasting, readings = {}, {}, {}
    for column, cells in values.items():
        held = ~np.isnan(cells[times.rows])
        if not held.any():
            raise InputError(f"the column {table.headers[column]!r} holds no values")
        seconds[column] = times.seconds[held] - origin
        lasting[column] = durations(seconds[column], row_step)
        unit, power = stated[column], cells[times.rows[held]]
        if unit and unit.endswith("wh"):
            unit, power = unit[:-1], power * 3600 / lasting[column]
            notes.append(f"{table.headers[column]!r} is energy in each step and was turned into mean power")
        readings[column] = Readings(times.rows[held], power, unit)
    slots = -(-max(int(seconds[i][-1] + lasting[i][-1]) for i in values) // SLOT_SECONDS)
    if slots * len(values) > MAX_CELLS:
        raise InputError(
            f"{len(values)} columns over {slots:,} slots exceed the limit of {MAX_CELLS:,} values"
        )
    tracks = []
    steps: set[int] = set()
    for feed, shares in zip(feeds, to_shares(table, feeds, readings, units, notes), strict=True):
        series = [resample(seconds[i], lasting[i], shares[i], slots) for i in feed.columns]
        steps.update(*(one.steps for one in series))
        tracks.append(_track(feed, table.headers[feed.actual], series, notes))
    notes.extend(_resampling_notes(steps, tracks, aligned=not np.any(times.seconds % SLOT_SECONDS)))
    return np.datetime64(int(origin), "s") + SLOT * np.arange(slots), tracks


def _track(feed: Feed, header: str, series: list[Series], notes: list[str]) -> Track:
    actual = series[0]
    forecast, paired = actual.persistence, actual.fresh
    if feed.forecast is not None:
        given = series[1]
        forecast, paired = np.where(given.measured, given.value, forecast), given.measured
        if lacking := np.count_nonzero(actual.measured & ~given.measured):
            notes.append(f"the forecast of {header!r} is absent in {lacking} slot(s); persistence stands in")
    unforeseen = np.isnan(forecast)
    forecast = np.where(unforeseen, actual.value, forecast)
    return Track(feed, header, actual.value, forecast, actual.measured, paired & actual.measured, unforeseen)


def _resampling_notes(steps: set[int], tracks: list[Track], aligned: bool) -> Iterator[str]:
    def minutes(chosen: list[int]) -> str:
        return " or ".join(f"{step / 60:.3g}" for step in sorted(chosen)[:4])

    persistent = list(dict.fromkeys(track.header for track in tracks if track.feed.forecast is None))
    if fine := [step for step in steps if step < SLOT_SECONDS]:
        yield f"readings {minutes(fine)} minute(s) apart were averaged over each 15-minute slot"
    if coarse := [step for step in steps if step > SLOT_SECONDS]:
        lag = "; persistence uses the last finished reading, so it errs more than on 15-minute data"
        yield f"readings {minutes(coarse)} minutes apart were held over their slots{lag * bool(persistent)}"
    if steps == {SLOT_SECONDS} and not aligned:
        yield "readings that straddle two slots were shared between them"
    if persistent:
        yield f"the forecast of {listed(persistent, 6)} is persistence, the last value known before the slot"
