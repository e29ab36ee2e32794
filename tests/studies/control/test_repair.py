"""`--repair`: the nearest secure dispatch, what it changed, and what that cost."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import studies
from studies.deciding import controller_of, observe
from studies.experiment import RunOptions, prepare
from studies.verdict import facts, next_step
from tests.studies.control.grids import QUICK, plant, run, table


def test_load_following_fails_the_village_on_an_outage_and_passes_when_repaired():
    options = QUICK | {"hours": 0.25, "controller": "load-following"}
    plain, repaired = (studies.run("village", **options, repair=repair).summary for repair in (False, True))
    assert plain.verdict == "fail" and plain.outages_survived < plain.outages_tried
    assert repaired.verdict == "pass" and repaired.outages_survived == repaired.outages_tried
    assert repaired.repairs.causes == {"the loss of main battery": 1}
    assert repaired.repairs.started_h == 0.25
    dearer = repaired.cost_at_equal_charge - plain.cost_at_equal_charge
    assert dearer > 0 and repaired.repairs.cost == pytest.approx(dearer, rel=0.1)
    assert "diesel 100 runs at" in facts(repaired)["First"]


def test_a_sound_wish_is_kept_though_it_is_dear():
    results = run(
        [0.8] * 2,
        wind=0.3,
        schedule=table(*["40,30,-5,15"] * 2, header="time,large,small,store,wind"),
        repair=True,
    )
    np.testing.assert_allclose(results.read("slots/p_set_kw"), [[40, 30, -5]] * 2, atol=0.1)
    np.testing.assert_allclose(results.read("slots/renewable_kw"), 15, atol=0.1)
    assert (results.summary.repairs.slots, results.summary.repairs.cost) == (0, 0)
    assert studies.replay(results).matches


@pytest.mark.parametrize(
    ("case", "wind", "row", "p_kw", "words"),
    [
        (plant(), 0, "0,60,20", [np.nan, 50, 30], "small gives 50 kW and not 60"),
        (plant(soc_start=0.1), 0, "0,0,80", [80, np.nan, 0], "large runs at 80 kW"),
        (plant(soc_start=0.9), 1, "0,0,-20", [np.nan, np.nan, 0], "20 kW more are curtailed"),
    ],
)
def test_what_cannot_be_done_is_changed_as_little_as_it_can_be(case, wind, row, p_kw, words):
    results = run([0.8], wind=wind, case=case, schedule=table(row), repair=True)
    np.testing.assert_allclose(results.read("slots/p_set_kw")[0], p_kw, atol=0.3)
    assert words in results.summary.repairs.first
    assert results.summary.verdict == "pass"


@pytest.mark.parametrize(("v_pu", "kept"), [(0.97, True), (1.2, False)])
def test_the_voltage_stays_as_asked_while_it_is_within_the_band(v_pu, kept):
    wish = studies.Decision([60, 0, 20], v_pu=[v_pu] * 3)
    results = run([0.8], controller=lambda _: wish, repair=True)
    np.testing.assert_allclose(results.read("slots/v_set_pu")[0, [0, 2]], min(v_pu, 1.1), atol=2e-3)
    assert results.summary.repairs.causes == ({} if kept else {"voltage": 1})


def test_a_minimum_time_is_kept():
    schedule = table("0,40,20", "40,0,20", "40,0,20")
    results = run([0.6] * 3, case=plant(min_down_h=0.5), schedule=schedule, repair=True)
    assert results.read("slots/running")[:, 0].tolist() == [0, 0, 1]
    assert results.summary.repairs.causes == {"a minimum time or a ramp": 1}
    assert results.summary.verdict == "pass"


def test_an_unstable_wish_is_made_stable():
    options = {"hours": 0.25, "samples": 20, "components": 2}
    cheapest = studies.run("ieee33", **options, method="cc")
    wish = studies.Decision(
        *(
            cheapest.read(f"slots/{name}")[0] if name else None
            for name in ("p_set_kw", "", "q_set_kvar", "v_set_pu")
        )
    )
    plain, repaired = (
        studies.run("ieee33", **options, controller=lambda _: wish, repair=repair).summary
        for repair in (False, True)
    )
    assert plain.verdict == "fail" and plain.outcomes["unstable"] == 20
    assert repaired.verdict == "pass" and repaired.worst_eta <= repaired.eta_max


def test_a_repair_can_fail_and_only_a_guest_without_one_is_pointed_to_it():
    plain, repaired = (
        run([2.5], controller="load-following", repair=each, samples=10).summary for each in (False, True)
    )
    assert repaired.verdict == "fail" and repaired.statuses == {"infeasible": 1}
    assert "--repair" in next_step(plain, "run.h5") and "--repair" not in next_step(repaired, "run.h5")


def test_a_following_inverter_alone_is_no_grid():
    table = tomllib.loads((Path(__file__).parents[2] / "data" / "follower.toml").read_text())
    first = table["dg"][0]
    kept = "bus", "p_min_kw", "p_max_kw", "q_min_kvar", "q_max_kvar", "cost", "droop_base_kva"
    following = {key: first[key] for key in kept} | {"model": "grid-following", "p_max_kw": 1000}
    table["dg"] = [*(dg | {"switchable": True} for dg in table["dg"]), following]
    Path("case.toml").write_text(tomli_w.dumps(table))

    def decided(controller, repair=False):
        options = RunOptions(hours=0.25, components=1, method="opf", repair=repair)
        experiment = prepare("case.toml", options, controller=controller)
        return controller_of(experiment).decide(observe(experiment, 0, None))

    alone = studies.Decision([0, 0, 20], running=[0, 0, 1])
    assert decided(lambda _: alone).account.reason == "no DG forms the grid"
    assert decided(lambda _: alone, repair=True).running[:2].any()
    assert decided("load-following").running[:2].sum() == 1
