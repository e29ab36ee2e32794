"""Reading a table into a profile, step by step."""

from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from scenarios.base import InputError
from scenarios.profiles._columns import assign_columns
from scenarios.profiles._powers import read_numbers, read_powers, with_role_units
from scenarios.profiles._profile import Layout, Profile
from scenarios.profiles._reading import parse_reading
from scenarios.profiles._row_times import place_rows
from scenarios.profiles._tracks import build_tracks
from scenarios.schema import Case
from scenarios.tables import read_clock, read_table, widened, with_unit_columns


def read_profile(
    path: str | Path,
    case: Case | None,
    columns: Mapping[str, str] = MappingProxyType({}),
    timezone: str | None = None,
    units: str | None = None,
    date_order: str | None = None,
    *,
    with_load: bool = False,
    **flags: Any,
) -> Profile:
    """Read a table. `columns` is --column, and the arguments after it are the flags of their names.

    Without a case only the renewables are read, unless `with_load`.
    """
    reading = parse_reading(columns, timezone, units, date_order, **flags)
    notes: list[str] = []
    try:
        table = read_table(Path(path), reading.time.named.values(), notes, timed=not reading.time.first_time)
        clock = read_clock(table, reading.time, notes)
        table, unit_columns = with_unit_columns(table, reading.unit, clock.columns)
        if wide := widened(table, clock, reading.site, unit_columns, notes):
            (table, clock), unit_columns = wide, []
        feeds = assign_columns(table, case, reading, {*clock.columns, *unit_columns}, with_load, notes)
        values, stated = read_numbers(table, feeds, notes)
        stated = with_role_units(stated, feeds, reading.role_units)
        times = place_rows(table, clock, np.column_stack(list(values.values())), reading.time.zone, notes)
        powers = read_powers(table, feeds, values, stated, times, reading, notes)
        time, tracks = build_tracks(table, feeds, powers, reading, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    layout = Layout(
        tuple(table.headers), clock.columns, tuple(unit_columns), times.marks or "start", times.step
    )
    return Profile(
        Path(path), case, time, times.zone, tuple(tracks), tuple(dict.fromkeys(notes)), layout, reading
    )
