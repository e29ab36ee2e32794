"""Which column feeds what, in which unit, and the measured files."""

import numpy as np
import pandas as pd
import pytest

from scenarios import InputError
from scenarios.profiles import read_profile, synthetic_timeline
from scenarios.tables import header_role
from tests.scenarios.profiles.profile_files import (
    CASE,
    assert_is_simple,
    noted,
    ramp,
    read,
    simple,
    table,
    times,
)

SITES = "renewable_5,renewable_16,renewable_22,renewable_25,renewable_28"
PV_AT_5 = CASE.renewable[0].model_copy(update={"kind": "pv", "rated_kw": 40})
MIXED = CASE.model_copy(update={"renewable": (*CASE.renewable, PV_AT_5)})


def steady(header, *values):
    return table(f"time,{header}", times(4), *([value] * 4 for value in values))


@pytest.mark.parametrize(
    ("header", "role"),
    [
        ("Total Demand (MW)", "load"),
        ("P_load_bus7_kW", "load_7"),
        ("loadForecast", "load_forecast"),
        ("Renewable 16 Forecast", "renewable_16_forecast"),
        ("DE_wind_onshore_generation_actual", "wind"),
        ("PVOutput", "pv"),
        ("Solar capacity factor", "pv"),
        ("Wind and solar", "renewable"),
        ("wind speed", None),
        ("Wind [m/s]", None),
        ("DE_wind_capacity", None),
        ("Residual load", None),
        ("load_7_kvar", None),
        ("Last change", None),
    ],
)
def test_headers(header, role):
    found = header_role(header)
    assert (found and str(found[0])) == role


@pytest.mark.parametrize(
    ("header", "load_unit", "wind_unit", "units"),
    [
        ("load [kW],wind [kW]", 743, 300, None),
        ("Load (MW),wind_W", 0.743, 300e3, None),
        ("load %,wind (%)", 100, 100, None),
        ("load kWh,wind MWh", 743 / 4, 0.3 / 4, None),
        ("load [kW],wind", 743, 1, None),
        ("load,wind", 743, 300, "kW"),
        ("load,wind", 0.743, 0.3, "mw"),
        ("load,wind [pu]", 100, 1, "percent"),
        ("load %,wind %", 1, 1, "share"),
    ],
)
def test_units(tmp_path, header, load_unit, wind_unit, units):
    text = table(f"time,{header}", times(8), load_unit * ramp(8, 0.5), wind_unit * ramp(8))
    assert_is_simple(read(tmp_path, text, units=units))


@pytest.mark.parametrize(
    ("header", "size", "units"),
    [("load MW,wind MW", 9e3, None), ("load,wind", 9e4, None), ("load,wind", 1, "peak")],
)
def test_another_grids_data_are_shapes(tmp_path, header, size, units):
    text = table(f"time,{header}", times(8), size * ramp(8, 0.5), size * ramp(8))
    run = read(tmp_path, text, units=units).timeline(8)
    assert run.load[:, 0] == pytest.approx(ramp(8, 0.5) / 0.5035)
    assert run.renewable[:, 0] == pytest.approx(ramp(8) / 0.2035)
    assert noted(run, "scaled to its peak")


def test_a_title_may_give_the_unit(tmp_path):
    text = table("time,load,wind", times(8), 743 * ramp(8, 0.5), 300 * ramp(8))
    assert_is_simple(read(tmp_path, "All values in kW\n" + text))
    assert_is_simple(read(tmp_path, "A 2 MW turbine\n" + simple()))


def test_the_column_that_shortens_the_data_is_named(tmp_path):
    with pytest.raises(InputError, match=r"--hours 1\.75 \(column 'wind' has the fewest"):
        read(tmp_path, simple().replace("0.2\n", "\n")).timeline(8)


def test_the_most_specific_column_feeds_a_site_and_kilowatts_are_shared_by_rating(tmp_path):
    run = read(tmp_path, steady("wind,renewable_5 kW,Wind 22", 0.1, 50, 0.3), MIXED).timeline(1)
    assert run.renewable[0] == pytest.approx([0.5, 0.1, 0.3, 0.1, 0.1, 0.5])


def test_named_columns_outrank_headers(tmp_path):
    text = steady("load,wind,Feeder A,Turbine (north),NWP", 0.1, 0.2, 0.3, 0.4, 0.5)
    columns = {"Load": "feeder a", "renewable_16": "Turbine", "renewable_16_forecast": "NWP"}
    run = read(tmp_path, text, columns=columns).timeline(1)
    assert run.load[0, 0] == 0.3
    assert list(run.renewable[0]) == [0.2, 0.4, 0.2, 0.2, 0.2]
    assert list(run.renewable_forecast[0]) == [0.2, 0.5, 0.2, 0.2, 0.2]


