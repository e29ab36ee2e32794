"""The interface that scripts depend on: flags, JSON and exit codes."""

import json
import re
import subprocess
import sys
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

import studies
from testbed import main

SHORT = ["--hours", "0.5", "--samples", "20"]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def call(*words):
    return CliRunner().invoke(main, [str(word) for word in words])


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def leaves(group=main):
    for command in group.commands.values():
        yield from leaves(command) if isinstance(command, click.Group) else [command]


def test_help_imports_nothing_heavy():
    script = Path(__file__).parents[3] / "testbed.py"
    done = subprocess.run(
        [sys.executable, "-X", "importtime", script, "run", "--help"], capture_output=True, text=True
    )
    assert done.returncode == 0
    assert "--hours" in done.stdout
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert imported.isdisjoint({"jax", "cvxpy", "numpy", "pandas"})


@pytest.mark.parametrize("command", list(leaves()), ids=lambda command: command.name)
def test_every_command_has_json_and_guards_its_output(command):
    flags = {flag for parameter in command.params for flag in parameter.opts}
    assert "--json" in flags
    assert "--force" in flags or "--out" not in flags
    assert all(parameter.help for parameter in command.params if isinstance(parameter, click.Option))


def test_dispatch_json():
    done = call("dispatch", "--method", "sc", "--json")
    found = strict_json(done.stdout)
    assert (done.exit_code, found["status"]) == (0, "optimal")
    assert found["expected_cost_per_h"] == pytest.approx(160.25188, rel=1e-5)  # tests/data/reference.json
    assert found["eta"] == pytest.approx(-0.15, abs=1e-6)
    assert found["abscissa"] < 0 < found["iterations"]
    assert {len(found[key]) for key in ("p_set_kw", "q_set_kvar", "v_set_pu")} == {7}


def test_an_unstable_dispatch_has_no_eta_and_says_so():
    assert strict_json(call("dispatch", "--method", "cc", "--json").stdout)["eta"] is None
    assert "UNSTABLE: a mode grows at +1.80" in call("dispatch", "--method", "cc").stdout


def test_an_infeasible_dispatch_exits_1():
    done = call("dispatch", "--load", "2")
    assert done.exit_code == 1
    assert done.stdout.startswith("INFEASIBLE: capacity")


def test_run_then_summary():
    done = call("run", *SHORT)
    assert done.exit_code == 0
    assert done.stdout.startswith("PASS")
    assert call("summary", "run.h5").stdout == done.stdout
    assert strict_json(call("summary", "run.h5", "--json").stdout)["verdict"] == "pass"


def test_an_unstable_run_exits_1_and_says_why():
    done = call("run", *SHORT, "--method", "cc", "--json")
    assert done.exit_code == 1
    found = strict_json(done.stdout)
    assert "the oscillation grows at +1.8" in found["findings"][0]
    assert (len(found["findings"]), found["overloads"]) == (4, [])  # a lost plant's swings are no overload
    head = call("summary", "run.h5").stdout.partition("\n\n")[0].splitlines()
    assert [line.split()[:3] for line in head] == [
        ["FAIL"],
        ["The", "grid", "is"],
        ["The", "realised", "plant"],
        ["Next:", "`--method", "cc-sc`"],
    ]


def test_output_is_never_overwritten_unasked():
    Path("run.h5").write_text("precious")
    refused = call("run", *SHORT, "--out", "run.h5")
    assert (refused.exit_code, "--force" in refused.stderr) == (2, True)
    assert strict_json(call("run", *SHORT, "--json").stdout)["file"] == "run-2.h5"
    assert Path("run.h5").read_text() == "precious"
    assert call("run", *SHORT, "--out", "run.h5", "--force").exit_code == 0
    assert studies.Results("run.h5").finished_slots == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "--hours", "-1"], "--hours"),
        (["run", "--hours", "nan"], "--hours"),
        (["run", "--seed", "-1"], "--seed"),
        (["run", "--method", "best"], "--method"),
        (["run", "--case", "ieee3"], "ieee33"),
        (["run", "--profile", "absent.csv"], "absent.csv"),
        (["run", "--timezone", "UTC"], "--profile"),
        (["run", "--start", "tomorrow"], "--start"),
        (["run", "--out", "absent/run.h5"], "absent"),
        (["run", "--error-model", "absent.json"], "absent.json"),
        (["dispatch", "--load", "nan"], "--load"),
        (["dispatch", "--renewable", "1.5"], "--renewable"),
        (["summary", "absent.h5"], "absent.h5"),
    ],
)
def test_bad_input_gets_one_message_and_exit_2(words, message):
    done = call(*words, "--json")
    assert done.exit_code == 2
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert message in strict_json(done.stdout)["error"]
    assert not list(Path().iterdir())


def test_a_crash_exits_3_and_never_looks_like_a_finding(monkeypatch):
    monkeypatch.delenv("TESTBED_DEBUG", raising=False)
    monkeypatch.setattr("studies.loop._single_dispatch.dispatch_slot", lambda *_: 1 / 0)
    done = call("dispatch")
    assert done.exit_code == 3
    assert done.stderr.startswith("Error: internal failure: ZeroDivisionError")


def test_names_from_files_stay_text():
    case = (Path(__file__).parents[3] / "scenarios" / "cases" / "ieee33.toml").read_text()
    Path("odd.toml").write_text(case.replace('name = "ieee33"', r'name = "[/red]\u001b[2J"'))
    assert "[/red]?[2J, opf" in call("dispatch", "--case", "odd.toml", "--method", "opf").stdout


def test_a_long_verification_says_how_long_and_how_far(monkeypatch):
    monkeypatch.setattr("opf.slot._verification._MANY_DRAWS", 1000)
    monkeypatch.setattr("opf.slot._screening._AUDITED", 4000)
    monkeypatch.setattr("opf.slot._verification._BATCH_VALUES", 33_000)
    done = call("dispatch", "--components", "1", "--json")
    assert strict_json(done.stdout)["status"] == "optimal"
    assert done.stderr.startswith("Verifying slot 0 on 4,000 nonlinear draws, as a beta of 0.01 asks")
    assert "3,000 of 4,000 draws" in done.stderr


def test_the_help_of_run_is_in_groups_and_loses_no_flag():
    text = CliRunner().invoke(main, ["run", "--help"]).stdout
    groups = [re.findall(r"^  (--[\w-]+)", part, re.M) for part in re.split(r"^\S.*:$", text, flags=re.M)]
    assert max(map(len, groups)) <= 15 and groups[1][0] == "--hours"
    flags = {each.opts[0] for each in main.commands["run"].params}
    assert {flag for group in groups for flag in group} == flags | {"--help"}
