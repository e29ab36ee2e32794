"""The commands `report` and `export`."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

from studies.reports._plates import Plate
from testbed import main
from tests.studies.report_runs import records, rewritten, simulated


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(main, list(map(str, words)))


def test_report_succeeds_on_a_failed_run_and_names_its_files(command, monkeypatch):
    monkeypatch.setattr("studies.reports._report.run_plates", lambda *_: [Plate("decay", Figure())])
    failed = simulated("collapsed")
    done = command("report", rewritten(failed, Path("run.h5"), records(failed)), "--json")
    written = json.loads(done.stdout)
    assert (done.exit_code, written["page"], written["figures"]) == (0, "report.html", [])
    assert written["summaries"][0]["verdict"] == "fail"
    assert Path("report.html").read_text(encoding="utf-8").startswith("<!DOCTYPE html>")


def test_export_replaces_its_table_only_when_forced(command):
    run = simulated("lone").path
    assert "slots.csv" in command("export", run).stdout
    assert command("export", run).exit_code == 2
    assert json.loads(command("export", run, "--force", "--json").stdout)["rows"] == 1


@pytest.mark.parametrize("name", ["report", "export"])
def test_a_missing_run_is_bad_input(command, name):
    done = command(name, "absent.h5")
    assert (done.exit_code, done.stderr) == (2, "Error: absent.h5: no such file\n")
    assert list(Path().iterdir()) == []
