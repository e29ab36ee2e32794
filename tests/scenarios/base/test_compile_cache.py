import os
import subprocess
import sys
import zlib
from pathlib import Path

from scenarios.base._compile_cache import drop_torn_entries

SCRIPT = """
import jax
from pathlib import Path
from scenarios.base._compile_cache import use_compile_cache

def double(x):
    return 2 * x

jax.jit(double)(21)
(entry,) = Path(jax.config.jax_compilation_cache_dir).glob("*-cache")
entry.write_bytes(entry.read_bytes()[:100])
jax.clear_caches()
use_compile_cache()
print(jax.jit(double)(21), entry.stat().st_size > 100)
"""


def test_a_torn_entry_is_written_again_without_a_warning(tmp_path):
    settings = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    command, root = [sys.executable, "-W", "error::UserWarning", "-c", SCRIPT], Path(__file__).parents[3]
    assert subprocess.check_output(command, env=os.environ | settings, cwd=root, text=True) == "42 True\n"


def test_only_torn_entries_go_however_late_they_tear(tmp_path):
    whole = zlib.compress(bytes(range(256)))
    for name, content in {"a-cache": whole, "b-cache": whole, "c-cache": b"", "notes": b"mine"}.items():
        (tmp_path / name).write_bytes(content)
    drop_torn_entries(tmp_path)
    (tmp_path / "b-cache").write_bytes(whole[:-1])
    drop_torn_entries(tmp_path)
    assert [path.name for path in tmp_path.glob("*-cache")] == ["a-cache"]
    assert (tmp_path / "notes").exists()
