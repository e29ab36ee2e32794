"""The Gymnasium environment: its interface, its reward, and its agreement with `run`."""

import runpy
import warnings
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import studies
from scenarios import InputError
from tests.studies.control.grids import QUICK, plant, series

PROTECTED = {"protection": {"trip": [{"f_below_hz": 47, "after_s": 0.2}]}}
STEADY = np.array([0.7, -1, 0, 1], np.float32)  # the large diesel at 79 kW


def environment(load, case=None, **options):
    """The profile is one slot longer than an episode."""
    given = {"profile": series([*load, 0.8], 0.1), "hours": len(load) / 4, "error_percent": 0}
    return studies.environment(case or plant(), **QUICK | given | options)


def test_gymnasiums_own_check_passes():
    with warnings.catch_warnings():
        warnings.filterwarnings("error", module="gymnasium")
        check_env(studies.environment(plant(), hours=1, components=1), skip_render_check=True)


def test_random_steps_raise_nothing_and_stay_in_the_space():
    env = studies.environment(plant(more=PROTECTED), hours=1, components=1)
    env.reset(seed=0)
    env.action_space.seed(0)
    episodes = 0
    for _ in range(20):
        seen, reward, went_dark, ended, _ = env.step(env.action_space.sample())
        assert seen in env.observation_space and np.isfinite(reward)
        if went_dark or ended:
            episodes += 1
            env.reset()
    assert episodes >= 5


def test_the_return_is_the_cost_of_the_same_policy_in_a_run():
    load = [0.8, 0.9, 0.7]
    env = environment(load)
    env.reset(seed=0)
    steps = [env.step(STEADY) for _ in load]
    assert [(each[2], each[3]) for each in steps] == [(False, False), (False, False), (False, True)]
    options = {"profile": "load.csv", "hours": 0.75, "start": "2024-03-01T00:00Z", "error_percent": 0}
    results = studies.run(plant(), **QUICK | options, controller=env.controller(lambda seen: STEADY))
    assert -sum(each[1] for each in steps) == pytest.approx(results.summary.cost_at_equal_charge)
    assert [each[4]["eta"] for each in steps] == pytest.approx(results.read("plant/eta"))
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(STEADY)


def test_a_blackout_ends_the_episode_and_costs_the_rest_of_its_load():
    env = environment([1.0] * 4, plant(more=PROTECTED), lost_load_price=10)
    env.reset(seed=0)
    _, reward, went_dark, _, info = env.step(np.array([-1, -1, 1, 1], np.float32))
    assert went_dark and info["outcome"] == "blackout"
    assert reward == pytest.approx(-10 * 100, rel=0.02)


def test_info_names_the_broken_limits_and_minimum_times():
    env = environment([1.2, 0.5, 0.8], plant(min_down_h=1))
    env.reset(seed=0)
    assert env.step(np.array([1, -1, 0, 1]))[4]["limits_broken"] == ("p_max of large",)
    assert env.step(np.array([-1, 0.5, 0, 1]))[4]["switched_too_soon"] == ()
    assert env.step(STEADY)[4]["switched_too_soon"] == ("large",)


def test_bad_input_gets_one_message():
    env = environment([0.8, 0.8])
    env.reset(seed=0)
    for action in (np.array([np.nan, 0, 0, 0]), [0, 0], {"large": 1}, "on"):
        with pytest.raises(InputError, match="an action is 4 numbers"):
            env.step(action)
    for options, message in (
        ({"strat": "2024-03-01"}, "no option 'strat'"),
        ({"start": 5}, "--start"),
        ({"start": "2024-03-01T00:15Z"}, "must last 15 minutes longer than the episode"),
    ):
        with pytest.raises(InputError, match=message):
            env.reset(options=options)
    for hours, message in ((0.75, "must last 15 minutes longer"), (1, "--hours 1 is too long")):
        with pytest.raises(InputError, match=message):
            environment([0.8, 0.8], hours=hours)


def test_a_judged_step_tries_the_outages_and_repair_shields_the_agent():
    case = plant(more=PROTECTED | {"security": {"outages": ["dg"]}})
    failed = {}
    for repair in (False, True):
        env = environment([0.8], case, judged=True, repair=repair)
        env.reset(seed=0)
        failed[repair] = env.step(STEADY)[4]["outages_failed"]
    assert failed == {False: ("large",), True: ()}


def test_seeds_choose_among_a_profiles_days():
    load = 0.7 + 0.1 * np.sin(np.arange(96 * 11) / 50)
    env = studies.environment(plant(), **QUICK, profile=series(load, 0.1), hours=6)
    starts = [env.reset(seed=seed)[1]["start"] for seed in (0, 1, 2, 3, 0)]
    assert starts[0] == starts[-1] and len(set(starts)) > 1 and min(starts) >= "2024-03-08"
    assert env.reset(options={"start": "2024-03-09T06:00Z"})[1]["start"].startswith("2024-03-09T06:00")


def test_the_example_agent_learns_and_is_judged(monkeypatch, capsys):
    for name in ("environment", "run"):
        monkeypatch.setattr(studies, name, partial(getattr(studies, name), **QUICK))
    runpy.run_path(str(Path(__file__).parents[3] / "examples" / "agent.py"))["main"](1, 0.25)
    assert "generation 1" in capsys.readouterr().out
    assert studies.Results("run.h5").summary.controller == "agent"
