"""What a column means: counters, units beside the values, other quantities, absurd sizes, long tables."""

from pathlib import Path

import numpy as np
import pytest

from scenarios import InputError
from scenarios.profiles import read_profile
from scenarios.tables import header_role, stated_unit
from tests.scenarios.profiles.profile_files import CASE, START, noted, read, refusal, table, times
from tests.scenarios.profiles.test_profile_columns import MIXED

INPUTS = Path(__file__).parents[2] / "data" / "inputs"
KW = np.round(500 + 100 * np.sin(np.arange(192) / 7))  # two days
COUNT = np.concatenate([[0], np.cumsum(KW / 4)])  # at the start of each slot, and at the last one's end


def load_kw(profile):
    return 743 * profile.tracks[0].actual


def meter(readings, header="Consumption [kWh]"):
    return table(f"time,{header}", times(len(readings)), readings)


@pytest.mark.parametrize(("name", "last"), [("meter_counter.csv", 412.8), ("unit_column.csv", 413)])
def test_the_last_load_of_a_sample(name, last):
    assert load_kw(read_profile(INPUTS / name, CASE))[-1] == pytest.approx(last)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (meter(COUNT + 250_000), {}),
        (meter(COUNT), {}),
        (meter(1000 * COUNT, "Consumption (Wh)"), {}),
        (meter((COUNT + 95_000) % 100_000), {}),
        (meter((COUNT + 60_000) % 2**16), {}),
        (meter(np.r_[COUNT[:97], COUNT[97:] - COUNT[96]]), {}),
        (meter(COUNT, "Consumption"), {"counters": "all", "units": "kwh"}),
        (meter(COUNT, "Consumption"), {"counters": "consumption", "units": "kwh"}),
        (meter(COUNT, "Cumulative consumption"), {"units": "kwh"}),
        (meter(COUNT, "load [kW]"), {"counters": "all", "units": "kwh"}),
        (meter(COUNT[1:]), {"time_marks": "start"}),
        (table("time,load,unit", times(193), COUNT, ["kWh"] * 193), {}),
    ],
    ids=range(12),
)
def test_a_counters_differences_lie_between_its_readings(tmp_path, text, options):
    profile = read(tmp_path, text, **options)
    skipped = len(KW) - len(profile.time)  # a first reading at the end of the first slot
    assert skipped == ("time_marks" in options) and profile.time[0] == times(2)[skipped]
    assert load_kw(profile) == pytest.approx(KW[skipped:])


def test_a_reset_that_loses_its_step_is_a_gap(tmp_path):
    profile = read(tmp_path, meter(np.r_[COUNT[:96], COUNT[96:] - COUNT[96]]))
    assert list(np.flatnonzero(~profile.tracks[0].measured)) == [95]
    assert np.delete(load_kw(profile), 95) == pytest.approx(np.delete(KW, 95))


def test_a_daily_yield_of_pv(tmp_path):
    kw = np.round(30 * np.sin(np.arange(96) * np.pi / 48 - np.pi / 2).clip(0))
    profile = read(tmp_path, meter(np.tile(np.cumsum(kw / 4), 3), "PV [kWh]"), MIXED)
    assert 40 * profile.tracks[0].actual == pytest.approx(np.tile(kw, 3)[1:])


@pytest.mark.parametrize("cell", ["0", ""])
def test_a_lost_reading_of_a_counter_spreads_its_energy(tmp_path, cell):
    readings = [*(COUNT[:9] + 9e4), cell, *(COUNT[10:] + 9e4)]
    assert load_kw(read(tmp_path, meter(readings)))[7:11] == pytest.approx(
        [KW[7], *[KW[8:10].mean()] * 2, KW[10]]
    )


def test_a_column_that_may_be_a_counter_asks(tmp_path):
    assert "--counters" in refusal(tmp_path, meter(COUNT + 9e4, "Consumption"))
    assert "--counters" in refusal(tmp_path, meter(COUNT[1:7]))
    assert "--counters" in refusal(tmp_path, meter(COUNT + 9e4, "load [kW]"))
    assert load_kw(read(tmp_path, meter(COUNT[1:7]), counters="none")) == pytest.approx(4 * COUNT[1:7])
    assert "--units wh, kwh" in refusal(tmp_path, meter(COUNT, "Consumption"), counters="all")
    fallen = np.r_[COUNT[:9], COUNT[7], COUNT[10:40]] + 9e4
    assert "line 11, column" in refusal(tmp_path, meter(fallen))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("load,Unit,wind,Unit", (0.5, "MW", 150, "kW")),
        ("Unit,load,Unit,wind", ("MW", 0.5, "kW", 150)),
        ("load,wind,Einheit", (0.5, 0.15, "MW")),
        ("UOM,load,wind", ("Kilowatt-hours", 125, 37.5)),
        ("load,wind,wind unit,load unit", (0.5, 150, "kW", "MW")),
        ("load,wind [kW],", (0.5, 150, "MW")),
        ("load,Unit,wind", (0.5, "MW", 0.5)),
        ("load [K Wh],wind (M W)", (125, 0.15)),
        ("load [kWh/h],wind (Watts)", (500, 150e3)),
    ],
)
def test_units_beside_the_values(tmp_path, header, cells):
    run = read(tmp_path, table(f"time,{header}", times(4), *([cell] * 4 for cell in cells))).timeline(1)
    assert (743 * run.load[0, 0], 300 * run.renewable[0, 0]) == pytest.approx((500, 150))


