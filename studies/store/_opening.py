"""Opening a results file, and naming what is wrong with one."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO

import h5py
import numpy as np

from scenarios.base import InputError
from studies.store._schema import FORMAT, FORMAT_VERSION
from studies.store._string_heaps import broken_string_heap

_CURE = "copy it again, or repeat the run"
# h5py's and pydantic's words for damage
_DAMAGE = (OSError, KeyError, OverflowError, RuntimeError, TypeError, ValueError)


class _Stream(io.BufferedReader):
    def __repr__(self) -> str:
        """h5py gives this as the file's `filename`, which messages use."""
        return str(self.name)


@contextmanager
def opened(source: Path | IO[bytes], name: Path, checked: bool = False) -> Iterator[h5py.File]:
    """A results file of a known format, for reading. Damage found while reading is reported too.

    A file that was opened before is `checked`, which spares a pass over all of it.
    """
    try:
        # HDF5 shares a path among all who open it in one process, and refuses one whose locking differs.
        # A file object is ours alone.
        with (
            _Stream(io.FileIO(source)) if isinstance(source, Path) else nullcontext(source) as stream,
            h5py.File(stream, "r", locking=False) as file,
        ):
            unchecked = not checked and isinstance(source, Path) and "format_version" in file.attrs
            if unchecked and (byte := broken_string_heap(stream)) is not None:
                raise InputError(f"{name}: is damaged: its strings near byte {byte:,} are broken; {_CURE}")
            _check_format(file, name)
            yield file
    except FileNotFoundError:
        raise InputError(f"{name}: no such file") from None
    except (PermissionError, IsADirectoryError, NotADirectoryError):
        raise InputError(f"{name}: cannot be read as a file") from None
    except InputError:
        raise
    except _DAMAGE as error:
        if isinstance(source, Path) and not h5py.is_hdf5(source):
            raise InputError(f"{name}: is not an HDF5 file") from None
        raise InputError(
            f"{name}: is damaged or incomplete: a part is missing or fails its checksum; {_CURE}"
        ) from error


def _check_format(file: h5py.File, name: Path) -> None:
    # Unlike `get`, this does not take a damaged attribute for a missing one.
    kind, version = (file.attrs[key] if key in file.attrs else None for key in ("format", "format_version"))  # noqa: SIM401
    if not isinstance(kind, str) or kind != FORMAT or not isinstance(version, int | np.integer):
        raise InputError(f"{name}: is an HDF5 file, but not one that `run` wrote")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{name}: is in format {version}, newer than this version's {FORMAT_VERSION}; update the testbed"
        )
