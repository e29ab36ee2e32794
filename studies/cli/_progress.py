"""One line on standard error that says what a command is doing. Only a terminal gets it.

It imports nothing heavy, so that it shows while the libraries load.
"""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from datetime import timedelta
from time import monotonic
from typing import NamedTuple

from rich.console import Console, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from studies.experiment import Progress, current_stage

_BAR_WIDTH = 20


class _Count(NamedTuple):
    done: int
    total: int
    at: float  # on the monotonic clock


class _Line:
    """The time so far, what is being done, and how far that is if its steps are counted."""

    def __init__(self, doing: str, steps: str, first: str) -> None:
        self._doing, self._steps, self._first = doing, steps, first
        self._began, self._spinner = monotonic(), Spinner("dots")
        self._counts: list[_Count] = []  # the first, the second and the latest

    def count(self, done: int, total: int) -> None:
        begins_anew = bool(self._counts) and done < self._counts[-1].done
        self._counts = [*([] if begins_anew else self._counts[:2]), _Count(done, total, monotonic())]

    def __rich__(self) -> Table:
        counts = self._counts
        words = current_stage() or self._words(counts)
        cells: list[RenderableType] = [self._spinner, _clock(monotonic() - self._began), Text(words)]
        if counts and (last := counts[-1]).done < last.total:
            cells.append(ProgressBar(last.total, last.done, _BAR_WIDTH))
            cells.append(f"{last.done:,} of {last.total:,} {self._steps}{_time_left(counts)}")
        line = Table.grid(padding=(0, 1))
        line.add_row(*cells)
        return line

    def _words(self, counts: list[_Count]) -> str:
        if not counts:
            return "Preparing" if self._steps else self._doing
        if counts[-1].done >= counts[-1].total:
            return "Finishing"
        return self._first if self._first and len(counts) == 1 else self._doing


def _time_left(counts: list[_Count]) -> str:
    """At the pace since the first step, which also loads and compiles."""
    if len(counts) < 3 or counts[-1].done == counts[1].done:
        return ""
    _, since, last = counts
    pace = (last.at - since.at) / (last.done - since.done)
    return f", {_clock(pace * (last.total - last.done))} left"


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


@contextmanager
def progress_bar(doing: str, steps: str, first: str = "") -> Iterator[Progress]:
    """A callback for counted `steps`, such as "slots". `first` stands for `doing` until one is done."""
    line, console = _Line(doing, steps, first), Console(stderr=True)
    live = Live(
        line, console=console, transient=True, refresh_per_second=4, redirect_stdout=sys.stdout.isatty()
    )
    with live if console.is_terminal else nullcontext():
        yield line.count


def working(doing: str) -> AbstractContextManager[object]:
    """For work whose steps are not counted."""
    return progress_bar(doing, steps="")
