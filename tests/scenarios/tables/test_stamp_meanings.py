"""What a time means: which end of its reading, in which zone, on which day, and where there is none."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from scenarios import InputError
from scenarios.profiles import read_profile
from tests.scenarios.profiles.profile_files import (
    CASE,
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
from tests.scenarios.tables.test_profile_times import AUTUMN, QUARTER, paris, spelled

INPUTS = Path(__file__).parents[2] / "data" / "inputs"
AEMO = {"columns": {"load": "TOTALDEMAND"}, "timezone": "+10:00"}
HOUR = timedelta(hours=1)


@pytest.mark.parametrize(
    ("name", "options", "first", "last"),
    [
        ("interval_ending.csv", AEMO, "2024-06-19T14:00", "2024-06-20T13:45"),
        ("interval_ending.csv", AEMO | {"time_marks": "start"}, "2024-06-19T14:30", "2024-06-20T14:15"),
        ("cet_in_cells.csv", {}, "2024-06-19T22:00", "2024-06-20T09:45"),
        ("cet_in_cells.csv", {"timezone": "+01:00"}, "2024-06-19T23:00", "2024-06-20T10:45"),
        ("date_on_first_row.csv", {}, "2024-06-20T00:00", "2024-06-21T23:45"),
        ("spaced_date.csv", {"date_order": "dmy"}, "2024-06-20T00:00", "2024-06-20T11:45"),
        ("no_year.csv", {}, "2025-06-20T00:00", "2025-06-21T23:45"),
        ("no_year.csv", {"year": "2019"}, "2019-06-20T00:00", "2019-06-21T23:45"),
        (
            "no_time.csv",
            {"first_time": "2024-06-20", "step": "15", "units": "peak"},
            "2024-06-20T00:00",
            "2024-06-20T11:45",
        ),
    ],
)
def test_the_first_and_last_slot_of_a_sample(name, options, first, last):
    assert list(read_profile(INPUTS / name, CASE, **options).time[[0, -1]]) == list(
        map(np.datetime64, (first, last))
    )


def test_guesses_about_time_are_noted():
    assert noted(read_profile(INPUTS / "interval_ending.csv", CASE, **AEMO), "taken as ends")
    assert noted(read_profile(INPUTS / "no_year.csv", None), "no year")


def test_the_flag_says_which_end_a_time_marks(tmp_path):
    late = spelled("time", lambda t: t + QUARTER, 8)
    assert_is_simple(read(tmp_path, late, time_marks="end"))
    assert_is_simple(read(tmp_path, "Values for the interval ending\n" + late))
    assert_is_simple(read(tmp_path, simple().replace("time", "time West end"), time_marks="start"))
    assert_is_simple(read(tmp_path, spelled("from", lambda t: t + QUARTER)), 96, START + QUARTER)
    assert_is_simple(read(tmp_path, spelled("time", lambda t: f"{t} - {t + QUARTER}"), time_marks="end"), 96)


def test_each_column_ends_its_own_step(tmp_path):
    wind = ["", "", "", 0.1, "", "", "", 0.2]
    text = table("end,load,wind", times(8, start=START + QUARTER), ramp(8, 0.5), wind)
    assert list(read(tmp_path, text).timeline(8).renewable[:, 0]) == [0.1] * 4 + [0.2] * 4


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("time", "{0:%F %R} CET"),
        ("time", "{0:%F %R} (CET/CEST)"),
        ("time", "{0:%F %R} Europe/Paris"),
        ("time", "{0:%FT%T}+02:00[Europe/Paris]"),
        ("time", "{0:%F %R} (UTC+02:00)"),
        ("time", "{0:%F %R} - {1:%F %R} CEST"),
        ("time", "{0:%F %R} (CEST) - {1:%F %R} (CEST)"),
        ("time", "{0:%F %R} - {1:%R} +02:00"),
        ("time", "{0:%F %R}-{1:%R} (CET)"),
        ("time", "{0:%m/%d/%Y %I:%M %p} - {1:%I:%M %p} MESZ"),
        ("date,time", "{0:%F,%R} - {1:%R} (CET)"),
        ("time,Time Zone", "{0:%F %R},CEST"),
        ("time,tz", "{0:%F %R},Europe/Paris"),
        ("Time (Europe/Paris)", "{0:%F %R}"),
        ("cet_cest_timestamp", "{0:%F %R}"),
        ("Time (CET) West feeder", "{0:%F %R} Uhr"),
    ],
)
def test_a_zone_wherever_it_is_written(tmp_path, header, pattern):
    text = spelled(header, lambda t: pattern.format(t + 2 * HOUR, t + 2 * HOUR + QUARTER), 8)
    assert_is_simple(read(tmp_path, text))


def test_intervals_in_cet_pass_a_clock_change(tmp_path):
    text = spelled("MTU", lambda t: f"{paris(t):%F %R} - {paris(t + QUARTER):%F %R} (CET)", 100, AUTUMN)
    assert_is_simple(read(tmp_path, text), 100, AUTUMN)


@pytest.mark.parametrize(
    ("header", "hours"),
    [
        *(
            (words, 0)
            for words in ("Time West feeder", "time (est.)", "TIME WEST FEEDER", "Time (wet season)")
        ),
        *(
            ("Time (West)", 0),
            ("Time to grid", 0),
            ("Time (WEST)", 1),
            ("Time EST", -5),
            ("datetime_beginning_ept", -4),
        ),
    ],
)
def test_a_word_in_a_header_is_no_zone(tmp_path, header, hours):
    assert_is_simple(read(tmp_path, spelled(header, lambda t: t + hours * HOUR, 8)))


@pytest.mark.parametrize(
    ("header", "mark"), [("time_est", ""), ("Time (CST)", ""), ("Time PST feeder", ""), ("time", " IST")]
)
def test_a_doubtful_zone_asks(tmp_path, header, mark):
    text = spelled(header, lambda t: f"{t + HOUR}{mark}", 8)
    assert "--timezone" in refusal(tmp_path, text)
    assert_is_simple(read(tmp_path, text, timezone="+01:00"))


@pytest.mark.parametrize(
    ("header", "first", "other"),
    [
        ("date,time", "{0:%F,%R}", ",{0:%R}"),
        ("time,date", "{0:%R,%d.%m.%Y}", "{0:%R},"),
        ("time", "{0:%F %R}", "{0:%R}"),
        ("Year,Month,Day,Hour,Minute", "{0:%Y,%b,%d,%H,%M}", ",,,{0:%H,%M}"),
    ],
)
def test_a_date_carries_down(tmp_path, header, first, other):
    text = spelled(header, lambda t: (other if t.hour or t.minute else first).format(t), 192)
    assert_is_simple(read(tmp_path, text + "," * header.count(",") + ",105.2,47.6\n"), 192)


@pytest.mark.parametrize(
    "pattern", ["%d %m %Y %R", "%Y %m %d %R", "%d. %m. %Y %R", "%Y. %m. %d. %R", "%m / %d / %Y %R"]
)
def test_spaced_dates(tmp_path, pattern):
    assert_is_simple(read(tmp_path, spelled("time", lambda t: t.strftime(pattern), 8)))


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        *(("time", one) for one in ("%m/%d  %T", "%d.%m. %R", "%m-%d %R", "%d %b %T", '"%b %d, %I:%M %p"')),
        *(("date,time", one) for one in ("%d-%b,%R", "%m/%d,%R", "%d.%m.,%R")),
        ("Monat,Tag,Stunde,Minute", "%m,%d,%H,%M"),
    ],
)
def test_dates_without_a_year(tmp_path, header, pattern):
    text = spelled(header, lambda t: t.strftime(pattern), 8)
    assert_is_simple(read(tmp_path, text), start=START.replace(year=2025))
    assert_is_simple(read(tmp_path, text, year=2021))


def test_a_typical_year_has_a_leap_day_if_it_needs_one_and_runs_into_the_next(tmp_path):
    for start in (datetime(2024, 2, 28, 23), datetime(2025, 12, 31, 23)):
        assert_is_simple(read(tmp_path, spelled("time", lambda t: f"{t:%b %d %R}", 8, start)), start=start)
    leap = spelled("time", lambda t: f"{t:%b %d %R}", 8, datetime(2024, 2, 29))
    assert "29 February" in refusal(tmp_path, leap, year="2023")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table("load,wind", ramp(8, 0.5), ramp(8)), {}),
        ("Site 7, 2021\n\n" + table("load;wind", ramp(8, 0.5), ramp(8), separator=";").replace(".", ","), {}),
        (table("n\tload\twind", range(8), ramp(8, 0.5), ramp(8), separator="\t") + "Sum\tof\t8\n", {}),
        (table("load,wind", ramp(8, 0.5), ramp(8)), {"first_time": "2021-10-22T02:00+02:00", "step": "900s"}),
        (
            table("load,wind", ramp(8, 0.5), ramp(8)),
            {"first_time": "2021-10-22 02:15", "timezone": "CET", "time_marks": "end"},
        ),
    ],
    ids=range(5),
)
def test_a_table_without_times(tmp_path, text, options):
    assert "--first-time and --step" in refusal(tmp_path, text)
    assert_is_simple(read(tmp_path, text, **{"first_time": "2021-10-22", "step": "0.25h"} | options))


def test_without_times_no_row_may_be_lost(tmp_path):
    flags = {"first_time": "2021-10-22", "step": "15min"}
    assert "line 4 holds no reading" in refusal(tmp_path, "wind\n0.1\n0.2\n\n0.4\n", **flags)
    assert list(read(tmp_path, "wind\n0.1\n0.2\nn/a\n0.4\n", **flags).tracks[0].actual) == [
        0.1,
        0.2,
        0.2,
        0.4,
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": "15"}, "needs --first-time"),
        ({"first_time": "2021-10-22"}, "needs --step"),
        ({"first_time": "noon", "step": "15"}, "'noon' is not a time"),
        ({"first_time": "2021-10-22", "step": "2h"}, "from 1s to 1h"),
        ({"year": "24"}, "is not a year"),
        ({"time_marks": "middle"}, "one of start, end"),
        ({"counters": "gas"}, "--counters gas: there is no such column"),
    ],
)
def test_faulty_flags_are_named(tmp_path, options, message):
    assert message in refusal(tmp_path, simple(), **options)


def test_a_row_out_of_place_is_named_and_a_given_zone_is_not_asked_for(tmp_path):
    with pytest.raises(InputError, match=r"line 13, .*out of place.*line 17") as error:
        read_profile(INPUTS / "mislabelled_row.csv", None, timezone="Europe/Berlin")
    skipped = refusal(tmp_path, simple(start=datetime(2021, 3, 28, 1)), timezone="Europe/Berlin")
    twice = refusal(tmp_path, simple() + f"{START},0.9,0.9\n", timezone="UTC")
    assert "never occurs" in skipped and "line 2 again" in twice
    assert "--timezone" not in f"{error.value}{skipped}{twice}"
