"""What every command's output shares: plain text, tables, strict JSON."""

import json
import os
import shlex
import subprocess
import sys
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from studies.cli._printable import printable
from studies.output import plain


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """A reader such as `head` has seen enough. Go on unheard, so that the exit code is the finding's."""
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def say(text: str = "", style: str = "") -> None:
    _Console(soft_wrap=True).print(Text(printable(text), style=style))


def say_table(headers: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """The first `left` columns are aligned left, the others right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for position, header in enumerate(headers):
        table.add_column(Text(header), justify="left" if position < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = _Console()
    (console if console.is_terminal else _Console(width=200)).print(table)


def say_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"Note: {note}", "dim")


def command(*words: str) -> str:
    """A command of the testbed, spelled as the user started this one."""
    program = ["python", sys.argv[0]] if sys.argv[0].endswith("testbed.py") else ["testbed"]
    return quoted(*program, *words)


def quoted(*words: str) -> str:
    """As this system's shell would need them."""
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(words)


def only_our_output(as_json: bool) -> AbstractContextManager[object]:
    """Under --json, what a user's controller or source model prints goes to standard error."""
    return redirect_stdout(sys.stderr) if as_json else nullcontext()


def say_json(value: Any) -> None:
    _Console().out(json.dumps(plain(value), allow_nan=False), highlight=False)
