"""Keep compiled code between runs."""

import tempfile
from functools import cache

import jax
from platformdirs import user_cache_path


@cache
def use_compile_cache() -> None:
    """Point JAX at a per-user folder, unless the user chose one or it cannot be written."""
    if jax.config.jax_compilation_cache_dir is not None:  # type: ignore[attr-defined]
        return
    folder = user_cache_path("microgrid-testbed", appauthor=False) / "jax"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
