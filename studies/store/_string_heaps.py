"""A guard against the one kind of damage that sends the HDF5 library into an endless loop.

Strings lie in global heaps, which have no checksum. The library steps through a heap by its objects'
sizes, and never leaves an object of size zero. (HDF5 File Format Specification, "Global Heap".)
"""

import re
import struct
from collections.abc import Iterator
from typing import IO

_SIGNATURE = b"GCOL\x01\0\0\0"
_HEADER = struct.Struct("<H6xQ")  # of an object: its index and its size; a heap's own has the size there too
_PIECE_BYTES = 1 << 20


def broken_string_heap(file: IO[bytes]) -> int | None:
    """The position of the first heap that its objects do not fill exactly."""
    return next((start for start in list(_heap_starts(file)) if not _is_whole(file, start)), None)


def _heap_starts(file: IO[bytes]) -> Iterator[int]:
    position = file.seek(0)
    while len(piece := file.read(_PIECE_BYTES)) >= len(_SIGNATURE):
        yield from (position + found.start() for found in re.finditer(_SIGNATURE, piece))
        position = file.seek(position + len(piece) - len(_SIGNATURE) + 1)


def _is_whole(file: IO[bytes], start: int) -> bool:
    def header(position: int) -> tuple[int, int]:
        file.seek(position)
        return _HEADER.unpack(file.read(_HEADER.size).ljust(_HEADER.size, b"\0"))

    position, end = start + _HEADER.size, start + header(start)[1]
    while position + _HEADER.size <= end:
        index, size = header(position)
        if index == 0:  # the free space, which comes last and counts its own header
            return position + size == end
        position += _HEADER.size + -(-size // 8) * 8
    return position <= end
