"""Keep compiled code between runs.

Entries are keyed by versions and inputs. The folder may be the user's own, so only cache entries are ever
removed from it.
"""

import os
import tempfile
import time
import zlib
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

import jax

from scenarios.base._cache import cache_folder
from scenarios.base._output import files_named

_CHECKED = "microgrid-testbed.checked"  # entries older than this file were found whole
_ENTRY = r"(jit|pmap)_.*-[0-9a-f]{64}-cache"  # as JAX names them; the folder may hold anything else
_UNSYNCED_SECONDS = 60  # an entry this young may be whole in memory and not yet on disk
_ZSTANDARD = b"\x28\xb5\x2f\xfd"


@cache
def use_compile_cache() -> None:
    """Point JAX at a per-user folder, unless the user chose one or it cannot be written."""
    if (chosen := jax.config.jax_compilation_cache_dir) is not None:  # type: ignore[attr-defined]
        if chosen:  # to JAX an empty name means no cache, and not the working folder
            drop_torn_entries(Path(chosen))
        return
    folder = cache_folder("jax")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return
    drop_torn_entries(folder)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def drop_torn_entries(folder: Path) -> None:
    """JAX writes an entry in place and never writes it again, so a kill or a full disk spoils it for good."""
    mark, checked_to = folder / _CHECKED, time.time() - _UNSYNCED_SECONDS
    with suppress(OSError):  # the folder may be remote or read-only, or another process may be at this too
        since = mark.stat().st_mtime if mark.exists() else 0
        entries = files_named(folder, _ENTRY)
        for entry in entries:
            status = entry.stat()
            if max(status.st_mtime, status.st_ctime) >= since and not _is_whole(entry.read_bytes()):
                entry.unlink(missing_ok=True)
        if entries:
            mark.touch()
            os.utime(mark, (checked_to, checked_to))


def _is_whole(entry: bytes) -> bool:
    """JAX packs with Zstandard where it is installed, and otherwise with zlib."""
    for name in ("compression.zstd", "zstandard") if entry.startswith(_ZSTANDARD) else ():
        with suppress(ImportError):
            library = import_module(name)
            with suppress(library.ZstdError):
                return bool(library.decompress(entry))
            return False
    with suppress(zlib.error):
        return entry.startswith(_ZSTANDARD) or bool(zlib.decompress(entry))
    return False
