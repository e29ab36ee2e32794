"""Reading a table, and the weather beside it, into a profile, step by step."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, timedelta, timezone, tzinfo
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from scenarios.base import InputError, about
from scenarios.profiles._beside import brought_to
from scenarios.profiles._cells import read_numbers
from scenarios.profiles._columns import assign_columns
from scenarios.profiles._powers import read_powers
from scenarios.profiles._profile import Layout, Profile
from scenarios.profiles._reading import Columns, Reading, parse_reading
from scenarios.profiles._row_times import place_rows
from scenarios.profiles._shares import to_shares
from scenarios.profiles._speeds import checked_for_speed
from scenarios.profiles._sums import with_sums
from scenarios.profiles._tracks import Supply, build_tracks, span_of
from scenarios.profiles._weather import Converter
from scenarios.schema import Case
from scenarios.tables import DRIVES, read_clock, read_table_or_weather, widened, with_unit_columns


@dataclass(frozen=True, eq=False)
class _File:
    layout: Layout
    supplies: list[Supply]
    notes: list[str]
    has_zone: bool  # whether it or a flag names its clock

    @property
    def local_zone(self) -> tzinfo:
        """The clock of the people who live there, as far as the file tells."""
        station = self.layout.station
        return timezone(timedelta(hours=station.local_hours)) if station else self.layout.zone


def read_profile(
    path: str | Path | None,
    case: Case | None,
    columns: Columns = MappingProxyType({}),
    timezone: str | None = None,
    units: str | None = None,
    date_order: str | None = None,
    *,
    with_load: bool = False,
    weather: str | Path | None = None,
    **flags: Any,
) -> Profile:
    """Read a table. `columns` is --column, and the arguments after it are the flags of their names.

    Without a case only the renewables are read, unless `with_load`. Without a `path` there is only `weather`.
    """
    reading = parse_reading(columns, timezone, units, date_order, case=case, **flags)
    if weather is None and (reading.weather.zone or reading.weather.marks):
        raise InputError("--weather-timezone and --weather-time-marks need --weather")
    if path is not None and weather is not None:
        files = _read_both(Path(path), Path(weather), case, reading, with_load)
    elif path is not None:
        files = [_in_year(_read_file(Path(path), case, reading, with_load), reading)]
    elif weather is not None:
        files = [_in_year(_read_file(Path(weather), case, reading.of_weather_alone(), False), reading)]
    else:
        raise InputError("give a profile, a weather file or both")
    first = files[0]
    notes = [*first.notes, *(f"{file.layout.path.name}: {note}" for file in files[1:] for note in file.notes)]
    supplies = [replace(each, file=number) for number, file in enumerate(files) for each in file.supplies]
    with about(first.layout.path):
        if reading.weather.wind_height_m and not any(s.feed.role.kind == "wind_speed" for s in supplies):
            raise InputError(
                "--wind-height is given, but no wind speed is in use (--column wind_speed=HEADER)"
            )
        time, tracks = build_tracks(supplies, notes)
    zone = (reading.time.zone or first.local_zone) if first.layout.station else first.layout.zone
    layouts = tuple(file.layout for file in files)
    return Profile(case, time, zone, tuple(tracks), tuple(dict.fromkeys(notes)), layouts, reading)


def _read_both(path: Path, beside: Path, case: Case | None, reading: Reading, with_load: bool) -> list[_File]:
    """The profile and then the weather. A file that names no clock is on the other's."""

    def read_weather(usual_zone: tzinfo | None) -> _File:
        with _with_flags_of_weather():
            weather = _read_file(beside, case, reading.of_weather_beside(usual_zone), False)
        return replace(weather, notes=list(map(_flags_of_weather, weather.notes)))

    weather = read_weather(reading.time.zone)
    kinds = sorted({DRIVES[supply.feed.role.kind] for supply in weather.supplies})
    rest = reading.without_weather(kinds, weather.local_zone if weather.has_zone else None)
    profile = _read_file(path, case, rest, with_load=with_load or case is None)
    if not weather.has_zone and profile.layout.zone not in (UTC, reading.time.zone):
        weather = read_weather(profile.layout.zone)
    weather.notes.append(f"it feeds the {' and '.join(kinds)} sites, in place of any column of {path.name}")
    return [profile, _brought_to(weather, *span_of(profile.supplies), keep_dates=True)]


