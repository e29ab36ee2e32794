"""The line that says what a command is doing."""

import os
import re
import subprocess
import sys
from contextlib import suppress

import pytest
from rich.console import Console

from studies.cli import _progress, progress_bar
from studies.experiment import current_stage, stage
from tests.studies.small_runs import BASELINE, ROOT


def shown(line):
    with (console := Console(width=100)).capture() as captured:
        console.print(line)
    return " ".join(re.sub("[━╸╺]", "", captured.get()).split()[1:])


def test_the_line_follows_the_work_and_leaves_compiling_out_of_the_pace(monkeypatch):
    monkeypatch.setattr(_progress, "monotonic", lambda: now)
    now = 0
    line = _progress._Line("Running", "slots", "Compiling")
    assert shown(line) == "0:00:00 Preparing"
    with stage("Fitting [red]"):
        assert shown(line) == "0:00:00 Fitting [red]"
    for time, done, words in [
        (2, 0, "0:00:02 Compiling 0 of 10 slots"),
        (30, 1, "0:00:30 Running 1 of 10 slots"),
        (32, 2, "0:00:32 Running 2 of 10 slots, 0:00:16 left"),
        (39, 4, "0:00:39 Running 4 of 10 slots, 0:00:18 left"),
        (50, 10, "0:00:50 Finishing"),
        (51, 0, "0:00:51 Compiling 0 of 10 slots"),
    ]:
        now = time
        line.count(done, 10)
        assert shown(line) == words


def test_a_stage_ends_with_its_work_however_that_ends():
    with stage("outer"):
        with suppress(ZeroDivisionError), stage("inner"):
            raise ZeroDivisionError(current_stage())
        assert current_stage() == "outer"
    assert current_stage() == ""


def test_a_pipe_gets_nothing(capsys):
    with progress_bar("Running", "slots") as progress:
        progress(1, 2)
    assert capsys.readouterr() == ("", "")


@pytest.mark.skipif(os.name == "nt", reason="it has no pseudo-terminals")
def test_a_terminal_gets_the_line_before_the_libraries_load_and_the_json_stays_clean():
    screen, terminal = os.openpty()
    command = [sys.executable, "-X", "importtime", ROOT / "testbed.py", "summary", BASELINE, "--json"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        os.close(terminal)
        seen = b""
        with suppress(OSError):  # how Linux says that the other end has closed
            while piece := os.read(screen, 1 << 16):
                seen += piece
        os.close(screen)
        assert process.stdout.read().startswith(b'{"verdict": "pass"')
    assert seen.index(b"Reading") < seen.index(b"scipy")
