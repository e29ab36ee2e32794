"""Batteries and ramps in the closed loop, on lossless grids where the answers are known."""

import numpy as np
import pytest

import studies
from scenarios import InputError, load_case, with_values, write_case
from studies.experiment import RunOptions, prepare
from studies.loop import execute
from tests.studies.small_grids import battery, inverter, lossless_case, write_series
from tests.studies.small_runs import assert_identical

QUICK = {"samples": 2, "traces": 1, "horizon": 0.1, "components": 1}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def village(diesel=(), store=(), pv_kw=0, load_kw=100):
    """One size of grid for most tests, so that they share their compiled code."""
    dgs = [inverter(1, **dict(diesel)), battery(2, 100) | dict(store)]
    sun = [{"bus": 3, "rated_kw": pv_kw, "kind": "pv"}] * bool(pv_kw)
    return lossless_case(dgs, [0, 0, load_kw], [(1, 3, 0.1), (2, 3, 0.1)], renewable=sun)


def foreseen(case, folder, load, **options):
    profile = write_series(folder / "load.csv", load=load, load_forecast=load)
    return studies.run(case, profile=profile, hours=len(load) / 4, **QUICK | options)


def pypsa_cost(case, load_kw, sun_kw):
    pypsa = pytest.importorskip("pypsa")
    network = pypsa.Network(snapshots=range(len(load_kw)))
    network.snapshot_weightings.loc[:, :] = 0.25
    network.add("Bus", "all")
    network.add("Load", "load", bus="all", p_set=load_kw)
    network.add("Generator", "sun", bus="all", p_nom=sun_kw.max(), p_max_pu=sun_kw / sun_kw.max())
    for number, dg in enumerate(case.dg):
        unit = {
            "name": f"dg {number}",
            "bus": "all",
            "p_nom": dg.p_max_kw,
            "p_min_pu": dg.p_min_kw / dg.p_max_kw,
        }
        if dg.storage_kwh:  # PyPSA's store starts at 0, so it is the allowed window
            start = (dg.soc_start - dg.soc_min) * dg.storage_kwh
            network.add(
                "StorageUnit",
                **unit,
                max_hours=(dg.soc_max - dg.soc_min) * dg.storage_kwh / dg.p_max_kw,
                efficiency_store=dg.charge_efficiency,
                efficiency_dispatch=dg.discharge_efficiency,
                state_of_charge_initial=start,
                state_of_charge_set=[np.nan] * (len(load_kw) - 1) + [start],
            )
        else:
            ramp = 15 * (dg.ramp_kw_per_min or np.nan) / dg.p_max_kw
            costs = {"marginal_cost_quadratic": dg.cost[0], "marginal_cost": dg.cost[1]}
            network.add("Generator", **unit, **costs, ramp_limit_up=ramp, ramp_limit_down=ramp)
    options = {"log_to_console": False, "qp_iteration_limit": 100_000}  # on some days it cycles for ever
    assert network.optimize(solver_name="highs", **options) == ("ok", "optimal")
    return network.objective


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_day_costs_what_pypsa_finds_and_its_energy_balances():
    dgs = [
        inverter(1, p_min_kw=10, p_max_kw=50, cost=[0.001, 0.1, 0], ramp_kw_per_min=0.3),
        inverter(2, cost=[0.002, 0.4, 0]),
        battery(3, 150, 30, charge_efficiency=0.9, soc_start=0.3),
    ]
    sun = [{"bus": 4, "rated_kw": 160, "kind": "pv"}]
    case = lossless_case(dgs, [0, 0, 0, 100], [(1, 4, 0.1), (2, 4, 0.1), (3, 4, 0.1)], renewable=sun)
    results = studies.run(case, error_percent=0, **QUICK)
    summary, plant = results.summary, results.plant
    assert summary.passed and summary.curtailed_kwh > 10
    load_kw = 100 * results.read("input/load")[:, 0]
    optimum = pypsa_cost(case, load_kw, 160 * results.read("input/renewable")[:, 0])
    assert summary.realised_cost == pytest.approx(optimum, rel=5e-3)
    assert summary.soc_end[2] == pytest.approx(0.3, abs=1e-4)
    assert abs(np.diff(results.read("slots/p_set_kw")[:, 0])).max() == pytest.approx(4.5, abs=1e-4)
    np.testing.assert_allclose(plant.energy_kwh.sum("dg") + plant.renewable_kwh, load_kw / 4, rtol=1e-6)
    delivered = plant.energy_kwh.to_numpy()[:, 2]
    steady = abs(delivered) > 0.5  # in the other slots, a swing may pass through both directions
    drawn = np.where(delivered > 0, delivered / 0.95, delivered * 0.9) / 150
    np.testing.assert_allclose(-np.diff(plant.soc[:, 2], prepend=0.3)[steady], drawn[steady], atol=1e-6)
    assert np.isnan(plant.soc[:, :2]).all()


