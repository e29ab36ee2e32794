"""One writer to a folder."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from scenarios.base import DRAFTS, InputError, unwritable


@contextmanager
def exclusive(folder: Path, refusal: str) -> Iterator[None]:
    """Hold the folder, and clear the drafts of a killed writer. The system unlocks when a process dies."""
    path = folder / ".lock"
    lock = FileLock(path, blocking=False)
    try:
        held = lock.acquire()
    except Timeout:
        raise InputError(refusal) from None
    except OSError as error:
        raise unwritable(folder, error) from None
    with held:
        if not path.exists():  # we locked a file that its last holder was just removing
            raise InputError(refusal)
        try:
            for draft in folder.glob(DRAFTS):
                draft.unlink()
            yield
        finally:
            with suppress(OSError):  # Windows cannot while it is held, and does it on release
                path.unlink()
