"""DGs that stop and start: the cost, the minimum times, the slot's last word, and the plant."""

from dataclasses import replace
from functools import cache
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

import studies
from opf.plan import _milp, _programme
from scenarios import InputError
from scenarios.cases import load_case, with_values
from scenarios.plant import build_grid
from scenarios.plant._source_equations import source_groups
from studies.experiment import RunOptions, prepare
from studies.loop import execute
from studies.reports._commitment_plot import commitment_figure
from studies.reports._slot_table import slot_table
from studies.reports._view import RunView
from studies.sweeps._table import summary_row
from studies.verdict import facts
from tests.studies.small_grids import battery, inverter, lossless_case, write_series
from tests.studies.small_runs import assert_identical

VILLAGE = Path(__file__).parents[2] / "data" / "village.toml"
QUICK = {"samples": 2, "traces": 1, "components": 1, "horizon": 1}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def diesel(bus, kw, **changes):
    keys = {"p_min_kw": 0.3 * kw, "p_max_kw": kw, "cost": [0.02 / kw, 0.28, 0.06 * kw], "switchable": True}
    return inverter(bus, **keys | changes)


def star(*dgs, **more):
    """Each DG on a line of its own to a load of 100 kW."""
    hub = len(dgs) + 1
    return lossless_case(dgs, [0] * len(dgs) + [100], [(i, hub, 0.1) for i in range(1, hub)], **more)


def pair(**keys):
    """The small set carries up to 50 kW more cheaply than the large one, and both are needed above 100."""
    return star(diesel(1, 100, **keys), diesel(2, 50, **keys))


def foreseen(case, load, **options):
    profile = write_series(Path("load.csv"), load=load, load_forecast=load)
    given = {"profile": profile, "hours": len(load) / 4, "error_percent": 0, "error_model": "synthetic"}
    return studies.run(case, **QUICK | given | options)


def running(results):
    """One string for each DG."""
    return ["".join(map(str, column)) for column in results.read("slots/running").T]


def cautions(results):
    """But for that of the lossless lines, which nothing damps."""
    return [each for each in results.summary.cautions if "lines have no dynamics" not in each]


def assert_minimum_times(results):
    for dg, states in zip(results.case.dg, running(results), strict=True):
        spells = [(state, len(list(slots)) / 4) for state, slots in groupby("1" + states)]
        for state, hours in spells[1:-1]:
            assert hours >= (dg.min_up_h if state == "1" else dg.min_down_h)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_cost_is_pypsas_optimum_and_the_minimum_times_hold():
    pytest.importorskip("pypsa")
    from benchmarks.pypsa_peer import optimal_cost

    keys = {"start_cost": 0.5, "min_up_h": 1, "min_down_h": 0.5}
    case = star(diesel(1, 100, **keys), diesel(2, 50, **keys), battery(3, 60, 40))
    load = [0.2, 0.2, 0.25, 0.3, 0.6, 0.9, 1.5, 1.6, 1.2, 0.8, 0.4, 0.2, 0.15, 0.15, 0.3, 0.45]
    results = foreseen(case, load)
    summary = results.summary
    assert summary.passed and not cautions(results)
    assert summary.starts >= 2 and summary.all_off_h > 0
    assert summary.soc_end[2] >= 0.5 - 0.005
    assert summary.realised_cost == pytest.approx(optimal_cost(results._experiment), rel=0.01)
    assert_minimum_times(results)


@pytest.mark.parametrize("lookahead", [24, 0])
def test_without_a_battery_the_cheapest_sets_run_and_the_costs_add_up(lookahead):
    case = pair(start_cost=0.2, fuel_l=[0, 0.25, 2])
    results = foreseen(case, [0.2, 0.2, 0.8, 1.3, 1.3, 0.8, 0.2], lookahead=lookahead)
    summary = results.summary
    assert summary.passed and running(results) == ["0011110", "1101101"]
    on, power = results.read("slots/running"), results.read("slots/p_set_kw")
    assert np.array_equal(np.isnan(power), on == 0)
    per_hour = np.nansum(np.polyval(np.array([dg.cost for dg in case.dg]).T, power))
    assert summary.expected_cost == pytest.approx(per_hour / 4 + 3 * 0.2)
    assert summary.realised_cost == pytest.approx(summary.expected_cost, rel=3e-3)  # the seconds of handover
    assert (summary.starts, summary.running_h, summary.all_off_h) == (3, 9 / 4, 0)
    assert summary.fuel_l == pytest.approx(0.25 * summary.served_kwh + 2 * 9 / 4, rel=1e-4)
    assert facts(summary)["Why"] == "DG 1 for power 1 h; DG 2 for power 1.25 h"