def test_the_plan_saves_for_a_peak_that_greed_cannot_serve(tmp_path):
    case, load = village({"p_max_kw": 70}, {"soc_start": 0.2}), [0.5] * 4 + [1.0] * 2 + [0.2] * 2
    planned, greedy = (foreseen(case, tmp_path, load, lookahead=hours) for hours in (24, 0))
    assert planned.summary.statuses == {"optimal": 8}
    assert greedy.read("slots/status")[4] == "infeasible"
    assert "stored energy" in greedy.read("slots/reason")[4]
    assert "soc_min of DG 2 (bus 2)" in greedy.read("slots/reason")[4]


def test_the_plan_saves_for_a_slot_that_only_the_battery_can_keep_stable(tmp_path):
    """The diesel could carry the peak, but its weak line would leave the grid too slow."""
    dgs = [inverter(1, p_max_kw=200, cost=[0, 0.2, 0]), battery(2, 60, soc_start=0.1)]
    case = lossless_case(dgs, [0, 100], [(1, 2, 1.0)])
    case = with_values(
        case,
        {"dg.*.kq_percent": 0.1, "dg.*.kp_percent": 0.2, "network.v_min_pu": 0.99, "network.v_max_pu": 1.01},
    )
    reachable = [studies.dispatch(case, load=load, method="opf").eta for load in (0.7, 0.85)]
    case = with_values(case, {"risk.eta_max": float(np.mean(reachable))})
    load = [0.3] * 4 + [0.95] * 2
    planned, greedy = (foreseen(case, tmp_path, load, lookahead=hours) for hours in (24, 0))
    assert greedy.summary.statuses["infeasible"] == 2
    assert "stability bound" in greedy.read("slots/reason")[4]
    assert "infeasible" not in planned.summary.statuses
    assert planned.read("plant/soc")[3, 1] > 0.2


def test_a_surplus_is_not_burnt_in_the_batteries(tmp_path):
    """The diesel's least output exceeds the load, and both batteries are full."""
    full = {"soc_start": 0.9, "charge_efficiency": 0.7, "discharge_efficiency": 0.7}
    dgs = [inverter(1, p_min_kw=52), battery(2, 100, **full), battery(3, 100, **full)]
    case = lossless_case(dgs, [0, 0, 0, 100], [(1, 4, 0.1), (2, 4, 0.1), (3, 4, 0.1)])
    results = foreseen(case, tmp_path, [0.5] * 3)
    assert set(results.read("slots/status")) == {"infeasible"}
    assert results.read("slots/planned_p_kw")[:, 1:].max() < 1e-2
    assert results.read("plant/energy_kwh")[:, 1:].max() < 1e-3


def test_a_battery_that_runs_empty_stops_is_named_and_returns(tmp_path):
    case = village(store={"storage_kwh": 10, "soc_start": 0.2})
    results = foreseen(case, tmp_path, [0.3] * 2, events=["100 load kw=+40"])
    # Equal droops share the step, so 20 kW drain the 2 kWh at an efficiency of 0.95.
    assert results.read("plant/stopped_at_s")[0, 1] == pytest.approx(100 + 2 * 0.95 / 20 * 3600, abs=0.2)
    assert results.read("plant/soc_outside_at_s")[0, 1] == pytest.approx(100 + 0.95 / 20 * 3600, abs=0.2)
    # The limiter's integrator ends at 40 kW, and has let pass a tenth of a second of that.
    assert results.read("plant/energy_kwh")[0, 1] == pytest.approx(2 * 0.95 + 40 / 10 / 3600, rel=1e-4)
    assert results.read("plant/p_kw")[0] == pytest.approx([70, 0], abs=1e-6)
    assert results.read("plant/soc")[0, 1] == pytest.approx(0, abs=1e-7)
    assert results.summary.exit_code == 1
    assert (
        "DG 2 (bus 2) was empty and could give no more from 442 s into slot 0" in results.summary.findings[0]
    )
    assert results.read("plant/soc")[1, 1] > 0.1 and results.summary.not_served_kwh == 0


def test_a_lone_battery_that_runs_empty_leaves_its_load_unserved(tmp_path):
    case = lossless_case([battery(1, 10)], [0, 50], [(1, 2, 0.1)])
    summary = foreseen(case, tmp_path, [0.8] * 2, lookahead=0).summary
    # In each slot the limiter pulls the frequency down by 20 %, at kp 10/s times the load.
    falling_s = 0.2 / (case.dg[0].kp_percent / 100 * 10 * 40 / case.dg[0].droop_base_kva)
    assert summary.served_kwh == pytest.approx(4.75 + 2 * 40 * falling_s / 3600, abs=2e-3)
    assert summary.served_kwh + summary.not_served_kwh == pytest.approx(20)
    assert any("the frequency fell to 40 Hz" in finding for finding in summary.findings)
    assert summary.soc_end == pytest.approx((0,), abs=1e-9)


def test_the_charge_is_a_chance_constraint():
    case = village(store={"storage_kwh": 20, "soc_start": 0.1}, pv_kw=60)
    options = {
        "samples": 1000,
        "start": "2025-06-01T12:00Z",
        "hours": 0.25,
        "error_percent": 10,
        "lookahead": 0,
    }
    careful, careless = (studies.run(case, **QUICK | options, method=m).summary for m in ("cc-sc", "sc"))
    rate = [next(p for p in each.promises if p.name == "state of charge") for each in (careful, careless)]
    assert 0 < rate[0].rate <= 0.01 and careful.passed
    assert rate[1].rate > 0.3 and not rate[1].kept


