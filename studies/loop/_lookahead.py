"""Dispatching on a second core, ahead of the simulator.

Dispatch does not depend on the plant's state, so running ahead changes no number. Threads would share
the interpreter's lock, and multiprocessing would import the user's script again: hence a plain child.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

from threadpoolctl import threadpool_limits

from opf import WarmStart
from scenarios.sources import BUILT_IN
from studies.experiment import Experiment
from studies.loop._claim import Claim

_WORTHWHILE_SLOTS = 24  # a child takes some seconds to start
_AHEAD_BYTES = 1 << 25
_CHILD = "import sys; sys.path[:] = sys.argv[1:]; from studies.loop._lookahead import serve; serve()"


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _dispatched(experiment: Experiment, first: int, warm: WarmStart | None) -> Iterator[Claim]:
    if first < experiment.options.slots:
        from studies.loop._slot_dispatch import SlotDispatcher  # cvxpy is slow to import

        yield from map(SlotDispatcher(experiment, warm).claim, range(first, experiment.options.slots))


@contextmanager
def claims(
    experiment: Experiment, first: int, warm: WarmStart | None, overlap: bool
) -> Iterator[Iterator[Claim]]:
    """The claims from slot `first` on; `warm` is from the slot before it. A child starts at once."""
    # A user's own model may exist in this process alone.
    overlap &= all(
        dg.model in BUILT_IN for case in (experiment.case, experiment.plant) if case for dg in case.dg
    )
    if not (overlap and experiment.options.slots - first >= _WORTHWHILE_SLOTS and available_cores() > 1):
        yield _dispatched(experiment, first, warm)
        return
    command = [sys.executable, "-c", _CHILD, *map(str, sys.path)]
    child = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    assert child.stdin is not None and child.stdout is not None
    try:
        with suppress(OSError), child.stdin:
            child.stdin.write(pickle.dumps((experiment, first, warm)))
        yield _received(child.stdout, experiment, first, warm)
    finally:
        child.kill()
        child.wait()
        child.stdout.close()


def _received(pipe: IO[bytes], experiment: Experiment, slot: int, warm: WarmStart | None) -> Iterator[Claim]:
    """If the child dies, the rest is dispatched here, where a fault of the dispatcher shows again."""
    while slot < experiment.options.slots:
        try:
            claim = pickle.load(pipe)
        except (EOFError, pickle.UnpicklingError):
            break
        yield claim
        slot, warm = slot + 1, claim.warm
    yield from _dispatched(experiment, slot, warm)


def serve() -> None:
    """The child: an experiment from standard input, its claims to standard output, until that closes."""
    pipe = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a library's stray print must not enter the pipe
    experiment, first, warm = pickle.load(sys.stdin.buffer)
    if experiment.grid.all_droop and "jax" not in sys.modules:
        sys.modules["jax"] = None  # type: ignore[assignment]  # or cvxpy spends a second on importing it
    size = 8 * experiment.options.samples * len(experiment.grid.states) ** 2
    ready: queue.Queue[bytes | None] = queue.Queue(max(1, min(32, _AHEAD_BYTES // size)))

    def dispatch() -> None:
        try:
            with threadpool_limits(1):
                for claim in _dispatched(experiment, first, warm):
                    ready.put(pickle.dumps(claim))
        finally:
            ready.put(None)

    threading.Thread(target=dispatch, daemon=True).start()
    with pipe:
        for message in iter(ready.get, None):
            pipe.write(message)
            pipe.flush()
