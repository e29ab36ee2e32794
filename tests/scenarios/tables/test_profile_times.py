"""Dates, time zones, resampling, forecasts from the past alone, and the choice of a run."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scenarios import InputError
from scenarios.profiles._resample import durations, resample
from tests.scenarios.profiles.profile_files import (
    START,
    assert_is_simple,
    noted,
    ramp,
    read,
    refusal,
    simple,
    table,
    times,
)

QUARTER = timedelta(minutes=15)
SPRING, AUTUMN = datetime(2021, 3, 27, 23), datetime(2021, 10, 30, 22)  # midnight in Paris, as UTC


def spelled(header, spell, count=96, start=START):
    return table(f"{header},load,wind", map(spell, times(count, start=start)), ramp(count, 0.5), ramp(count))


def paris(moment):
    return moment.replace(tzinfo=UTC).astimezone(ZoneInfo("Europe/Paris"))


SPELLINGS = [
    ("time", "{0:%Y-%m-%dT%H:%M:%S.000Z}"),
    ("time", "{0:%Y/%m/%d %H:%M}"),
    ("time", "{0:%d.%m.%Y %H.%M}"),
    ("time", "{0:%d/%m/%y %Hh%M}"),
    ("time", "{0:%m/%d/%Y %I:%M:%S %p}"),
    ("time", "{0:%d}-Oct-{0:%Y %H:%M}"),
    ("time", "{0:%d}. Okt. {0:%Y %H:%M}"),
    ("time", '"Friday, October {0:%d, %Y %H:%M}"'),
    ("time", "{0:%Y%m%d:%H%M}"),
    ("time", "{0:%Y%m%dT%H%M%SZ}"),
    ("time", "{0:%Y%m%d%H%M}"),
    ("time", "{0:%Y}年{0:%m}月{0:%d}日 {0:%H:%M}"),
    ("MTU", "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M} (UTC)"),
    ("time", "{0:%Y-%m-%d %H:%M}-{1:%H:%M}"),
    ("Interval ending", "{1:%Y-%m-%d %H:%M}"),
    ("end,start", "{1},{0}"),
    ("published,valid", "2021-10-21 12:00,{0}"),
    ("Datum,von,bis", "{0:%d.%m.%Y,%H:%M},{1:%H:%M}"),
    ("date,time", "{0:%Y-%m-%d,%H:%M} - {1:%H:%M}"),
    ("date,time", "{0:%Y%m%d,%H:%M}"),
    ("date,time", "{0:%Y-%m-%d,%H%M}"),
    ("Year,Month,Day,Hour,Minute", "{0.year},{0.month},{0.day},{0.hour},{0.minute}"),
]


@pytest.mark.parametrize(("header", "pattern"), SPELLINGS)
def test_spellings_of_time(tmp_path, header, pattern):
    assert_is_simple(read(tmp_path, spelled(header, lambda t: pattern.format(t, t + QUARTER))), 96)


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("timestamp", lambda t: int(t.replace(tzinfo=UTC).timestamp())),
        ("timestamp", lambda t: int(t.replace(tzinfo=UTC).timestamp() * 1000)),
        ("time", lambda t: round((t - datetime(1899, 12, 30)) / timedelta(days=1), 5)),
        ("time", lambda t: t + timedelta(seconds=t.minute % 7 - 3)),
        ("time", lambda t: f"{t + timedelta(hours=5.5)}+05:30"),
        ("time", lambda t: f"{t - timedelta(hours=5)}-05:00"),
        ("time (UTC+2)", lambda t: t + timedelta(hours=2)),
        ("time", lambda t: f"{t}".removesuffix(" 00:00:00")),
        ("date,time", lambda t: f"{t:%F},{(t + QUARTER):%H:%M}".replace("00:00", "24:00")),
        ("date,period", lambda t: f"{t:%F},{(t - START) // QUARTER + 1}"),
    ],
)
def test_times_that_need_arithmetic(tmp_path, header, spell):
    assert_is_simple(read(tmp_path, spelled(header, spell)), 96)


@pytest.mark.parametrize(("start", "count"), [(SPRING, 92), (AUTUMN, 100)])
def test_days_of_92_and_100_slots(tmp_path, start, count):
    def local(header, spell=lambda t: f"{paris(t):%F %R}"):
        return spelled(header, spell, count, start)

    periods = local("date,period", lambda t: f"{paris(t):%F},{(t - start) // QUARTER + 1}")
    ending = local("end", lambda t: f"{paris(t + QUARTER):%F %R}")
    head, *rows = local("time").splitlines()
    for text in (local("time"), periods, ending, "\n".join([head, *reversed(rows)])):
        assert_is_simple(read(tmp_path, text, timezone="europe/paris"), count, start)
    for text in (local("Time (CET)"), local("time", paris), local("time", lambda t: f"{paris(t):%F %R %Z}")):
        assert_is_simple(read(tmp_path, text), count, start)
    assert "--timezone" in refusal(tmp_path, local("time"))


def test_hour_ending_rows_written_by_the_old_clock(tmp_path):
    hours = ["01:00", "02:00", "03:00", "03:00", "04:00"]
    text = table("date,hour ending,wind", ["2021-10-31"] * 5, hours, ramp(5))
    run = read(tmp_path, text, timezone="Europe/Paris").timeline(20)
    assert run.time[0] == np.datetime64(AUTUMN)
    assert list(run.renewable[::4, 0]) == list(ramp(5))


def test_compact_hours_are_not_unix_seconds(tmp_path):
    text = table("date,wind", [f"{t:%Y%m%d%H}" for t in times(30, 60)], ramp(30))
    assert list(read(tmp_path, text).time[[0, -1]]) == [np.datetime64(START + n * QUARTER) for n in (0, 119)]


def test_a_clock_without_summer_time_needs_an_offset(tmp_path):
    text = spelled("Time (CET)", lambda t: t + timedelta(hours=1), start=SPRING)
    assert "line 10" in refusal(tmp_path, text)
    assert_is_simple(read(tmp_path, text, timezone="+01:00"), 96, SPRING)


def test_day_and_month_are_settled_by_the_flag_or_by_consecutive_days(tmp_path):
    start = datetime(2021, 3, 4)
    one_day, two_days = (spelled("time", lambda t: f"{t:%m/%d/%Y %R}", n, start) for n in (96, 192))
    assert "--date-order" in refusal(tmp_path, one_day)
    assert_is_simple(read(tmp_path, one_day, date_order="mdy"), 96, start)
    assert_is_simple(read(tmp_path, one_day, date_order="dmy"), 96, datetime(2021, 4, 3))
    assert_is_simple(read(tmp_path, two_days), 192, start)
    assert noted(read(tmp_path, two_days), "month first")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (simple().replace("2021-10-22 00:30", "2012-10-22 00:30"), {}, "line 4.*more than a week"),
        (simple().replace("2021-10-22 00:30", "9021-10-22 00:30"), {}, "line 4.*not a date"),
        (simple().replace("2021-10-22 00:30", "2021-02-30 00:30"), {}, "line 4.*not a date"),
        (simple().replace("2021-10-22 01", "2121-10-22 01"), {}, "limit of 20 years.*line 6"),
        (simple().replace("00:30", "00:61"), {}, "line 4.*not a time of day"),
        (simple().replace("00:30", "00:15"), {}, "line 4.*time of line 3 again"),
        (simple().replace("00:30:00", "00:30Z"), {}, "no offset from UTC, though other rows do"),
        (simple().replace("2021-10-22", "21-10-22"), {}, "write the year in full"),
        (simple().replace("2021-10-22", "22/10/2021"), {"date_order": "mdy"}, "not a date in mdy order"),
        (simple(minutes=120), {}, "120 minutes apart"),
        (simple(minutes=1440), {}, "1 to 60 minutes apart"),
        (simple().replace("2021-10-22 ", ""), {}, "holds dates"),
        (simple(), {"timezone": "Paris"}, "did you mean Europe/Paris"),
        (simple(), {"date_order": "ymd"}, "--date-order must be"),
    ],
    ids=range(14),
)
def test_faulty_times_are_named(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, **options)


@pytest.mark.parametrize("minutes", [1, 5, 7, 10, 15, 20, 30, 45, 60])
def test_slots_are_the_means_that_pandas_finds_minute_by_minute(tmp_path, minutes):
    count = 420 // minutes
    by_minute = pd.Series(np.repeat(ramp(count), minutes), times(count * minutes, 1))
    run = read(tmp_path, simple(count, minutes)).timeline(24, "2021-10-22")
    assert run.renewable[:, 0] == pytest.approx(by_minute.resample("15min").mean().to_numpy()[:24])
    assert noted(run, "apart were") == (minutes != 15)


def test_hourly_data_are_forecast_by_the_hour_before(tmp_path):
    run = read(tmp_path, simple(4, 60)).timeline(8)
    assert list(run.renewable[:, 0]) == [0.201] * 4 + [0.2015] * 4
    assert list(run.renewable_forecast[:, 0]) == [0.2005] * 4 + [0.201] * 4
    assert (list(run.history_forecast[:, 0]), list(run.history_actual[:, 0])) == ([0.2] * 4, [0.2005] * 4)


def test_resolution_may_differ_between_columns_and_change_within_the_file(tmp_path):
    wind = [value if i >= 32 or i % 4 == 0 else "" for i, value in enumerate(ramp(80))]
    run = read(tmp_path, table("time,load,wind", times(80), ramp(80, 0.5), wind)).timeline(80)
    assert list(run.renewable[:, 0]) == [*np.repeat(ramp(32)[::4], 4), *ramp(80)[32:]]
    assert list(run.load[:, 0]) == list(ramp(80, 0.5))
    assert not noted(run, "lack values")


@settings(max_examples=200)
@given(
    st.integers(1, 60),
    st.integers(0, 14),
    st.lists(st.sampled_from([1, 1, 1, 1, 2, 5]), min_size=3, max_size=60),
    st.integers(1, 40),
)
def test_no_forecast_depends_on_a_reading_that_had_not_ended(minutes, lag, strides, slot):
    seconds = 60 * (lag + minutes * np.cumsum([0, *strides]))
    lasting = durations(seconds, 60 * minutes)
    values = np.random.default_rng(0).random(len(seconds))
    altered = np.where(seconds + lasting > 900 * slot, values + 1, values)
    slots = seconds[-1] // 900 + 50
    one, other = (resample(seconds, lasting, v, slots).persistence[: slot + 1] for v in (values, altered))
    np.testing.assert_array_equal(one, other)


def with_gap(first, length, count=60):
    head, *rows = simple(count).splitlines()
    return "\n".join([head, *rows[:first], *rows[first + length :]])


def test_pairs_that_touch_a_filled_gap_stay_out_of_the_history(tmp_path):
    run = read(tmp_path, with_gap(10, 16)).timeline(4)
    kept = np.r_[1:10, 27:56]
    assert list(run.history_actual[:, 0]) == list(ramp(60)[kept])
    assert list(run.history_forecast[:, 0]) == list(ramp(60)[kept - 1])


def test_the_first_slot_of_a_file_says_that_it_has_no_forecast(tmp_path):
    run = read(tmp_path, simple()).timeline(8)
    assert noted(run, "nothing is known before the first 1 slot")
    assert run.history_actual.shape == (0, 5)


def test_a_run_avoids_a_long_gap_and_starts_on_the_files_clock(tmp_path):
    profile = read(tmp_path, with_gap(30, 17), timezone="+02:00")
    assert profile.timeline(13).renewable[0, 0] == ramp(60)[47]
    assert noted(profile.timeline(13), "stale")
    assert profile.timeline(14).renewable[0, 0] == ramp(60)[16]
    for start in ("2021-10-22 03:00", "2021-10-22T01:00Z"):
        assert profile.timeline(1, start).renewable[0, 0] == ramp(60)[12]


@pytest.mark.parametrize(
    ("slots", "start", "message"),
    [
        (96, None, "2021-10-22T00:00Z to 2021-10-22T15:00Z.*--start 2021-10-22T00:00Z --hours 7.5"),
        (4, "2021-10-21", "outside the file: the data run from 2021-10-22T00:00Z"),
        (4, "2021-10-22T15:00", "outside the file"),
        (4, "2021-10-22T08:00", "gap of more than 4 hours, 2021-10-22T07:30Z to 2021-10-22T11:45Z"),
        (8, "2021-10-22T07:00", "begins at 2021-10-22T07:30Z.*--hours 0.5 fits"),
        (8, "2021-10-22T14:00", "--hours 1 fits"),
    ],
)
def test_a_run_that_does_not_fit_is_told_what_would(tmp_path, slots, start, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, with_gap(30, 17)).timeline(slots, start)
