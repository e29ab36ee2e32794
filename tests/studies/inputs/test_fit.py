import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from scenarios import InputError, load_case
from scenarios.base import History
from scenarios.profiles import read_profile
from scenarios.uncertainty import fit_error_model, load_error_model
from studies import ProfileFile
from studies.cli import fit_summary
from studies.experiment import WARM_ROWS
from studies.inputs import calibration_figure, fit_profile, read_for_fit
from studies.inputs._fit_calibration import calibrations
from tests.studies.small_grids import write_series


def history(rows, spread=0.02):
    rng = np.random.default_rng(0)
    forecast = rng.uniform(0.3, 0.7, (rows, 1)).round(4)
    return forecast, (forecast + spread * rng.standard_normal((rows, 1))).round(4)


def profile(path, rows=200, case=None, factor=1.0, units=None):
    forecast, actual = history(rows)
    time = pd.date_range("2024-01-01", periods=rows, freq="15min", tz="UTC")
    table = {"time": time, "wind": factor * actual[:, 0], "wind_forecast": factor * forecast[:, 0]}
    pd.DataFrame(table).to_csv(path, index=False)
    return read_profile(path, case, units=units)


def calibration(model, rows, **options):
    return calibrations(model, rows, **options)["renewables"]


def assert_calibrated(coverage):
    assert 0.035 <= coverage["0.05"] <= 0.065 and 0.035 <= 1 - coverage["0.95"] <= 0.065
    assert coverage["0.01"] <= 0.017 and 1 - coverage["0.99"] <= 0.017


def held_out(rows, **options):
    cut = len(rows) * 7 // 10
    model = fit_error_model(rows[:cut], adaptive=True, **options)
    return calibrations(model, rows[cut:], model.adapted(rows[cut - WARM_ROWS :])[WARM_ROWS:])


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr("studies.inputs._fit.draw_calibration", lambda series, title: None)
    monkeypatch.setattr("studies.inputs._fit.save_figure", lambda figure, path: None)


@pytest.mark.parametrize("step", [1, 4], ids=["as measured", "hourly"])
def test_each_tail_keeps_its_rate_on_measured_wind_and_load(measured_data, tmp_path, monkeypatch, step):
    # Half of the held-out rows, for the renewables' sum: they give a 5 % tail to 0.6 points.
    monkeypatch.setattr("studies.inputs._fit_calibration.MAX_SCORED_ROWS", 1300)
    pd.read_csv(measured_data / "measured.csv")[::step].to_csv(tmp_path / "cut.csv", index=False)
    series = held_out(read_profile(tmp_path / "cut.csv", None, with_load=True).history())
    assert list(series) == ["renewables", "load"]
    for each in series.values():
        assert_calibrated(each.coverage)


def test_each_tail_keeps_its_rate_at_rye(measured_data, monkeypatch):
    monkeypatch.setattr("studies.inputs._fit_calibration.MAX_SCORED_ROWS", 3)  # the sum is not asked for
    rows = read_profile(measured_data / "rye.csv", load_case("rye"), units="kw").history()
    series = held_out(rows, sites=("wind", "pv"))
    for name in ("load", "wind", "pv"):
        assert_calibrated(series[name].coverage)


def test_errors_that_double_after_the_fit_are_followed_or_else_warned_of(tmp_path, undrawn):
    forecast, actual = history(6000)
    actual[4200:] += (actual - forecast)[4200:]
    table = read_profile(
        write_series(tmp_path / "rough.csv", wind=actual[:, 0], wind_forecast=forecast[:, 0]), None
    )
    adaptive, static = (
        fit_profile(table, tmp_path / "m.json", 1, force=True, static=each) for each in (False, True)
    )
    assert_calibrated(adaptive["coverage"])
    assert adaptive["warnings"] == [] and adaptive["log_likelihood"] > static["log_likelihood"] + 0.5
    assert 1 - static["coverage"]["0.95"] > 0.17
    assert "Warning: renewables: the upper 5 % tail holds" in fit_summary(static)


def test_errors_that_calm_down_are_warned_of_as_wasted_margin(tmp_path, undrawn):
    forecast, actual = history(4000)
    actual[2800:] -= (actual - forecast)[2800:] / 2
    table = read_profile(
        write_series(tmp_path / "calm.csv", wind=actual[:, 0], wind_forecast=forecast[:, 0]), None
    )
    found = fit_profile(table, tmp_path / "m.json", 1, static=True)
    assert len(found["warnings"]) >= 2 and all("margin is wasted" in each for each in found["warnings"])


def test_scoring_tells_a_right_model_from_a_narrow_one():
    right, narrow = (
        fit_error_model(History(*history(1500, spread)), components=1) for spread in (0.02, 0.01)
    )
    # Halving the spread puts Phi(-1.645 / 2) = 20.5 % in each 5 % tail. The tolerances are 3 sigma.
    for model, tail, tolerance in ((right, 0.05, 0.02), (narrow, 0.205, 0.04)):
        scored = calibration(model, History(*history(3000))[1500:])
        assert [scored.coverage["0.05"], 1 - scored.coverage["0.95"]] == pytest.approx(
            [tail] * 2, abs=tolerance
        )
        assert list(scored.band_miss_by_level.values()) == pytest.approx([2 * tail] * 3, abs=2 * tolerance)