def test_a_handover_moves_the_frequency_far_less_than_a_trip():
    machine = {
        "model": "machine",
        "inertia_s": 1.5,
        "governor_s": 0.3,
        "damping_pu": 20,
        "coupling_x_pu": 0.2,
    }
    large = diesel(1, 100, cost=[0, 0.28, 20], **machine)
    small = diesel(2, 60, **machine)
    for dg in (large, small):
        del dg["filter_p_rad_s"]
    swapped = foreseen(star(large, small), [0.59, 0.61, 0.59], method="sc")
    assert running(swapped) == ["010", "101"] and swapped.summary.passed
    both = with_values(star(large, small), {"dg.*.switchable": False})
    tripped = foreseen(both, [0.59, 0.59], method="sc", events=["1 trip dg=1"]).summary
    swing = max(50 - swapped.summary.frequency_min_hz, swapped.summary.frequency_max_hz - 50)
    assert swing < (50 - tripped.frequency_min_hz) / 5


def test_a_minimum_time_is_rounded_up_and_keeps_a_set_on():
    greedy = foreseen(pair(min_up_h=0.6), [0.8, 1.3, 0.8, 0.8, 0.8], lookahead=0)
    assert running(greedy)[1] == "01110"
    assert greedy.read("slots/why_running")[:, 1].tolist() == [
        "",
        "power",
        "minimum time",
        "minimum time",
        "",
    ]


def test_the_plan_keeps_a_set_on_where_greed_must_break_its_minimum_time():
    load = [0.8, 1.3]
    planned, greedy = (foreseen(pair(min_down_h=2), load, lookahead=hours) for hours in (24, 0))
    assert running(planned) == ["11", "11"] and not cautions(planned)
    assert running(greedy) == ["11", "01"] and greedy.summary.passed
    assert "slot 1" in cautions(greedy)[0] and "against its minimum time" in cautions(greedy)[0]


def test_a_set_that_the_dispatch_rejects_is_not_run():
    """The cheap source lies behind a weak line, and cannot hold the load's voltage alone."""
    dgs = [inverter(1, p_max_kw=200, cost=[0, 0.1, 0]), diesel(2, 100)]
    case = lossless_case(dgs, [0, 100], [(1, 2, 0.5)])
    case = with_values(case, {"network.v_min_pu": 0.98, "network.v_max_pu": 1.02})
    results = foreseen(case, [0.3, 0.9, 0.3])
    assert results.summary.passed and running(results)[1] == "010"
    assert results.read("slots/why_running")[1, 1] == "voltage"


def test_stability_alone_keeps_a_set_on():
    """The cheap source could carry the load, but its weak line would leave the grid too slow."""
    dgs = [inverter(1, p_max_kw=200, cost=[0, 0.1, 0]), inverter(2, p_max_kw=1), diesel(3, 100, p_min_kw=60)]
    case = lossless_case(dgs, [0, 85, 0], [(1, 2, 1.1), (2, 3, 0.1)])
    band = {"network.v_min_pu": 0.99, "network.v_max_pu": 1.01}
    case = with_values(case, {"dg.*.kq_percent": 0.1, "dg.*.kp_percent": 0.2, "dg.3.kp_percent": 0.4} | band)
    alone = studies.dispatch(case)
    helped = studies.dispatch(with_values(case, {"dg.3.switchable": False}))
    assert np.isnan(alone.p_set_kw[2]) and helped.eta < 1.3 * alone.eta < 0
    results = foreseen(with_values(case, {"risk.eta_max": (helped.eta + alone.eta) / 2}), [1, 1])
    assert results.summary.passed
    assert results.read("slots/why_running")[:, 2].tolist() == ["stability"] * 2


def test_where_no_set_is_feasible_the_least_harmful_runs():
    results = foreseen(pair(min_down_h=2), [0.2, 1.7], lookahead=0)
    assert running(results) == ["01", "11"]
    assert results.read("slots/status").tolist() == ["optimal", "infeasible"]
    assert "least harmful of 2 sets" in results.read("slots/reason")[1]
    assert any("against its minimum time" in each for each in results.summary.findings)


def test_a_slow_set_ramps_up_from_nothing_and_down_before_it_stops():
    slow = diesel(1, 100, cost=[0, 0.2, 8], ramp_kw_per_min=1.5)
    results = foreseen(
        star(slow, inverter(2, p_max_kw=60, cost=[0, 0.25, 0])),
        [0.1] * 3 + [0.5, 0.7, 1.2, 1.1, 0.9, 0.6] + [0.1] * 2,
    )
    assert results.summary.passed and not cautions(results)
    power = np.nan_to_num(results.read("slots/p_set_kw")[:, 0])
    stop = np.flatnonzero(power)[-1]
    assert power[0] == power[-1] == 0 and power.max() >= 60 - 1e-3
    assert abs(np.diff(power[: stop + 1])).max() <= 22.5 + 1e-3 and power[stop] <= 30 + 22.5


