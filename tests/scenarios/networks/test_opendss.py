"""The judge is OpenDSS itself, on each script as it stands. Our side is the dispatcher's power flow."""

import json
from pathlib import Path

import numpy as np
import opendssdirect
import pytest
from click.testing import CliRunner

from opf.flow import PowerFlow
from scenarios import InputError, load_case
from scenarios.cases import Choices, Draft, describe, with_values, write_case
from scenarios.networks import read_network
from scenarios.plant import SetPoints, build_grid
from testbed import main

pytestmark = pytest.mark.usefixtures("unforked")

SHARED = Path(__file__).parents[4] / "shared" / "data" / "opendss"
HEAD = """New Circuit.test basekv=12.47 bus1=sub pu=1.02 mvasc3=1e6 mvasc1=1e6
New Linecode.main nphases=3 r1=0.3 x1=0.6 r0=0.7 x0=1.9 c1=10 c0=5 units=km
New Linecode.single nphases=1 rmatrix=[0.9] xmatrix=[0.8] cmatrix=[6] units=km
New Line.a sub mid main 3
"""
TAIL = "Set VoltageBases=[12.47 4.16 0.48 0.208]\nCalcVoltageBases\n"
FAR = "New Line.b far end main 2\nNew Load.end bus1=end kv=12.47 kw=2400 pf=0.9 vminpu=0.7\n"
LOW = "New Load.low bus1=low kv=4.16 kw=1500 pf=0.9 conn=delta vminpu=0.7\n"
STEP_DOWN = "New Transformer.t buses=[mid low] kvs=[12.47 4.16] kvas=[3000 3000] xhl=6"
REGULATED = (
    "".join(
        f"New Transformer.r{n} phases=1 buses=[mid.{n} far.{n}] kvs=[7.2 7.2] kvas=[2000 2000] xhl=0.01\n"
        f"~ %loadloss=0.0001\nNew RegControl.r{n} transformer=r{n} winding=2 vreg=125 band=1 ptratio=60\n"
        for n in (1, 2, 3)
    )
    + FAR
    + """New Line.lateral end.2 farm.2 single 2
New Load.farm phases=1 bus1=farm.2 kv=7.2 kw=300 kvar=100 model=2
New Capacitor.c bus1=end kv=12.47 kvar=600
"""
)
# Each with the gap (pu) that its unbalance allows. Balanced ones differ by rounding alone.
CIRCUITS = {
    "delta-wye": (f"{STEP_DOWN} conns=[delta wye] taps=[1 1.025] %imag=1 %noloadloss=0.3\n{LOW}", 1e-4),
    "floating delta": (f"{STEP_DOWN} conns=[delta delta]\n{LOW}", 1e-4),
    "fed at winding 2": (f"New Transformer.t buses=[low mid] kvs=[4.16 12.47] kvas=[3e3 3e3]\n{LOW}", 1e-4),
    "autotransformer": (
        f"New AutoTrans.t buses=[mid low] conns=[s w] kvs=[12.47 4.16] kvas=[3e3 3e3]\n{LOW}",
        1e-4,
    ),
    "three windings": (
        "New Transformer.t windings=3 buses=[mid low aux] conns=[wye wye delta] kvs=[12.47 4.16 0.48] "
        f"kvas=[3e3 3e3 500] xhl=6 xht=9 xlt=2\n{LOW}"
        "New Load.aux bus1=aux kv=0.48 kw=400 conn=delta vminpu=0.7",
        1e-4,
    ),
    "ring through a reactor": (
        f"New Reactor.x bus1=mid bus2=far r=0.1 x=2\nNew Line.c sub end main 9\n{FAR}",
        1e-4,
    ),
    "load laws": (
        "".join(
            f"New Load.m{n} bus1=mid kv=12.47 kw=900 kvar=400 model={n} vminpu=0.7\n" for n in range(1, 8)
        )
        + "New Load.zip bus1=mid kv=12.47 kw=900 model=8 zipv=[0.5 0.3 0.2 0.1 0.2 0.7 0.5] vminpu=0.7\n"
        + "New Load.fixed bus1=mid kv=12.47 kw=500 status=fixed vminpu=0.7\nSet LoadMult=0.8",
        1e-4,
    ),
    "three regulators": (REGULATED, 0.005),
    "open-delta regulators": (
        "New Transformer.ab phases=1 buses=[mid.1.2 far.1.2] kvs=[12.47 12.47] kvas=[2e3 2e3] "
        "xhl=1 taps=[1 1.06]\n"
        "New Transformer.cb like=ab buses=[mid.3.2 far.3.2] taps=[1 1.04]\n"
        "New Line.jumper phases=1 bus1=mid.2 bus2=far.2 switch=yes\n" + FAR.replace("pf=", "conn=delta pf="),
        0.005,
    ),
    "centre tap": (
        "New Transformer.t phases=1 windings=3 buses=[mid.1 pole.1.0 pole.0.2] kvs=[7.2 0.12 0.12] "
        "kvas=[50 50 50] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4\n"
        "New Line.drop phases=2 bus1=pole.1.2 bus2=home.1.2 rmatrix=[0.01|0 0.01] xmatrix=[0.004|0 0.004]\n"
        "New Load.home phases=2 bus1=home.1.2 kv=0.208 kw=40 pf=0.95 vminpu=0.7",
        0.002,  # its phase of the main line drops 0.0014 pu more than the mean
    ),
}


