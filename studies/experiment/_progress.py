"""How long work says how far it is, and what it is doing. The command line shows both."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[int, int], None]  # the steps done, and their total

_STAGES: list[str] = []  # those under way, the innermost last


@contextmanager
def stage(doing: str) -> Iterator[None]:
    """Names a part of the work, like "Fitting the error model"."""
    _STAGES.append(doing)
    try:
        yield
    finally:
        _STAGES.remove(doing)


def current_stage() -> str:
    """Empty if there is none. Another thread may ask."""
    return "".join(_STAGES[-1:])
