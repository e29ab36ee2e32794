"""Relays in the realised plant: what they take stays out, is known, returns, and decides the verdict."""

import json

import numpy as np
import pytest

from studies.experiment import RunOptions, prepare
from studies.loop import _records, execute
from studies.output import plain
from studies.regression import replay
from studies.reports import report, slot_table
from studies.stability import simulate
from studies.store import Journal
from studies.sweeps._table import summary_row
from studies.verdict import verdict_line
from tests.studies.loop.test_resume import interrupt
from tests.studies.small_grids import inverter, lossless_case, write_series
from tests.studies.small_runs import assert_identical

LOADS_KW = [0, 90, 60]  # two DGs of 100 kW carry them, and one alone only those at bus 2
SHED = [{"f_below_hz": 48.5, "after_s": 0.1, "buses": [3]}]
TRIP = [{"f_below_hz": 47, "after_s": 0.2}]
TOUCHY = {"trip": [{"current_above_pu": 0.85, "after_s": 0.5}]}
BUMP = ("100 load bus=2 kw=+35", "110 load bus=2 kw=-35")  # which trips a touchy DG
OUTAGE = ("100 trip dg=2", "200 close dg=2")


def grid(protection=None, dgs=None, loads_kw=LOADS_KW, **more):
    dgs = dgs or [inverter(1), inverter(3)]
    if protection is not None:
        more["protection"] = protection
    return lossless_case(dgs, loads_kw, [(1, 2, 0.02), (2, 3, 0.02)], **more)


def planned(folder, case, events=(), slots=4, plant=None, **options):
    columns = {"load": np.ones(200)} | ({"wind": np.full(200, 0.5)} if case.renewable else {})
    profile = write_series(folder / "flat.csv", **columns)
    chosen = RunOptions(hours=slots / 4, events=events, samples=4, traces=1, components=1, **options)
    return prepare(case, chosen, profile, "synthetic", plant)


def ran(folder, case, events=(), slots=4, **more):
    return execute(planned(folder, case, events, slots, **more), folder / "run.h5", force=True)


def sequence(results):
    return [(each.slot, each.what) for each in results.summary.relays]


def outcomes(results):
    return results.read("plant/operator_outcome").tolist()


def assert_energy_adds_up(results, load_kw=150):
    served, missed = results.read("plant/served_kwh"), results.read("plant/not_served_kwh")
    np.testing.assert_allclose(served + missed, load_kw / 4, rtol=1e-9)


@pytest.fixture(scope="module")
def shed(tmp_path_factory):
    return ran(tmp_path_factory.mktemp("shed"), grid({"shed": SHED}), OUTAGE)


def test_shed_load_is_known_stays_out_and_returns(shed):
    (action,) = shed.summary.relays
    assert (action.slot, action.what, action.buses) == (0, "shed 1", (3,))
    assert outcomes(shed) == ["shed", "shed", "held", "held"]
    np.testing.assert_allclose(shed.read("slots/load_kw").sum(axis=1), [150, 90, 150, 150])
    np.testing.assert_allclose(shed.read("plant/shed_kw"), [60, 60, 0, 0])
    out_h = np.array([900 - action.at_s, 900, 0, 0]) / 3600
    np.testing.assert_allclose(shed.read("plant/not_served_kwh"), 60 * out_h, atol=1e-9)
    assert_energy_adds_up(shed)
    assert 100 <= shed.read("plant/ceiling_at_s")[0, 0] < action.at_s
    assert shed.read("plant/peak_kw")[0, 0] == pytest.approx(150, rel=0.01)


def test_shedding_fails_a_run_though_an_event_excuses_its_slot(shed):
    summary = shed.summary
    assert summary.exit_code == 1
    assert verdict_line(summary) == "FAIL: held after shedding 60.0 kW"
    assert summary.findings[0].startswith("Load is shed in 2 of 4 slots, first in slot 0")
    told = [line.split(": ", 1)[1] for line in summary.sequence]
    assert told == [
        "event: trip dg=2",
        "DG 1 reached its ceiling",
        "stage 1 shed 60.0 kW at bus 3: the frequency was below 48.5 Hz for 0.1 s",
        "event: close dg=2",
        "the relays released stage 1",
    ]
    assert plain(summary)["relays"] == json.loads(shed.read("plant/relays")[0])


def test_the_tables_and_the_page_carry_the_figures(shed, tmp_path):
    table = slot_table(shed)
    assert table["plant_shed_kw"].tolist() == pytest.approx([60, 60, 0, 0])
    assert table["plant_operator_outcome"].tolist() == outcomes(shed)
    row = summary_row(shed.summary)
    assert (row["relay_actions"], row["blackout_slots"]) == (1, 0)
    assert row["shed_kwh"] == pytest.approx(row["not_served_kwh"])
    page = report(shed, out=tmp_path / "page.html").page.read_text(encoding="utf-8")
    assert "stage 1 shed 60.0 kW at bus 3" in page


