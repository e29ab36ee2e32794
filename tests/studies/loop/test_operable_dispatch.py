"""Runs whose set points an operator would send: at a surplus, after a trip, and with a stray battery."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import studies
from scenarios import load_case, with_values
from studies.inputs import check_case

INPUTS = Path(__file__).parents[2] / "data" / "inputs"
QUICK = {"samples": 2, "traces": 1, "horizon": 0.1}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def case_of(name, changes=None):
    return with_values(load_case(INPUTS / f"{name}.toml"), changes or {})


def assert_calm(results):
    q = results.read("slots/q_set_kvar")
    assert abs(np.diff(results.read("slots/bus_v_pu"), axis=0)).max() < 0.02
    assert (abs(q).sum(axis=1) <= 1.25 * abs(q.sum(axis=1))).all()


def test_the_default_day_of_island_is_calm_and_no_dearer():
    results = studies.run("island", **QUICK)
    assert results.summary.statuses == {"optimal": 96}
    assert_calm(results)
    assert results.summary.expected_cost <= 1.002 * 950.65  # a regression check, against format 3


@pytest.mark.parametrize("lookahead", [0, 24])
def test_a_load_below_the_minimum_is_named_and_harms_no_battery(lookahead):
    options = {"hours": 3, "start": "2025-06-01T04:00Z", "lookahead": lookahead}
    results = studies.run(case_of("below_minimum_load"), **QUICK | options)
    infeasible = results.read("slots/status") == "infeasible"
    assert infeasible[:10].all() and not infeasible[10:].any()
    assert all(reason.startswith("minimum load") for reason in results.read("slots/reason")[:10])
    assert results.read("plant/soc")[:, 1].max() < 0.9001
    assert_calm(results)


def test_case_check_sees_through_a_battery():
    light = check_case(INPUTS / "below_minimum_load.toml")
    assert light["feasible"]
    assert "55%, is infeasible, once the batteries are full: minimum load" in light["notes"][0]
    text = (INPUTS / "below_minimum_load.toml").read_text().replace("soc_start = 0.88", "")
    Path("heavy.toml").write_text(text.replace("p_min_kw = 70", "p_min_kw = 110"))
    heavy = check_case("heavy.toml")
    assert not heavy["feasible"] and "minimum load" in heavy["cause"]
    assert not check_case(INPUTS / "site.toml")["notes"]


@pytest.mark.parametrize(
    ("events", "first", "p_min_kw", "lookahead"),
    [
        (["5min trip dg=1", "35min close dg=1"], 3, 0, 24),
        (["5min trip dg=diesel", "10min close dg=diesel"], 1, 0, 24),
        (["5min trip dg=1", "10min close dg=1"], 1, 20, 24),
        (["5min trip dg=1", "10min close dg=1"], 1, 20, 0),
    ],
)
def test_a_dg_that_returns_ramps_from_nothing(events, first, p_min_kw, lookahead):
    case = case_of("ramp_after_close", {"dg.1.p_min_kw": p_min_kw, "dg.1.name": "diesel"})
    results = studies.run(case, hours=1.25, events=events, lookahead=lookahead, **QUICK)
    assert results.summary.passed and results.summary.statuses == {"optimal": 5}
    assert results.read("slots/p_set_kw")[first : first + 2, 0] == pytest.approx([7.5, 15], abs=0.01)
    assert results.read("slots/p_set_kw")[-1, 0] >= p_min_kw
    assert not results.read("plant/violated")[first:].any()


@pytest.mark.parametrize("lookahead", [0, 24])
def test_a_battery_left_low_counts_as_outside_its_band_and_is_recharged(lookahead):
    events = ["1min trip dg=1", "13min close dg=1"]
    results = studies.run(case_of("soc_left_low"), hours=1, events=events, lookahead=lookahead, **QUICK)
    soc = results.read("plant/soc")[:, 1]
    assert results.summary.statuses == {"optimal": 4}
    assert soc[0] < 0.07 and soc[1:].min() > 0.1999
    row = results.read("slots/limit").tolist().index("soc_min of DG 2 (bus 2)")
    assert results.read("plant/violated")[0, row] and np.isfinite(
        results.read("plant/soc_outside_at_s")[0, 1]
    )


@pytest.mark.parametrize("lookahead", [0, 24])
@pytest.mark.parametrize("start", [0.0, 0.08, 1.0])
def test_a_start_outside_the_band_recovers(start, lookahead):
    case = case_of("soc_start_low", {"dg.2.soc_start": start})
    results = studies.run(case, hours=1, lookahead=lookahead, **QUICK)
    soc = results.read("plant/soc")[1:, 1]
    assert results.summary.passed and results.summary.statuses == {"optimal": 4}
    assert soc.min() > 0.0999 and soc.max() < 0.9001
    assert not any("error" in caution for caution in results.summary.cautions)


def test_a_slow_recovery_is_not_blamed_on_forecast_errors():
    case = case_of("soc_start_low", {"dg.2.soc_start": 0.02, "dg.2.p_min_kw": -10})
    cautions = studies.run(case, hours=1, start="2025-06-01T12:00Z", **QUICK).summary.cautions
    assert any("takes time to return" in caution for caution in cautions)
    assert not any("error" in caution for caution in cautions)


def test_a_battery_is_not_sent_to_be_empty():
    results = studies.run(case_of("soc_rounding_zero"), hours=1.5, lookahead=0, **QUICK)
    assert results.summary.passed and not results.summary.cautions
    assert 1e-4 < results.read("plant/soc")[:, 1].min() < 1e-3
    assert results.summary.realised_cost == pytest.approx(24.07, abs=0.02)


def test_a_linear_cost_of_a_battery_gets_a_note():
    path = INPUTS / "battery_wear_cost.toml"
    run = studies.run(path, hours=0.25, **QUICK)
    for notes in (run.summary.notes, studies.dispatch(path).notes, check_case(path)["notes"]):
        assert any("pays it for charging" in note and "[0.005, 0, 0]" in note for note in notes)


def on_ouessant(data, changes, start, hours):
    """With the built-in case's turbine, and only the days around the start."""
    table = pd.read_csv(data / "ouessant.csv", skiprows=1)
    table = table[abs(pd.to_datetime(table.time) - pd.Timestamp(start)) < pd.Timedelta(days=10)]
    table.to_csv("ouessant.csv", index=False)
    profile = studies.ProfileFile(
        "ouessant.csv", columns={"wind_speed": "Wind", "pv_yield": "Ppv1k"}, units="kw"
    )
    turbine = load_case("ouessant").renewable[0]
    curve = {"renewable.1.power_curve": turbine.power_curve, "renewable.1.hub_height_m": turbine.hub_height_m}
    case = case_of("ouessant_one_diesel", changes | curve)
    return studies.run(case, profile=profile, start=start, hours=hours, lookahead=0, components=1, **QUICK)


def test_a_summer_night_on_ouessant_drives_no_diesel_into_reverse(measured_data):
    results = on_ouessant(measured_data, {"dg.2.soc_start": 0.85}, start="2016-08-19T02:00", hours=2.5)
    infeasible = results.read("slots/status") == "infeasible"
    assert not infeasible[0] and infeasible[-1]
    assert results.read("slots/curtailment")[infeasible].min() > 0.999
    assert results.read("plant/p_kw")[:, 0].min() > 300
    assert_calm(results)


def test_a_battery_that_empties_on_ouessant_charges_again(measured_data):
    smaller = {
        "dg.1.p_min_kw": 360,
        "dg.1.p_max_kw": 1200,
        "dg.1.droop_base_kva": 1500,
        "dg.2.storage_kwh": 500,
        "dg.2.soc_start": 0.2,
    }
    results = on_ouessant(measured_data, smaller, start="2016-02-18T22:00", hours=3)
    soc = results.read("plant/soc")[:, 1]
    assert soc.min() < 0.01 and soc[-1] > 0.1
    assert results.read("slots/soc")[:, 1].min() >= min(soc.min(), 4e-4) - 1e-6
