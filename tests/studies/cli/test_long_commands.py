"""The commands compare, replay and sweep."""

import json
from pathlib import Path

import h5py
import pytest
from click.testing import CliRunner

import testbed
from scenarios import write_case
from studies.regression._rules import DEFAULT_TOLERANCE
from tests.studies.small_grids import one_inverter
from tests.studies.small_runs import BASELINE, baseline_copy


def invoke(*words):
    return CliRunner().invoke(testbed.main, [str(word) for word in words])


@pytest.fixture
def changed(tmp_path):
    with h5py.File(path := baseline_copy(tmp_path), "r+") as file:
        file["plant/x"][1, 40, 0] += 1e-3
    return path


def test_compare_exits_by_its_finding_and_names_the_place(changed):
    same, different = invoke("compare", BASELINE, BASELINE), invoke("compare", BASELINE, changed)
    assert (same.exit_code, different.exit_code) == (0, 1)
    assert same.stdout.startswith("MATCH")
    assert "slot 1 (2025-06-01T00:15Z), plant/x [state alpha_2] at t = " in different.stdout
    report = json.loads(invoke("compare", BASELINE, changed, "--json").stdout)
    assert (report["matches"], report["first"]["slot"], report["tolerance"]) == (False, 1, DEFAULT_TOLERANCE)


def test_compare_of_a_missing_file_is_bad_input(tmp_path):
    result = invoke("compare", BASELINE, tmp_path / "gone.h5", "--json")
    assert result.exit_code == 2
    assert "gone.h5: no such file" in json.loads(result.stdout)["error"]


def test_replay_keeps_its_run_only_if_asked(changed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert invoke("replay", changed).exit_code == 1
    assert list(tmp_path.iterdir()) == [changed]
    assert invoke("replay", BASELINE, "--out", changed).exit_code == 2
    assert invoke("replay", BASELINE, "--out", changed, "--force").exit_code == 0
    assert invoke("compare", BASELINE, changed).exit_code == 0


def test_sweep_prints_its_table_and_resumes(tmp_path):
    study = tmp_path / "study.toml"
    settings = 'hours = 0.25\nsamples = 20\ncomponents = 2\n[grid]\nmethod = ["cc-sc", "opf"]'
    study.write_text(settings, encoding="utf-8")
    command = ["sweep", study, "--out", tmp_path / "out", "--workers", 1]
    first = invoke(*command)
    assert first.exit_code == 1
    assert "2 runs: 1 pass, 1 fail" in first.stdout
    assert "FAIL at method = opf: The grid is unstable" in first.stdout
    assert invoke(*command).exit_code == 2
    report = json.loads(invoke(*command, "--resume", "--json").stdout)
    assert (report["reused"], [row["verdict"] for row in report["points"]]) == (2, ["pass", "fail"])


def test_a_sweep_tells_of_a_pass_by_overload_and_keeps_a_controllers_prints_out_of_its_json(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("studies.sweeps._plots.draw_plots", lambda *_: ())
    write_case(one_inverter(), "one.toml")
    Path("mine.py").write_text(
        "from studies import Decision\nprint('loaded')\n"
        "def control(now):\n    print('asked')\n    return Decision([now.load_kw[0]])\n"
    )
    Path("one-study.toml").write_text(
        'case = "one.toml"\nhours = 0.25\nsamples = 1\nevents = ["10 load kw=+100"]\n'
        '[grid]\ncontroller = ["mine.py"]\n'
    )
    words = ["sweep", "one-study.toml", "--out", "one", "--workers", "1"]
    done = invoke(*words, "--json")
    (row,) = json.loads(done.stdout)["points"]
    assert (row["verdict"], "asked" in done.stderr) == ("pass", True)
    text = invoke(*words, "--resume").stdout
    assert "PASS at controller = mine.py: It holds only if DG 1 can give" in text and "Fuel" not in text
