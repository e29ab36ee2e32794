"""The flags that name a profile and settle its reading. `--help` imports this module."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from studies.cli._flags import PATH, flags


def column_pairs(
    _context: click.Context, _parameter: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, list[str]]:
    columns: dict[str, list[str]] = {}
    for pair in pairs:
        if "=" not in pair:
            raise click.BadParameter(f"{pair!r} is not NAME=HEADER")
        name, header = pair.split("=", 1)
        columns.setdefault(name, []).append(header)
    return columns


def _joined(_context: click.Context, parameter: click.Parameter, values: tuple[str, ...]) -> str | None:
    """Headers and NAME=VALUE pairs add to a list. Of choices for the whole file, the last one counts."""
    if parameter.name == "counters":
        choices = [value for value in values if value.lower() in ("all", "none", "auto")]
    else:
        choices = [value for value in values if "=" not in value]
    if parameter.name == "units":  # its reader knows which pairs may go with a choice for the whole file
        return ",".join(choices[-1:] + [value for value in values if "=" in value]) or None
    if choices and len(choices) < len(values):
        raise click.BadParameter(f"{choices[0]!r} is for all columns, so it cannot go with single ones")
    return choices[-1] if choices else ",".join(values) or None


_READING = {  # the flag's metavar and help, by the field of `ProfileFile`
    "timezone": ("ZONE", "The profile's clock, such as Europe/Paris."),
    "units": (
        "UNIT",
        "The profile's values: share, percent, w, kw, mw, wh, kwh, mwh or peak; or load=kw,wind=share. "
        "For weather, like wind_speed=knots.",
    ),
    "date_order": ("dmy|mdy", "Whether its dates begin with the day or the month."),
    "time_marks": ("start|end", "Which end of its reading a time marks."),
    "year": ("YEAR", "The year of its dates, as for a typical year."),
    "first_time": ("TIME", "The first row's time, in a profile without times."),
    "step": ("STEP", "The time between its rows then, such as 15min or 1h."),
    "counters": ("all|none|HEADER,...", "Its columns that count up, like a meter."),
    "shapes": ("auto|never", "Whether power far from the case's size is scaled to fit."),
    "decimal_mark": ("point|comma", "Its decimal mark; the other one then marks thousands."),
    "gaps": ("zero|hold", "What a time without a value means: 0, or no change; or pv=zero,load=hold."),
    "wind_height": ("METRES", "Where the wind's speed was measured.  [default: as the file says, or 10]"),
    "weather_timezone": ("ZONE", "The clock of a table of weather.  [default: its own, or the profile's]"),
    "weather_time_marks": ("start|end", "Which end of its reading a time of that table marks."),
}
_LISTS = ("units", "counters", "gaps")  # a repeated flag goes on with its list


def _flag(name: str) -> str:
    return "--column" if name == "columns" else f"--{name.replace('_', '-')}"


def _option(name: str) -> Callable[..., Any]:
    metavar, text = _READING[name]
    if name in _LISTS:
        return click.option(_flag(name), metavar=metavar, help=text, multiple=True, callback=_joined)
    return click.option(_flag(name), metavar=metavar, help=text)


def _bundled_profile(command: Callable[..., Any]) -> Callable[..., Any]:
    """Hands the command one `profile` in place of its file and its flags."""

    @wraps(command)
    def bundled(profile: Path | None, weather: Path | None, **arguments: Any) -> Any:
        reading = {name: arguments.pop(name) for name in ("columns", *_READING)}
        if profile is not None or weather is not None:
            from studies.experiment import ProfileFile

            return command(profile=ProfileFile(profile, weather=weather, **reading), **arguments)
        if given := [_flag(name) for name, value in reading.items() if value]:
            raise click.UsageError(f"flags that settle a profile ({', '.join(given)}) need --profile")
        return command(profile=None, **arguments)

    return bundled


reading_flags = flags(
    click.option(
        "--weather", type=PATH, help="Wind and sun for the renewables: TMY3, EPW, NSRDB, PVGIS or a table."
    ),
    click.option(
        "--column",
        "columns",
        multiple=True,
        callback=column_pairs,
        metavar="NAME=HEADER",
        help="Name a column. A repeated NAME adds its columns up; NAME=none leaves it out.",
    ),
    *map(_option, _READING),
    _bundled_profile,
)
profile_flags = flags(
    click.option("--profile", type=PATH, help="A table of load and renewables.  [default: synthetic]"),
    reading_flags,
)
