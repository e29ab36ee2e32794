import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, signal, stats

from scenarios import InputError, load_case
from scenarios.base import History
from scenarios.uncertainty import MAX_ROWS, ErrorModel, fit_error_model, load_error_model

SAVED = Path(__file__).parents[2] / "data" / "error_model_v1.json"
LEVELS = np.array([0.01, 0.05, 0.95, 0.99])


def fitted(forecast, actual, *arguments, **keywords):
    return fit_error_model(History(forecast, actual), *arguments, **keywords)


def proportional(rows=2000, sites=2):
    """Normal errors of 3 % of forecasts that stay within 0.2 to 0.7."""
    rng = np.random.default_rng(0)
    forecast = rng.uniform(0.2, 0.7, (rows, sites))
    return forecast, forecast * (1 + 0.03 * rng.standard_normal((rows, sites)))


def power_curve(rows, sites):
    """Persistence forecasts of turbines that often stand still or run at their rating."""
    rng = np.random.default_rng(0)
    gusts = 0.8 * rng.standard_normal((rows + 1, 1)) + 0.6 * rng.standard_normal((rows + 1, sites))
    speed = np.abs(7.5 + 4 * signal.lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], gusts, axis=0))
    output = np.clip((speed**3 - 3**3) / (12**3 - 3**3), 0, 1)
    return output[:-1], output[1:]


def deviations(model, forecast):
    return np.sqrt(np.diag(model.at(np.array(forecast)).covariance))


def summed_quantiles(model, forecast):
    return model.at(np.array(forecast)).quantile(np.ones((4, model.n_sites)), LEVELS)


@pytest.fixture(scope="module")
def model():
    return fitted(*proportional())


@pytest.mark.parametrize(("level", "tolerance"), [(0.3, 0.1), (0.6, 0.1), (0.1, 0.25), (0.88, 0.25)])
def test_proportional_errors_are_recovered_also_beyond_the_history(model, level, tolerance):
    truth = 0.03 * level * np.sqrt(2) * stats.norm.ppf(LEVELS)
    np.testing.assert_allclose(summed_quantiles(model, [level, level]), truth, rtol=tolerance)


def test_the_papers_model_is_the_same_at_every_forecast():
    forecast, actual = proportional()
    plain = fitted(forecast, actual, conditional=False)
    np.testing.assert_allclose(deviations(plain, [0.3, 0.3]), deviations(plain, [0.6, 0.6]), rtol=1e-9)
    np.testing.assert_allclose(deviations(plain, [0.5, 0.5]), (actual - forecast).std(axis=0), rtol=0.01)


def test_outcomes_on_a_bound_are_not_clipped_twice():
    rng = np.random.default_rng(0)
    forecast = np.tile([0.02, 0.97], (3000, 1))
    actual = np.clip(forecast + 0.1 * rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 3000), 0, 1)
    draws = forecast[0] + fitted(forecast, actual, 3).at(forecast[0]).sample(rng, 50_000)
    on_bound = (draws == [0, 1]).mean(axis=0)
    np.testing.assert_allclose(on_bound, stats.norm.cdf([-0.2, -0.3]), atol=0.03)


def test_skew_may_change_sign_with_the_forecast():
    rng = np.random.default_rng(0)
    forecast = rng.uniform(0.2, 0.8, (3000, 1))
    error = 0.02 * np.sign(0.5 - forecast) * (rng.exponential(size=forecast.shape) - 1)
    model = fitted(forecast, forecast + error)
    low, high = (stats.skew(model.at(np.array([level])).sample(rng, 50_000))[0] for level in (0.25, 0.75))
    assert low > 1 and high < -1  # the truth is 2 and -2


@pytest.mark.parametrize("sites", [1, 3])
def test_a_power_curve_is_calibrated_at_every_level(sites):
    forecast, actual = power_curve(7000, sites)
    model, rng = fitted(forecast[:4000], actual[:4000]), np.random.default_rng(1)
    forecast, error = forecast[4000::2], (actual - forecast)[4000::2].sum(axis=1)
    draws = np.array([model.at(row).sample(rng, 99).sum(axis=1) for row in forecast])
    # Of 100 exchangeable values, ties broken at random, each rank is equally likely.
    below, ties = (draws < error[:, None]).sum(axis=1), (draws == error[:, None]).sum(axis=1)
    rank = below + rng.integers(ties + 1)
    assert [(rank < 5).mean(), (rank >= 95).mean()] == pytest.approx([0.05, 0.05], abs=0.017)  # 3 sigma
    for third in np.array_split(rank[np.argsort(forecast.sum(axis=1))], 3):
        assert ((third < 5) | (third >= 95)).mean() == pytest.approx(0.1, abs=0.04)  # 3 sigma


