"""Settings for a process that is wholly ours. A user's own program keeps whatever it has."""

import atexit
import ctypes
import gc
import os
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's mallopt
_KEPT_BYTES = 1 << 25


def tune_process() -> None:
    """Call it before JAX is imported. It changes no number."""
    # Searching the loaded libraries for cycles takes a sixth of a short command's time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)

    # XLA's kernels here last microseconds. Handing them to other threads costs more than it gains, and takes
    # the core that the second process needs.
    os.environ.setdefault("PJRT_NPROC", "1")

    # By default diffrax's checks call back into Python, and JAX keeps no such code in its cache. A NaN does
    # as well, for the twin takes it as a failed step.
    os.environ.setdefault("EQX_ON_ERROR", "nan")

    # Each slot frees some megabytes and needs them again. Given back, they return one page fault at a time.
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
            mallopt(_M_MMAP_THRESHOLD, _KEPT_BYTES)
