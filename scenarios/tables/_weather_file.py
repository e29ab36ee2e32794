"""TMY3, EPW, NSRDB and PVGIS files, read by pvlib, as tables whose times mark the start of each reading."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from importlib.util import find_spec
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.base import SLOT_SECONDS, InputError
from scenarios.tables._clock import Clock, in_year
from scenarios.tables._table import Table, first_table
from scenarios.tables._table_file import Row, Sheet, read_sheets
from scenarios.tables._table_text import plain

_HOUR = 3600
_MOST_LINES_ABOVE = 20
_HEADERS = {  # ours, by pvlib's name
    "wind_speed": "wind speed [m/s]",
    "pv_yield": "PV yield [W/kWp]",
    "poa_global": "POA irradiance [W/m2]",
    "ghi": "GHI [W/m2]",
    "dni": "DNI [W/m2]",
    "dhi": "DHI [W/m2]",
    "temp_air": "temperature [°C]",
}
_EPW_MISSING = {"wind_speed": 999, "ghi": 9999, "dni": 9999, "dhi": 9999, "temp_air": 99.9}  # and above
_MISSING = -999  # and below, in the other formats


@dataclass(frozen=True)
class Station:
    """What a weather file says of itself."""

    format: str
    latitude: float
    longitude: float
    local_hours: float  # of the place's standard time, ahead of UTC
    is_typical: bool  # whether its months come from several years
    sun_seconds: int  # from the middle of a reading to the moment at which it was taken
    wind_height_m: float


@dataclass(frozen=True, eq=False)
class _Content:
    data: Any  # pvlib's frame
    place: Mapping[str, Any]  # with a latitude and a longitude
    stamps: Any  # [row] on the file's clock, which is `clock_hours` ahead of UTC
    clock_hours: float
    local_hours: float | None  # None if the file does not say
    moment_hours: float | None = None  # from its stamp to the moment of a sample; None for a mean from there


def require_pvlib(purpose: str) -> None:
    if find_spec("pvlib") is None:
        raise InputError(f'{purpose} needs pvlib: pip install pvlib (in a clone: pip install ".[weather]")')


def read_table_or_weather(
    path: Path,
    time_headers: Collection[str],
    headers: Collection[str],
    notes: list[str],
    timed: bool,
    as_table: bool,
) -> tuple[Table, Clock | None, Station | None]:
    """Like `read_table`, but one of pvlib's formats brings its clock and station, unless `as_table`."""
    if path.suffix.lower() == ".tm2":
        raise InputError(f"is a TMY2 file; weather is read from {', '.join(_READERS)} files, and from tables")
    sheets = read_sheets(path, notes, with_pvgis=not as_table)
    first = list(islice(sheets, 1))
    if first and not as_table and (found := _recognised(first[0])):
        return _read_weather(*found, notes)
    return first_table(chain(first, sheets), time_headers, headers, notes, timed), None, None


def _recognised(sheet: Sheet) -> tuple[str, Sheet] | None:
    """The format, and the sheet without any lines that were added above its first."""
    rows = [[plain(cell[:50]) for cell in cells] for _, cells in sheet.rows[:_MOST_LINES_ABOVE]]
    if sheet.rows and sheet.rows[0][1][0].startswith("{"):
        return "PVGIS", sheet
    for position, (first, second) in enumerate(pairwise(rows)):
        if first[0] == "location" and second[0].startswith("design conditions"):
            name = "EPW"
        elif {"date mm dd yyyy", "time hh mm", "etr w m 2"} <= set(second):
            name = "TMY3"
        elif {"source", "location id", "local time zone"} <= set(first):
            name = "NSRDB"
        elif first[0].startswith("latitude decimal degrees") and second[0].startswith("longitude decimal"):
            name = "PVGIS"
        else:
            continue
        return name, replace(sheet, rows=sheet.rows[position:])
    return None