def test_errors_that_are_mostly_exact_zeros_keep_their_tails():
    forecast, actual = proportional(4000, 1)
    actual = np.where(np.random.default_rng(1).random(actual.shape) < 0.8, forecast, actual)
    truth = 0.03 * 0.5 * stats.norm.ppf([0.05, 0.25, 0.75, 0.95])
    np.testing.assert_allclose(summed_quantiles(fitted(forecast, actual), [0.5]), truth, atol=0.004)


def test_identical_sites_err_together():
    forecast, actual = proportional(sites=1)
    model = fitted(forecast[:, [0, 0]], actual[:, [0, 0]])
    np.testing.assert_allclose(summed_quantiles(model, [0.5, 0.5]), 0.03 * stats.norm.ppf(LEVELS), rtol=0.15)


def test_a_dead_site_changes_nothing_until_it_wakes(model):
    with_dead = fitted(*(np.insert(values, 1, 0, axis=1) for values in proportional()))
    assert with_dead.states == ("fitted", "idle", "fitted")
    np.testing.assert_allclose(
        summed_quantiles(with_dead, [0.4, 0, 0.5]), summed_quantiles(model, [0.4, 0.5])
    )
    assert deviations(with_dead, [0.4, 0.5, 0.5])[1] == pytest.approx(0.03 * 0.5, rel=0.15)


@pytest.mark.parametrize("sites", [0, 2])
def test_perfect_forecasts_and_no_sites_give_no_error(sites):
    forecast, _ = proportional(50, sites)
    model = ErrorModel.from_json(fitted(forecast, forecast).to_json())
    assert summed_quantiles(model, forecast[0]).tolist() == [0] * 4


@pytest.mark.filterwarnings("error")
def test_a_single_error_in_a_constant_history_is_fitted_quietly():
    forecast, actual = np.full((2, 500, 1), 0.5)
    actual[7] = 0.9
    assert np.abs(summed_quantiles(fitted(forecast, actual), [0.5])).max() < 0.05


def test_a_change_of_units_gives_the_same_model(model):
    in_kw = (values * 1234.5 for values in proportional())
    assert fitted(*(values / 1234.5 for values in in_kw)).to_json() == model.to_json()


def test_a_long_history_is_thinned_over_its_whole_length():
    forecast, actual = proportional(3 * MAX_ROWS, 1)
    actual[MAX_ROWS:] = forecast[MAX_ROWS:]
    model = fitted(forecast, actual, components=1)
    assert model.rows == MAX_ROWS
    assert deviations(model, [0.5]) == pytest.approx(0.015 / np.sqrt(3), rel=0.1)


def test_auto_finds_the_number_of_components():
    forecast, actual = proportional(600, 1)
    assert fitted(forecast, actual, "auto").components == 1
    jumps = np.random.default_rng(1).choice([-0.15, 0.15], forecast.shape)
    assert fitted(forecast, actual + jumps, "auto").components == 2


@pytest.mark.parametrize(
    ("change", "components", "message"),
    [
        (lambda values: values[:9], 10, "9 usable rows.*at least 10.*fewer components"),
        (lambda values: values[:0], "auto", "0 usable rows"),
        (lambda values: values, 0, "--components must be 1 to 100"),
        (lambda values: values * 1000, 10, "row 1 of site 1.*not a share"),
        (lambda values: values * np.nan, 10, "is nan"),
        (lambda values: values[:, 0], 10, r"must be \[row, site\]"),
    ],
)
def test_unusable_histories_are_refused(change, components, message):
    with pytest.raises(InputError, match=message):
        fitted(*map(change, proportional(50)), components)