def test_a_forecast_column_is_used_and_its_gaps_fall_back_on_persistence(tmp_path):
    text = table("time,wind kW,wind forecast MW", times(4), [30, 60, 90, 120], [0.15, 0.18, "", 0.24])
    profile = read(tmp_path, text)
    assert profile.timeline(4).renewable_forecast[:, 0] == pytest.approx([0.5, 0.6, 0.2, 0.8])
    assert np.hstack([profile.history().forecast, profile.history().actual]) == pytest.approx(
        np.array([[0.5, 0.1], [0.6, 0.2], [0.8, 0.4]])
    )


def test_a_forecast_of_something_else_is_not_paired(tmp_path):
    run = read(tmp_path, steady("Wind onshore,Wind offshore forecast", 0.2, 0.9)).timeline(1)
    assert run.renewable_forecast[0, 0] == 0.2


def test_load_per_bus(tmp_path):
    # After load_scale, bus 2 has 20 kW and bus 24 has 84 kW.
    alone = read(tmp_path, steady("load_2 kW,load_24 kW", 5, 63)).timeline(1).load[0]
    assert alone[[1, 23, 9]] == pytest.approx([0.25, 0.75, 68 / 104])
    with_total = read(tmp_path, steady("load_2 kW,load", 5, 0.9)).timeline(1).load[0]
    assert with_total[[1, 23, 9]] == pytest.approx([0.25, 0.9, 0.9])


def test_what_the_file_lacks_is_synthetic_and_labelled(tmp_path):
    run = read(tmp_path, steady("pv", 0.3), MIXED).timeline(4, seed=7)
    made_up = synthetic_timeline(MIXED, 4, seed=7, start="2021-10-22")
    assert np.array_equal(run.renewable[:, :5], made_up.renewable[:, :5])
    assert np.array_equal(run.load, made_up.load)
    assert list(run.renewable[:, 5]) == [0.3] * 4
    assert run.label == "profile.csv with synthetic load and wind"


def test_pv_data_for_a_case_of_wind_is_told_so(tmp_path):
    profile = read(tmp_path, steady("load,pv", 1, 0.3))
    cause = "no column feeds the case's wind renewables at buses 5, 16, 22, 25, 28"
    assert noted(profile.timeline(4), cause)
    with pytest.raises(InputError, match=f"{cause}.*change their kind"):
        profile.history(static=True)
    with pytest.raises(InputError, match="the case has no renewables"):
        read(tmp_path, simple(), CASE.model_copy(update={"renewable": ()})).history(static=True)


def test_a_case_without_renewables_takes_only_the_load(tmp_path):
    run = read(tmp_path, simple(), CASE.model_copy(update={"renewable": ()})).timeline(4)
    assert (run.renewable.shape, run.label) == ((4, 0), "profile.csv")
    assert noted(run, "not used: 'wind'")


def test_without_a_case_each_renewable_column_is_a_site(tmp_path):
    text = table("time,load,Wind north kW,Wind south", times(3), "xyz", [10, 40, 20], [0.1, 0.2, 0.3])
    profile = read(tmp_path, text, None)
    forecast, actual = profile.history(static=True).forecast, profile.history(static=True).actual
    assert profile.sites == ("Wind north kW", "Wind south")
    assert (forecast.tolist(), actual.tolist()) == ([[0.25, 0.1], [1, 0.2]], [[1, 0.2], [0.5, 0.3]])


def test_without_a_case_load_is_left_out_silently(tmp_path):
    assert not noted(read(tmp_path, steady("load,load forecast,wind", 1, 1, 0.3), None), "not used")
    assert noted(read(tmp_path, steady("load,hydro,wind", 1, 1, 0.3), None), "not used: 'hydro' (")


def test_hourly_data_with_forecasts_is_not_said_to_use_persistence(tmp_path):
    hours = [f"2024-01-01 0{hour}:00" for hour in range(3)]
    given = read(tmp_path, table("time,wind,wind forecast", hours, [0.3] * 3, [0.2] * 3))
    assert noted(given, "60 minutes apart") and not noted(given, "persistence")
    assert noted(read(tmp_path, table("time,wind", hours, [0.3] * 3)), "persistence uses the last finished")