def test_a_column_of_units_may_change_its_prefix_only(tmp_path):
    def text(*units, header="load"):
        return table(f"time,{header},unit", times(3), [400, 0.5, 0.6], units)

    assert load_kw(read(tmp_path, text("kW", "MW", ""))) == pytest.approx([400, 500, 600])
    assert "line 3, column 'load': '0.5' is in V" in refusal(tmp_path, text("kW", "V", "kW"))
    assert "'load' is in A" in refusal(tmp_path, text("A", "A", "A"))
    assert "not by its header" in refusal(tmp_path, text("MW", "MW", "MW", header="load [kW]"))
    own = read(tmp_path, text("MW", "MW", "MW", header="load [kW]"), columns={"unit": "none"}, shapes="never")
    assert load_kw(own)[0] == pytest.approx(400)


@pytest.mark.parametrize(
    "header",
    [
        "PV (V)",
        "PV_V",
        "Load [A]",
        "Load current",
        "load, kA",
        "Wind [km/h]",
        "Wind (knots)",
        "Wind mph",
        "Solar W/m²",
        "PV [kWh/m2]",
        "Load [kVA]",
        "Load (kvarh)",
        "Load EUR/MWh",
        "Wind (°)",
        "LoadFactor",
        "Load power factor",
        "PV Udc",
        "Load frequency",
        "PV Spannung",
        "Solar [°C]",
    ],
)
def test_other_quantities_have_no_role(header):
    assert header_role(header) is None


@pytest.mark.parametrize(
    ("header", "kind", "unit"),
    [
        ("Current load", "load", None),
        ("Load A", "load", None),
        ("Low voltage load", "load", None),
        ("Load 11 kV", "load", None),
        ("Load (A) [kW]", "load", "kw"),
        ("Wind load factor", "wind", "share"),
        ("PV [kW/kWp]", "pv", "share"),
    ],
)
def test_power_that_only_sounds_like_something_else(header, kind, unit):
    assert (header_role(header)[0].kind, stated_unit(header)) == (kind, unit)


def test_volts_and_amperes_are_refused_unless_the_user_insists(tmp_path):
    path, named = INPUTS / "volts_and_amps.csv", {"load": "current"}
    with pytest.raises(InputError, match=r"\(V\)' is in V, .*\(A\)' is in A"):
        read_profile(path, MIXED)
    with pytest.raises(InputError, match="is in A, not a power"):
        read_profile(path, MIXED, named)
    assert read_profile(path, MIXED, named, units="peak").tracks[0].actual.max() == 1
    for header, cell in (("Load\n,A", 900), ("Load_A", 900), ("Load", "900 A")):
        assert "is in A" in refusal(tmp_path, table(f"time,{header}", times(2), [cell] * 2))


def test_a_load_factor_is_no_load_and_any_column_can_be_left_out(tmp_path):
    for columns in ({}, {"load": "none"}):
        run = read_profile(INPUTS / "wind_load_factor.csv", CASE, columns).timeline(1)
        assert run.label.endswith("with synthetic load") and run.renewable[0, 0] == pytest.approx(172 / 300)
    text = table("time,load,load_7,wind,wind forecast", times(2), *[[0.5, 0.6]] * 4)
    for name, roles in (("load", ["wind"]), ("renewable", ["load_7", "load"]), ("load_7", ["load", "wind"])):
        assert [
            str(track.feed.role) for track in read(tmp_path, text, columns={name: "none"}).tracks
        ] == roles
    assert read(tmp_path, text, columns={"wind_16": "none"}).tracks[-1].feed.targets == (0, 2, 3, 4)
    assert read(tmp_path, text, columns={"wind_forecast": "None"}).tracks[-1].feed.forecast is None


