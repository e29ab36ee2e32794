from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import studies
from opf import stability_at
from opf.small_signal import linearised
from scenarios import InputError, load_case
from scenarios.cases import with_values
from scenarios.plant import build_grid
from studies.experiment import RunOptions, prepare
from studies.stability import _gain_search, _tune, tune
from studies.stability._day import dispatches
from studies.stability._gain_search import GainSearch
from studies.stability._gain_step import Box, Demand, GainProblem, size_of
from studies.stability._point import choose_point

NARROW = with_values(load_case("ieee33"), {"network.v_min_pu": 0.95, "network.v_max_pu": 1.05})
SHORT = {"hours": 0.25, "samples": 20, "components": 1}
WIDE, NONE = Box(np.full(14, -0.9), np.full(14, 0.5)), np.zeros(14)


def changed(case, change):
    keys = [(i, name) for name in ("kp_percent", "kq_percent") for i in range(len(case.dg))]
    gains = {
        f"dg.{i + 1}.{name}": getattr(case.dg[i], name) * (1 + u)
        for (i, name), u in zip(keys, change, strict=True)
    }
    return with_values(case, gains)


def eta_with(point, change):
    """From a new case and a new power flow, not from the affine model that tuning uses."""
    return stability_at(replace(point, grid=build_grid(changed(point.grid.case, change))).steady()).eta


@pytest.fixture(scope="module")
def unstable():
    return choose_point("ieee33", method="opf")


def problem_at(point, bound, box=WIDE):
    return GainProblem([Demand(linearised(point.steady()), bound)], point.grid, box)


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    return tune(NARROW, out=tmp_path_factory.mktemp("tune") / "tuned.toml", **SHORT | {"hours": 0.5})


def test_the_least_change_meets_the_bound_and_points_along_its_gradient(unstable):
    """The condition for a nearest point, with the gradient from differences."""
    change = problem_at(unstable, -0.15).least("rms", NONE)
    assert eta_with(unstable, change) == pytest.approx(-0.15, rel=1e-5)
    gradient = np.array(
        [eta_with(unstable, change + h) - eta_with(unstable, change - h) for h in 1e-4 * np.eye(14)]
    )
    np.testing.assert_allclose(
        change / np.linalg.norm(change), -gradient / np.linalg.norm(gradient), atol=1e-3
    )


@pytest.mark.parametrize("bound", [-0.15, -1.0])
def test_each_norm_wins_by_its_own_measure_and_beats_the_uniform_change(unstable, bound):
    problem = problem_at(unstable, bound)
    rms, largest, uniform = problem.least("rms", NONE), problem.least("max", NONE), problem.least_uniform()
    for change in (rms, largest, uniform):
        assert eta_with(unstable, change) == pytest.approx(bound, rel=1e-4)
    assert size_of(rms, "rms") < size_of(largest, "rms") < size_of(uniform, "rms")
    assert size_of(largest, "max") < min(size_of(uniform, "max"), size_of(rms, "max"))


def test_gains_of_their_own_reach_a_bound_that_no_common_factor_does(unstable):
    problem = problem_at(unstable, -2.0)
    assert min(eta_with(unstable, np.full(14, u)) for u in np.linspace(-0.9, -0.3, 13)) > -2.0
    assert not problem.meets(problem.least_uniform())
    assert eta_with(unstable, problem.least("rms", NONE)) == pytest.approx(-2.0, rel=1e-4)


def test_bounds_hold_and_the_free_gains_make_up_for_them(unstable):
    low = np.array([0, *[-0.9] * 6, *[-0.05] * 7])
    change = problem_at(unstable, -0.15, Box(low, -low)).least("rms", NONE)
    assert eta_with(unstable, change) == pytest.approx(-0.15, rel=1e-5)
    assert change[0] == 0
    assert change[7:].min() == pytest.approx(-0.05)


def test_the_narrow_band_is_cured_by_the_two_dgs_of_the_critical_mode(tuned):
    assert (tuned.status, tuned.exit_code, tuned.confirmation.verdict) == ("tuned", 0, "pass")
    assert tuned.rms_change < 0.6 * abs(tuned.uniform_change) < 0.1
    gains = tuned.gains
    assert gains.loc[[1, 6], "share"].sum() > 0.99
    assert list(gains.index[gains["eta_without"] > NARROW.risk.eta_max]) == [1, 6]


def test_the_file_holds_the_confirmed_case_with_only_its_gains_changed(tuned):
    case, stored = load_case(tuned.files[0]), studies.Results(tuned.files[1])
    assert case == tuned.tuned_case == stored.case
    assert (stored.slots["eta_quantile"] <= case.risk.eta_max).all()
    restored = with_values(case, {"name": NARROW.name, "dg.*.kp_percent": 1.3, "dg.*.kq_percent": 7.8})
    assert restored == NARROW