def test_small_excursions_are_clipped_and_counted(tmp_path):
    run = read(tmp_path, table("time,wind", times(3), [-0.01, 0.5, 1.04])).timeline(3)
    assert list(run.renewable[:, 0]) == [0, 0.5, 1]
    assert noted(run, "clipped 2 value(s)")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (steady("load,wind", 60, 40), {}, "percent.*--units"),
        (steady("load,wind", 600, 200), {}, "in kW.*--units"),
        (steady("load,wind", 1500, 900), {}, "in kW.*--units"),
        (steady("load,wind", 600, 0.5), {"units": "kw"}, "looks like shares"),
        (steady("wind kW", 600), {}, "2 times the rating"),
        (steady("wind", -0.5), {}, "is negative"),
        (simple().replace("0.201\n", "9999\n"), {}, "line 4.*times the rating"),
        (simple().replace("0.501,", "-999,"), {}, "line 4.*is negative"),
        (simple().replace("0.501,", "9999,"), {"units": "peak"}, "line 4.*usual high"),
        (steady("load_1 kW", 5), {}, "where the case has none"),
        (steady("load_99", 0.5), {}, "bus 99, which the case does not have"),
        (steady("wind_1,wind_2", 0.1, 0.2), {}, "--column renewable_5=HEADER"),
        (steady(SITES, 0.1, 0.1, 0.1, 0.1, ""), {}, "bus 28"),
        (steady("Wind onshore,Wind offshore", 0.1, 0.2), {}, "--column wind=HEADER"),
        (steady("wind,wind", 0.1, 0.2), {}, "could each be wind"),
        (steady("a,b", 0.1, 0.2), {}, "recognisable.*'a', 'b'"),
        (simple(), {"columns": {"load": "laod"}}, "did you mean 'load'"),
        (simple(), {"columns": {"hydro": "wind"}}, "NAME must be"),
        (simple(), {"columns": {"renewable_6": "load"}}, "no such renewable"),
        (simple(), {"units": "hp"}, "--units must be"),
    ],
    ids=range(20),
)
def test_doubtful_columns_and_values_are_named(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, **options)


def test_measured_data_are_read_exactly(measured_data):
    frame = pd.read_csv(measured_data / "measured.csv")
    run = read_profile(measured_data / "measured.csv", CASE).timeline(96, "2021-10-22T00:00Z")
    wind, first = frame[SITES.split(",")].to_numpy(), 82 * 96
    assert np.array_equal(np.vstack([run.history_actual, run.renewable]), wind[1 : first + 96])
    assert np.array_equal(np.vstack([run.history_forecast, run.renewable_forecast]), wind[: first + 95])
    assert np.array_equal(run.load[:, 0], frame["load"][first : first + 96])


@pytest.mark.parametrize("flags", [{}, {"columns": {"load": "Actual Total Load"}, "timezone": "CET"}])
def test_entsoe_download(measured_data, flags):
    path = measured_data / "exports" / "entsoe_load_de-at-lu_2017-10.csv"
    forecast, actual = pd.read_csv(path).to_numpy()[:, 1:].astype(float).T
    run = read_profile(path, CASE, **flags).timeline(292)
    assert run.time[0] == np.datetime64("2017-10-27T22:00")
    assert np.hstack([run.load_forecast, run.load]) == pytest.approx(np.c_[forecast, actual] / actual.max())
    assert run.label.endswith("with synthetic wind")


@pytest.mark.parametrize("units", [None, "mw"])
def test_rte_download(measured_data, units):
    path = measured_data / "exports" / "rte_eco2mix_hauts-de-france_2017-10.xls"
    frame = pd.read_csv(path, sep="\t", encoding="latin-1", index_col=False, na_values="-", nrows=235)
    wind = frame["Eolien"].ffill().to_numpy()
    columns = {"date": "Date", "time": "Heures", "wind": "Eolien"} if units else {}
    run = read_profile(path, CASE, columns, "Europe/Paris", units).timeline(235)
    assert run.time[0] == np.datetime64("2017-10-10T22:00")
    assert run.renewable[:, 0] == pytest.approx(wind / wind.max())
    assert noted(run, "11 slot(s) of the run")


def test_bpa_download(measured_data):
    path = measured_data / "exports" / "bpa_load_wind_2014-04.txt"
    load = pd.read_csv(path, sep="\t", skiprows=6)["Load"]
    run = read_profile(path, CASE).timeline(4)
    assert run.time[0] == np.datetime64("2014-04-15T17:15")
    assert run.load[:, 0] == pytest.approx([load[i : i + 3].mean() / load.max() for i in (1, 4, 7, 10)])