def test_a_handover_does_not_drain_a_battery_below_its_band():
    case = star(diesel(1, 100), battery(2, 60, 100))
    results = foreseen(case, [0.8] * 4, lookahead=0)
    assert running(results)[0] == "0111"
    assert results.summary.passed and not cautions(results)


def test_a_set_that_starts_for_a_jump_of_load_takes_its_share_at_once():
    case = with_values(pair(), {"protection.shed": [{"f_below_hz": 49.5, "after_s": 0.5}]})
    results = foreseen(case, [0.4, 1.4])
    assert running(results) == ["01", "11"] and results.summary.operator_outcome == "held"


def test_the_report_and_the_table_say_who_ran_and_why():
    results = foreseen(star(diesel(1, 100), inverter(2, p_max_kw=60)), [0.2, 0.8])
    table = slot_table(results)
    assert table["why_running_dg1"].tolist() == ["", "power"] and "running_dg2" not in table
    (axes,) = commitment_figure(RunView(results, "run")).axes
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["power", "start"]
    row = summary_row(results.summary)
    assert (row["starts"], row["running_h"], row["all_off_h"]) == (1, 0.75, 0.25)


def test_tuning_leaves_alone_a_set_that_never_runs():
    """Running, it would only add a slower mode."""
    dgs = [diesel(1, 100, kp_percent=0.01), inverter(2, kp_percent=0.05), inverter(3, kp_percent=0.05)]
    case = with_values(star(*dgs), {"dg.*.kq_percent": 0.1})
    case = with_values(case, {"risk.eta_max": 1.3 * studies.dispatch(case).eta})
    tuning = studies.tune(case, hours=0.25, **QUICK)
    assert tuning.status == "tuned" and tuning.confirmation.all_off_h == 0.25
    assert [each.tuned_kp_percent > each.kp_percent for each in tuning.changes] == [False, True, True]


def test_equal_sets_do_not_take_turns():
    case = star(*(diesel(bus, 60) for bus in (1, 2, 3)))
    results = foreseen(case, [0.4, 0.4, 0.9, 0.4, 0.4])
    assert results.summary.starts == 1 and results.read("slots/running").sum(axis=1).tolist() == [
        1,
        1,
        2,
        1,
        1,
    ]
    twins = star(*(diesel(1, 60, coupling_x_pu=0.1) for _ in range(3)))
    assert running(foreseen(twins, [0.4, 0.9, 0.4])) == ["111", "010", "000"]


def test_events_on_a_set_that_is_off():
    events = ["1min set dg=1 kw=5", "5min trip dg=1", "20min close dg=1"]
    results = foreseen(pair(), [0.2, 0.2, 0.8], events=events)
    assert results.summary.passed and running(results) == ["001", "110"]
    assert np.isnan(results.read("plant/p_kw")[:2, 0]).all() and results.summary.starts == 1


def test_an_open_loop_counts_no_start_of_a_set_that_has_tripped():
    case = star(diesel(1, 100, start_cost=1), inverter(2, p_max_kw=60))
    results = foreseen(case, [0.2, 0.8], events=["5min trip dg=1"], open_loop=True)
    assert running(results)[0] == "01" and results.read("plant/violated")[1].any()
    assert results.summary.starts == 0 and results.summary.all_off_h == 0.5


def test_each_island_keeps_a_source():
    dgs = [diesel(1, 50, min_down_h=1), diesel(2, 100)]
    case = lossless_case(dgs, [40, 40], [(1, 2, 0.1)])
    results = foreseen(case, [1] * 3, events=["5min trip line=1-2"])
    assert running(results) == ["011", "111"]
    assert results.read("plant/not_served_kwh")[1:].sum() == 0


def test_a_failing_solver_leaves_every_set_on_and_says_so(monkeypatch):
    monkeypatch.setitem(_milp._OPTIONS, "time_limit", 0.0)
    results = foreseen(pair(), [0.8, 0.8])
    assert running(results) == ["11", "11"] and results.summary.passed
    assert "HiGHS failed" in cautions(results)[0]