def test_a_slightly_smaller_change_is_not_enough_for_the_dispatcher(tuned):
    experiment, gains = prepare(NARROW, RunOptions(**SHORT)), tuned.gains
    own = np.concatenate([gains[f"tuned_{name}"] / gains[name] - 1 for name in ("kp_percent", "kq_percent")])
    for change in (own, np.full(14, tuned.uniform_change)):
        cases = [changed(NARROW, share * change) for share in (1, 0.95)]
        assert [next(dispatches(experiment, case, [0]))[1].status for case in cases] == [
            "optimal",
            "infeasible",
        ]


def test_stability_has_a_rising_price_that_ends_just_beyond_the_bound(tuned):
    price = tuned.price.set_index("eta_max")
    assert price["original_cost_per_h"].iloc[1:].isna().all()
    costs = price["tuned_cost_per_h"].dropna()
    assert (np.diff(costs) > 0).all()
    assert -0.15 * 1.1 < costs.index[-1] <= -0.15
    in_run = studies.Results(tuned.files[1]).slots["expected_cost_per_h"][list(tuned.screened_slots)].mean()
    assert costs[-0.15] == pytest.approx(float(in_run), rel=1e-4)


def test_a_slot_that_the_screening_missed_is_added(monkeypatch):
    experiment = prepare(NARROW, RunOptions(**SHORT | {"hours": 0.5}))
    timeline = replace(experiment.timeline, load_forecast=np.array([[0.6], [1.2]]))
    monkeypatch.setattr(_gain_search, "extreme_slots", lambda _: [0])
    search = GainSearch(replace(experiment, timeline=timeline), WIDE, "rms", 0.001)
    assert (search.run().status, search.slots) == ("tuned", [0, 1])


@pytest.mark.parametrize(
    ("broken", "for_the_cheapest"), [(["eta_max"], False), (["p_min"], True), ([], True)]
)
def test_gains_are_fitted_to_the_cheapest_dispatch_if_stability_broke_other_limits(
    monkeypatch, broken, for_the_cheapest
):
    """The slot fails twice. No violation at all stands for a search whose solver gave up."""
    search = GainSearch(prepare(NARROW, RunOptions(**SHORT)), WIDE, "rms", 0.02)
    failure = SimpleNamespace(violations=[SimpleNamespace(limit=name) for name in broken], verifications=())
    rounds = iter([{0: failure}, {0: failure}, {}])
    monkeypatch.setattr(search, "_failures", lambda _: next(rounds))
    monkeypatch.setattr(search, "_alternate", lambda *_: SimpleNamespace(met=True, change=NONE))
    assert search.run().status == "tuned"
    assert (search._for_the_cheapest, search.margin) == (for_the_cheapest, 0.02 if for_the_cheapest else 0.04)


def test_a_feasible_case_is_left_as_it_is():
    result = tune("ieee33", **SHORT)
    assert (result.status, result.exit_code, result.rms_change) == ("already_feasible", 0, 0)
    assert result.tuned_case == load_case("ieee33")


@pytest.mark.parametrize(
    ("case", "arguments", "status", "cause"),
    [
        (NARROW, {"kp_range": (0.99, 1), "kq_range": (1, 1)}, "impossible", "gains are at a bound"),
        (NARROW, {"fixed": range(1, 8)}, "impossible", "leave a mode growing"),
        (with_values(NARROW, {"network.load_scale": 0.9}), {}, "other_cause", "capacity"),
    ],
)
def test_what_gains_cannot_cure_is_said_and_nothing_is_written(case, arguments, status, cause, tmp_path):
    result = tune(case, out=tmp_path / "tuned.toml", **SHORT, **arguments)
    assert (result.status, result.exit_code, result.tuned_case) == (status, 1, None)
    assert cause in result.reason
    assert not list(tmp_path.iterdir())


def test_gains_that_the_simulator_rejects_are_not_written(monkeypatch, tmp_path):
    monkeypatch.setattr(_tune, "price_of_stability", lambda *_: ())
    execute = _tune.execute

    def on_the_untuned_plant(experiment, *arguments, **options):
        return execute(replace(experiment, plant=NARROW), *arguments, **options)

    monkeypatch.setattr(_tune, "execute", on_the_untuned_plant)
    result = tune(NARROW, out=tmp_path / "tuned.toml", **SHORT)
    assert (result.status, result.exit_code, result.tuned_case) == ("unconfirmed", 1, None)
    assert not (tmp_path / "tuned.toml").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kp_range": (1.1, 2)}, "--kp-range takes two factors"),
        ({"kq_range": (0, 1)}, "--kq-range takes two factors"),
        ({"kq_range": (0.5,)}, "--kq-range takes two factors"),
        ({"avr_range": (2, 3)}, "--avr-range takes two factors"),
        ({"pll_range": ()}, "--pll-range takes two factors"),
        ({"fixed": [23]}, "there is no DG 23"),
        ({"method": "cc"}, "not for cc"),
        ({"events": ["1 trip dg=1"]}, "takes no events"),
        ({"norm": "l1"}, "--norm is rms or max"),
        ({"margin_percent": float("nan")}, "--margin-percent must be"),
        ({"out": "tuned.h5"}, "must end in .toml"),
    ],
)
def test_bad_options_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        tune(NARROW, **arguments)
