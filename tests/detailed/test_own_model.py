"""A user's own source model: from a file, from Python and from an installed package."""

import json
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import studies
from scenarios import InputError, SourceModel, load_case, register_source
from scenarios.sources import _registry
from studies.sweeps import _sweep
from studies.sweeps._cluster import local_client
from testbed import main

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "oscillator.py"
SHORT = "--hours 0.25 --samples 20 --components 1"


@pytest.fixture(autouse=True)
def own_case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        _registry, "_MODELS", {name: _registry.source_model(name) for name in _registry.BUILT_IN}
    )
    text = (ROOT / "tests" / "data" / "format-1.toml").read_text()
    Path("own.toml").write_text(text.replace("[[dg]]", '[[dg]]\nmodel = "oscillator"', 1))
    Path("own.py").write_text(EXAMPLE.read_text())


def call(line):
    return CliRunner().invoke(main, line.split())


def test_the_example_is_short_and_runs_and_its_file_loads_no_code():
    assert len(EXAMPLE.read_text().splitlines()) < 50
    assert EXAMPLE.read_text() in (ROOT / "docs" / "own-model.md").read_text(encoding="utf-8")
    done = call(f"run --case own.toml --plugin own.py {SHORT}")
    assert done.exit_code == 0, done.output
    assert "q_seen_1" in studies.Results("run.h5").plant["state"]
    del _registry._MODELS["oscillator"]
    for line in ("summary run.h5", "dispatch --case own.toml"):
        refused = call(line)
        assert (refused.exit_code, "unknown model 'oscillator'" in refused.stderr) == (2, True)
    assert call("replay run.h5 --plugin own.py").exit_code == 0


def test_it_reaches_the_workers_of_a_sweep(monkeypatch):
    """The cluster gets one worker, for a second would only compile the same again."""
    asked = []
    monkeypatch.setattr(_sweep, "local_client", lambda workers: asked.append(workers) or local_client(1))
    Path("study.toml").write_text(
        'case = "own.toml"\nhours = 0.25\nsamples = 20\ncomponents = 1\n[grid]\nseed = [0, 1]'
    )
    done = call("sweep study.toml --out=sweep --workers=2 --plugin=own.py --json")
    assert [row["verdict"] for row in json.loads(done.stdout)["points"]] == ["pass", "pass"]
    assert asked == [2]


def test_an_installed_package_offers_it_by_an_entry_point(monkeypatch, tmp_path):
    about = tmp_path / "own-1.dist-info"
    about.mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: own\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[microgrid_testbed.sources]\noscillator = own:Oscillator\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert load_case("own.toml").dg[0].amplitude_rad_s == 60
    del sys.modules["own"]


def test_a_built_in_name_is_not_to_be_had():
    with pytest.raises(InputError, match="droop is built in"):
        register_source("droop")(type("Mine", (SourceModel,), {}))


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        (
            '{"q_seen": at.q}',
            '{"q_seen": 2 * at.q}',
            "does not rest where the droop laws say: v, q_seen moves",
        ),
        (
            "(at.q - x.q_seen)",
            "jnp.sqrt((at.q - x.q_seen) ** 2)",
            "q_seen, or a derivative of it, is not finite",
        ),
        ("at.v_set", "at.v_ref", "raise AttributeError in line 29 of own.py"),
        ('"q_seen": self.filter_q', '"q": self.filter_q', "`rates` gives w, v, q, not w, v, q_seen"),
    ],
)
def test_case_check_finds_a_faulty_model_and_no_study_starts_on_it(old, new, fault):
    Path("own.py").write_text(EXAMPLE.read_text().replace(old, new))
    checked = call("case check own.toml --plugin own.py")
    assert (checked.exit_code, "DG 1, model oscillator: " in checked.stdout) == (1, True)
    assert fault in checked.stdout
    if "moves" in fault:
        assert "`rest` gives q_seen = -0.4, but `rates` expect -0.2" in checked.stdout
    with pytest.raises(InputError, match="DG 1, model oscillator"):
        studies.dispatch("own.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1\n1 / 0", "ZeroDivisionError in line 2 of own.py"),
        ("def f(:", "SyntaxError"),
        ("x = 1", "registers no model"),
    ],
)
def test_a_plugin_that_fails_gets_one_message(text, message):
    Path("own.py").write_text(text)
    done = call("dispatch --case own.toml --plugin own.py")
    assert (done.exit_code, message in done.stderr, len(done.stderr.splitlines())) == (2, True, 1)
