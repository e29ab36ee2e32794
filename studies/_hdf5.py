"""A new HDF5 file whose failed writes come out as what they are."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

import h5py


class _Guard:
    """A file that keeps its first failure to itself, for h5py would garble it or lose it in a destructor."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Callable[..., Any]:
        method = getattr(self._file, name)

        def guarded(*arguments: Any) -> Any:
            try:
                return 0 if self.failure and name in ("write", "truncate", "flush") else method(*arguments)
            except OSError as error:
                self.failure = self.failure or error
                return 0

        return guarded


@contextmanager
def new_file(target: IO[bytes]) -> Iterator[h5py.File]:
    """The layout of HDF5 1.10 checksums its metadata. Without a chunk cache, memory stays flat."""
    guard = _Guard(target)
    try:
        with h5py.File(guard, "w", libver=("v110", "v110"), rdcc_nbytes=0) as file:
            yield file
    finally:
        if guard.failure:
            raise guard.failure
