"""Clocks, cores and child processes."""

import itertools
import math
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

ROOT = Path(__file__).parent.parent
_CORES = psutil.Process().cpu_affinity() if hasattr(psutil.Process, "cpu_affinity") else None

Row = tuple[str, ...]


@contextmanager
def cores(count: int) -> Iterator[None]:
    """Confine this thread, and the threads and processes that it starts. macOS cannot do that."""
    if _CORES is None:
        yield
        return
    process = psutil.Process()
    before = process.cpu_affinity()
    process.cpu_affinity(_CORES[:count])
    try:
        yield
    finally:
        process.cpu_affinity(before)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    """After one run that warms caches and compiles."""
    work()
    return statistics.median(seconds(work) for _ in range(repeats))


@dataclass(frozen=True)
class Process:
    seconds: float
    peak_mb: float
    output: str


def python(
    *words: object,
    environment: Mapping[str, str] | None = None,
    caps: tuple[float, float] = (math.inf, math.inf),
) -> Process:
    """Run Python in the checkout, from its start to its exit, which must be a success or the verdict FAIL.

    Beyond `caps`, in seconds and MB, it is killed, and has no output.
    """
    command, peak = [sys.executable, *map(str, words)], 0
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        child = psutil.Popen(command, cwd=ROOT, stdout=output, env=environment)
        for tick in itertools.count():
            if child.poll() is not None:
                break
            if tick % 10 == 0:  # the search for children takes time from the core that is being measured
                with suppress(psutil.Error):
                    peak = max(peak, sum(each.memory_info().rss for each in (child, *child.children())))
            if (elapsed := time.perf_counter() - start) > caps[0] or peak / 1e6 > caps[1]:
                child.kill()
                child.wait()
                return Process(elapsed, peak / 1e6, "")
            time.sleep(0.03)
        elapsed = time.perf_counter() - start
        output.seek(0)
        said = output.read()
        if child.returncode and not said.startswith("FAIL"):
            raise subprocess.CalledProcessError(child.returncode, command, said)
        return Process(elapsed, peak / 1e6, said)


def duration(value: float) -> str:
    return f"{1000 * value:.3g} ms" if value < 1 else f"{value:,.1f} s"


def multiple(work: str, ours: float, other: str, theirs: float) -> Row:
    """For work that may take longer than what it stands beside."""
    return work, duration(ours), other, duration(theirs), f"{ours / theirs:.2f}"


def versus(work: str, ours: float, peer: str, theirs: float) -> Row:
    ratio = theirs / ours
    return work, duration(ours), peer, duration(theirs), f"{ratio:,.0f}x" if ratio >= 20 else f"{ratio:.1f}x"
