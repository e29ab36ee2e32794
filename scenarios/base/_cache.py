"""Results that are slow to compute and the same every time, kept between runs."""

import hashlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from platformdirs import user_cache_path

from scenarios.base._input_error import InputError
from scenarios.base._output import published

_MOST_ENTRIES = 300
_LIBRARIES = ("numpy", "scipy", "scikit-learn")


def cache_folder(name: str) -> Path:
    return user_cache_path("microgrid-testbed", appauthor=False) / name


@cache
def _versions(package: Path) -> bytes:
    """The package's own source counts too, for a checkout changes without a new version."""
    sources = b"".join(path.read_bytes() for path in sorted(package.glob("*.py")))
    return sources + repr([metadata.version(library) for library in _LIBRARIES]).encode()


def remembered(module: str, inputs: Iterable[bytes], compute: Callable[[], bytes]) -> bytes:
    """What `compute` gives for these inputs, under the code beside the file `module`.

    An entry appears whole or not at all, and carries a checksum. A cache that cannot be used is no fault.
    """
    key = hashlib.sha256(_versions(Path(module).parent))
    for each in inputs:
        key.update(hashlib.sha256(each).digest())
    path = cache_folder("results") / key.hexdigest()
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(content := stored[key.digest_size :]).digest() == stored[: key.digest_size]:
            return content
    content = compute()
    with suppress(OSError, InputError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with published(path) as file:
            file.write(hashlib.sha256(content).digest() + content)
        for old in sorted(path.parent.iterdir(), key=lambda each: each.stat().st_mtime)[:-_MOST_ENTRIES]:
            old.unlink()
    return content
