"""The plan allows for what it does not know: a wind that is only guessed, and a load below its forecast."""

from dataclasses import replace

import numpy as np
import pytest

import studies
from opf.plan import Duty, Programme, Prospect, discounts, period_lengths
from scenarios.plant import Outages, build_grid
from studies.deciding import OpfController, observe
from studies.experiment import RunOptions, prepare
from tests.studies.small_grids import battery, inverter, lossless_case, write_series

QUICK = {"samples": 2, "traces": 1, "horizon": 0.1, "components": 1, "error_model": "synthetic"}
WIND = [{"bus": 3, "rated_kw": 100}]


def village(diesel, store, **more):
    dgs = [inverter(1, **diesel), battery(2, **store)]
    return lossless_case(dgs, [0, 0, 100], [(1, 3, 0.1), (2, 3, 0.1)], **more)


def test_fuel_is_not_burnt_early_for_hours_whose_wind_is_guessed(tmp_path):
    """With a convex cost and a sure calm, the diesel runs evenly. Else the battery goes first."""
    case = village(
        {"cost": [1e-5, 0.2, 0], "start_cost": 100, "switchable": True},
        {"kwh": 400, "charge_efficiency": 1, "discharge_efficiency": 1},
        renewable=WIND,
    )
    load, calm = np.full(17, 0.4), np.zeros(17)

    def battery_kw(name, **forecasts):
        profile = write_series(tmp_path / f"{name}.csv", load=load, wind=calm, **forecasts)
        experiment = prepare(case, RunOptions(hours=4, error_percent=0), profile, "synthetic")
        return OpfController(experiment).decide(observe(experiment, 0, None)).p_set_kw[1]

    assert battery_kw("sure", wind_forecast=calm) == pytest.approx(0, abs=1)
    assert battery_kw("guessed") > 10


def test_of_two_equal_times_to_run_a_set_the_later_is_taken_if_the_wind_is_guessed():
    diesel = {"cost": [0, 0.2, 10], "switchable": True}
    grid = build_grid(village(diesel, {"kwh": 200, "kw": 100}))
    load, slots = np.full(8, 20 / grid.base_kva), np.ones(8, int)
    for guessed in (discounts(np.arange(8) > 0), discounts(np.arange(8) > 0)[::-1]):
        prospect = Prospect.of(grid, slots, load, np.zeros((8, 0)), np.zeros((8, 2)), 10 * guessed)
        on = Programme(prospect, Duty.at_first(grid)).solve().on[:, 0]
        assert on[guessed.argmax()] and not on[guessed.argmin()]


def test_a_running_set_charges_flat_out_and_does_not_put_that_off():
    """Far ahead it runs for just the share of a period that is needed, so no spare power is seen there."""
    diesel = {"p_min_kw": 30, "cost": [0, 0.2, 6], "switchable": True, "start_cost": 1}
    grid = build_grid(village(diesel, {"kwh": 200, "kw": 100}))
    slots = period_lengths(0, 96)
    load = np.full(96, 45 / grid.base_kva)
    prospect = Prospect.of(grid, slots, load, np.zeros((96, 0)), np.zeros((len(slots), 2)))
    plan = Programme(prospect, replace(Duty.at_first(grid), charge=np.array([np.nan, 0.1]))).solve()
    assert not plan.stopped_early and plan.running[0]
    assert plan.output[:, 0] * grid.base_kva == pytest.approx(100 * plan.time_on[:, 0], abs=0.01)
    assert set(plan.time_on[prospect.first < 16, 0]) <= {0, 1}


def test_the_commitment_knows_that_wind_alone_holds_no_grid():
    diesel = {"p_min_kw": 10, "cost": [0, 0.2, 10], "switchable": True}
    case = village(diesel, {"kwh": 200}, renewable=WIND, security={"outages": ["trip dg=2"]})
    grid = build_grid(case)
    load, wind = np.full(4, 40 / grid.base_kva), np.full((4, 1), 90 / grid.base_kva)
    prospect = Prospect.of(grid, np.ones(4, int), load, wind, np.zeros((4, 2)))
    programme = Programme(prospect, Duty.at_first(grid), outages=Outages.of(case))
    assert programme.solve().on.all()
    assert programme.outages.fatal(np.array([False, True])).words == "the loss of DG 2"


def test_the_battery_keeps_room_for_a_minimum_load_above_the_nights_load(tmp_path):
    """The set must run. The wind would fill the battery, and the night is lighter than forecast."""
    diesel = {"p_min_kw": 40, "cost": [0, 0.2, 5], "switchable": True}
    case = village(
        diesel, {"kwh": 100, "soc_start": 0.8}, renewable=WIND, security={"outages": ["trip dg=2"]}
    )
    forecast, wind = np.repeat([0.6, 0.4], [5, 8]), np.full(13, 0.4)
    columns = {"load": forecast - 0.02, "load_forecast": forecast, "wind": wind, "wind_forecast": wind}
    profile = write_series(tmp_path / "night.csv", **columns)
    results = studies.run(case, profile=profile, hours=3, out=tmp_path / "night.h5", **QUICK)
    assert "infeasible" not in results.summary.statuses
    assert results.read("plant/soc")[:, 1].max() <= 0.9
