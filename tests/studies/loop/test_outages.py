"""The simulator fails an unsecured dispatch for each cause, and passes the secure one."""

import numpy as np
import pytest

import studies
from scenarios import with_values
from studies.verdict import facts, summarise
from tests.studies.report_runs import records, rewritten
from tests.studies.small_grids import battery, inverter, lossless_case, write_series

QUICK = {"samples": 2, "traces": 1, "horizon": 0.1, "components": 1}
STAR = [(1, 3, 0.1), (2, 3, 0.1)]
SHED = {"shed": [{"f_below_hz": 49.5, "after_s": 0.1, "percent": 50}]}
CHEAP = {"cost": [0, 0.1, 0]}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(case, tmp_path, loads=(1.0,), forecast=None, **options):
    """At these shares of the nominal load."""
    forecast = loads if forecast is None else forecast
    profile = write_series(tmp_path / "load.csv", load=[1, *loads], load_forecast=[1, *forecast])
    return studies.run(case, profile=profile, hours=len(loads) / 4, error_percent=0, **QUICK | options)


def dip():
    return lossless_case([inverter(1, **CHEAP), inverter(2)], [0, 0, 80], STAR, protection=SHED, security={})


def headroom():
    spare = inverter(3, cost=[0, 0.3, 5], switchable=True)
    dgs = [inverter(1, **CHEAP), inverter(2, p_max_kw=30), spare]
    return lossless_case(dgs, [0, 0, 80], STAR, security={})


def empty_battery():
    return lossless_case([inverter(1), battery(2, 40, soc_min=0)], [0, 0, 50], STAR, security={})


def weak_tie():
    dgs = [inverter(1, **CHEAP), inverter(2)]
    security = {"outages": ["trip line=1-2 circuit=1"]}
    return lossless_case(dgs, [0, 70], [(1, 2, 0.3), (1, 2, 1.8)], security=security)


@pytest.mark.parametrize(
    ("case", "outage", "failure"),
    [
        (headroom, "DG 1", "ceiling"),
        (dip, "DG 1", "40 kW are shed, as the frequency was below 49.5 Hz for 0.1 s"),
        (empty_battery, "DG 1", "DG 2 runs empty"),
        (weak_tie, "line 1-2/1", "synchronism"),
    ],
)
def test_each_cause_fails_an_unsecured_dispatch_and_not_the_secure_one(tmp_path, case, outage, failure):
    unsecured, secure = (run(case(), tmp_path, [1, 1], lookahead=0, unsecured=each) for each in (True, False))
    summary = unsecured.summary
    assert (summary.exit_code, summary.statuses) == (1, {"optimal": 2})
    assert [promise.name for promise in summary.promises if not promise.kept] == ["survives an outage"]
    assert summary.findings[0].startswith(f"The grid does not survive the loss of {outage} in")
    assert failure in summary.findings[0]
    assert secure.summary.passed, secure.summary.findings
    assert secure.read("outages/survived").all() and secure.read("outages/survived_realised").all()
    assert secure.summary.expected_cost > summary.expected_cost


def test_the_stored_figures_are_droops_own(tmp_path):
    """Half of the 80 kW is shed, and droop alone then carries the rest: 40 kW at 2 % are 0.4 Hz."""
    results = run(dip(), tmp_path, unsecured=True)
    stored = results.outages.sel(slot=0)
    assert stored["survived"].to_pandas().to_dict() == {"DG 1": 0, "DG 2": 1}
    assert stored["shed_kw"].values == pytest.approx([40, 0])
    assert 49.2 < stored["f_min_hz"][0] < 49.5
    assert stored["frequency_hz"][-1] == pytest.approx(49.6)
    assert results.summary.outages[0].outage == "DG 1"
    assert results.summary.worst_slot_reason.endswith("the loss of DG 1 is not survived")
    assert studies.replay(results).matches
    studies.report(results, figures=tmp_path / "figures")
    assert {"outages.png", "worst-outage.png"} <= {path.name for path in (tmp_path / "figures").iterdir()}


def test_a_dg_that_runs_for_an_outage_says_so_and_stops_once_it_is_not_needed(tmp_path):
    results = run(headroom(), tmp_path, [1, 1, 0.25, 0.25])
    assert results.summary.passed
    assert results.read("slots/why_running")[:, 2].tolist() == ["the loss of DG 1"] * 2 + [""] * 2


