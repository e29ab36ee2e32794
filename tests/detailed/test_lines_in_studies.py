"""Line dynamics, and the second opinion on them, through the commands."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import studies
from opf.assessment import _second_opinion
from scenarios import Case, InputError, load_case, with_values, write_case
from scenarios.plant import build_grid
from scenarios.schema._case import MAX_LOOPS
from studies.verdict import second_opinion
from testbed import main
from tests.studies.small_grids import inverter, lossless_case

SMALL = {"samples": 20, "traces": 1, "components": 1}
SHORT = "--hours 0.25 --samples 20 --components 1"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def call(line):
    return CliRunner().invoke(main, line.split())


def test_a_quasi_static_pass_is_qualified_and_strict_fails_it():
    done = call(f"run {SHORT} --strict")
    verdict, caution, _, step, *rest = done.stdout.splitlines()
    assert done.exit_code == 1 and verdict.startswith("PASS: on lines without dynamics, the grid stayed")
    assert caution == "  Caution: With line dynamics a mode grows at +1.57 1/s."
    assert step.startswith("  Next: ") and "`tune --line-dynamics`" in step
    assert "dynamics" not in "".join(rest)
    assert [call(f"summary run.h5 {flag}").exit_code for flag in ("", "--strict")] == [0, 1]
    stored = studies.Results("run.h5").slots["abscissa_with_lines"].item()
    assert json.loads(call("summary run.h5 --json").stdout)["abscissa_with_lines"] == stored
    there = studies.modes(from_run="run.h5", line_dynamics=True)
    assert (there.status, there.abscissa) == ("unstable", pytest.approx(stored, rel=1e-6))
    top = studies.report("run.h5").page.read_text(encoding="utf-8").partition("<figure>")[0]
    assert caution.strip() in top and "<code>tune --line-dynamics</code>" in top


@pytest.mark.parametrize("command", ["dispatch --method sc", "modes --method sc", "case check ieee33"])
def test_every_study_gives_the_second_opinion(command):
    done = call(command)
    verdict, caution, step, *rest = done.stdout.splitlines()
    assert (done.exit_code, " on lines without dynamics" in verdict) == (0, True)
    assert caution == "  Caution: With line dynamics a mode grows at +1.57 1/s."
    assert step == "  Next: `tune --line-dynamics` finds gains that hold."
    assert "dynamics" not in "".join(rest)


def test_a_grid_that_keeps_its_damping_gets_the_figure_and_no_caution():
    found = json.loads(call(f"run {SHORT} --case ieee33-field --strict --json").stdout)
    assert (found["verdict"], found["cautions"], found["quasi_static_only"]) == ("pass", [], "")
    assert -8 < found["abscissa_with_lines"] < -7.5


@pytest.mark.parametrize(
    ("with_lines", "doubt"), [(-0.51, ""), (-0.49, "decays at -0.49"), (0.2, "grows at +0.2")]
)
def test_half_the_damping_is_the_line(with_lines, doubt):
    found = second_opinion(
        build_grid(load_case("ieee33")), [-1, -1, 2], [-0.9, with_lines, 3]
    ).quasi_static_only
    assert (doubt in found, bool(found)) == (True, bool(doubt))


def test_a_detailed_plant_shows_the_growth():
    done = call(f"run {SHORT} --plant-line-dynamics --json")
    found, results = json.loads(done.stdout), studies.Results("run.h5")
    assert (done.exit_code, found["outcomes"]["unstable"], found["plant_lost_slots"]) == (1, 20, 1)
    assert found["measured_decay_rate"] == pytest.approx(found["abscissa_with_lines"], rel=0.01)
    assert results.read("slots/probe_agrees").all()  # the dispatcher's arithmetic is right; its model is not
    assert (results.traces.sizes["state"], results.slots.sizes["mode"]) == (32, 20)
    assert results.read("traces/energy")[0, 0, -1] > 100  # W, over the dispatcher's states


def test_the_tuned_dispatch_holds_on_both_plants():
    results = studies.run("ieee33-lines", hours=0.25, **SMALL)
    summary = results.summary
    assert (summary.verdict, summary.cautions, summary.line_dynamics) == ("pass", (), True)
    assert summary.decay_error < 0.01
    assert studies.modes(from_run=results, line_dynamics=False).abscissa < summary.abscissa_with_lines < 0


def test_tuning_cures_it_with_less_than_a_common_factor():
    tuning = studies.tune(line_dynamics=True, hours=0.25, kq_range=(1, 1), fixed=(2, 3, 4, 5, 7), **SMALL)
    assert (tuning.status, tuning.tuned_case.network.line_dynamics) == ("tuned", True)
    assert tuning.abscissa_with_lines < 0
    assert tuning.rms_change < 0.1


def test_switching_is_carried_across_slots_and_a_resume():
    events = [f"899.99 {event}" for event in ("close line=8-21", "trip line=6-7", "trip dg=1")]
    options = SMALL | {"case": "ieee33-field", "line_dynamics": True, "hours": 0.5, "events": events}
    options["method"] = "opf"  # any set points show it, and these are the quickest to find

    def interrupt(done, _):
        if done == 1:
            raise KeyboardInterrupt

    whole = studies.run(out="whole.h5", **options)
    with pytest.raises(KeyboardInterrupt):
        studies.run(out="parts.h5", progress=interrupt, **options)
    np.testing.assert_array_equal(
        studies.run(out="parts.h5", resume=True, **options).read("plant/x"), whole.read("plant/x")
    )
    assert whole.summary.plant_lost_slots == 0
    x = whole.plant["x"].sel(state="zeta_re_1")
    assert np.isfinite(x[0, 0]) and np.isnan(x[1]).all()
    assert "<figure>" in studies.report(whole).page.read_text(encoding="utf-8")


def test_the_twin_follows_the_lines():
    options = {"method": "sc", "line_dynamics": True, "events": ["0.01 trip dg=1"], "duration": 0.2}
    fast, twin = (
        studies.simulate("ieee33-field", integrator=each, **options) for each in ("exponential", "diffrax")
    )
    for name in ("p_kw", "q_kvar", "frequency_hz"):
        ours, theirs = fast.trajectory[name], twin.trajectory[name]
        assert abs(ours[-1] - theirs[-1]).max() < 1e-4 * (ours.max("time") - ours.min("time")).max()


def test_modes_name_the_lines_that_take_part():
    found = studies.modes("ieee33-lines", method="sc")
    np.testing.assert_allclose(found.participation.sum(axis=1), 1)
    assert found.modes[0].line_participation < 0.1 < 0.9 < found.modes[-1].line_participation
    assert list(found.modes[-1].leading_lines)[:2] == ["3-23", "2-3"]  # the longest between DGs 1 and 6


def test_a_sweep_varies_them():
    study = {"case": "ieee33", "hours": 0.25, "method": "sc", "error_percent": 0, **SMALL}
    table = studies.sweep(
        study | {"grid": {"plant_line_dynamics": [False, True]}}, out="sweep", workers=1
    ).table
    assert list(table["verdict"]) == ["pass", "fail"]
    assert (table["abscissa_with_lines"] > 1.5).all()


def ladder(meshes):
    lines = [(1, 2, 0.1 + k / 1000) for k in range(meshes + 1)]
    return lossless_case([inverter(1)], [0, 50], lines)


def tapped_ring():
    table = ladder(1).model_dump()
    one, other = (line | {"r_pu": 0.1, "x_pu": 0} for line in table["network"]["line"])
    feed = {"from_bus": 3, "to_bus": 1, "r_pu": 0.01, "x_pu": 0.1}
    network = {"bus": [*table["network"]["bus"], {"id": 3}], "line": [one, other | {"tap": 1.02}, feed]}
    return Case.model_validate(table | {"dg": [inverter(3)], "network": table["network"] | network})


@pytest.mark.parametrize(
    ("case", "cause"),
    [(ladder(MAX_LOOPS + 1), f"make {MAX_LOOPS + 1} loops"), (tapped_ring(), "line 1-2/2 closes a ring")],
    ids=["too many loops", "a ring without inductance"],
)
def test_what_cannot_be_represented_is_refused_but_stops_no_quasi_static_run(case, cause):
    write_case(case, "case.toml")
    done = call("dispatch --case case.toml --line-dynamics")
    assert (done.exit_code, cause in done.stderr) == (2, True)
    summary = studies.run(case, hours=0.25, **SMALL).summary
    assert (summary.verdict, np.isnan(summary.abscissa_with_lines)) == ("pass", True)
    assert cause in summary.cautions[0]


def test_a_second_opinion_that_fails_says_so(monkeypatch):
    def singular(_):
        raise RuntimeError("Factor is exactly singular")

    monkeypatch.setattr(_second_opinion, "linearised", singular)
    found = studies.dispatch(method="sc")
    assert (found.status, "No second opinion" in found.notes[-1]) == ("optimal", True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"network.line_dynamics": False}, "--plant-line-dynamics"),
        ({"network.line.33.in_service": True}, "its lines and couplings must be the case's"),
    ],
)
def test_a_plant_must_have_the_dispatchers_states(changes, message):
    with pytest.raises(InputError, match=message):
        studies.run("ieee33-lines", plant=with_values(load_case("ieee33-lines"), changes), hours=0.25)
