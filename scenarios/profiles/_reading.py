"""The flags that settle how a profile is read, checked and parsed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, tzinfo
from typing import cast

from scenarios.base import InputError
from scenarios.profiles._named_buses import BusIds, bus_ids, with_bus_number
from scenarios.profiles._resample import MAX_STEP_SECONDS
from scenarios.schema import Case
from scenarios.tables import (
    WEATHER_UNITS,
    Marks,
    Role,
    TimeFlags,
    WeatherUnit,
    header_role,
    named_zone,
    weather_role,
    weather_unit,
)

UNITS = ("share", "percent", "w", "kw", "mw", "wh", "kwh", "mwh", "peak")
_YEARS = range(1700, 2201)
_MARK_NAMES: dict[str | None, str] = {".": "point", ",": "comma"}
_SINGLE_NAMES = ("time", "date", "site", "unit")
_NAMES = (
    "time, date, site, unit, or else load, load_<bus>, renewable, renewable_<bus>, wind or pv, "
    "or of weather wind_speed, pv_yield, irradiance, poa, dni, dhi or temperature, with or without "
    "_forecast; <bus> is a bus's number, or its name in the case"
)

Columns = Mapping[str, str | Sequence[str]]  # the header of each NAME, or several to add up


@dataclass(frozen=True)
class WeatherFlags:
    units: Mapping[str, WeatherUnit] = field(default_factory=dict)  # by NAME
    wind_height_m: float | None = None
    zone: tzinfo | None = None  # these two are of a file of its own
    marks: Marks | None = None


@dataclass(frozen=True)
class Reading:
    time: TimeFlags
    roles: Mapping[str, Sequence[str]]  # the headers of each NAME that is a load or a renewable
    gaps: Mapping[str, str]  # zero or hold, by NAME; the empty name stands for all
    site: str | None = None  # the header of a long table's sites
    unit: str | None = None  # the header of a column of units
    units: str | None = None  # of all columns
    role_units: Mapping[str, str] = field(default_factory=dict)  # of single ones, by NAME
    counters: str | None = None  # all, none, or headers between commas
    may_scale: bool = True  # whether power that is not of the case's size becomes a shape
    decimal_mark: str | None = None
    weather: WeatherFlags = field(default_factory=WeatherFlags)
    only_weather: bool = False  # whether the file is that of --weather
    beside_weather: bool = False  # whether it is the profile beside that

    @property
    def names_power(self) -> bool:
        """Whether --column makes power of some column."""
        meant = [name for name, headers in self.roles.items() if not _is_none(headers)]
        return not self.only_weather and not all(map(_is_weather, meant))

    def of_weather_alone(self) -> "Reading":
        zone, marks = self.weather.zone or self.time.zone, self.weather.marks or self.time.marks
        if self.names_power:
            raise InputError("--weather is read for weather only; give a file of load or power as --profile")
        return replace(self, time=replace(self.time, zone=zone, marks=marks), only_weather=True)

    def of_weather_beside(self, usual_zone: tzinfo | None) -> "Reading":
        """It feeds no renewable that --column gives power."""
        time = TimeFlags(
            zone=self.weather.zone,
            date_order=self.time.date_order,
            marks=self.weather.marks,
            usual_zone=usual_zone,
        )
        actuals = [name for name in self.roles if not named_role(name).forecast]
        roles: dict[str, Sequence[str]] = {name: ["none"] for name in actuals if not _is_weather(name)}
        roles |= {name: headers for name, headers in self.roles.items() if _is_weather(name)}
        gaps = {name: gap for name, gap in self.gaps.items() if _is_weather(name)}
        return Reading(time=time, roles=roles, gaps=gaps, weather=self.weather, only_weather=True)

    def without_weather(self, fed: Sequence[str], usual_zone: tzinfo | None) -> "Reading":
        """Of the profile beside a weather file, which feeds these kinds of renewables."""
        roles: dict[str, Sequence[str]] = {name: ["none"] for name in fed}
        roles |= {name: own for name, own in self.roles.items() if not _is_weather(name) or _is_none(own)}
        gaps = {name: gap for name, gap in self.gaps.items() if not _is_weather(name)}
        time = replace(self.time, usual_zone=usual_zone)
        return replace(self, time=time, roles=roles, gaps=gaps, beside_weather=True)


def parse_reading(
    columns: Columns,
    timezone: str | None = None,
    units: str | None = None,
    date_order: str | None = None,
    time_marks: str | None = None,
    year: str | int | None = None,
    first_time: str | None = None,
    step: str | int | None = None,
    counters: str | None = None,
    shapes: str | None = None,
    decimal_mark: str | None = None,
    gaps: str | None = None,
    wind_height: str | float | None = None,
    weather_timezone: str | None = None,
    weather_time_marks: str | None = None,
    case: Case | None = None,
) -> Reading:
    """Each argument is the text of the flag of its name. With a `case`, a NAME may hold a bus's name."""
    buses = bus_ids(case)
    named, roles = _columns(columns, buses)
    time_names: dict[str, str] = {name: named.pop(name) for name in ("time", "date") if name in named}
    if first_time is None and step is not None:
        raise InputError("a step needs --first-time, the time of the first row")
    if first_time is not None and step is None:
        raise InputError("a first time needs --step, the time between rows, like 15min")
    if first_time is not None and year is not None:
        raise InputError("--first-time has its own year; leave out --year")
    time = TimeFlags(
        named=time_names,
        zone=None if timezone is None else named_zone(timezone),
        date_order=_choice("--date-order", date_order, ("dmy", "mdy")),
        marks=cast(Marks | None, _choice("--time-marks", time_marks, ("start", "end"))),
        year=None if year is None else _year(str(year)),
        first_time=None if first_time is None else _moment(str(first_time)),
        step_seconds=0 if step is None else _seconds(str(step)),
    )
    is_auto = counters is None or counters.strip().lower() == "auto"
    may_scale = _choice("--shapes", shapes, ("auto", "never")) != "never"
    mark = _choice("--decimal-mark", _MARK_NAMES.get(decimal_mark, decimal_mark), ("point", "comma"))
    units, weather_units = _weather_units(units)
    weather = WeatherFlags(
        units=weather_units,
        wind_height_m=None if wind_height is None else _height(str(wind_height)),
        zone=None if weather_timezone is None else named_zone(weather_timezone, "--weather-timezone"),
        marks=cast(Marks | None, _choice("--weather-time-marks", weather_time_marks, ("start", "end"))),
    )
    has_pairs = "=" in (units or "")
    return Reading(
        time=time,
        roles=roles,
        site=named.get("site"),
        unit=named.get("unit"),
        units=None if has_pairs else _choice("--units", units, UNITS),
        role_units=_pairs("--units", units, UNITS[:-1], buses) if has_pairs else {},
        counters=None if is_auto else counters,
        may_scale=may_scale,
        decimal_mark=mark and ("." if mark == "point" else ","),
        gaps=_pairs("--gaps", gaps, ("zero", "hold"), buses),
        weather=weather,
    )