def script(folder, body, head=HEAD, tail=TAIL):
    (folder / "feeder.dss").write_text(f"{head}{body}\n{tail}", encoding="utf-8")
    return folder / "feeder.dss"


def their_voltages(path):
    """By bus: its number of phases, and its positive sequence, or else the mean of its phases."""
    opendssdirect.dss.Basic.AllowChangeDir(False)
    dss = opendssdirect.dss.NewContext()
    dss.Text.Commands([f'redirect "{path}"', "set tolerance=1e-8 maxiterations=100", "solve"])
    found = {}
    for name in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(name)
        phases = dss.Bus.VMagAngle()[::2]
        found[name] = len(phases), dss.Bus.SeqVoltages()[1] if len(phases) == 3 else np.mean(phases)
    return found


def gaps(path):
    """By bus: its number of phases, and our voltage less OpenDSS's. One stiff DG stands for the source."""
    theirs = their_voltages(path)
    substation = next(iter(theirs))
    stiff = dict.fromkeys(("dg.1.coupling_r_pu", "dg.1.coupling_x_pu", "dg.1.kq_percent"), 0)
    case = with_values(Draft(path, [substation], []).case(Choices(line_dynamics=False)), stiff)
    buses = [bus for bus in case.network.bus if bus.label in theirs]
    per_unit = {bus.label: theirs[bus.label][1] * np.sqrt(3) / (1000 * bus.kv) for bus in buses}
    grid, source = build_grid(case), per_unit[substation]
    point = PowerFlow(grid).solve(
        SetPoints(*np.array([[0.7], [0], [source]])), grid.nominal_load, np.zeros(0)
    )
    ours = dict(zip(case.network.bus_labels().values(), abs(point.voltage[grid.bus_node]), strict=True))
    return {name: (theirs[name][0], ours[name] - value) for name, value in per_unit.items()}


def printed_gap(path):
    return float(read_network(path).notes[0].split("within ")[1].split()[0])


@pytest.mark.parametrize("name", CIRCUITS)
def test_voltages_are_those_of_opendss_and_the_printed_gap_is_true(tmp_path, name):
    body, allowed = CIRCUITS[name]
    path = script(tmp_path, body)
    found = gaps(path).values()
    assert max(abs(gap) for phases, gap in found if phases > 1) < allowed
    assert printed_gap(path) == pytest.approx(max(abs(gap) for phases, gap in found if phases == 3), abs=1e-4)


@pytest.mark.skipif(not SHARED.exists(), reason="needs the IEEE feeders in ../shared")
@pytest.mark.parametrize(
    ("file", "load_kw"), [("13Bus/IEEE13Nodeckt.dss", 3466), ("123Bus/IEEE123Master.dss", 3490)]
)
def test_an_ieee_feeder_keeps_its_load_and_voltages_and_passes(tmp_path, monkeypatch, file, load_kw):
    assert max(abs(gap) for phases, gap in gaps(SHARED / file).values() if phases == 3) < 0.02
    monkeypatch.chdir(tmp_path)
    done = CliRunner().invoke(main, ["case", "init", str(SHARED / file), "--out", "case.toml", "--json"])
    assert json.loads(done.stdout)["load_kw"] == load_kw
    done = CliRunner().invoke(main, ["run", "--case=case.toml", "--hours=0.25", "--samples=3", "--json"])
    assert json.loads(done.stdout)["verdict"] == "pass"


