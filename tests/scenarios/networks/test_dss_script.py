"""What a script may say, and what it can never do. An attempt here could only leave a file in `tmp_path`."""

import os
import re
import signal
from pathlib import Path

import opendssdirect
import pytest

from scenarios import InputError
from scenarios.cases import describe
from scenarios.networks import read_network
from scenarios.networks._dss_circuit import _vocabulary
from scenarios.networks._dss_script import Script
from scenarios.networks._isolated import CrashError, isolated

FEEDER = (Path(__file__).parents[2] / "data" / "inputs" / "feeder.dss").read_text()
SHAPE = "New Loadshape.s npts=2 interval=1 mult=[1 2]"
METER = "New EnergyMeter.m Line.l1\nSolve\n"
ATTEMPTS = [
    "DOScmd touch {here}/marker",
    "dos touch {here}/marker",
    "var @run=DOScmd\n@run touch {here}/marker",
    "Set Editor={here}/editor.sh\nSolve\nShow Voltages\nFileEdit {here}/feeder.dss",
    "Solve editor={here}/editor.sh showexport=yes\nExport Voltages",
    "Solve\nExport Voltages {here}/marker\nexp currents {here}/marker\nDump\nPlot Profile",
    "Save Circuit dir={here}/marker\nAlignFile {here}/feeder.dss\nDistribute file={here}/marker",
    "CD {here}/inner\nSet DataPath={here}/marker",
    "Compile {here}/inner/more.dss",
    "Set DataPath={here}\nSet Recorder=yes TraceControl=yes QueryLog=yes Log=yes\nSolve\n? Line.l1.r1",
    f"Set DataPath={{here}}\n{METER}Set DemandInterval=yes DIVerbose=yes\nSolve mode=daily\nCloseDI",
    f"{METER}EnergyMeter.m.action=save\nEdit EnergyMeter.m Line.l1 1 zonedump",
    f"{SHAPE} action=dblsave\n~ act=sngsave\nBatchEdit Loadshape..* action=dblsave",
    f'{SHAPE} dblfile="" dblsave\nvar @how=sngsave\n~ "action"=@how',
    "New Generator.g bus1=b kv=11 kw=1 debugtrace=yes\nSolve",
    "New Generator.g bus1=b kv=11 kw=1 userm={here}/marker.so shaftmodel={here}/marker.so",
    "New Monitor.m Line.l1\nSolve\nSample\nMonitor.m.action=save\nExport Monitors m",
    'New Loadshape.s npts=1 mult="1 action=dblsave',
    "Solve\x00\rExport Voltages {here}/marker",
]


@pytest.fixture
def permissive():
    """As a user's own program may have left OpenDSS."""
    basic = opendssdirect.dss.Basic
    switches = (basic.AllowChangeDir, basic.AllowDOScmd, basic.AllowEditor)
    before = [switch() for switch in switches]
    for switch in switches:
        switch(True)
    yield switches
    for switch, value in zip(switches, before, strict=True):
        switch(value)


@pytest.mark.parametrize("attempt", ATTEMPTS, ids=range(len(ATTEMPTS)))
def test_a_script_has_no_effect(tmp_path, monkeypatch, permissive, unforked, attempt):
    (tmp_path / "inner").mkdir()
    (tmp_path / "work").mkdir()
    (tmp_path / "inner" / "more.dss").write_text("Solve\nExport Voltages\nShow Losses")
    (tmp_path / "editor.sh").write_text(f"#!/bin/sh\ntouch '{tmp_path}/marker'\n")
    (tmp_path / "editor.sh").chmod(0o755)
    (path := tmp_path / "feeder.dss").write_text(FEEDER + attempt.format(here=tmp_path))
    monkeypatch.chdir(tmp_path / "work")
    before = {each: each.stat().st_mtime_ns for each in (tmp_path, *tmp_path.rglob("*"))}
    if "@run" in attempt:
        with pytest.raises(InputError, match="is no command"):
            read_network(path)
    else:
        assert describe(read_network(path))["load_kw"] == 100
        # The engine's own switches and its scratch folder are only a second guard.
        sent = [command for _, command in Script(_vocabulary()).commands(path)]
        assert {command.split()[0] for command in sent} <= {"clear", "new", "edit", "batchedit", "solve"}
        unquoted = re.sub(r'"[^"]*"', "", " ".join(sent))
        assert not re.search("action|save|dump|trace|model|marker", unquoted)
    assert {each: each.stat().st_mtime_ns for each in (tmp_path, *tmp_path.rglob("*"))} == before
    assert Path.cwd() == (tmp_path / "work").resolve()
    assert all(switch() for switch in permissive)


