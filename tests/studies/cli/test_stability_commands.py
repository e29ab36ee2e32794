import json

import pytest
from click.testing import CliRunner

from scenarios import load_case
from scenarios.cases import with_values, write_case
from testbed import main
from tests.studies.small_grids import inverter, lossless_case, write_set_points

OWN = ["--case", "pair.toml", "--set-points", "own.csv"]
SHORT = ["--hours", "0.25", "--samples", "20", "--components", "1"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [(1, 2, 0.4), (1, 2, 0.4), (2, 3, 0.1)]
    write_case(lossless_case([inverter(1), inverter(2)], [0, 90, 30], lines, "[bold]pair"), "pair.toml")
    write_set_points(tmp_path / "own.csv", [80, 40], [0, 0], [1, 1])
    write_case(with_values(load_case("ieee33"), {"network.v_min_pu": 0.95}), "narrow.toml")


@pytest.mark.parametrize(
    ("words", "code", "phrases"),
    [
        (["simulate", *OWN, "--event", "1 load kw=+20"], 0, ["HELD", "[bold]pair", "49.90000 Hz at the end"]),
        (["simulate", *OWN, "--event", "none"], 0, ["Events     none", "nadir 50.00000 Hz"]),
        (["simulate", *OWN, "--event", "1 trip dg=1", "--strict"], 1, ["p_max of DG 2 (bus 2) by 20 kW"]),
        (["simulate", *OWN, "--event", "1 trip line=2-3"], 1, ["SPLIT at 1 s", "stranded", "bus 3"]),
        (["simulate", *OWN, "--load", "50"], 1, ["VOLTAGE COLLAPSE at 0 s"]),
        (["simulate", "--method", "opf"], 1, ["UNSTABLE at", "grows at +1.8"]),
        (["simulate", *OWN, "--contingencies"], 1, ["5 single outages: 1 split, 4 held", "circuit=2"]),
        (["simulate", "--contingencies", "--event", "1 trip dg=1"], 2, ["leave out --event"]),
        (["simulate", "--from", "run.h5", "--case", "ieee33"], 2, ["--case does not go with --from"]),
        (["modes", *OWN], 0, ["STABLE", "eta most"]),
        (["modes", "--method", "opf"], 1, ["UNSTABLE", "Next: `tune`", "kp_percent of DG 1"]),
        (["modes", *OWN, "--load", "50"], 1, ["NO EQUILIBRIUM"]),
        (["tune", "--case", "narrow.toml", "--fixed", "1,2,3,4,5,6,7", *SHORT], 1, ["IMPOSSIBLE"]),
        (["tune", "--kp-range", "2,3"], 2, ["--kp-range takes two factors"]),
    ],
)
def test_text_and_json_give_the_same_exit_code(words, code, phrases):
    text, machine = (CliRunner().invoke(main, words + extra) for extra in ([], ["--json"]))
    assert (text.exit_code, machine.exit_code) == (code, code)
    assert [phrase for phrase in phrases if phrase not in text.output] == []
    assert isinstance(json.loads(machine.stdout), dict)


def test_a_tuned_case_is_written_once_and_is_stable():
    words = ["tune", "--case", "narrow.toml", "--out", "tuned.toml", *SHORT]
    first, again = (CliRunner().invoke(main, words) for _ in range(2))
    assert (first.exit_code, again.exit_code) == (0, 2)
    assert "TUNED" in first.output
    found = CliRunner().invoke(main, ["modes", "--from", "tuned.h5", "--json"])
    assert json.loads(found.stdout)["eta"] <= -0.15
