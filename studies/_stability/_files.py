"""Checks on the files that a study is about to write."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from scenarios._input_error import InputError
from scenarios._output import check_free


def check_ending(path: Path, endings: Sequence[str], option: str) -> None:
    if path.suffix.lower() not in endings:
        raise InputError(f"{option} {path}: the name must end in {' or '.join(endings)}")


def check_outputs(paths: Iterable[Path], force: bool, inputs: Sequence[Path] = ()) -> None:
    """Even `force` does not let a study replace what it reads."""
    for path in paths:
        if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
            raise InputError(f"{path}: is an input of this study; choose another name for the output")
        check_free(path, force)
