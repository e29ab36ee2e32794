"""The dispatcher learns of trips and steps, and of nothing before it happens."""

import numpy as np
import pytest

import studies
from scenarios import InputError, with_values
from studies.store import FIELDS
from tests.studies.small_grids import inverter, lossless_case

QUICK = {"hours": 0.75, "samples": 20, "traces": 1, "components": 1, "start": "2025-06-01T18:30Z"}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def chain():
    """DG 1 - load - load with wind - DG 2, and a stub of load."""
    lines = [(1, 2, 0.1), (2, 3, 0.1), (3, 4, 0.1), (3, 5, 0.1)]
    wind = [{"bus": 3, "rated_kw": 20}]
    return lossless_case([inverter(1), inverter(4)], [0, 40, 40, 0, 10], lines, renewable=wind)


def run(*events, case=None, **options):
    return studies.run(case or chain(), events=events, **QUICK | options)


@pytest.fixture(scope="module")
def calm(tmp_path_factory):
    return run(out=tmp_path_factory.mktemp("calm") / "run.h5")


def test_after_a_trip_the_next_slot_is_back_at_nominal_and_inside_its_limits():
    results = run("5min trip dg=1", case="ieee33-field")
    assert np.isnan(results.read("slots/p_set_kw")[:, 0]).tolist() == [False, True, True]
    assert results.read("plant/frequency_hz") == pytest.approx([59.52, 60, 60], abs=0.02)
    assert results.read("plant/violated").any(axis=1).tolist() == [True, False, False]
    assert np.isnan(results.read("traces/x")[1, 0, 0, 6]) and results.read("slots/probe_agrees").all()
    assert results.summary.passed
    point = studies.modes(from_run=results, slot=1)
    assert point.eta == pytest.approx(results.read("slots/eta", 1)) and len(point.state_names) == 17


def test_a_trip_that_leaves_too_little_is_named_infeasible():
    results = run("5min trip dg=1", case=with_values(chain(), {"dg.2.p_max_kw": 50}))
    assert results.read("slots/status").tolist() == ["optimal", "infeasible", "infeasible"]
    assert "p_max of DG 2 (bus 4)" in results.summary.findings[0]


@pytest.mark.parametrize("event", ["15min trip dg=1", "16min load kw=+20", "29min renewable percent=-50"])
def test_no_event_is_seen_before_it_happens(calm, event):
    disturbed = run(event)
    for field in (each for each in FIELDS if each.part != "plant"):
        np.testing.assert_array_equal(calm.read(field.path)[:2], disturbed.read(field.path)[:2], field.path)
    assert calm.read("slots/p_set_kw")[2, 1] != disturbed.read("slots/p_set_kw")[2, 1]


def test_steps_in_force_are_dispatched_for_and_a_change_of_set_points_is_replaced(calm):
    results = run("1 load bus=2 kw=+15", "2 renewable percent=-50", "3 set kw=+10")
    for name, expected in (
        ("slots/load_kw", lambda kw: kw + np.eye(5)[1] * 15),
        ("samples/renewable_kw", lambda kw: kw / 2),
    ):
        np.testing.assert_allclose(results.read(name)[1:], expected(calm.read(name)[1:]), rtol=1e-9)
    assert results.read("plant/frequency_hz")[1:] == pytest.approx(50, abs=5e-3)


def test_a_dg_comes_back_floating_and_is_dispatched_again():
    results = run("5min trip dg=1", "20min close dg=1")
    assert np.isnan(results.read("slots/p_set_kw")[:, 0]).tolist() == [False, True, False]
    assert results.read("plant/p_kw")[1, 0] == pytest.approx(0, abs=1)  # its share of the forecast's error
    assert results.read("plant/p_kw")[2, 0] > 30 and results.summary.passed


def test_each_island_is_dispatched_on_its_own_until_they_are_joined():
    results = run("5min trip line=2-3", "20min close line=2-3", hours=0.75)
    load, wind = results.read("slots/load_kw")[1], results.read("slots/renewable_kw")[1, 0]
    assert results.read("slots/p_set_kw")[1] == pytest.approx([load[1], load[2] + load[4] - wind])
    assert results.summary.passed and results.summary.not_served_kwh == 0
    assert "Slot 1" in studies.report(results).page.read_text(encoding="utf-8")


def test_load_without_a_dg_is_not_served_while_the_rest_goes_on():
    results = run("5min trip line=3-5", "35min close line=3-5")
    stub_kw = results.read("plant/load_kw")[:, 4]
    assert results.read("plant/not_served_kwh") == pytest.approx(stub_kw * [10, 15, 5] / 60)
    assert results.read("plant/frequency_hz")[1] == pytest.approx(50, abs=0.01)
    assert results.summary.exit_code == 1 and "Load is not served in 3 of 3" in results.summary.findings[0]


def test_a_blackout_ends_when_a_dg_closes():
    results = run("1min trip dg=1", "1min trip dg=2", "20min close dg=2")
    assert results.read("slots/reason")[1] == "no DG is in service"
    assert results.read("plant/not_served_kwh")[2] == 0 and results.read("slots/status")[2] == "optimal"
    assert "no DG is left" in studies.report(results).page.read_text(encoding="utf-8")
    with pytest.raises(InputError, match="no DG is in service in slot 1"):
        studies.modes(from_run=results, slot=1)


def test_the_rating_of_a_tie_counts_once_it_is_closed():
    table = chain().model_dump()
    tie = {"from_bus": 1, "to_bus": 3, "r_pu": 0, "x_pu": 0.05, "rating_kva": 8, "in_service": False}
    table["network"]["line"] += (tie,)
    results = run("5min close line=1-3", case=type(chain()).model_validate(table))
    row = results.read("slots/limit").tolist().index("rating of line 1-3")
    assert results.read("plant/violated")[:, row].tolist() == [1, 0, 0]
    assert results.read("slots/binding")[:, row].tolist() == [0, 1, 1]
