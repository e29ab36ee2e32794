"""Opening a results file, and naming what is wrong with one."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import h5py
import numpy as np

from scenarios.base import InputError
from studies.store._schema import FORMAT, FORMAT_VERSION
from studies.store._string_heaps import check_string_heaps

_DAMAGE = (OSError, KeyError, RuntimeError, TypeError, ValueError)  # h5py's and pydantic's words for it


@contextmanager
def opened(source: Path | IO[bytes], name: Path, checked: bool = False) -> Iterator[h5py.File]:
    """A results file of a known format, for reading. Damage found while reading is reported too.

    A file that was opened before is `checked`, which spares a pass over all of it.
    """
    try:
        with h5py.File(source, "r", locking=False) as file:
            if not checked and isinstance(source, Path) and "format_version" in file.attrs:
                check_string_heaps(source)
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
        raise InputError(f"{name}: is damaged or incomplete ({_first_line(error)})") from None


def _first_line(error: Exception) -> str:
    return str(error).strip("'\"").partition("\n")[0]


def _check_format(file: h5py.File, name: Path) -> None:
    # Unlike `get`, this does not take a damaged attribute for a missing one.
    kind, version = (file.attrs[key] if key in file.attrs else None for key in ("format", "format_version"))  # noqa: SIM401
    if not isinstance(kind, str) or kind != FORMAT or not isinstance(version, int | np.integer):
        raise InputError(f"{name}: is an HDF5 file, but not one that `run` wrote")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{name}: is in format {version}, newer than this version's {FORMAT_VERSION}; update the testbed"
        )