def _read_weather(name: str, sheet: Sheet, notes: list[str]) -> tuple[Table, Clock, Station]:
    require_pvlib(f"reading this {name} file")
    from pvlib import iotools

    try:
        with warnings.catch_warnings(action="ignore"):  # of mixed types, in columns that we do not read
            content = _READERS[name](iotools, _as_downloaded(sheet))
        latitude, longitude = float(content.place["latitude"]), float(content.place["longitude"])
        stamps = np.asarray(content.stamps, dtype="datetime64[s]")
        if len(stamps) < 2 or np.isnat(stamps).any():
            raise ValueError("rows or times are missing")
        if not (abs(latitude) <= 90 and abs(longitude) <= 180 and abs(content.clock_hours) <= 14):
            raise ValueError("its latitude, longitude or time zone is impossible")
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else re.split(r"\n|\. You", str(error))[0]
        raise InputError(
            f"begins as {name} files do, but cannot be read as one ({cause[:120]}); "
            "give it as it was downloaded"
        ) from None
    is_typical = _is_typical(stamps)
    if is_typical:
        days = stamps.astype("datetime64[D]")
        stamps = in_year(days, False, None, []) + (stamps - days)
    to_start, sun_seconds = _around_the_sample(stamps, content.moment_hours)
    offset = np.full(len(stamps), _HOUR * content.clock_hours)
    clock = Clock(stamps + to_start, offset, np.zeros(len(stamps)), "start", (0,))
    local_hours = round(longitude / 15) if content.local_hours is None else content.local_hours
    height = 2.0 if name == "NSRDB" else 10.0
    typical = " of a typical year" if is_typical else ""
    notes.append(f"read as {name} weather{typical}, at latitude {latitude:g}, longitude {longitude:g}")
    station = Station(name, latitude, longitude, local_hours, is_typical, sun_seconds, height)
    return _table(content.data, stamps, sheet.rows), clock, station


def _as_downloaded(sheet: Sheet) -> str:
    """The text before a spreadsheet changed its separator and decimal mark, or padded its rows."""
    if sheet.rows[0][1][0].startswith("{"):
        return sheet.rows[0][1][0]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for _, cells in sheet.rows:
        cells = [cell.replace(",", ".") for cell in cells] if sheet.separator != "," else cells
        last = max(i for i, cell in enumerate(cells) if cell)
        writer.writerow(cells[: last + 1])
    return text.getvalue()


def _is_typical(stamps: Any) -> bool:
    """Whether the year jumps where a month begins, and no month comes twice."""
    months = stamps.astype("datetime64[M]").astype("int64")
    begun = months[np.flatnonzero(np.diff(months, prepend=months[0] - 1))]
    return bool(len(set(begun % 12)) == len(begun) and np.any(abs(np.diff(begun)) >= 11))