@pytest.mark.parametrize(
    ("restore_min", "expected"),
    [(0, ["shed", "held", "held"]), (13, ["shed", "held", "held"]), (14, ["shed", "shed", "held"])],
)
def test_load_returns_at_the_first_slot_after_restore_min(tmp_path, restore_min, expected):
    results = ran(tmp_path, grid({"shed": SHED, "restore_min": restore_min}), OUTAGE, slots=3)
    assert outcomes(results) == expected
    assert results.summary.verdict == "fail"
    assert_energy_adds_up(results)


def test_open_loop_hides_the_relays_and_the_cascade_repeats(tmp_path):
    results = ran(tmp_path, grid({"shed": SHED}), OUTAGE[:1], slots=5, open_loop=True)
    assert sequence(results) == [(0, "shed 1"), (2, "shed 1"), (4, "shed 1")]
    np.testing.assert_allclose(results.read("slots/load_kw").sum(axis=1), 150)
    assert results.summary.shed_kw == pytest.approx(60)
    assert_energy_adds_up(results)


def test_a_timer_runs_on_into_the_next_slot_and_past_the_end(tmp_path):
    case = grid({"shed": [{"f_below_hz": 49.9, "after_s": 60, "buses": [3]}], "restore_min": 1e6})
    events = ("880 load bus=2 kw=+40",)
    cut_short = ran(tmp_path, case, events, slots=1).summary
    assert cut_short.verdict == "inconclusive"
    assert "before stage 1 would shed load" in cut_short.findings[0]
    results = ran(tmp_path, case, events, slots=3, open_loop=True)
    (action,) = results.summary.relays
    assert (action.slot, action.at_s) == (1, pytest.approx(40, abs=0.1))
    assert outcomes(results) == ["held", "shed", "shed"]


def test_shedding_in_the_last_instant_fails_the_run(tmp_path, shed):
    delay = shed.summary.relays[0].at_s - 100
    results = ran(tmp_path, grid({"shed": SHED}), (f"{900 - delay - 0.002} trip dg=2",), slots=1)
    assert results.summary.relays[0].at_s > 899.99
    assert results.summary.verdict == "fail"


def test_a_run_that_ends_as_the_frequency_starts_to_fall_does_not_pass(tmp_path):
    summary = ran(tmp_path, grid({}), ("899.9 trip dg=2",), slots=1).summary
    assert summary.verdict == "inconclusive"
    assert "DG 1 at 150.0 kW, which it cannot keep up" in summary.findings[0]


def test_a_loss_after_shedding_is_not_called_held(tmp_path):
    summary = ran(tmp_path, grid({"shed": SHED}), ("100 trip dg=2", "200 load bus=2 kw=+60"), slots=1).summary
    assert verdict_line(summary) == "FAIL"
    assert " s: lost: " in summary.sequence[-1]


def test_a_blackout_lasts_until_the_dgs_return_and_then_starts_at_rest(tmp_path):
    slow = [inverter(1, ramp_kw_per_min=1), inverter(3)]
    results = ran(tmp_path, grid({"trip": TRIP}, slow), ("100 load bus=2 kw=+100", "200 load bus=2 kw=-100"))
    assert outcomes(results) == ["blackout", "blackout", "held", "held"]
    assert verdict_line(results.summary) == "FAIL: blackout"
    assert results.read("plant/frequency_min_hz")[2] == pytest.approx(50, abs=1e-3)
    assert results.read("slots/status")[2] == "optimal"
    assert_energy_adds_up(results, 150 + np.array([100 / 9, 0, 0, 0]))
    assert replay(results)


def test_one_island_goes_dark_and_the_other_lives(tmp_path):
    case = grid({"trip": TRIP}, loads_kw=[0, 60, 90])
    events = ("50 trip line=2-3", "100 load bus=3 kw=+60", "200 load bus=3 kw=-60")
    results = ran(tmp_path, case, events, slots=3)
    assert sequence(results) == [(0, "dg 2")]
    assert outcomes(results) == ["blackout", "blackout", "held"]
    assert results.read("plant/not_served_kwh")[1:] == pytest.approx([90 / 4, 0])
    assert results.read("plant/served_kwh")[1:] == pytest.approx([60 / 4, 150 / 4])


@pytest.fixture(scope="module")
def spare():
    """Three DGs, of which any two carry the load."""
    return grid({}, [inverter(1), inverter(2, ramp_kw_per_min=1, **TOUCHY, droop_base_kva=65), inverter(3)])


def test_a_tripped_dg_is_a_caution_and_returns_on_its_ramp(tmp_path, spare):
    results = ran(tmp_path, spare, BUMP)
    summary = results.summary
    assert sequence(results) == [(0, "dg 2")]
    assert summary.verdict == "pass"
    assert verdict_line(summary).endswith("held, but DG 2 tripped")
    assert "DG 2 tripped at" in summary.cautions[0]
    away, *back = results.read("slots/p_set_kw")[1:, 1]
    assert np.isnan(away)
    assert 0 < back[0] <= 15 < back[1] <= 30, "its share of the load would be 50 kW"
    assert [len(simulate(from_run=results, slot=k, events=[]).dg_name) for k in (0, 1, 2)] == [3, 2, 3]
    assert replay(results)