@cache
def swapping():
    keys = {"start_cost": 0.1, "min_up_h": 0.5}
    case = star(diesel(1, 100, **keys), diesel(2, 50, **keys), battery(3, 20, 20))
    experiment = prepare(case, RunOptions(hours=1.5, **QUICK))
    load = np.array([[0.3], [0.8], [1.4], [1.4], [0.3], [0.3]])
    outlook = replace(experiment.timeline.load_outlook, given=load)
    timeline = replace(experiment.timeline, load=load, load_forecast=load, load_outlook=outlook)
    return replace(experiment, timeline=timeline)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return execute(swapping(), tmp_path_factory.mktemp("whole") / "run.h5")


def test_an_interrupted_run_resumes_bit_for_bit(whole):
    assert whole.summary.starts > 0

    def interrupt(done, _):
        if done in (2, 4) and done not in stopped:
            stopped.append(done)
            raise KeyboardInterrupt

    stopped = []
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            execute(swapping(), Path("parts.h5"), resume=True, progress=interrupt)
    assert_identical(whole.path, execute(swapping(), Path("parts.h5"), resume=True).path)


def test_a_later_actual_value_changes_no_earlier_slot(whole):
    load = swapping().timeline.load.copy()
    load[3:] = 0.9
    other = replace(swapping(), timeline=replace(swapping().timeline, load=load))
    one, two = whole, execute(other, Path("two.h5"))
    np.testing.assert_array_equal(one.read("slots/p_set_kw")[:4], two.read("slots/p_set_kw")[:4])
    np.testing.assert_array_equal(one.read("plant/x")[:3], two.read("plant/x")[:3])
    assert not np.array_equal(one.read("plant/energy_kwh")[3], two.read("plant/energy_kwh")[3])


def test_a_replay_accepts_an_equal_commitment_and_catches_a_worse_one(monkeypatch):
    results = foreseen(star(diesel(1, 60), diesel(2, 60)), [0.4, 0.4])
    assert sorted(running(results)) == ["00", "11"] and studies.replay(results).matches
    used = running(results).index("11")

    def with_row(row):
        """In place of the order among equal sets."""
        monkeypatch.setattr(_programme.Programme, "_twins_in_order", lambda self: [row(self._form.on)])

    with_row(lambda on: on[0, used].equals(0))
    assert studies.replay(results).matches
    with_row(lambda on: on.equals(1))
    worse = studies.replay(results)
    assert not worse.matches and worse.first.signal == "slots/running"


def test_one_slot_runs_the_cheapest_feasible_set():
    found = [studies.dispatch(pair(start_cost=99), load=load) for load in (0.4, 0.8, 1.2)]
    assert [each.status for each in found] == ["optimal"] * 3
    assert [np.isfinite(each.p_set_kw).tolist() for each in found] == [
        [False, True],
        [True, False],
        [True] * 2,
    ]


def test_a_stored_slot_is_studied_without_the_sets_that_were_off():
    results = foreseen(star(diesel(1, 100), inverter(2), inverter(3)), [0.5, 0.5])
    assert running(results) == ["00", "11", "11"]
    assert studies.modes(from_run=results, slot=0).eta == pytest.approx(results.read("slots/eta")[0])
    assert studies.simulate(from_run=results, slot=0, events=["1 close dg=1"]).outcome == "held"
    with pytest.raises(InputError, match="DG 1 is off at this operating point"):
        studies.simulate(from_run=results, slot=0, events=["1 trip dg=1"])


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"dg.1.start_cost": -1}, "start_cost"),
        ({"dg.1.min_up_h": -1}, "min_up_h"),
        ({"dg.1.min_down_h": -0.5}, "min_down_h"),
        ({"dg.4.switchable": True}, "switchable.*main battery always stays on the grid"),
        ({"dg.4.min_up_h": 1}, "min_up_h.*has no effect"),
        ({"dg.1.fuel_l": [0, -0.25, 10]}, "fuel_l.*negative litres"),
    ],
)
def test_a_wrong_key_is_named(values, words):
    with pytest.raises(InputError, match=words):
        with_values(load_case(VILLAGE), values)


def test_the_only_source_is_not_switchable():
    with pytest.raises(InputError, match=r"switchable.*only source"):
        with_values(star(inverter(1)), {"dg.1.switchable": True})


def test_the_keys_do_not_reach_the_sources_equations():
    case = load_case(VILLAGE)
    other = with_values(case, {"dg.1.switchable": False, "dg.2.fuel_l": [0, 0.25, 8]})
    groups = [source_groups(build_grid(each)) for each in (case, other)]
    assert [[group.dgs for group in each] for each in groups] == [[(0, 1, 2), (3, 4)]] * 2
    assert "start_cost" not in groups[1][0].keys
