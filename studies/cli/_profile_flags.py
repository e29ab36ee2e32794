"""The flags that name a profile and settle its reading. `--help` imports this module."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from studies.cli._flags import PATH, flags


def _columns(_context: click.Context, _parameter: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise click.BadParameter(f"{pair!r} is not NAME=HEADER")
    return dict(pair.split("=", 1) for pair in pairs)


def _bundled_profile(command: Callable[..., Any]) -> Callable[..., Any]:
    """Hands the command one `profile` in place of its five flags."""

    @wraps(command)
    def bundled(profile: Path | None, **arguments: Any) -> Any:
        from studies.experiment import ProfileFile

        reading = {name: arguments.pop(name) for name in ("columns", "timezone", "units", "date_order")}
        if profile is None and any(reading.values()):
            raise click.UsageError("--column, --timezone, --units and --date-order need --profile")
        return command(profile=None if profile is None else ProfileFile(profile, **reading), **arguments)

    return bundled


profile_flags = flags(
    click.option("--profile", type=PATH, help="A table of load and renewables.  [default: synthetic]"),
    click.option(
        "--column", "columns", multiple=True, callback=_columns, metavar="NAME=HEADER", help="Name a column."
    ),
    click.option("--timezone", metavar="ZONE", help="The profile's clock, such as Europe/Paris."),
    click.option("--units", metavar="UNIT", help="The profile's values: share, percent, kw, mw or peak."),
    click.option(
        "--date-order", metavar="dmy|mdy", help="Whether its dates begin with the day or the month."
    ),
    _bundled_profile,
)
