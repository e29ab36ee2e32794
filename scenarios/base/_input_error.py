"""The one exception that bad input raises."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place and the cause."""


@contextmanager
def about(origin: object) -> Iterator[None]:
    """Puts a file's name, or another origin, before what goes wrong."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
