"""HOMER's two rules, on observations alone and in the loop."""

import inspect
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from opf.constraints import output_allowed
from studies.control import RULES
from studies.deciding import briefing, observe
from studies.experiment import RunOptions, prepare
from tests.studies.control.grids import plant, run


@cache
def experiment():
    return prepare(plant(), RunOptions(hours=0.25, components=1), controller="load-following")


@cache
def first_observation():
    return briefing(experiment(), observe(experiment(), 0, None))


def told(load, wind=0.0, charge=0.5, **changes):
    grid, soc = experiment().grid, np.array([np.nan, np.nan, charge])
    lowest, highest = np.array(output_allowed(grid, soc, np.full(3, np.nan))) * grid.base_kva
    state = {"load_kw": np.array([load]), "renewable_kw": np.array([[wind]]), "charge": soc}
    state |= {
        "lowest_kw": lowest,
        "highest_kw": highest,
        "running": np.array([False, False, True]),
        "slot": 1,
    }
    return replace(first_observation(), **state | changes)


@pytest.mark.parametrize(
    ("rule", "state", "p_kw"),
    [
        ("load-following", {"load": 50}, [0, 0, 50]),
        ("load-following", {"load": 56}, [0, 15, 41]),  # with its reserve, the load is beyond the battery
        ("load-following", {"load": 80, "wind": 50}, [0, 15, 15]),  # half of the wind is held in reserve
        ("load-following", {"load": 80, "charge": 0.1}, [80, 0, 0]),
        ("cycle-charging", {"load": 50}, [0, 0, 50]),
        ("cycle-charging", {"load": 56}, [0, 50, 6]),
        ("cycle-charging", {"load": 30, "running": np.array([False, True, True])}, [0, 50, -20]),
        ("cycle-charging", {"load": 30, "running": np.array([False, True, True]), "charge": 0.8}, [0, 0, 30]),
    ],
)
def test_the_rules_do_what_homer_describes(rule, state, p_kw):
    np.testing.assert_allclose(RULES[rule](told(**state)).p_kw, p_kw, atol=1e-9)


@given(
    rule=st.sampled_from(list(RULES)),
    load=st.floats(50, 130),
    wind=st.floats(0, 100),
    charge=st.floats(0.1, 0.9),
    held=st.sampled_from(["", "must_run", "must_rest"]),
)
def test_a_rule_balances_the_forecast_within_each_limit(rule, load, wind, charge, held):
    now = told(load, wind, charge)
    if held:
        now = replace(now, **{held: getattr(now, held) | [False, True, False]})
    decision = RULES[rule](now)
    on, p_kw = decision.running > 0, decision.p_kw
    assert (on >= now.must_run).all() and not (on & now.must_rest).any()
    assert (p_kw >= on * now.lowest_kw - 1e-9).all() and (p_kw <= on * now.highest_kw + 1e-9).all()
    supplied = p_kw.sum() + (wind if decision.cap_kw is None else decision.cap_kw[0])
    assert supplied == pytest.approx(min(load, now.highest_kw @ ~now.must_rest + wind), abs=1e-5)


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_is_short_enough_to_be_an_example(rule):
    assert len(inspect.getsource(inspect.getmodule(RULES[rule])).splitlines()) < 60


def test_a_rule_keeps_minimum_times_and_ramps():
    case = plant(soc_start=0.1, min_up_h=1, min_down_h=0.5, ramp_kw_per_min=2)
    results = run([0.9, 0.2, 0.2, 0.2, 0.2, 0.9, 1.2, 0.3, 0.3, 0.3], case=case, controller="load-following")
    assert 0 < results.read("slots/running")[:, 0].sum() < 10
    assert not [each for each in results.summary.findings if "The controller" in each]


def test_at_equal_charge_the_rule_that_drains_the_battery_does_not_win():
    greedy = run([0.4] * 2, controller="load-following").summary
    assert greedy.fuel_l == 0 and greedy.realised_cost == 0
    store = plant().dg[2]
    refill_kwh = 20 / store.discharge_efficiency / store.charge_efficiency
    assert greedy.fuel_at_equal_charge_l == pytest.approx(0.30 * refill_kwh, rel=1e-4)
    assert greedy.cost_at_equal_charge == pytest.approx(0.34 * refill_kwh, rel=1e-4)