def test_an_error_on_a_point_mass_is_no_miss_and_can_be_drawn():
    forecast, _ = history(30)
    model = fit_error_model(exact := History(forecast, forecast))
    assert calibration(model, exact).coverage == {"0.01": 0, "0.05": 0, "0.95": 1, "0.99": 1}
    thirds = calibration_figure(model, History(forecast, forecast + 0.1), 30, "").axes[2]
    assert [text.get_text() for text in thirds.texts] == ["100.0"] * 3


def test_fit_scores_the_end_and_saves_the_whole(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "farm-errors.json").write_text("mine", encoding="utf-8")
    table = profile(tmp_path / "farm.csv")
    found = json.loads(json.dumps(fit_profile(table, components=2), allow_nan=False))
    rows = table.history()
    assert (found["model"], found["rows"], found["held_out_rows"]) == ("farm-errors-2.json", 200, 60)
    assert (tmp_path / "farm-errors.json").read_text(encoding="utf-8") == "mine"
    assert (tmp_path / found["plot"]).read_bytes().startswith(b"\x89PNG")
    whole, trial = (fit_error_model(each, 2, adaptive=True) for each in (rows, rows[:140]))
    assert load_error_model(found["model"]).to_json() == replace(whole, sites=("wind",)).to_json()
    adaptation = trial.adapted(rows)[140:]
    assert found["log_likelihood"] == trial.log_likelihood(rows[140:], adaptation).mean()
    assert found["coverage"] == calibration(trial, rows[140:], adaptation=adaptation).coverage
    assert list(found["band_miss_by_level"]) == ["low", "middle", "high"]
    assert "only 60 rows are held out" in fit_summary(found)


def test_nights_cannot_hide_a_model_that_misses_by_day(tmp_path):
    forecast, actual = (values[:, 0] for values in history(200))
    actual[140:] += 0.25  # over ten standard deviations, in every held-out row
    forecast[::2] = actual[::2] = 0
    table = read_profile(write_series(tmp_path / "pv.csv", pv=actual, pv_forecast=forecast), None)
    found = fit_profile(table, tmp_path / "pv.json", components=1)
    assert "50 % of the held-out rows have a forecast of 0" in fit_summary(found)
    assert found["series"]["renewables"]["scored_rows"][:2] == [30, 30]
    assert found["coverage"]["0.95"] < 0.5 and found["warnings"]


def test_a_load_alone_is_fitted_and_one_that_cannot_be_read_is_left_out(tmp_path):
    forecast, actual = (values[:, 0] for values in history(300))
    path = write_series(tmp_path / "load.csv", load=actual, load_forecast=forecast)
    found = fit_profile(read_for_fit(ProfileFile(path), None, False), tmp_path / "load.json", 1)
    assert (found["load_factors"], list(found["series"])) == (1, ["load"])
    path = write_series(tmp_path / "both.csv", load=actual, wind=actual)
    path.write_text(path.read_text().replace(f"{100 * actual[5]:.8f}", "broken", 1))
    assert "the load was left out" in read_for_fit(ProfileFile(path), None, False).notes[-1]


def test_kilowatts_and_shares_give_the_same_model_for_a_case(tmp_path, undrawn):
    case, out, models = load_case("ieee33"), tmp_path / "model.json", []
    for factor, units in ((1.0, "share"), (sum(unit.rated_kw for unit in case.renewable), "kw")):
        fit_profile(profile(tmp_path / "farm.csv", 100, case, factor, units), out, components=2, force=True)
        models.append(out.read_text(encoding="utf-8"))
        out.write_text("stale", encoding="utf-8")
    assert models[0] == models[1]
    assert json.loads(models[0])["sites"] == [f"wind_{unit.bus}" for unit in case.renewable]


@pytest.mark.parametrize(
    ("out", "force", "rows", "message"),
    [
        ("old.json", False, 50, "old.json: exists.*--force"),
        ("picture.json", False, 50, "picture.png: exists"),
        ("farm.csv", True, 50, "is an input of this study"),
        ("model.png", True, 50, "name of the model's file"),
        ("missing/model.json", False, 50, "does not exist"),
        ("model.json", False, 12, "farm.csv: has 12 usable 15-minute slots, too few.*at least 15"),
    ],
)
def test_a_refusal_leaves_every_file_alone(tmp_path, out, force, rows, message):
    table = profile(tmp_path / "farm.csv", rows)
    for name in ("old.json", "picture.png"):
        (tmp_path / name).write_bytes(b"mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=message):
        fit_profile(table, tmp_path / out, force=force)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
