"""Weather in a file of its own. The judge of PV is pvlib's model chain, on its own TMY3 files."""

import json
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from scenarios import InputError, load_case, with_values
from scenarios.profiles import read_profile
from tests.scenarios.profiles.profile_files import noted, table, times

pvlib = pytest.importorskip("pvlib")
GREENSBORO, SAND_POINT = (
    Path(pvlib.__file__).parent / "data" / name for name in ("723170TYA.CSV", "703165TY.csv")
)
# The share is a fiftieth of the speed, so that a test can tell which reading a slot holds.
TELLING = with_values(
    load_case("ouessant"), {"renewable.1.hub_height_m": None, "renewable.1.power_curve": [[0, 0], [50, 1]]}
)

OPEN_METEO = (
    "latitude,longitude,elevation,utc_offset_seconds,timezone\n4.6,-74.1,9.0,-18000,America/Bogota\n\n"
)


def panels(latitude, longitude, tilt=30, azimuth=None):
    angles = {"renewable.2.tilt_deg": tilt, "renewable.2.azimuth_deg": azimuth}
    return with_values(TELLING, {"latitude": latitude, "longitude": longitude} | angles)


def model_chain(weather, latitude, longitude, tilt, azimuth):
    """Shares of 1 kWp, for weather that is indexed by the middle of each hour."""
    system = pvlib.pvsystem.PVSystem(
        surface_tilt=tilt,
        surface_azimuth=azimuth,
        module_parameters={"pdc0": 1, "gamma_pdc": -0.0037},
        inverter_parameters={"pdc0": 1 / 0.96},
        racking_model="open_rack",
        module_type="glass_polymer",
    )
    place = pvlib.location.Location(latitude, longitude, altitude=0)  # we refract the sun as at sea level
    chain = pvlib.modelchain.ModelChain.with_pvwatts(system, place)
    return chain.run_model(weather[["ghi", "dni", "dhi", "temp_air", "wind_speed"]]).results.ac.fillna(0)