def test_a_households_load_is_a_shape_unless_shapes_are_off(tmp_path):
    path = INPUTS / "meter_small_kwh.csv"
    assert load_kw(read_profile(path, CASE)).max() == 743
    kept = read_profile(path, CASE, shapes="never")
    assert load_kw(kept)[-1] == pytest.approx(4 * 0.021) and noted(kept, "always below 5%")
    for header, values in (("load [kW]", [0.4, 0.8]), ("load", [0.004, 0.008])):
        assert list(read(tmp_path, meter(values, header)).tracks[0].actual) == [0.5, 1]


def test_units_may_be_given_one_by_one():
    path, flags = INPUTS / "no_time.csv", {"first_time": "2024-06-20", "step": "15min"}
    for units in ("load=kW", "wind=share, load=kw"):
        run = read_profile(path, CASE, units=units, **flags).timeline(1)
        assert (743 * run.load[0, 0], run.renewable[0, 0]) == pytest.approx((413, 0.573))
    for units, message in (
        ("kw", "like load=kw,wind"),
        ("pv=kw", "in use are"),
        ("load=hp", "must be one of"),
    ):
        with pytest.raises(InputError, match=message):
            read_profile(path, CASE, units=units, **flags)


def test_a_regions_megawatts_need_their_unit_where_they_could_be_kilowatts():
    path = INPUTS / "regional_mw.tsv"
    with pytest.raises(InputError, match="may be in kW"):
        read_profile(path, CASE, timezone="Europe/Paris")
    profile = read_profile(path, CASE, timezone="Europe/Paris", units="mw")
    assert [track.actual.max() for track in profile.tracks] == [1, 1]


def long(header, *series, by_site=False, moments=None):
    """Each of `series` is a row's text after the time, with {} for a value from 100 up."""
    moments = moments or times(4)
    rows = [
        [f"{t},{one.format(100 + 50 * k + i)}" for k, one in enumerate(series)] for i, t in enumerate(moments)
    ]
    rows = zip(*rows, strict=True) if by_site else rows
    return "\n".join([f"time,{header}", *(row for group in rows for row in group)])


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (long("variable,value [kW]", "load,{}", "wind,{}"), {}),
        (long("variable,value [kW]", "load,{}", "wind,{}", by_site=True), {}),
        (long("name,value,unit,quality", "load,{},kW,ok", "wind,{}000,W,ok", "wind mast,{},m/s,est"), {}),
        (long("site,P [kW]", "North,{}", "South,{}"), {"load": "North", "wind": "South"}),
        (long("Meter ID,P [kW]", "71,{}", "72,{}"), {"load": "71", "wind": "72"}),
        (long("k,P [kW]", "71,{}", "72,{}"), {"site": "k", "load": "71", "wind": "72"}),
        (
            long("site,what,kW", "a,load,{}", "a,wind,{}", "b,load,{}", "b,wind,{}"),
            {"load": "a load", "wind": "a wind"},
        ),
    ],
    ids=range(7),
)
def test_a_long_table_gets_a_column_for_each_site(tmp_path, text, columns):
    run = read(tmp_path, text, columns=columns).timeline(4)
    assert run.time[0] == START
    assert 743 * run.load[:, 0] == pytest.approx([100, 101, 102, 103])
    assert 300 * run.renewable[:, 0] == pytest.approx([150, 151, 152, 153])


def test_a_long_table_of_buses_through_a_repeated_hour(tmp_path):
    hours = [f"2021-10-31 0{hour}:00" for hour in (1, 2, 2, 3)]
    text = long("bus,load kW", "24,{}", "25,{}", by_site=True, moments=hours)
    profile = read(tmp_path, text, timezone="Europe/Paris")
    assert [str(track.feed.role) for track in profile.tracks] == ["load_24", "load_25"]
    assert 84 * profile.tracks[1].actual[::4] == pytest.approx([150, 151, 152, 153])


def test_the_sites_of_a_long_table_are_never_mixed(tmp_path):
    text = long("site,wind kW", "North,{}", "South,{}")
    assert "could each be wind" in refusal(tmp_path, text)
    assert read(tmp_path, text, None).sites == ("North wind kW", "South wind kW")
    assert "line 5, column 'South wind kW'" in refusal(tmp_path, text.replace("151", "x"), case=None)
    assert "again, with other values" in refusal(tmp_path, text, columns={"site": "none"})
    in_turn = table("time,site,wind kW", times(4), "AABB", [10, 20, 30, 40])
    assert "could each be wind" in refusal(tmp_path, in_turn)
    state = read(tmp_path, table("time,turbine,wind kW", times(4), "0011", [0, 0, 30, 60]))
    assert list(state.tracks[0].actual) == [0, 0, 0.1, 0.2]