def test_a_later_actual_value_changes_no_earlier_slot(tmp_path):
    forecast = [1, 0.25, 0.25, 0.25]
    first, second = (run(headroom(), tmp_path, [1, 0.25, 0.25, last], forecast) for last in (0.25, 1))
    for dataset in ("slots/p_set_kw", "slots/running", "outages/f_min_hz"):
        np.testing.assert_array_equal(first.read(dataset), second.read(dataset))
    for dataset in ("plant/x", "outages/survived_realised"):
        np.testing.assert_array_equal(first.read(dataset)[:3], second.read(dataset)[:3])
    assert first.read("outages/survived_realised")[3, 0] > second.read("outages/survived_realised")[3, 0]


def test_a_slow_relay_is_waited_for_however_short_the_reserve(tmp_path):
    slow = {"protection.shed": [{"f_below_hz": 49.5, "after_s": 300}], "security.reserve_min": 0}
    results = run(with_values(dip(), slow), tmp_path, unsecured=True)
    assert results.read("outages/failure")[0, 0].startswith("at 300 s 80 kW are shed")


def test_a_battery_need_last_only_for_the_reserve(tmp_path):
    """It starts with 19 kWh, which last 22.8 minutes at 50 kW."""
    for minutes, survived in ((22, 1), (24, 0)):
        case = with_values(empty_battery(), {"security.reserve_min": minutes})
        assert run(case, tmp_path, unsecured=True).read("outages/survived")[0, 0] == survived


def test_a_single_source_serves_its_load_and_fails(tmp_path):
    summary = run(lossless_case([inverter(1)], [0, 50], [(1, 2, 0.1)]), tmp_path, outages="dg").summary
    assert (summary.statuses, summary.served_kwh) == ({"infeasible": 1}, pytest.approx(12.5))
    assert "leaves no source, and 50 kW are missing" in summary.findings[0]
    assert "blackout" in summary.findings[1]


def test_a_line_that_only_strands_load_is_reported_apart(tmp_path):
    case = lossless_case([inverter(1), inverter(2)], [20, 0, 30], [(1, 2, 0.1), (2, 3, 0.1)])
    summary = run(case, tmp_path, outages="line").summary
    assert summary.passed
    assert facts(summary)["Stranded"].endswith("line 2-3 (30 kW)")


def test_a_unit_that_has_tripped_is_not_lost_again_and_the_rest_must_do_without_it(tmp_path):
    results = run(dip(), tmp_path, [0.5, 0.5], events=["100 trip dg=1"])
    assert results.read("outages/tried").tolist() == [[1, 1], [0, 1]]
    assert results.read("outages/survived").tolist() == [[1, 1], [1, 0]]
    assert results.read("outages/survived_realised").tolist() == [[1, 0], [1, 0]]
    assert results.summary.verdict == "fail"


def test_a_plant_that_is_weaker_than_its_case_fails(tmp_path):
    plant = with_values(dip(), {"dg.2.p_max_kw": 60})
    assert run(dip(), tmp_path, plant=plant).read("outages/survived")[0].tolist() == [0, 1]


def test_what_really_occurred_must_survive_at_its_rate(tmp_path):
    slot = run(with_values(dip(), {"security.outages": ["trip dg=1"]}), tmp_path, [0.5])
    results = studies.Results(rewritten(slot, tmp_path / "half-a-day.h5", 48 * records(slot)))
    assert results.summary.passed

    def unlucky(dataset):
        return np.zeros((48, 1)) if dataset == "outages/survived_realised" else results.read(dataset)

    (finding,) = summarise(results._experiment, unlucky, results.path).findings
    assert finding.startswith("What really happened would not have survived the loss of DG 1 in 48 of 48")


def test_a_load_above_its_forecast_shows_in_the_realised_trial_alone(tmp_path):
    results = run(dip(), tmp_path, [1.0], forecast=[0.5], static_errors=True)
    assert results.read("outages/survived").all()
    assert not results.read("outages/survived_realised")[0, 0]


def test_a_run_without_security_says_which_outage_it_lacks_the_headroom_for(tmp_path):
    case = lossless_case([inverter(1), inverter(2, p_max_kw=50)], [0, 0, 80], STAR)
    summary = run(case, tmp_path, [1, 0.5]).summary
    short = summary.headroom_shortfall
    assert (short.outage, short.slots, short.missing_kw) == ("DG 1", 1, pytest.approx(80 - 55))
    assert "25 kW of headroom for the loss of DG 1, in 1 of 2 slots" in facts(summary)["Outages"]
    assert summary.passed and not any("headroom" in each for each in summary.cautions)
