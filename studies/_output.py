"""Writing users' files so that nothing is lost: never over another unasked, and never half."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from scenarios._input_error import InputError


def check_free(path: Path, force: bool) -> None:
    """Refuse, before any work is done, a path that could not or should not be written."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file")
    if path.exists() and not force:
        raise InputError(f"{path}: exists already; choose another name, or give --force to replace it")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")


@contextmanager
def published(path: Path, force: bool = True, workshop: Path | None = None) -> Iterator[IO[bytes]]:
    """A file that appears under its name only when it is whole and on disk: write, sync, rename.

    A reader that has the old file open keeps it. The draft lies in `workshop`, or beside the file.
    """
    draft = (workshop or path.parent) / f".{path.name}.{os.getpid()}.tmp"
    try:
        with draft.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        check_free(path, force)
        draft.replace(path)
        _sync_folder(path.parent)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        if draft.exists():
            draft.unlink()


def _sync_folder(folder: Path) -> None:
    """Make a rename durable. Windows and some network file systems cannot, and need not be asked to."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError:
        return
    try:
        os.fsync(descriptor)
    except OSError:
        return
    finally:
        os.close(descriptor)
