import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from scenarios import InputError, load_case
from scenarios.profiles import read_profile
from scenarios.uncertainty import fit_error_model, load_error_model
from studies.cli import fit_summary
from studies.inputs import calibration_figure, fit_profile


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


def test_the_default_model_is_calibrated_on_measured_wind(measured_data):
    forecast, actual = read_profile(measured_data / "measured.csv", None).history()
    cut = len(forecast) * 7 // 10
    scored = calibration(fit_error_model(forecast[:cut], actual[:cut]), forecast[cut:], actual[cut:])
    coverage = scored.coverage
    assert 0.035 <= coverage["0.05"] <= 0.065 and 0.035 <= 1 - coverage["0.95"] <= 0.065
    assert coverage["0.01"] <= 0.017 and 1 - coverage["0.99"] <= 0.017
    assert all(0.07 <= miss <= 0.13 for miss in scored.band_miss_by_level.values())


def test_scoring_tells_a_right_model_from_a_narrow_one():
    right, narrow = (fit_error_model(*history(1500, spread), components=1) for spread in (0.02, 0.01))
    held_out = [values[1500:] for values in history(3000)]
    # Halving the spread puts Phi(-1.645 / 2) = 20.5 % in each 5 % tail. The tolerances are 3 sigma.
    for model, tail, tolerance in ((right, 0.05, 0.02), (narrow, 0.205, 0.04)):
        scored = calibration(model, *held_out)
        assert [scored.coverage["0.05"], 1 - scored.coverage["0.95"]] == pytest.approx(
            [tail] * 2, abs=tolerance
        )
        assert list(scored.band_miss_by_level.values()) == pytest.approx([2 * tail] * 3, abs=2 * tolerance)


def test_an_error_on_a_point_mass_is_no_miss_and_can_be_drawn():
    forecast, _ = history(30)
    model = fit_error_model(forecast, forecast)
    assert calibration(model, forecast, forecast).coverage == {"0.01": 0, "0.05": 0, "0.95": 1, "0.99": 1}
    thirds = calibration_figure(model, forecast, forecast + 0.1).axes[2]
    assert [text.get_text() for text in thirds.texts] == ["100.0"] * 3


def test_fit_scores_the_end_and_saves_the_whole(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "farm-errors.json").write_text("mine", encoding="utf-8")
    table = profile(tmp_path / "farm.csv")
    found = json.loads(json.dumps(fit_profile(table, components=2), allow_nan=False))
    forecast, actual = table.history()
    assert (found["model"], found["rows"], found["held_out_rows"]) == ("farm-errors-2.json", 200, 60)
    assert (tmp_path / "farm-errors.json").read_text(encoding="utf-8") == "mine"
    assert (tmp_path / found["plot"]).read_bytes().startswith(b"\x89PNG")
    whole, trial = fit_error_model(forecast, actual, 2), fit_error_model(forecast[:140], actual[:140], 2)
    assert load_error_model(found["model"]).to_json() == replace(whole, sites=("wind",)).to_json()
    assert found["log_likelihood"] == trial.log_likelihood(forecast[140:], actual[140:]).mean()
    assert found["coverage"] == calibration(trial, forecast[140:], actual[140:]).coverage
    assert list(found["band_miss_by_level"]) == ["low", "middle", "high"]
    assert "only 60 rows are held out" in fit_summary(found)


def test_nights_cannot_hide_a_model_that_misses_by_day(tmp_path):
    forecast, actual = (values[:, 0] for values in history(200))
    actual[140:] += 0.25  # over ten standard deviations, in every held-out row
    forecast[::2] = actual[::2] = 0
    time = pd.date_range("2024-01-01", periods=200, freq="15min", tz="UTC")
    pd.DataFrame({"time": time, "pv": actual, "pv_forecast": forecast}).to_csv(tmp_path / "pv.csv")
    found = fit_profile(read_profile(tmp_path / "pv.csv", None), tmp_path / "pv.json", components=1)
    assert "50 % of the held-out rows have no forecast" in fit_summary(found)
    assert "with a forecast, 100.0 % fell outside" in fit_summary(found)


def test_kilowatts_and_shares_give_the_same_model_for_a_case(tmp_path):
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
