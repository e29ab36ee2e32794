"""A new HDF5 file whose failed writes come out as what they are."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

import h5py


class _Guard(io.RawIOBase):
    """A file that keeps its first failure to itself, for h5py would garble it or lose it in a destructor.

    HDF5 reads back what it wrote, and may crash on anything else. So later writes are kept in memory.
    """

    def __init__(self, target: IO[bytes]) -> None:
        self._file: Any = getattr(target, "raw", target)  # a buffer would fail later, for an earlier write
        self._position = self._size = 0
        self._unwritten: list[tuple[int, bytes]] = []
        self._failure: OSError | None = None

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def write(self, buffer: Any) -> int:
        start, data = self._position, bytes(buffer)
        with self._noting_failure():
            self._file.seek(start)
            rest = memoryview(data)
            while rest and not self._failure:
                rest = rest[self._file.write(rest) :]
        if self._failure:
            self._unwritten.append((start, data))
        self._position += len(data)
        self._size = max(self._size, self._position)
        return len(data)

    def readinto(self, buffer: Any) -> int:
        start, view = self._position, memoryview(buffer).cast("B")
        self._file.seek(start)
        view[:] = self._file.read(len(view)).ljust(len(view), b"\0")
        for offset, data in self._unwritten:
            low, high = max(start, offset), min(start + len(view), offset + len(data))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        self._position += len(view)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        with self._noting_failure():
            self._file.truncate(self._size)
        return self._size

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failure = self._failure or error


@contextmanager
def new_file(target: IO[bytes]) -> Iterator[tuple[h5py.File, Callable[[], None]]]:
    """The file, and a check that raises once a write has failed; a long writer calls it as it goes.

    The layout of HDF5 1.10 checksums its metadata. Without a chunk cache, memory stays flat.
    """
    guard = _Guard(target)
    try:
        with h5py.File(guard, "w", libver=("v110", "v110"), rdcc_nbytes=0) as file:
            yield file, guard.check
    finally:
        guard.check()