def test_a_bank_of_regulators_is_one_branch_and_the_unbalance_is_told(tmp_path):
    feeder = read_network(script(tmp_path, REGULATED))
    (regulator,) = [line for line in feeder.line if line.transforms]
    assert 0.93 < regulator.tap < 0.98
    assert regulator.x_pu == pytest.approx(0.01 / 100 / 6, rel=0.15)  # the script's, on 6 MVA and tapped
    assert (len(feeder.line), feeder.tap_conflicts, describe(feeder)["load_kw"]) == (4, (), 2700)
    assert "the unbalance" in feeder.notes[1]
    assert "fewer than three phases: 1." in feeder.notes[1]


def test_a_reduction_that_misses_says_so(tmp_path):
    # OpenDSS turns this load into an impedance below 0.95 pu, while ours keeps its power.
    heavy = "New Line.b mid end main 9\nNew Load.end bus1=end kv=12.47 kw={} pf=0.9"
    assert "Do not trust" in read_network(script(tmp_path, heavy.format(4000))).notes[1]
    assert "cannot carry its load" in read_network(script(tmp_path, heavy.format(20000))).notes[0]


def test_voltage_levels_need_no_bases_and_survive_wrong_ones(tmp_path):
    body = CIRCUITS["delta-wye"][0] + CIRCUITS["centre tap"][0].replace("Transformer.t", "Transformer.u")
    for tail in ("", "Set VoltageBases=[12.47 0.24]\nCalcV", TAIL):
        feeder = read_network(script(tmp_path, body, tail=tail))
        assert describe(feeder)["voltage_levels_kv"] == pytest.approx([0.208, 4.16, 12.47], rel=1e-3)


@pytest.mark.parametrize("opening", ["Open Line.tie 2", "Disable Line.tie", "Line.tie.enabled=no"])
def test_an_open_switch_is_a_line_that_can_be_closed(tmp_path, opening):
    path = script(tmp_path, f"New Line.tie mid far switch=yes\n{FAR}{opening}")
    assert {"open_branches": 1, "islands": 2, "load_kw": 2400}.items() <= describe(path).items()
    assert "Tie mid-far is closed" in next(Draft(path, ["sub"], []).remarks())


def test_what_is_left_out_is_named(tmp_path):
    units = "New PVSystem.roof bus1=mid kv=12.47 pmpp=800 kva=900\nNew Load.off bus1=mid kw=5 enabled=no"
    path = script(tmp_path, f"New Load.a bus1=mid kv=12.47 kw=100\n{units}")
    notes = " ".join(read_network(path).notes)
    assert "pvsystem.roof (800 kW at bus mid)" in notes
    assert "switched off in the script, load.off" in notes
    assert printed_gap(path) == 0


def test_only_stated_ratings_count(tmp_path):
    feeder = read_network(script(tmp_path, f"New Line.r mid far main 1 normamps=100\n{FAR}"))
    assert [line.rating_kva for line in feeder.line] == [None, pytest.approx(2159.87), None]


def test_buses_go_by_their_names_in_a_draft_and_its_limits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = script(tmp_path, REGULATED.replace("mid", "650"), HEAD.replace("mid", "650"))
    assert describe(path)["bus_ids"] == {"sub": 1001, "far": 1002, "end": 1003, "farm": 1004}
    done = CliRunner().invoke(main, ["case", "init", "feeder.dss", "--dg", "END", "--out", "case.toml"])
    assert "at bus end" in done.stdout
    case = load_case("case.toml")
    assert [bus.label for bus in case.network.bus] == ["far", "end", "farm"]  # without the substation
    assert case.dg_label(0) == "DG 1 (bus end)"
    assert [unit.bus for unit in case.renewable] == [1002]  # not on the lateral, where the load is nearer
    write_case(case, "whole.toml")
    assert load_case("whole.toml") == case

    # A new bus shifts the numbers, and the units stay where they were.
    path.write_text(path.read_text().replace("New Line.a", "New Line.new sub yard main 1\nNew Line.a"))
    assert load_case("case.toml").dg_label(0) == "DG 1 (bus end)"
    Path("case.toml").write_text(Path("case.toml").read_text().replace('"end"', '"ends"'))
    with pytest.raises(
        InputError, match=r"line \d+: dg.1.bus: there is no bus named 'ends'; did you mean end"
    ):
        load_case("case.toml")


def test_a_missing_extra_gets_its_command(tmp_path, monkeypatch):
    monkeypatch.setattr("scenarios.networks._network_file.find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install OpenDSSDirect.py"):
        read_network(script(tmp_path, ""))
