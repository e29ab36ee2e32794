"""Running jobs on Dask: a local cluster that writes in place, or a remote one that sends its files back."""

import logging
import os
import sys
import uuid
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

from scenarios.base import InputError, WriteError, tune_process
from studies.sweeps._inputs import Job
from studies.sweeps._shipping import Parcel, attempt_remote, fetch, scratch_name
from studies.sweeps._table import Row, failed_row
from studies.sweeps._task import attempt

_CONNECT_SECONDS = 15
_FETCHES = 3  # runs of a point whose worker dies while its file is on the way
_FEWEST_QUEUED = 16  # an adaptive cluster grows only if it sees work waiting
_POOLS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "PJRT_NPROC",
)


def require_dask() -> None:
    if find_spec("distributed") is None:
        raise InputError(
            'a parallel sweep needs Dask: run pip install ".[dask]" in the testbed\'s clone, '
            "or give --workers 1"
        )


@contextmanager
def local_client(workers: int) -> Iterator[Any]:
    """Spawned single-threaded workers. All of the cluster listens on loopback, and serves no page."""
    import dask
    from distributed import Client, LocalCluster

    settings = {
        "distributed.worker.multiprocessing-method": "spawn",
        "distributed.worker.profile.enabled": False,
        "distributed.nanny.pre-spawn-environ": dict.fromkeys(_POOLS, "1"),
        "distributed.scheduler.http.routes": [],
        "distributed.worker.http.routes": [],
    }
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(settings))
        stack.enter_context(_environment_restored())
        stack.enter_context(_fileless_script_hidden())
        try:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its HTTP port is open even so
                memory_limit=0,  # Dask would pause a worker to spill data that it does not hold
                silence_logs=logging.CRITICAL,
            )
        except RuntimeError as error:
            raise InputError(f"the local workers did not start; {_start_advice()}") from error
        client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
        client.run(tune_process)
        yield client


def _start_advice() -> str:
    script = Path(getattr(sys.modules["__main__"], "__file__", ""))
    if script.is_file() and b"__main__" not in script.read_bytes():
        return f'each imports {script.name}, which must call sweep under if __name__ == "__main__":'
    return "their own errors are printed above, and a single worker needs no cluster"


@contextmanager
def _fileless_script_hidden() -> Iterator[None]:
    """A spawned worker first runs the caller's file, which for standard input is named but does not exist."""
    main = sys.modules["__main__"]
    name = getattr(main, "__file__", None)
    if name is None or Path(name).is_file():
        yield
        return
    del main.__file__
    try:
        yield
    finally:
        main.__file__ = name


@contextmanager
def _environment_restored() -> Iterator[None]:
    """Dask hands settings to the workers that it spawns by writing them into our own environment."""
    before = dict(os.environ)
    try:
        yield
    finally:
        os.environ.update(before)
        for name in os.environ.keys() - before:
            del os.environ[name]


@contextmanager
def remote_client(address: str) -> Iterator[Any]:
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        cause = f"no Dask scheduler answered there within {_CONNECT_SECONDS} s"
        raise InputError(f"--scheduler {address}: cannot connect: {cause}") from error
    except (ValueError, TypeError) as error:
        cause = "it is not an address like tcp://head:8786, or it needs TLS settings in Dask's configuration"
        raise InputError(f"--scheduler {address}: cannot connect: {cause}") from error
    with client:
        if not client.run_on_scheduler(lambda: find_spec("studies") is not None):
            raise InputError(f"--scheduler {address}: install the testbed there, and on its workers")
        yield client


def on_cluster(
    client: Any, files: dict[int, Path], job: Callable[[int], Job], shared_disk: bool
) -> Generator[tuple[int, Row], None, None]:
    """Each point's row as it finishes, with its file in place. Few jobs exist at a time."""
    from distributed import as_completed

    waiting, running, fetches = iter(files), as_completed(loop=client.loop), Counter[int]()
    points: dict[str, int] = {}

    def submit(point: int) -> None:
        task, place = (attempt, files[point].absolute()) if shared_disk else (attempt_remote, scratch)
        future = client.submit(task, job(point), place, key=f"run-{uuid.uuid4().hex}")
        points[future.key] = point
        running.add(future)

    def fill() -> None:
        room = max(_FEWEST_QUEUED, 2 * sum(client.nthreads().values())) - len(points)
        for point in islice(waiting, max(room, 0)):
            submit(point)

    with _scheduler_needed(client), scratch_name(client) as scratch:
        fill()
        for future in running:
            point, outcome = points.pop(future.key), _outcome(future, shared_disk)
            future.release()  # or Dask would run it again if its worker died
            fetches[point] += 1
            if not isinstance(outcome, Parcel):
                yield point, outcome
            elif fetch(client, outcome, files[point]):
                yield point, outcome.row
            elif fetches[point] < _FETCHES:
                submit(point)
            else:
                yield point, failed_row(f"its file could not be fetched from a worker, {_FETCHES} times")
            fill()


@contextmanager
def _scheduler_needed(client: Any) -> Iterator[None]:
    from distributed.client import FutureCancelledError

    address = client.scheduler.address
    try:
        yield
    except (OSError, FutureCancelledError):
        raise InputError(
            f"the scheduler at {address} is gone; the finished points are kept, and --resume continues"
        ) from None


def _outcome(future: Any, shared_disk: bool) -> Row | Parcel:
    """Dask runs a task again when its worker dies, and gives up on one that keeps killing workers."""
    from distributed import KilledWorker

    if future.status == "error":
        error = future.exception()
        if isinstance(error, WriteError) and shared_disk:
            raise error
        return failed_row("every worker that ran it died" if isinstance(error, KilledWorker) else error)
    return future.result()