@pytest.mark.parametrize(
    ("events", "returns"),
    [(("1000 trip dg=2",), False), (("1000 trip dg=2", "1100 set dg=1 kw=+1", "1200 close dg=2"), True)],
)
def test_an_event_on_a_held_dg_only_decides_whether_it_returns(tmp_path, spare, events, returns):
    results = ran(tmp_path, spare, (*BUMP, *events), slots=3)
    assert np.isfinite(results.read("plant/peak_kw")[:, 1]).tolist() == [True, False, returns]


def test_a_tripped_renewable_leaves_the_forecast(tmp_path):
    wind = {"bus": 2, "rated_kw": 40, "trip": [{"f_above_hz": 50.2, "after_s": 0.1}]}
    events = (
        "100 load bus=2 kw=-80",
        "110 load bus=2 kw=+80",
        "1000 trip renewable=1",
        "1100 close renewable=1",
    )
    results = ran(tmp_path, grid({}, renewable=[wind]), events, slots=3)
    assert sequence(results) == [(0, "renewable 1")]
    assert (results.read("slots/renewable_kw")[:, 0] > 0).tolist() == [True, False, True]
    assert results.read("plant/renewable_kwh")[1] == 0


def test_the_relays_are_those_of_the_plant(tmp_path):
    protected = grid({"shed": SHED, "restore_min": 20})
    assert outcomes(ran(tmp_path, grid(), OUTAGE, slots=3, plant=protected)) == ["shed", "shed", "held"]
    summary = ran(tmp_path, protected, OUTAGE, slots=1, plant=grid()).summary
    assert not summary.relays
    assert summary.overloads


def test_an_unprotected_run_passes_only_on_a_condition(tmp_path):
    summary = ran(tmp_path, grid(), OUTAGE, slots=2).summary
    assert "only if DG 1 can give 150 % of its rating" in verdict_line(summary)
    assert "`--protection`" in verdict_line(summary)
    assert summary.exit_code == 0
    assert not any("DG 1" in caution for caution in summary.cautions), "--strict would fail on a caution"


@pytest.mark.parametrize(("drop_kw", "named"), [(10, False), (40, True)])
def test_only_a_deep_dip_below_zero_is_a_condition(tmp_path, drop_kw, named):
    case = grid(dgs=[inverter(1, p_max_kw=200), inverter(3, cost=[0.001, 5, 0])])
    results = ran(tmp_path, case, (f"100 load bus=2 kw=-{drop_kw}",), slots=1)
    assert results.read("plant/least_kw")[0, 1] < -1
    assert ("DG 2 can absorb" in verdict_line(results.summary)) == named


def test_a_dg_at_its_ceiling_is_a_caution(tmp_path):
    case = grid({}, [inverter(1, p_max_kw=70), inverter(3, p_max_kw=150)])
    summary = ran(tmp_path, case, BUMP[:1], slots=1).summary
    assert (summary.verdict, summary.operator_outcome) == ("pass", "held")
    assert summary.cautions[0].startswith("DG 1 reached the ceiling in 1 of 1 slots")


def test_protection_that_never_acts_changes_no_number(tmp_path):
    events = ("100 load bus=2 kw=+5",)
    bare = execute(planned(tmp_path, grid(), events, slots=2), tmp_path / "bare.h5")
    guarded = ran(tmp_path, grid({"shed": SHED, "trip": TRIP}), events, slots=2)
    assert_identical(bare.path, guarded.path)
    assert verdict_line(bare.summary) == verdict_line(guarded.summary)


@pytest.fixture(scope="module")
def cascade(tmp_path_factory):
    """It spans the first slot's end: the stage is timing there, and DG 1 is at its ceiling."""
    folder = tmp_path_factory.mktemp("cascade")
    case = grid({"shed": [{"f_below_hz": 49.5, "after_s": 1, "buses": [3]}], "restore_min": 20})
    experiment = planned(folder, case, ("899.5 trip dg=2", "1000 close dg=2"))
    results = execute(experiment, folder / "run.h5")
    assert outcomes(results) == ["held", "shed", "shed", "held"]
    return experiment, results


@pytest.mark.parametrize("after", [1, 2, 3])
def test_a_run_resumes_bit_for_bit_across_a_cascade(cascade, tmp_path, after):
    experiment, unbroken = cascade
    interrupt(experiment, tmp_path / "run.h5", after)
    assert Journal(tmp_path / "run.h5").finished_slots() == after
    execute(experiment, tmp_path / "run.h5", resume=True)
    assert_identical(tmp_path / "run.h5", unbroken.path)


def test_a_child_that_runs_ahead_is_dropped_once_a_relay_acts(cascade, tmp_path, monkeypatch):
    experiment, unbroken = cascade
    monkeypatch.setattr(_records, "worth_a_child", lambda *_: True)
    assert_identical(execute(experiment, tmp_path / "run.h5").path, unbroken.path)


def test_a_cascade_replays(cascade):
    assert replay(cascade[1])