def named_role(name: str) -> Role:
    read = weather_role(name) or header_role(name)
    if read is None or read[1]:
        raise InputError(f"--column {name}=HEADER: NAME must be {_NAMES}")
    return read[0]


def _is_none(headers: Sequence[str]) -> bool:
    return [header.strip().lower() for header in headers] == ["none"]


def _is_weather(name: str) -> bool:
    return weather_role(name) is not None


def _weather_units(text: str | None) -> tuple[str | None, dict[str, WeatherUnit]]:
    """--units without its pairs like wind_speed=knots, and those pairs."""
    rest, units = [], {}
    for pair in [] if text is None else text.split(","):
        name, _, value = (part.strip() for part in pair.partition("="))
        if name.lower() not in WEATHER_UNITS:
            rest.append(pair)
        elif unit := weather_unit(name.lower(), value):
            units[name.lower()] = unit
        else:
            known = ", ".join(each.name for each in WEATHER_UNITS[name.lower()])
            raise InputError(f"--units {name}= must be one of {known}, not {value!r}")
    if len(rest) > 1 and (alone := [pair for pair in rest if "=" not in pair]):
        raise InputError(f"--units {alone[0]!r} is for all columns, so it cannot go with single ones")
    return ",".join(rest) if rest else None, units


def _height(text: str) -> float:
    match = re.fullmatch(r"([0-9]{1,3}(?:\.[0-9]+)?) ?m?", text.strip())
    if not match or not 1 <= float(match[1]) <= 500:
        raise InputError(f"--wind-height {text!r} is not a height from 1 to 500 m")
    return float(match[1])