def saved(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def load_file(folder, start, hours, mark=""):
    stamps = [f"{time}{mark}" for time in times(hours, 60, start)]
    return saved(folder / "load.csv", table("time,load [kW]", stamps, [800] * hours))


def speed_at(profile, utc):
    track = next(track for track in profile.tracks if track.feed.role.kind == "wind_speed")
    return round(50 * track.actual[profile.time == np.datetime64(utc)].item(), 6)


def dated_speeds(folder, start, days, header="time,wind_speed"):
    """The day of the month, and the hour as hundredths."""
    stamps = times(24 * days, 60, start)
    return saved(folder / "weather.csv", table(header, stamps, [t.day + t.hour / 100 for t in stamps]))


@pytest.mark.parametrize(("path", "tilt", "azimuth"), [(GREENSBORO, 30, 180), (SAND_POINT, 60, 100)])
def test_a_year_of_pv_agrees_with_pvlibs_model_chain(path, tilt, azimuth):
    weather, about = pvlib.iotools.read_tmy3(path, coerce_year=2025)
    place = about["latitude"], about["longitude"]
    theirs = model_chain(weather.shift(freq="-30min"), *place, tilt, azimuth)
    profile = read_profile(None, panels(*place, tilt, azimuth), weather=path)
    ours = profile.tracks[1].actual[::4]
    assert pd.Timestamp(profile.time[0], tz="UTC") == weather.index[0] - pd.Timedelta("1h")
    # They differ by rounded constants, and in a few hours that have a direct beam but no irradiance.
    assert ours.sum() == pytest.approx(theirs.sum(), rel=1e-3)
    np.testing.assert_allclose(ours, theirs * (weather.ghi.to_numpy() > 0), atol=1e-3)
    assert not noted(profile, "sun's noon")


def clear_days(folder, latitude, longitude, zone, header="time"):
    """Ten days of June on the place's clock, with irradiance on the horizontal only."""
    starts = pd.date_range("2021-06-01", periods=240, freq="h", tz=zone)
    place = pvlib.location.Location(latitude, longitude)
    ghi = place.get_clearsky(starts + pd.Timedelta("30min"), model="haurwitz")["ghi"].round()
    return saved(folder / "sun.csv", table(f"{header},GHI", starts.tz_localize(None), ghi))


def test_panels_face_the_equator_in_the_southern_hemisphere_too(tmp_path):
    path = clear_days(tmp_path, -34, 151, "Australia/Sydney", "time (Australia/Sydney)")
    usual, north, south, flat, east = (
        read_profile(path, panels(-34, 151, *angles))
        for angles in ((35, None), (35, 0), (35, 180), (0, None), (35, 90))
    )
    np.testing.assert_array_equal(usual.tracks[0].actual, north.tracks[0].actual)
    assert north.tracks[0].actual.sum() > 1.4 * flat.tracks[0].actual.sum() > 4 * south.tracks[0].actual.sum()
    assert east.tracks[0].actual[:96].argmax() < north.tracks[0].actual[:96].argmax()
    assert noted(south, "faces the pole") and not noted(north, "faces the pole")


def test_a_wrong_clock_or_longitude_shows_in_the_sun(tmp_path):
    path = clear_days(tmp_path, 36, -80, "-05:00")
    for case, zone in ((panels(36, -80), None), (panels(36, 80), "-05:00")):
        with pytest.raises(InputError, match="of the irradiance comes when it is night"):
            read_profile(path, case, timezone=zone)
    assert noted(
        read_profile(path, panels(36, -80), timezone="America/New_York"), "1.0 h before the sun's noon"
    )
    assert not noted(read_profile(path, panels(36, -80), timezone="-05:00"), "noon")


@pytest.fixture(scope="module")
def winter(tmp_path_factory):
    """Greensboro's January to March, of which February is a leap year's, and their speeds by hour."""
    lines = GREENSBORO.read_text().splitlines(keepends=True)[: 2 + 24 * 90]
    speeds = pd.Series(
        [float(line.split(",")[46]) for line in lines[2:]], times(24 * 90, 60, datetime(2025, 1, 1))
    )
    return saved(tmp_path_factory.mktemp("winter") / "tmy3.csv", "".join(lines)), speeds


@pytest.mark.parametrize(
    ("mark", "flags", "hours"), [("", {}, 0), ("Z", {}, -5), ("", {"timezone": "-08:00"}, 3)]
)
def test_a_typical_year_follows_the_loads_dates_and_clock(tmp_path, winter, mark, flags, hours):
    path, speeds = winter
    profile = read_profile(
        load_file(tmp_path, datetime(2020, 2, 27), 120, mark), TELLING, weather=path, **flags
    )
    days = ("02-26", "02-27", "02-28", "02-28", "03-01", "03-02", "03-03")
    expected = np.concatenate([speeds[f"2025-{day}"] for day in days])[24 + hours :][:120]
    np.testing.assert_allclose(50 * profile.timeline(480).renewable[::4, 0], expected)
    assert noted(profile, "1 day(s) repeat another")


def test_a_weather_file_alone_takes_a_year_and_the_synthetic_load(winter):
    run = read_profile(None, TELLING, weather=winter[0], year=2028).timeline(4, "2028-02-29T12:00")
    assert run.time[0] == np.datetime64("2028-02-29T17:00") and run.label == "tmy3.csv with synthetic load"
    assert 50 * run.renewable[0, 0] == pytest.approx(winter[1]["2025-02-28 12:00"])


def test_a_leap_day_is_dropped_and_the_year_goes_round(tmp_path):
    weather = dated_speeds(tmp_path, datetime(2016, 1, 1), 366)
    profile = read_profile(load_file(tmp_path, datetime(2022, 12, 31), 24 * 62), TELLING, weather=weather)
    moments = "2022-12-31T23:00", "2023-01-01T00:00", "2023-02-28T23:00", "2023-03-01T00:00"
    assert [speed_at(profile, moment) for moment in moments] == [31.23, 1, 28.23, 1]
    assert noted(profile, "its weather of 2016 was moved to the same dates of 2022, 2023")


def test_weather_of_the_loads_own_time_is_never_borrowed_from_another_year(tmp_path):
    weather = dated_speeds(tmp_path, datetime(2016, 1, 1), 366)
    profile = read_profile(load_file(tmp_path, datetime(2015, 12, 30), 240), TELLING, weather=weather)
    assert np.isnan(speed_at(profile, "2015-12-31T12:00")) and speed_at(profile, "2016-01-02T12:00") == 2.12


def test_weather_of_another_season_is_refused(tmp_path):
    weather = dated_speeds(tmp_path, datetime(2016, 1, 1), 3)
    with pytest.raises(InputError, match=r"weather.csv: .* has none of the dates from 2021-07-01"):
        read_profile(load_file(tmp_path, datetime(2021, 7, 1), 24), TELLING, weather=weather)


@pytest.mark.parametrize(
    ("header", "mark", "flags", "speed"),
    [
        ("time", "+02:00", {}, 2.14),
        ("time", "", {"timezone": "Europe/Paris"}, 2.14),
        ("time (UTC)", "", {"timezone": "Europe/Paris"}, 2.12),
        ("time", "+02:00", {"weather_timezone": "-03:00"}, 2.09),
        (f"{OPEN_METEO}time", "Z", {}, 2.07),
        ("time", "Z", {"weather_time_marks": "end"}, 2.13),
        ("time", "Z", {"time_marks": "end"}, 2.12),
    ],
)
def test_each_file_has_its_own_clock(tmp_path, header, mark, flags, speed):
    weather = dated_speeds(tmp_path, datetime(2021, 7, 1), 3, f"{header},Wind")
    load = load_file(tmp_path, datetime(2021, 7, 2), 24, mark)
    assert speed_at(read_profile(load, TELLING, weather=weather, **flags), "2021-07-02T12:00") == speed


def test_a_fault_of_the_weathers_clock_names_its_own_flag(tmp_path):
    weather = dated_speeds(tmp_path, datetime(2021, 3, 27), 3)
    with pytest.raises(InputError, match=r"weather.csv: line 28.* never occurs .* --weather-timezone"):
        read_profile(load_file(tmp_path, datetime(2021, 3, 27), 9), TELLING, {}, "CET", weather=weather)


def test_the_weather_replaces_the_profiles_power_unless_that_is_named(tmp_path, winter):
    load = saved(
        tmp_path / "load.csv",
        table("time,load [kW],wind [kW]", times(2, 60, datetime(2021, 1, 5)), *[[9, 9]] * 2),
    )

    def roles(**columns):
        return {
            str(track.feed.role) for track in read_profile(load, TELLING, columns, weather=winter[0]).tracks
        }

    assert roles() == {"load", "wind_speed", "irradiance"}
    assert roles(wind="wind") == roles(wind_speed="none") == {"load", "wind", "irradiance"}
    assert roles(pv="none") == {"load", "wind_speed"}


def test_wind_that_feeds_no_turbine_still_cools_the_panels(winter):
    both, alone, still = (
        read_profile(None, TELLING, columns, weather=winter[0]).tracks[-1].actual
        for columns in ({}, {"wind": "none"}, {"wind_speed": "none"})
    )
    assert both.sum() == alone.sum() > still.sum()


def test_what_the_weather_lacks_comes_from_the_profile(tmp_path):
    weather, stamps = dated_speeds(tmp_path, datetime(2021, 7, 1), 1), times(2, 60, datetime(2021, 7, 1, 5))
    load = saved(tmp_path / "load.csv", table("time,pv_yield,wind_speed", stamps, [300, 300], [1, 1]))
    np.testing.assert_allclose(
        read_profile(load, TELLING, weather=weather).timeline(1).renewable, [[1.06 / 50, 0.3]]
    )
    with pytest.raises(InputError, match=r"load\.csv: .* name one with --column load=HEADER"):
        read_profile(saved(load, table("time,meter", stamps, [5, 6])), TELLING, weather=weather)


def test_a_later_value_changes_no_earlier_slot(tmp_path):
    """The readings begin 20 minutes into an hour, so the changed one reaches into slot 49 of the run."""
    rng, stamps = np.random.default_rng(0), times(96, 60, datetime(2016, 6, 1, 0, 20))
    daylight = np.array([6 <= time.hour < 17 for time in stamps])
    values = rng.uniform(1, 20, (5, 96)).round(1) * [[1], [1], [0], [0], [0]]
    values[2:] = rng.uniform(100, 400, (3, 96)).round() * daylight
    load, runs = load_file(tmp_path, datetime(2021, 6, 1), 96), []
    for changed in (values, np.where(np.arange(96) >= 84, values / 2, values)):
        weather = saved(tmp_path / "weather.csv", table("time,wind_speed,temp,GHI,DNI,DHI", stamps, *changed))
        runs.append(read_profile(load, panels(48, 0), weather=weather).timeline(96, "2021-06-04"))
    first, second = runs
    assert (first.renewable[49] != second.renewable[49]).all()
    np.testing.assert_array_equal(first.renewable[:49], second.renewable[:49])
    np.testing.assert_array_equal(first.history_actual, second.history_actual)
    for slot in range(54):  # the reading ends in slot 53
        np.testing.assert_array_equal(first.ahead(slot, 24)[1], second.ahead(slot, 24)[1])
    assert (first.renewable_forecast[54] != second.renewable_forecast[54]).all()


def test_a_forecast_for_other_dates_leaves_persistence(tmp_path):
    columns = times(72, 60, datetime(2016, 6, 1)), range(72), [7] * 24 + [""] * 48
    weather = saved(tmp_path / "weather.csv", table("time,wind_speed,wind_speed_forecast", *columns))
    run = read_profile(load_file(tmp_path, datetime(2021, 6, 2), 24), TELLING, weather=weather).timeline(4)
    np.testing.assert_allclose(50 * run.renewable_forecast[:, 0], 46)


def test_a_forecast_moves_with_its_actual(tmp_path):
    speeds = np.arange(72) / 2
    text = table(
        "time,wind_speed,wind_speed_forecast", times(72, 60, datetime(2016, 6, 1)), speeds, speeds + 5
    )
    load = load_file(tmp_path, datetime(2021, 6, 2), 24)
    run = read_profile(load, TELLING, weather=saved(tmp_path / "weather.csv", text)).timeline(96)
    np.testing.assert_allclose(50 * run.renewable_forecast[::4, 0], speeds[24:48] + 5)


# In each format, a day whose speed is the hour written in its row, at a place 9 hours ahead of UTC.
def epw(comment="none", speeds=range(1, 25)):
    head = [
        "LOCATION,Made up,-,JPN,Test,0,35.0,135.0,9.0,10",
        "DESIGN CONDITIONS,0",
        "TYPICAL/EXTREME PERIODS,0",
    ]
    head += [
        "GROUND TEMPERATURES,0",
        "HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0",
        "COMMENTS 1,",
        f"COMMENTS 2,{comment}",
    ]
    rows = [
        f"2021,6,1,{hour},60,?,20.5{',0' * 14},{speed}{',0' * 13}" for hour, speed in enumerate(speeds, 1)
    ]
    return "\n".join([*head, "DATA PERIODS,1,1,Data,Tuesday,6/1,6/1", *rows])


def nsrdb(zone):
    head = "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone\n"
    head += f"NSRDB,1,35.0,135.0,{zone},10,9\nYear,Month,Day,Hour,Minute,GHI,Wind Speed,,\n"
    return head + "".join(f"2021,6,1,{hour},30,0,{hour},,\n" for hour in range(24))


def pvgis(slope=30, columns="P,G(i)", cells="1500.0,400.0"):
    head = "Latitude (decimal degrees):\t35.000\nLongitude (decimal degrees):\t135.000\nElevation (m):\t10\n"
    head += f"Radiation database:\tPVGIS-ERA5\n\n\nSlope: {slope} deg. \nAzimuth: 0 deg. \n"
    head += f"Nominal power of the PV system (c-Si) (kWp):\t5.0\ntime,{columns},H_sun,T2m,WS10m,Int\n"
    rows = "".join(f"20210601:{hour:02}10,{cells},30.0,20.0,{hour}.0,0.0\n" for hour in range(5))
    return f"{head}{rows}\nP: PV system power (W)\n"


def pvgis_json():
    hourly = [{"time": f"20210601:{hour:02}10", "G(i)": 0.0, "WS10m": hour, "Int": 0.0} for hour in range(5)]
    inputs = {
        "location": {"latitude": 35.0, "longitude": 135.0},
        "meteo_data": {"radiation_db": "PVGIS-ERA5"},
    }
    return json.dumps({"inputs": inputs, "outputs": {"hourly": hourly}, "meta": {"inputs": {}}}, indent=1)


def pvgis_typical():
    head = "Latitude (decimal degrees): 35.000\nLongitude (decimal degrees): 135.000\nElevation (m): 10.0\n"
    head += "Irradiance Time Offset (h): 0.5\nmonth,year\n" + "".join(
        f"{m},{2004 + m}\n" for m in range(1, 13)
    )
    stamps = times(8760, 60, datetime(2021, 1, 1))
    return f"{head}time(UTC),WS10m\n" + "".join(f"{2004 + t.month}{t:%m%d:%H}00,{t.hour}\n" for t in stamps)


@pytest.mark.parametrize(
    ("text", "begins"),
    [
        (epw(), "2021-05-31T17:00"),
        (epw().replace(",", ";").replace(".", ","), "2021-05-31T17:00"),
        (epw("Irradiance Time Offset (h):-0.5"), "2021-06-01T02:00"),
        ("Saved on Monday\n\n" + nsrdb(9), "2021-05-31T18:00"),
        ("\ufeff" + nsrdb(0).replace("\n", "\r\n"), "2021-06-01T03:00"),
        (pvgis(), "2021-06-01T02:45"),
        (pvgis_json(), "2021-06-01T02:45"),
        (pvgis_typical(), "2025-06-01T03:00"),
    ],
    ids=[
        "epw",
        "epw from a spreadsheet",
        "epw of pvgis",
        "nsrdb",
        "nsrdb in utc",
        "pvgis",
        "json",
        "typical",
    ],
)
def test_each_format_has_its_own_meaning_of_a_time(tmp_path, text, begins):
    profile = read_profile(saved(tmp_path / "weather.txt", text), TELLING)
    moments = np.datetime64(begins) + np.array([-15, 0, 45, 60], dtype="timedelta64[m]")
    assert [speed_at(profile, moment) for moment in moments] == [2, 3, 3, 4]
    assert str(profile.zone) == "UTC+09:00"


def test_pvgis_gives_power_for_its_own_plant_and_irradiance_on_its_own_plane(tmp_path):
    def pv(case, *arguments):
        track = read_profile(None, case, weather=saved(tmp_path / "pvgis.csv", pvgis(*arguments))).tracks[1]
        return track.feed.role.kind, track.actual[0]

    assert pv(TELLING) == ("pv_yield", 0.3)
    assert pv(panels(35, 135), 30, "Gb(i),Gd(i),Gr(i)", "300.0,90.0,10.0") == pv(TELLING, 30, "G(i)", "400.0")
    assert pv(panels(35, 135), 0)[0] == "irradiance"


def test_the_nsrdbs_wind_is_that_at_two_metres(tmp_path):
    case = with_values(TELLING, {"renewable.1.hub_height_m": 256})
    assert speed_at(read_profile(saved(tmp_path / "a.csv", nsrdb(0)), case), "2021-06-01T03:00") == 6


def test_a_code_for_no_value_is_a_gap(tmp_path):
    profile = read_profile(saved(tmp_path / "a.epw", epw(speeds=[4, 999, 6, 7, 8])), TELLING)
    assert profile.tracks[0].measured[::4].tolist() == [True, False, True, True, True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (epw(speeds=[4, 5, 95]), "line 11, column 'wind speed"),
        (epw(speeds=[]), "begins as EPW files do, but cannot be read"),
        (epw().replace("135.0", "east"), "begins as EPW files do, but cannot be read"),
        (epw().replace("35.0", "95.0", 1), "is impossible"),
        (nsrdb(9).replace("Elevation", "Other"), "it lacks 'Elevation'"),
        (pvgis()[:150], "begins as PVGIS files do"),
        ("time,rain\n2021-06-01 00:00,1\n2021-06-01 01:00,1", "name one with --column wind_speed=HEADER"),
    ],
    ids=range(7),
)
def test_a_damaged_file_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"weather.txt: .*{message}"):
        read_profile(None, TELLING, weather=saved(tmp_path / "weather.txt", text))


def test_a_profile_with_the_date_headers_of_tmy3_stays_a_profile(tmp_path):
    text = "Site A\nDate (MM/DD/YYYY),Time (HH:MM),load\n06/21/2021,01:15,0.5\n06/21/2021,01:30,0.6\n"
    assert read_profile(saved(tmp_path / "a.csv", text), TELLING).tracks[0].actual.tolist() == [0.5, 0.6]


def test_without_pvlib_the_install_command_is_given(monkeypatch, winter):
    monkeypatch.setitem(sys.modules, "pvlib", None)
    with pytest.raises(InputError, match=r'this TMY3 file needs pvlib: .*pip install "\.\[weather\]"'):
        read_profile(None, TELLING, weather=winter[0])


def test_a_tmy2_file_is_told_the_formats_that_are_read(tmp_path):
    (path := tmp_path / "12839.tm2").write_text(" 12839 MIAMI FL -5 N 25 48 W 80 16 2\n")
    with pytest.raises(InputError, match="is a TMY2 file; weather is read from TMY3, EPW"):
        read_profile(None, None, weather=path)