def _around_the_sample(stamps: Any, moment_hours: float | None) -> tuple[np.timedelta64, int]:
    """From a stamp to its reading's start, and from the reading's middle to its sample.

    A sample stands for the step around it, as nearly as that can begin with a slot.
    """
    if moment_hours is None:
        return np.timedelta64(0, "s"), 0
    step = max(int(np.median(abs(np.diff(stamps)).astype("int64"))), 1)
    stamp, grid = int(stamps[0].astype("int64")), min(step, SLOT_SECONDS)
    centred = stamp + round(_HOUR * moment_hours) - step // 2
    start = (centred + grid // 2) // grid * grid
    return np.timedelta64(start - stamp, "s"), centred - start


def _table(data: Any, stamps: Any, rows: list[Row]) -> Table:
    def cell(value: Any) -> str:
        if isinstance(value, str):
            return value
        return f"{value:.4f}" if value > _MISSING else ""  # four decimals cannot be taken for thousands

    names = [name for name in _HEADERS if name in data]
    columns = [tuple(stamps.astype(str)), *(tuple(map(cell, data[name])) for name in names)]
    lines = [line for line, cells in rows if cells[0][:1].isdigit()][-len(stamps) :]
    if len(lines) < len(stamps):  # JSON has no lines to speak of
        lines = list(range(1, len(stamps) + 1))
    return Table(["time", *(_HEADERS[name] for name in names)], columns, lines, "", ",")


def _tmy3(iotools: Any, text: str) -> _Content:
    """Times are taken from the cells, since pvlib's index puts a leap year's 28 February 24:00 a day late."""
    import pandas as pd

    data, about = iotools.read_tmy3(io.StringIO(text), map_variables=True)
    clock = data["Time (HH:MM)"].str.split(":")
    ends = pd.to_timedelta(60 * clock.str[0].astype(int) + clock.str[1].astype(int), unit="min")
    ends += pd.to_datetime(data["Date (MM/DD/YYYY)"], format="%m/%d/%Y")
    data = data.rename(columns=lambda header: "dni" if header.startswith("DNI (") else header)
    return _Content(data, about, ends - ends.diff().median(), about["TZ"], about["TZ"])


def _epw(iotools: Any, text: str) -> _Content:
    data, about = iotools.read_epw(io.StringIO(text))
    if data.index.has_duplicates:
        raise ValueError("it has several rows for one hour")
    for name, code in _EPW_MISSING.items():
        data[name] = data[name].astype(float).where(lambda values, code=code: values < code)
    stamps = data.index.tz_localize(None)
    # PVGIS names the place's zone, but writes its samples by UTC.
    if offset := re.search(r"Irradiance Time Offset \(h\): ?(-?[\d.]+)", text[:10_000]):
        return _Content(data, about, stamps, 0, about["TZ"], 1 + float(offset[1]))
    return _Content(data, about, stamps, about["TZ"], about["TZ"])


def _nsrdb(iotools: Any, text: str) -> _Content:
    data, about = iotools.read_nsrdb_psm4(io.StringIO(text), map_variables=True)
    return _Content(
        data, about, data.index.tz_localize(None), about["Time Zone"], about["Local Time Zone"], 0
    )


def _pvgis(iotools: Any, text: str) -> _Content:
    form = "json" if text.startswith("{") else "csv"
    text = re.sub(r"(?<=,)(?=,)", "nan", text)
    if "time(UTC)" in text:
        data, about = iotools.read_pvgis_tmy(io.BytesIO(text.encode()), form, map_variables=True)
    else:
        text = re.sub(r"(?m)^(\d{8}:.*\n)(?!\d)", r"\1\n", text)  # an empty line ends the rows
        data, about = iotools.read_pvgis_hourly(io.StringIO(text), form, map_variables=True)
        _complete_pvgis_hourly(data, text)
    place = about["inputs"].get("location", about["inputs"])
    offset = place.get("irradiance time offset", place.get("irradiance_time_offset", 0))
    return _Content(data, place, data.index.tz_localize(None), 0, None, float(offset))


def _complete_pvgis_hourly(data: Any, text: str) -> None:
    """Its power is that of a plant of any size, and its irradiance that on a plane, perhaps in parts."""
    if "P" in data and (peak := re.search(r'(?:\(kWp\)|"peak_power"):\s*([\d.]+)', text)):
        data["pv_yield"] = data["P"] / float(peak[1])
    if "poa_direct" in data:
        data["poa_global"] = data["poa_direct"] + data["poa_sky_diffuse"] + data["poa_ground_diffuse"]
    if re.search(r'Slope: 0 deg|"fixed": \{\s*"slope": \{\s*"value": 0,', text):
        data["ghi"] = data.pop("poa_global")
        if "poa_direct" in data:
            height = np.sin(np.radians(data["solar_elevation"].where(lambda degrees: degrees > 2)))
            data["dni"], data["dhi"] = data["poa_direct"] / height, data["poa_sky_diffuse"]


_READERS: dict[str, Callable[[Any, str], _Content]] = {
    "TMY3": _tmy3,
    "EPW": _epw,
    "NSRDB": _nsrdb,
    "PVGIS": _pvgis,
}
