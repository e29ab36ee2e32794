import json
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from scenarios import load_case
from scenarios.cases import parse_case
from testbed import main


@pytest.fixture
def init(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda flags: CliRunner().invoke(main, f"case init {flags} --out plant.toml".split())


def run_a_slot():
    done = CliRunner().invoke(main, ["run", "--case=plant.toml", "--hours=0.25", "--samples=3", "--json"])
    return done.exit_code, json.loads(done.stdout)


def test_a_plant_on_one_bus_is_drafted_secure_and_passes(init):
    done = init("--diesel-kw 2x200 --storage-kwh 600 --pv-kw 400 --wind-kw 150 --frequency-hz 50 --json")
    assert json.loads(done.stdout)["shortfalls"] == []
    case = load_case("plant.toml")
    assert [(dg.name, dg.p_max_kw, dg.switchable) for dg in case.dg] == [
        ("diesel 1", 200, True),
        ("diesel 2", 200, True),
        ("battery", 300, None),
    ]
    assert [(unit.kind, unit.rated_kw) for unit in case.renewable] == [("pv", 400), ("wind", 150)]
    assert [(bus.load_kw, case.frequency_hz) for bus in case.network.bus] == [(320, 50)]
    assert case.security.outages == ("dg", "renewable")
    assert [stage.f_below_hz for stage in case.protection.shed] == [48.5, 48]
    code, summary = run_a_slot()
    assert (code, summary["verdict"]) == (0, "pass")
    assert summary["fuel_l"] > 0  # a set runs against the loss of the only battery

    offered = re.sub(r"(?m)^# (\w+ = )", r"\1", Path("plant.toml").read_text())
    pv, wind = parse_case(offered, Path("plant.toml")).renewable
    assert (pv.tilt_deg, wind.hub_height_m) == (30, 30)


def test_a_lone_set_keeps_its_size_and_fails(init):
    done = init("--diesel-kw 100 --load-kw 70")
    assert "One source cannot be secure" in done.stdout
    assert load_case("plant.toml").capacity_kw == 100
    code, summary = run_a_slot()
    assert (code, summary["verdict"]) == (1, "fail")


@pytest.mark.parametrize(
    ("load_kw", "words"), [(190, "headroom after the loss of diesel 1"), (80, "add up to 60 kW or more")]
)
def test_a_shortfall_is_named_and_the_load_is_kept(init, load_kw, words):
    assert words in " ".join(init(f"--diesel-kw 2x100 --load-kw {load_kw}").stdout.split())
    network = load_case("plant.toml").network
    assert network.load_scale * network.bus[0].load_kw == load_kw


def test_a_plant_takes_its_buses_on_a_network(init):
    flags = "--diesel-kw 2x5000 --storage-kwh 900 --storage-kw 700 --pv-kw 2x100 --dg 6,6,30 --renewable 18"
    assert init(f"ieee33 {flags}").exit_code == 0
    case = load_case("plant.toml")
    assert [(dg.bus, dg.p_max_kw) for dg in case.dg] == [(6, 5000), (6, 5000), (30, 700)]
    assert [unit.bus for unit in case.renewable] == [18, 18]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "give a NETWORK, or the units"),
        ("--pv-kw 5", "to form the grid"),
        ("--diesel-kw 1,200", "without thousands marks"),
        ("--diesel-kw 0x5", "not a list of sizes"),
        ("--diesel-kw 1e999", "--diesel-kw: a size must be"),
        ("--diesel-kw 2x5 --wind-kw -1", "--wind-kw: a size must be"),
        ("--diesel-kw 101x5", "may have 100 diesel sets"),
        ("--diesel-kw 500 --storage-kwh 100", "peak load with --load-kw"),
        ("--diesel-kw 2x5 --storage-kw 5", "a power and a capacity for each"),
        ("--diesel-kw 2x5 --frequency-hz 0", "--frequency-hz must be"),
        ("--diesel-kw 5 --dg-count 3", "3x500"),
        ("ieee33 --diesel-kw 3x5 --dg 1,2", "one bus for all 3"),
        ("ieee33 --load-kw 5", "set load_scale"),
    ],
)
def test_bad_sizes_are_refused(init, tmp_path, flags, words):
    done = init(flags)
    assert (done.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert words in " ".join(done.stderr.split())
