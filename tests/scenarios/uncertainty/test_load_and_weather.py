"""The load's factors, and a spread that follows the last errors."""

import json

import numpy as np
import pytest

from scenarios import InputError, load_case
from scenarios.base import History
from scenarios.profiles import read_profile
from scenarios.uncertainty import ErrorModel, fit_error_model
from tests.studies.small_grids import write_series

RNG = np.random.default_rng


def with_load(rows=2000, columns=1, delay=0):
    """The load's common error is -0.5 times the wind's, plus as much of its own."""
    rng = RNG(0)
    forecast, gust = rng.uniform(0.3, 0.7, (rows, 1)), 0.02 * rng.standard_normal((rows, 1))
    load = np.tile(rng.uniform(0.6, 1.3, (rows, 1)), columns)
    error = -0.5 * gust + 0.01 * rng.standard_normal((rows, 1))
    error = error + 0.02 * rng.standard_normal((rows, 1)) * np.linspace(-1, 1, columns) * (columns > 1)
    nominal = np.linspace(10, 30, columns) if columns > 1 else None
    return History(forecast, forecast + gust, (load, load + error), nominal, delay)


@pytest.mark.parametrize(("columns", "factors"), [(1, 1), (40, 2)])
def test_load_and_wind_are_drawn_with_their_joint_covariance(columns, factors):
    rows = with_load(columns=columns)
    model = ErrorModel.from_json(fit_error_model(rows, 1).to_json())
    assert len(model.load) == factors
    drawn = model.at(np.array([0.5]), np.ones(columns)).sample(RNG(1), 50_000)
    ours = np.cov(np.hstack([drawn[:, :1], drawn[:, 1:] @ model.load.patterns]).T)
    theirs = np.cov(np.hstack([rows.actual - rows.forecast, rows.load[1] - rows.load[0]]).T)
    np.testing.assert_allclose(ours, theirs, atol=0.1 * theirs.max())
    assert model.at(np.array([0.5])).n_sites == 1


def test_many_independent_buses_keep_the_error_of_their_total():
    rng, nominal = RNG(0), np.linspace(1, 50, 60)
    error = 0.05 * rng.standard_normal((1000, 60))
    load = fit_error_model(History(*np.empty((2, 1000, 0)), (0 * error + 1, 1 + error), nominal), 1).load
    assert len(load) == 6
    np.testing.assert_allclose(error @ load.weights @ load.patterns @ nominal, error @ nominal, atol=1e-7)


@pytest.mark.parametrize("delay", [0, 3])
def test_the_adaptation_uses_only_readings_that_have_ended(delay):
    rows = with_load(300, delay=delay)
    model = fit_error_model(rows, 1, adaptive=True)
    before = model.adapted(rows)
    rows.actual[200] += 0.2
    after = model.adapted(rows)
    for name in ("gain", "shift"):
        assert np.flatnonzero(getattr(before, name)[:, 0] != getattr(after, name)[:, 0])[0] == 201 + delay


def test_a_model_is_written_in_the_oldest_format_that_holds_it():
    rows = with_load(100)
    plain, full = (
        json.loads(fit_error_model(each, 1).to_json()) for each in (History(rows.forecast, rows.actual), rows)
    )
    assert (plain["format_version"], full["format_version"]) == (1, 2) and "load" not in plain
    full["load"]["weights"].append([1.0])
    with pytest.raises(InputError, match=r"load: patterns must have the shape \[1, 1\]"):
        ErrorModel.from_json(json.dumps(full))
    with pytest.raises(InputError, match="loads of 40 buses, but the case has 33"):
        fit_error_model(with_load(100, 40), 1).for_case(load_case("ieee33"))


def test_a_daily_ramp_is_foreseen_from_earlier_days(tmp_path):
    load = 0.7 + 0.25 * np.sin(2 * np.pi * np.arange(96 * 10) / 96)
    profile = read_profile(write_series(tmp_path / "load.csv", load=load), load_case("ieee33"))
    ramped, static = (profile.timeline(96, static=each) for each in (False, True))
    assert static.load_forecast[:, 0] == pytest.approx(load[-97:-1]) and static.history_load is None
    # Nine earlier days, and one without a ramp
    assert (ramped.load - ramped.load_forecast)[1:] == pytest.approx(
        (static.load - static.load_forecast)[1:] / 10, abs=1e-9
    )