def test_a_ramp_that_cannot_follow_is_an_infeasible_slot(tmp_path):
    case = lossless_case([inverter(1, ramp_kw_per_min=1)], [0, 100], [(1, 2, 0.1)])
    results = foreseen(case, tmp_path, [0.3, 0.4, 0.7, 0.7])
    assert results.read("slots/status").tolist() == ["optimal", "optimal", "infeasible", "optimal"]
    reason = results.read("slots/reason")[2]
    assert "DG 1 (bus 1) cannot follow the load" in reason and "by 1 kW/min" in reason


def test_a_later_actual_value_changes_no_earlier_slot(tmp_path):
    rng, case = np.random.default_rng(0), village(pv_kw=60)
    load, sun = rng.uniform(0.5, 0.7, 109), rng.uniform(0.2, 0.4, 109)
    runs = []
    for later in (1.0, 0.5):
        load[106:], sun[106:] = later * load[106:], later * sun[106:]
        profile = write_series(tmp_path / "day.csv", load=load, pv=sun)
        runs.append(studies.run(case, profile=profile, hours=1.25, **QUICK))
    for name, same in (("slots/p_set_kw", 3), ("slots/planned_p_kw", 3), ("plant/soc", 2)):
        one, other = (each.read(name) for each in runs)
        np.testing.assert_array_equal(one[:same], other[:same])
        assert one[same, 1] != other[same, 1]


def test_resuming_and_replaying_repeat_every_bit(tmp_path):
    events = ("1000 load kw=+10", "1900 trip dg=1", "2800 close dg=1", "3000 renewable percent=-30")
    options = RunOptions(hours=1.5, start="2025-06-01T12:00Z", events=events, **QUICK)
    experiment = prepare(village({"ramp_kw_per_min": 2}, pv_kw=60, load_kw=80), options)
    whole = execute(experiment, tmp_path / "whole.h5")

    def stop_at(slot):
        def progress(done, _):
            if done == slot:
                raise KeyboardInterrupt

        return progress

    for slot in (2, 4):
        with pytest.raises(KeyboardInterrupt):
            execute(experiment, tmp_path / "cut.h5", resume=True, progress=stop_at(slot))
    assert studies.replay(tmp_path / "cut.h5", tolerance=0).matches  # its plan still looks to the planned end
    assert_identical(whole.path, execute(experiment, tmp_path / "cut.h5", resume=True).path)


def test_an_open_loop_does_not_learn_the_charge(tmp_path):
    blind, told = (
        foreseen(village(), tmp_path, [0.5] * 3, events=["0 load kw=+20"], open_loop=each)
        for each in (True, False)
    )
    assert blind.read("slots/soc")[-1, 1] == pytest.approx(0.5, abs=1e-4)
    assert blind.summary.soc_end[1] == pytest.approx(0.5 - 7.5 / 0.95 / 100, abs=2e-3)
    assert told.summary.soc_end[1] == pytest.approx(0.5, abs=1e-4)


def test_the_table_and_the_report_show_the_energy(tmp_path):
    results = studies.run(
        village(pv_kw=200), hours=0.5, start="2025-06-01T12:00Z", events=["1000 trip line=2-3"], **QUICK
    )
    table, summary = studies.slot_table(results), results.summary
    assert table["plant_soc_dg2"].iloc[-1] == summary.soc_end[1] and "plant_soc_dg1" not in table
    assert table["plant_curtailed_kwh"].sum() == pytest.approx(summary.curtailed_kwh)
    assert summary.renewable_share > 0.8 and table["plant_renewable_share"][0] > 0.8
    page = studies.report(results).page.read_text(encoding="utf-8")
    assert "The batteries" in page and "kWh served" in page


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("soc_start", 1.5, "a share from 0 to 1, but is 1.5 for the battery at bus 4"),
        ("charge_efficiency", 0, "above 0 and at most 1, but is 0 for the battery at bus 4"),
        ("discharge_efficiency", 95, "above 0 and at most 1, but is 95 for the battery at bus 4"),
        ("soc_min", 0.9, "below soc_max"),
        ("soc_max", 90, "a share from 0 to 1"),
        ("p_min_kw", 5, "the charging limit"),
        ("ramp_kw_per_min", 0, "greater than 0"),
    ],
)
def test_a_bad_battery_is_named(key, value, cause):
    with pytest.raises(InputError, match=rf"dg\.2\.{key}: .*{cause}"):
        with_values(load_case("island"), {f"dg.2.{key}": value})


def test_a_battery_key_needs_a_battery_and_a_case_keeps_them(tmp_path):
    with pytest.raises(InputError, match=r"dg\.1\.soc_start: the DG at bus 1 is no battery"):
        with_values(load_case("island"), {"dg.1.soc_start": 0.4})
    write_case(case := load_case("rye"), tmp_path / "rye.toml")
    assert load_case(tmp_path / "rye.toml") == case
