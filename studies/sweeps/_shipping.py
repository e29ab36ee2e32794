"""Runs on workers that share no disk with us: each waits there until its file is fetched."""

import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scenarios.base import WriteError, published
from studies.sweeps._inputs import Job
from studies.sweeps._table import ERROR, Row, failed_row
from studies.sweeps._task import attempt

_PIECE_BYTES = 1 << 23


@dataclass(frozen=True)
class Parcel:
    row: Row
    worker: str
    path: str
    size: int


class _WorkerGoneError(Exception):
    """Not an OSError, which would pass for a failure of our own disk."""


@contextmanager
def scratch_name(client: Any) -> Iterator[str]:
    """This sweep's folder on every worker. Removing it also stops the runs of an interrupted sweep."""
    name = f"sweep-{uuid.uuid4().hex}"
    try:
        yield name
    finally:
        if client.status == "running":
            with suppress(OSError):
                client.run(_remove_scratch, name, on_error="ignore")


def attempt_remote(job: Job, scratch: str) -> Row | Parcel:
    from distributed import get_worker

    worker = get_worker()
    path = Path(worker.local_directory, scratch, uuid.uuid4().hex, "run.h5")
    path.parent.mkdir(parents=True)
    try:
        row = attempt(job, path)
    except WriteError as error:
        row = failed_row(f"on the worker {worker.address}, {error.fault}")
    if row["verdict"] == ERROR:
        _remove_run(str(path))
        return row
    return Parcel(row, worker.address, str(path), path.stat().st_size)


def fetch(client: Any, parcel: Parcel, target: Path) -> bool:
    """Copy the file piece by piece, so that no memory ever holds a long run. False if its worker is gone."""

    def ask(function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            if parcel.worker not in client.nthreads():  # asking it would wait for a time-out
                raise _WorkerGoneError
            return client.run(function, parcel.path, *arguments, workers=[parcel.worker])[parcel.worker]
        except (OSError, KeyError) as error:
            raise _WorkerGoneError from error

    try:
        with published(target) as file:
            for offset in range(0, parcel.size, _PIECE_BYTES):
                file.write(ask(_piece, offset, _PIECE_BYTES))
    except _WorkerGoneError:
        return False
    with suppress(_WorkerGoneError):
        ask(_remove_run)
    return True


def _piece(path: str, offset: int, size: int) -> bytes:
    with Path(path).open("rb") as file:
        file.seek(offset)
        return file.read(size)


def _remove_run(path: str) -> None:
    shutil.rmtree(Path(path).parent, ignore_errors=True)


def _remove_scratch(name: str, dask_worker: Any) -> None:
    shutil.rmtree(Path(dask_worker.local_directory, name), ignore_errors=True)
