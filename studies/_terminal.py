"""What every command's output shares: plain text, tables, a progress bar, strict JSON."""

import json
import math
import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from studies._printable import printable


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
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)([*program, *words])


def figure(value: float, form: str = ".4g", unit: str = "") -> str:
    """A number with its unit, or a dash if it does not exist."""
    return f"{value:{form}} {unit}".rstrip() if math.isfinite(value) else "-"


def percent(share: float) -> str:
    return figure(100 * share, ".2f", "%")


@contextmanager
def progress_bar(what: str) -> Iterator[Callable[[int, int], None]]:
    """A callback for (done, total). The bar is drawn on standard error, and only on a terminal."""
    console = Console(stderr=True)
    columns = TextColumn(what), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, refresh_per_second=4
    ) as bar:
        task = bar.add_task(what, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def plain(value: Any) -> Any:
    """Lists, dictionaries and numbers. JSON has no NaN, so a figure that does not exist becomes null."""
    if is_dataclass(value):
        return {each.name: plain(getattr(value, each.name)) for each in fields(value) if each.name[0] != "_"}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def say_json(value: Any) -> None:
    _Console().out(json.dumps(plain(value), allow_nan=False), highlight=False)