def test_a_crash_of_the_engine_is_survived_and_placed():
    def work(reached):
        reached("line 7")
        os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(CrashError, match="line 7"):
        isolated(work)


def test_without_a_fork_the_process_is_left_as_it_was(tmp_path, monkeypatch, permissive):
    monkeypatch.delattr(os, "fork")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "feeder.dss").write_text(FEEDER + "CD .\nSolve\nExport Voltages")
    assert describe("inner/feeder.dss")["load_kw"] == 100
    assert (Path.cwd(), len(list(tmp_path.rglob("*")))) == (tmp_path.resolve(), 2)
    assert all(switch() for switch in permissive)


def test_every_property_can_be_sent_by_its_name():
    """One that went by position could be taken for another."""
    names = {name for each in _vocabulary().properties.values() for name in each}
    assert [name for name in names if not re.fullmatch(r"[\w%-]+", name)] == []


def test_the_ways_of_writing_a_script_mean_the_same(tmp_path):
    (tmp_path / "plain.dss").write_text(FEEDER)
    (tmp_path / "My Parts").mkdir()
    (tmp_path / "My Parts" / "Empty.dss").touch()
    (tmp_path / "My Parts" / "Peak.csv").write_text("40\n100\n")
    (tmp_path / "My Parts" / "Loads.DSS").write_text(
        "redirect empty\nnew loadshape.peak npts=2 mult=(file=peak.CSV) useactual=yes\n"
        'new "Load.d1" 3 @far 11 yearly=peak\nSelect Line.l1\nlength=(4 4 /)\nLoad.d1.kvar=30',
        encoding="utf-16",
    )
    text = (
        "! caf\xe9\r\nCLEAR\r\n/* New Load.x bus1=a\r\n*/\r\nSet DataPath=C:\\Users\\me\r\nvar @far=B\r\n"
        "new object=Circuit.two\r\n~basekv = 11, bus1=A // source\r\nNew Line.l1 a\t@far.1.2.3 len=9 ! km\r\n"
        'more r1=0.3 0.2\r\nRedirect "my parts\\loads.dss"\r\nsol\r\n'
    )
    (tmp_path / "ODD.DSS").write_bytes(text.encode("cp1252"))
    odd, plain = read_network(tmp_path / "ODD.DSS"), read_network(tmp_path / "plain.dss")
    assert (odd.bus, odd.line) == (plain.bus, plain.line)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (FEEDER + "Redirect lines.dss", "line 5: there is no file 'lines.dss'"),
        (FEEDER + "Redirect feeder.dss", "redirect to each other"),
        (FEEDER + "New Laod.x bus1=b", "line 5: laod cannot be modelled; did you mean load"),
        (FEEDER + "New UPFC.x bus1=b", "line 5: upfc cannot be modelled"),
        (FEEDER + "New Load.x kwatt=3", "line 5: 'kwatt' is no property of load"),
        (FEEDER + "New Line.x b c linecode=none7", "line 5: OpenDSS says: .*none7"),
        (FEEDER + "New Load.x phases=1e9", "line 5: phases must be a whole number"),
        (FEEDER + "Reduce", "line 5: reduce rebuilds the circuit.*Save Circuit"),
        (FEEDER + "Load.d1.kw=1e6 vminpu=0 vlowpu=0", "finds no power flow"),
        (FEEDER + "Vsource.source.pu=0", "gives no voltage"),
        ("New Line.l1 bus1=a bus2=b", "line 1: .*circuit"),
        ("! nothing", "give the feeder's master file"),
        ("", "give the feeder's master file"),
        ("\x7fELF\x02\x01", "line 1: .* is no command"),
    ],
    ids=range(14),
)
def test_a_fault_is_named_with_its_place(tmp_path, unforked, text, words):
    assert_refused(tmp_path, text, words)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("New LineGeometry.g x=4", "(line 5: OpenDSS crashed|OpenDSS says)"),
        ("New Load.x bus1=b kw=lots", "line 5: OpenDSS says"),
        ("Set CktModel=Positive", "one-phase equivalent"),
    ],
)
def test_each_kind_of_fault_comes_back_from_the_copy_of_the_process(tmp_path, line, words):
    assert_refused(tmp_path, FEEDER + line, words)


def assert_refused(tmp_path, text, words):
    (tmp_path / "feeder.dss").write_text(text)
    with pytest.raises(InputError, match=f"feeder.dss.*{words}"):
        read_network(tmp_path / "feeder.dss")
