import subprocess
import sys
from pathlib import Path

import pytest

from studies.sweeps._cluster import _start_advice

SCRIPT = """
from studies.sweeps._cluster import local_client
if __name__ == "__main__":
    with local_client(1) as client:
        print(client.submit(abs, -7).result())
    print(__file__)
"""


def test_a_script_on_standard_input_starts_its_workers():
    root = Path(__file__).parents[3]
    assert subprocess.check_output([sys.executable, "-"], input=SCRIPT, cwd=root, text=True) == "7\n<stdin>\n"


@pytest.mark.parametrize(("text", "advised"), [(SCRIPT, False), ("sweep()", True)], ids=["guarded", "bare"])
def test_only_a_script_without_the_guard_is_told_to_add_it(tmp_path, monkeypatch, text, advised):
    (script := tmp_path / "study.py").write_text(text, encoding="utf-8")
    monkeypatch.setattr(sys.modules["__main__"], "__file__", str(script), raising=False)
    assert ("__main__" in _start_advice()) == advised
