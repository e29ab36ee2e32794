"""Choosing and checking the paths that a study is about to write."""

import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from pathlib import Path

import h5py

from scenarios.base import InputError, check_free, unwritable


def numbered_names(stem: str, ending: str) -> Iterator[Path]:
    """The series from which a default name is taken: run.h5, run-2.h5, ..."""
    yield Path(stem + ending)
    yield from (Path(f"{stem}-{number}{ending}") for number in count(2))


def check_ending(path: Path, endings: Sequence[str], option: str) -> None:
    if path.suffix.lower() not in endings:
        raise InputError(f"{option} {path}: the name must end in {' or '.join(endings)}")


def check_outputs(paths: Iterable[Path], force: bool, inputs: Sequence[Path] = ()) -> None:
    """Even `force` does not let a study replace what it reads."""
    for path in paths:
        if any(_same_file(path, each) for each in inputs):
            raise InputError(f"{path}: is an input of this study; choose another name for the output")
        check_free(path, force)


def _same_file(path: Path, other: Path) -> bool:
    try:
        return path.samefile(other)
    except (OSError, ValueError):  # one of them does not exist, or cannot
        return False


def check_not_a_run(out: Path) -> None:
    """--force is for an earlier page or table. A slip of the hand must not cost a run."""
    if os.access(out, os.R_OK) and h5py.is_hdf5(out):
        raise InputError(f"{out}: is an HDF5 file, which not even --force replaces; give --out another name")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise InputError(f"{folder}: is a file; name a folder") from None
    except OSError as error:
        raise unwritable(folder, error) from None
