"""Nothing that the dispatcher knows of a slot depends on a value that is not yet known."""

from dataclasses import replace

import numpy as np
import pytest

from scenarios import InputError, load_case
from scenarios.profiles import read_profile
from studies.experiment import ProfileFile, RunOptions, prepare
from tests.scenarios.profiles.profile_files import noted, table, times

CASE = load_case("island")
DAYS, START_HOUR = 4, 58.75  # the run begins at 10:45 on the third day
START, SLOTS = "2021-10-24T10:45Z", 48
KINDS = ("load", "wind", "pv")


def weather(minutes, seed=0):
    rng, hours = np.random.default_rng(seed), np.arange(0, 24 * DAYS, minutes / 60)
    day = np.sin(2 * np.pi * (hours - 6) / 24)
    noise = rng.normal(0, 0.03, (3, len(hours)))
    values = 0.6 + 0.2 * day + noise[0], 0.5 + 0.3 * np.sin(hours / 5) + noise[1], day * (0.7 + noise[2])
    return {kind: series.clip(0, 1).round(4) for kind, series in zip(KINDS, values, strict=True)}


def repeated(actual, rows, digits=4):
    return {kind: np.r_[[np.nan] * rows, series[:-rows]].round(digits) for kind, series in actual.items()}


def write(folder, minutes, actual, forecast):
    columns = actual | {f"{kind}_forecast": series for kind, series in forecast.items()}
    text = table(",".join(["time", *columns]), times(len(actual["load"]), minutes), *columns.values())
    (folder / "site.csv").write_text(text.replace("nan", ""))
    return folder / "site.csv"


def timeline(folder, minutes, actual, forecast, start=START, **options):
    return read_profile(write(folder, minutes, actual, forecast), CASE).timeline(SLOTS, start, **options)


def stormy(series, minutes, from_hour):
    """Other values in every reading that has not ended by then."""
    later = (np.arange(len(series["load"])) + 1) * minutes > from_hour * 60
    return {kind: np.where(later, 0.9 - values / 2, values).round(4) for kind, values in series.items()}


def first_slot_that_knows(one, other, among=SLOTS):
    def seen(run, slot):
        return np.hstack(run.ahead(slot, 96))

    differing = (slot for slot in range(among) if not np.array_equal(seen(one, slot), seen(other, slot)))
    return next(differing, None)


@pytest.mark.parametrize(
    ("minutes", "rows", "digits"),
    [
        (15, 1, 4),
        (15, 4, 2),
        (15, 7, 1),
        (15, 96, 2),
        (60, 1, 4),
        (60, 3, 2),
        (60, 24, 4),
        (5, 1, 4),
        (10, 4, 3),
    ],
)
def test_a_repeated_reading_tells_nothing_before_it_ends(tmp_path, minutes, rows, digits):
    def run(actual):
        return timeline(tmp_path, minutes, actual, repeated(actual, rows, digits))

    calm = run(weather(minutes))
    assert sum("only repeats the reading" in note for note in calm.notes + calm.plan_notes) == 3
    for storm_slot in (0, 13, 24):
        storm = run(stormy(weather(minutes), minutes, START_HOUR + storm_slot / 4))
        assert first_slot_that_knows(calm, storm, among=storm_slot + 1) is None


@pytest.mark.parametrize(("minutes", "rows", "lead"), [(15, 1, 0), (15, 4, 3), (15, 96, 95), (60, 24, 92)])
def test_the_lag_is_the_lead_whatever_the_flag_allows(tmp_path, minutes, rows, lead):
    actual = weather(minutes)
    run = timeline(tmp_path, minutes, actual, repeated(actual, rows), forecast_lead=48)
    assert {*run.load_outlook.lead, *run.renewable_outlook.lead} == {lead}


def test_a_repeat_is_recognised_with_its_decimals_cut_off(tmp_path):
    actual = weather(15)
    forecast = {kind: np.floor(100 * series) / 100 for kind, series in repeated(actual, 2).items()}
    assert set(timeline(tmp_path, 15, actual, forecast).renewable_outlook.lead) == {1}