def _columns(columns: Columns, buses: BusIds) -> tuple[dict[str, str], dict[str, list[str]]]:
    """The header of each NAME that takes one, and the headers of each load and renewable."""
    headers: dict[str, list[str]] = {}
    for text, given in columns.items():
        name = _numbered(text, buses)
        listed = [given] if isinstance(given, str) else given
        if not (isinstance(listed, Sequence) and listed and all(isinstance(each, str) for each in listed)):
            raise InputError(f"the column {name} needs a header or a list of headers, not {given!r}")
        headers.setdefault(name if name in _SINGLE_NAMES else str(named_role(name)), []).extend(listed)
    if twice := [name for name, given in headers.items() if len(given) > 1 and _is_weather(name)]:
        raise InputError(f"--column {twice[0]} is given twice, but only power can be added up")
    single = {}
    for name in _SINGLE_NAMES:
        if len(headers.get(name, ())) > 1:
            hint = "; dates in a column of their own are --column date=HEADER" if name == "time" else ""
            raise InputError(f"--column {name} is given twice, but only power can be added up{hint}")
        if name in headers:
            single[name] = headers.pop(name)[0]
    return single, headers


def _choice(flag: str, value: str | None, choices: tuple[str, ...]) -> str | None:
    if value is not None and value.lower() not in choices:
        raise InputError(f"{flag} must be one of {', '.join(choices)}, not {value!r}")
    return value and value.lower()


def _pairs(flag: str, text: str | None, choices: tuple[str, ...], buses: BusIds) -> dict[str, str]:
    """Pairs like load=kw,wind=share. A lone value gets the empty name."""
    if text is None:
        return {}
    if "=" not in text:
        return {"": _choice(flag, text, choices) or ""}
    pairs = (pair.partition("=") for pair in text.split(","))
    return {
        _numbered(name, buses): _choice(f"{flag} {name.lower()}=", value.strip().lower(), choices) or ""
        for name, _, value in pairs
    }


def _numbered(name: str, buses: BusIds) -> str:
    """A NAME in lower case, and with a bus's number in place of its name."""
    numbered = with_bus_number(name, buses)
    return name.strip().lower() if numbered == name else str(named_role(numbered))


def _year(text: str) -> int:
    if not re.fullmatch("[0-9]{4}", text.strip()) or int(text) not in _YEARS:
        raise InputError(f"--year {text!r} is not a year from {_YEARS[0]} to {_YEARS[-1]}")
    return int(text)


def _moment(text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        moment = datetime.min
    if moment.year not in _YEARS:
        raise InputError(f"--first-time {text!r} is not a time like 2021-10-22 or 2021-10-22T06:00Z")
    return moment


def _seconds(text: str) -> int:
    match = re.fullmatch(
        r"([0-9]{1,6}(?:\.[0-9]+)?) ?(?:(s)(?:ec|econds?)?|m(?:in|inutes?)?|(h)(?:ours?)?)?",
        text.strip().lower(),
    )
    seconds = round(float(match[1]) * (1 if match[2] else 3600 if match[3] else 60)) if match else 0
    if not 1 <= seconds <= MAX_STEP_SECONDS:
        raise InputError(f"--step {text!r} is not a time from 1s to 1h, like 15min")
    return seconds
