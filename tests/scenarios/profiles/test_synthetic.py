import numpy as np
import pytest
from scipy import stats

from scenarios import InputError, load_case
from scenarios.profiles import synthetic_timeline
from studies.experiment import SLOT_SERIES

CASE = load_case("ieee33")
YEAR = 365 * 96


def test_a_short_run_is_the_beginning_of_a_long_one():
    short, long = synthetic_timeline(CASE, 4, seed=3), synthetic_timeline(CASE, 500, seed=3)
    for name in (*SLOT_SERIES, "history_actual", "history_forecast"):
        value = getattr(short, name)
        assert np.array_equal(value, getattr(long, name)[: len(value)])
    assert short.label.startswith("synthetic")


def test_a_later_start_continues_the_series_and_has_its_past_as_history():
    whole = synthetic_timeline(CASE, 192, seed=3, start="2024-02-28")
    later = synthetic_timeline(CASE, 96, seed=3, start="2024-02-29T01:00+01:00")
    assert later.time[0] == np.datetime64("2024-02-29T00:00")
    assert np.array_equal(later.renewable, whole.renewable[96:])
    assert np.array_equal(later.history_actual[-96:], whole.renewable[:96])
    assert np.abs(later.renewable - whole.renewable[:96]).mean() > 0.05


def test_seeds_give_different_weather():
    one, other = (synthetic_timeline(CASE, 96, seed) for seed in (0, 1))
    assert np.abs(one.renewable_forecast - other.renewable_forecast).mean() > 0.05


@pytest.mark.parametrize("percent", [1, 3, 8])
def test_errors_have_the_asked_size_and_are_skewed_heavy_tailed_and_correlated(percent):
    year = synthetic_timeline(CASE, YEAR, seed=0, error_percent=percent)
    error = year.renewable / year.renewable_forecast - 1
    assert np.abs(error).mean() == pytest.approx(percent / 100, rel=0.02)  # sampling error is 0.4 %
    assert abs(error.mean()) < 0.03 * percent / 100
    assert stats.skew(error.ravel()) < -0.5
    assert stats.kurtosis(error.ravel()) > 2
    assert np.corrcoef(error.T)[0, 1:] == pytest.approx(0.4, abs=0.04)
    assert 0 <= year.renewable.min() <= year.renewable.max() <= 1


def test_wind_levels_are_correlated_and_move_smoothly():
    level = synthetic_timeline(CASE, YEAR, seed=0).renewable_forecast
    assert np.mean((level > 0.15) & (level < 0.85)) > 0.95
    assert np.corrcoef(level.T)[0, 1:] == pytest.approx(0.7, abs=0.06)
    assert np.corrcoef(level[1:, 0], level[:-1, 0])[0, 1] > 0.98
    assert np.ptp(level[:, 0].reshape(-1, 96), axis=1).mean() > 0.3


def test_load_is_forecast_exactly_and_needs_no_renewables():
    day = synthetic_timeline(CASE.model_copy(update={"renewable": ()}), 96, seed=0)
    assert (day.load.min(), day.load.max()) == (0.55, 1)
    assert np.array_equal(day.load, day.load_forecast)
    assert (day.renewable.shape, day.history_actual.shape) == ((96, 0), (2880, 0))


@pytest.mark.parametrize(("start", "daylight_hours"), [("2025-06-21", 15.4), ("2025-12-21", 8.6)])
def test_pv_follows_the_length_of_day_at_45_degrees_north(start, daylight_hours):
    case = CASE.model_copy(update={"renewable": (CASE.renewable[0].model_copy(update={"kind": "pv"}),)})
    lit = np.flatnonzero(synthetic_timeline(case, 96, seed=0, start=start).renewable)
    assert len(lit) / 4 == pytest.approx(daylight_hours, abs=0.25)  # one slot
    assert lit.mean() == 47.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"slots": 0}, "--hours"),
        ({"slots": 10**9}, "--hours"),
        ({"seed": -1}, "--seed"),
        ({"error_percent": float("nan")}, "0 to 50"),
        ({"start": "01/02/2024"}, "not a time like"),
        ({"start": "0001-01-01"}, "year"),
        ({"start": "2024-01-01T00:10"}, "slots begin"),
    ],
)
def test_impossible_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        synthetic_timeline(CASE, **{"slots": 4, "seed": 0} | options)
