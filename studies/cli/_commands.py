"""The way from a result or an exception to an exit code.

`--help` imports this module, so it imports nothing heavy.
"""

import json
import os
import sys
import traceback
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import click

from scenarios.base import tune_process
from studies.cli._grouped_help import GroupedCommands
from studies.cli._printable import printable

BAD_INPUT, INTERNAL_FAILURE, INTERRUPTED = 2, 3, 130


class Commands(GroupedCommands):
    """Turns every failure into one message and an exit code; with --json, also into one JSON object."""

    group_class = GroupedCommands

    def main(self, args: Sequence[str] | None = None, *rest: Any, **settings: Any) -> NoReturn:
        words = list(sys.argv[1:] if args is None else args)
        if args is None:
            tune_process()
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="replace")  # a name that the console cannot spell is no failure

        def fail(message: str, code: int) -> NoReturn:
            if "--json" in words:
                click.echo(json.dumps({"error": message, "exit_code": code}))
            sys.exit(code)

        try:
            settings["standalone_mode"] = False
            sys.exit(super().main(args, *rest, **settings))  # given None, click expands *.h5 on Windows
        except click.ClickException as error:
            error.show()
            fail(error.format_message(), BAD_INPUT)
        except click.Abort:
            message, code = "Interrupted. A run or a sweep continues with --resume.", INTERRUPTED
        except Exception as error:  # noqa: BLE001 - the boundary: exit code 1 must mean a finding, never a crash
            from scenarios.base import InputError

            message, code = str(error), BAD_INPUT
            if not isinstance(error, InputError):
                if os.environ.get("TESTBED_DEBUG"):
                    traceback.print_exc()
                hint = "set TESTBED_DEBUG=1 to see where"
                message, code = (
                    f"internal failure: {type(error).__name__}: {error} ({hint})",
                    INTERNAL_FAILURE,
                )
        prefix = "" if code == INTERRUPTED else "Error: "
        click.echo(prefix + printable(message), err=True)
        fail(message, code)


def finish(result: Any, as_json: bool, say: Callable[[Any], None]) -> None:
    """Print a result, and leave with its `exit_code` if it has one."""
    from studies.cli._terminal import say_json

    (say_json if as_json else say)(result)
    if code := result.get("exit_code", 0) if isinstance(result, dict) else getattr(result, "exit_code", 0):
        click.get_current_context().exit(code)