def test_one_storm_in_a_flat_file_without_history_is_recognised(tmp_path):
    calm = dict.fromkeys(KINDS, np.full(60, 0.3))
    storm = calm | {"wind": np.where(np.arange(60) < 25, 0.3, 0.9)}
    runs = [timeline(tmp_path, 15, each, repeated(each, 1), "2021-10-22T00:15Z") for each in (calm, storm)]
    np.testing.assert_allclose(*(np.hstack(run.ahead(0, 96)) for run in runs))


@pytest.mark.parametrize("digits", [1, 2, 4])
@pytest.mark.parametrize("minutes", [5, 15, 60])
@pytest.mark.parametrize("seed", [0, 1], ids=["perfect", "erring"])
def test_a_real_forecast_is_not_taken_for_a_repeat(tmp_path, minutes, digits, seed):
    forecast = {kind: series.round(digits) for kind, series in weather(minutes, seed).items()}
    run = timeline(tmp_path, minutes, weather(minutes), forecast)
    assert {*run.load_outlook.lead, *run.renewable_outlook.lead} == {96}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("minutes", "hours"), [(15, 0), (15, 2), (60, 1.25)])
def test_a_forecast_is_known_just_its_lead_ahead(tmp_path, minutes, hours, kind):
    actual, forecast = weather(minutes), weather(minutes, seed=1)
    revised = forecast | {kind: stormy(forecast, minutes, 64)[kind]}  # from slot 21 on
    runs = [timeline(tmp_path, minutes, actual, each, forecast_lead=hours) for each in (forecast, revised)]
    assert first_slot_that_knows(*runs) == 21 - 4 * hours


def test_each_bus_has_the_lead_of_the_columns_that_it_follows(tmp_path):
    own = next(i for i, bus in enumerate(CASE.network.bus) if bus.load_kw)
    name, actual = f"load_{CASE.network.bus[own].id}", weather(15)
    forecast = {"load": weather(15, seed=1)["load"], name: repeated(actual, 4)["wind"]}
    lead = timeline(tmp_path, 15, {"load": actual["load"], name: actual["wind"]}, forecast).load_outlook.lead
    assert lead[own] == 3
    assert lead.max() == 96


def prepared(path, case=CASE, **options):
    return prepare(case, RunOptions(hours=2, start=START, components=1, **options), ProfileFile(path))


@pytest.mark.parametrize("minutes", [60, 10])
def test_an_unfinished_reading_enters_neither_the_fit_nor_the_adaptation(tmp_path, minutes):
    calm = weather(minutes)
    one, other = (
        prepared(write(tmp_path, minutes, each, {})) for each in (calm, stormy(calm, minutes, START_HOUR))
    )
    assert one.error_model.to_json() == other.error_model.to_json()
    for name in ("gain", "shift"):
        own, theirs = (getattr(each.adaptation, name) for each in (one, other))
        np.testing.assert_array_equal(own[0], theirs[0])
        assert not np.array_equal(own[-1], theirs[-1])
    np.testing.assert_array_equal(*(np.hstack(each.timeline.ahead(0, 8)) for each in (one, other)))


def test_the_notes_say_what_was_assumed(tmp_path):
    path = write(tmp_path, 60, weather(60), weather(60, seed=1))
    assumed = prepared(path)
    assert noted(assumed.timeline, "as known 24 h ahead (an assumption; give --forecast-lead)")
    stated = prepared(path, forecast_lead=0.5)
    assert noted(stated.timeline, "as known 0.5 h ahead (--forecast-lead)")
    assert "outlook differs" in assumed.difference(replace(stated, options=assumed.options))
    assert not noted(prepared(path, lookahead=0).timeline, "the plan")
    assert noted(prepared(path, lookahead=0, forecast_lead=1).timeline, "--forecast-lead has no effect")


def test_the_lead_holds_for_synthetic_forecasts_too():
    always, late = (prepare(CASE, RunOptions(components=1, forecast_lead=h)).timeline for h in (None, 1))
    np.testing.assert_array_equal(always.ahead(0, 96)[1], always.renewable_forecast)
    np.testing.assert_array_equal(late.ahead(0, 96)[1][:5], always.renewable_forecast[:5])
    assert (late.ahead(0, 96)[1][5] != always.renewable_forecast[5]).any()


@pytest.mark.parametrize("hours", [-1, 0.1, float("nan")])
def test_a_bad_lead_is_refused(hours):
    with pytest.raises(InputError, match="--forecast-lead"):
        RunOptions.checked(forecast_lead=hours)
