"""A child process that does one kind of job for a run, on a second core.

Threads would share the interpreter's lock, and multiprocessing would import the user's script again, hence a
plain child. Whoever uses it can do each job alone too, with the same numbers.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Generic, Self, TypeVar

from threadpoolctl import threadpool_limits

from scenarios.sources import BUILT_IN
from studies.experiment import Experiment

Job = TypeVar("Job")
Result = TypeVar("Result")

_WORTHWHILE_SLOTS = 24  # a child takes some seconds to start
_WAITING_BYTES = 1 << 25
_CHILD = """
import sys
sys.path[:] = sys.argv[1:]
from scenarios.base import tune_process
tune_process()
from studies.loop._second_process import serve
serve()
"""


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def worth_a_child(experiment: Experiment, slots: int) -> bool:
    """For so many slots. A user's own source model may exist in this process alone."""
    models = {dg.model for case in (experiment.case, experiment.plant) if case for dg in case.sources}
    return slots >= _WORTHWHILE_SLOTS and available_cores() > 1 and models <= set(BUILT_IN)


def claims_that_fit(experiment: Experiment, most: int) -> int:
    """How many claims may wait in memory. Each has a matrix for each of its draws."""
    size = 8 * experiment.options.samples * len(experiment.grid.states) ** 2
    return max(1, min(most, _WAITING_BYTES // size))


class SecondProcess(Generic[Job, Result]):
    """It starts at once, gets its worker from `hire`, and does the jobs in the order given."""

    def __init__(self, hire: Callable[[], Callable[[Job], Result]]) -> None:
        self._child = subprocess.Popen(
            [sys.executable, "-c", _CHILD, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self._courier = ThreadPoolExecutor(1)
        self._courier.submit(self._ask, pickle.dumps(hire))

    def submit(self, job: Job) -> Future[Result | None]:
        """The result is None if the child has died. A fault then shows again where the job is repeated."""
        return self._courier.submit(self._ask, pickle.dumps(job))

    def _ask(self, message: bytes) -> Any:
        assert self._child.stdin is not None and self._child.stdout is not None
        try:
            self._child.stdin.write(message)
            self._child.stdin.flush()
            return pickle.load(self._child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._child.kill()
            return None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._child.kill()
        self._courier.shutdown(cancel_futures=True)
        with suppress(OSError), self._child:  # closes the pipes, and waits
            pass


def serve() -> None:
    """The child. It answers each message on standard input, and ends when that closes."""
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a library's stray print must not enter the pipe

    def answer(result: object) -> None:
        answers.write(pickle.dumps(result))
        answers.flush()

    worker = pickle.load(sys.stdin.buffer)()
    answer(None)
    with threadpool_limits(1), suppress(EOFError):
        while True:
            answer(worker(pickle.load(sys.stdin.buffer)))