def _in_year(file: _File, reading: Reading) -> _File:
    """A table has taken --year as its dates were read, but pvlib's files have not."""
    if file.layout.station is None or reading.time.year is None:
        return file
    edges = np.array([reading.time.year - 1970, reading.time.year - 1969], dtype="datetime64[Y]")
    first, last = edges.astype("datetime64[s]").astype("int64") - file.layout.offset_seconds
    return _brought_to(file, int(first), int(last), keep_dates=False)


def _brought_to(file: _File, first: int, last: int, keep_dates: bool) -> _File:
    station, offset = file.layout.station, file.layout.offset_seconds
    is_typical = not keep_dates or (station is not None and station.is_typical)
    with about(file.layout.path):
        supplies = [brought_to(each, first, last, offset, is_typical, file.notes) for each in file.supplies]
    return replace(file, supplies=supplies)


def _read_file(path: Path, case: Case | None, reading: Reading, with_load: bool) -> _File:
    notes: list[str] = []
    with about(path):
        sought = [header for headers in reading.roles.values() for header in headers]
        timed = not reading.time.first_time
        table, clock, station = read_table_or_weather(
            path, reading.time.named.values(), sought, notes, timed, as_table=reading.names_power
        )
        if clock is None:
            clock = read_clock(table, reading.time, notes)
        elif reading.time.marks:
            notes.append("its format settles what a time marks, so --time-marks does not move it")
        table, unit_columns = with_unit_columns(table, reading.unit, clock.columns)
        if wide := widened(table, clock, reading.site, unit_columns, notes):
            (table, clock), unit_columns = wide, []
        table, named = with_sums(table, reading.roles)
        taken = {*clock.columns, *unit_columns}
        feeds = assign_columns(table, case, reading, named, taken, with_load, notes)
        used = [part for feed in feeds for part in table.parts(*feed.columns)]
        helpers = {column: str(role) for feed in feeds for role, column in feed.helpers}
        numbers = read_numbers(table, [*used, *helpers], reading.decimal_mark, notes)
        feeds = [
            checked_for_speed(feed, table, numbers[feed.actual], case, reading, notes)
            if feed.actual in numbers  # a sum is power
            else feed
            for feed in feeds
        ]
        values = np.column_stack([numbers[column].values for column in used])
        times = place_rows(table, clock, values, reading, notes)
        readings = read_powers(table, feeds, numbers, times, reading, notes)
        powers = [feed for feed in feeds if not feed.is_weather]
        supplies = to_shares(table, powers, readings, reading, notes)
        converter = Converter(table, readings, case, station, reading, notes)
        supplies += [supply for feed in feeds if feed.is_weather for supply in converter.supplies(feed)]
    layout = Layout(
        path=path,
        headers=tuple(table.headers),
        time_columns=clock.columns,
        unit_columns=tuple(unit_columns),
        summed_columns=tuple(table.parts(*table.sums)),
        helper_columns=helpers,
        marks=times.marks or "start",
        step_seconds=times.step,
        zone=timezone(timedelta(seconds=times.offset)) if station else times.zone,
        offset_seconds=times.offset,
        station=station,
    )
    return _File(layout, supplies, notes, times.has_zone)


def _flags_of_weather(text: str) -> str:
    """Beside a profile, the weather's clock has flags of its own."""
    text = text.replace("as its zone", "as its --timezone")
    return text.replace("--timezone", "--weather-timezone").replace("--time-marks", "--weather-time-marks")


@contextmanager
def _with_flags_of_weather() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(_flags_of_weather(str(error))) from None