def test_the_likelihood_is_the_density_inside_and_the_mass_on_the_bounds():
    model, forecast = load_error_model(SAVED), np.array([0.02, 0.05])
    errors = model.at(forecast)
    parts = [
        stats.multivariate_normal(forecast + m, c)
        for m, c in zip(errors.means, errors.covariances, strict=True)
    ]
    below = np.linspace(-1, 0, 20_001)
    edge = np.column_stack([below, np.full_like(below, 0.06)])
    expected = errors.weights @ [
        [part.pdf([0.03, 0.06]), integrate.simpson(part.pdf(edge), x=below), part.cdf([0, 0])]
        for part in parts
    ]
    found = np.exp(
        model.log_likelihood(History(np.tile(forecast, (3, 1)), np.array([[0.03, 0.06], [0, 0.06], [0, 0]])))
    )
    np.testing.assert_allclose(found[:2], expected[:2], rtol=1e-6)
    assert found[2] == pytest.approx(expected[2], rel=0.03)  # two censored sites: 16 paths


def test_json_round_trip_is_exact(model):
    copy, forecast = ErrorModel.from_json(model.to_json()), np.array([0.1, 0.9])
    assert copy.to_json() == model.to_json()
    for name in ("weights", "means", "covariances"):
        np.testing.assert_array_equal(getattr(copy.at(forecast), name), getattr(model.at(forecast), name))


def test_a_format_1_file_keeps_its_meaning():
    """A regression check. The file is a 3-component fit of `power_curve(3000, 2)`."""
    found = summed_quantiles(load_error_model(SAVED), [0.3, 0.6])
    np.testing.assert_allclose(
        found, [-0.6397, -0.4799, 0.5455, 0.7319], rtol=0.02
    )  # the Sobol nodes may differ between SciPy releases
    np.testing.assert_allclose(
        deviations(load_error_model(SAVED), [0.3, 0.6]), [0.153624581, 0.2133529319], rtol=1e-7
    )


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (["format"], "other", "not an error model"),
        (["format_version"], 3, "format_version is 3"),
        (["states"], ["fitted"], "equally long"),
        (["states"], ["idle", "fitted"], "log_scale must have the shape"),
        (["follows"], [0, 2], "follows must name every site"),
        (["mixture"], None, "there must be a mixture"),
        (["mixture", "gate", 0], [1.0], "gate must have the shape"),
        (["mixture", "means", 0, 0, 0], float("nan"), "mixture.means.0.0.0"),
        (["mixture", "covariances", 0, 0, 0], -1.0, "positive definite"),
        (["colour"], 1, "colour"),
    ],
)
def test_a_damaged_file_is_refused_by_name(tmp_path, place, value, message):
    table = inner = json.loads(SAVED.read_text(encoding="utf-8"))
    for key in place[:-1]:
        inner = inner[key]
    inner[place[-1]] = value
    (tmp_path / "model.json").write_text(json.dumps(table), encoding="utf-8")
    with pytest.raises(InputError, match=f"model.json: .*{message}"):
        load_error_model(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("content", "message"), [(None, "cannot read"), (b"\x80\x04", "not text"), (b"{", "not JSON")]
)
def test_other_files_are_refused(tmp_path, content, message):
    if content:
        (tmp_path / "model.json").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_error_model(tmp_path / "model.json")


def test_sites_are_matched_to_the_case_by_name(model):
    case = load_case("ieee33")
    two = case.model_copy(update={"renewable": case.renewable[:2]})
    swapped = replace(model, sites=("renewable_16", "wind_5")).for_case(two)
    swapped = ErrorModel.from_json(swapped.to_json())
    np.testing.assert_allclose(deviations(swapped, [0.3, 0.6]), deviations(model, [0.6, 0.3])[::-1])
    assert replace(model, sites=("Wind north", "Wind south")).for_case(two).follows == (0, 1)
    for sites, other in ((("renewable_5", "renewable_9"), two), (("pv", "wind"), two), (None, case)):
        with pytest.raises(InputError, match=r"saved\.json was fitted for .*the case has wind_5, wind_16"):
            replace(model, sites=sites).for_case(other, "saved.json")


def test_one_wind_column_stands_for_every_turbine():
    single = fitted(*proportional(500, 1), components=2, sites=["wind"])
    shared = single.for_case(load_case("ieee33"))
    np.testing.assert_allclose(summed_quantiles(shared, [0.5] * 5), 5 * summed_quantiles(single, [0.5]))
