"""The `profile` commands. `--help` imports this module, so it imports nothing heavy."""

from pathlib import Path
from typing import Any

import click

from studies.cli._commands import finish
from studies.cli._flags import PATH, force_flag, json_flag
from studies.cli._profile_flags import reading_flags


@click.group("profile")
def profile_commands() -> None:
    """Check a table of load and renewables."""


@profile_commands.command("check")
@click.argument("profile", metavar="FILE", type=PATH)
@click.option("--case", metavar="NAME|FILE", help="Read it as a run of this case does.  [default: no case]")
@reading_flags
@click.option("--plot", type=PATH, help="Draw the columns in use, as .png, .pdf or .svg.")
@force_flag
@json_flag
def _check(profile: Any, case: str | None, plot: Path | None, force: bool, as_json: bool) -> None:
    """Show what was understood: each column's role, unit, range and gaps, the clock, and the slots."""
    from studies.cli._profile_text import say_profile
    from studies.inputs import check_profile

    finish(check_profile(profile, case, plot, force), as_json, say_profile)
