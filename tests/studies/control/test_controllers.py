"""A controller in Python: what it sees, what its answer means, and how it can fail."""

import json
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import studies
from scenarios import InputError, write_case
from studies import Decision
from studies.control import RULES
from testbed import main
from tests.studies.control.grids import plant, run
from tests.studies.small_runs import assert_identical


def always(*p_kw, **more):
    return lambda observation: Decision(p_kw, **more)


def test_droop_shares_out_what_a_decision_leaves_unbalanced():
    results = run([0.8], controller=always(60, 0, 0))
    np.testing.assert_allclose(results.read("plant/p_kw")[0], [70, np.nan, 10], atol=1e-3)
    assert results.read("plant/frequency_hz")[0] == pytest.approx(50 * (1 - 0.02 * 0.1))
    assert results.summary.expected_cost == pytest.approx((0.28 * 70 + 6) / 4)
    assert results.summary.statuses == {"given": 1}


def test_by_default_the_dgs_share_the_reactive_load_at_the_middle_of_the_band():
    results = studies.run("ieee33-field", hours=0.25, samples=2, components=1, controller="load-following")
    case = results.case
    rating = np.array([dg.droop_base_kva for dg in case.dg])
    q_set, q = results.read("slots/q_set_kvar")[0], results.read("plant/q_kvar")[0]
    np.testing.assert_allclose(q_set / rating, q_set.sum() / rating.sum())
    np.testing.assert_allclose(q / rating, q.sum() / rating.sum(), atol=0.02)
    voltage = results.read("slots/bus_v_pu")[0, [dg.bus - 1 for dg in case.dg]]
    middle = (case.network.v_min_pu + case.network.v_max_pu) / 2
    assert voltage @ rating / rating.sum() == pytest.approx(middle, abs=1e-4)


@pytest.mark.parametrize(("actual", "injected"), [(0.6, 30), (0.2, 20)])
def test_a_cap_holds_what_really_blows_and_every_draw(actual, injected):
    options = {"controller": always(50, 0, 0, cap_kw=[30]), "error_percent": 30, "samples": 30}
    options["start"] = "2024-03-01T00:00Z"
    results = run([0.8], wind=0.35, actual=actual, **options)
    assert results.read("plant/renewable_kwh")[0] == pytest.approx(injected / 4)
    assert results.summary.curtailed_kwh == pytest.approx((100 * actual - injected) / 4)
    drawn = results.read("samples/renewable_kw")
    assert drawn.max() == pytest.approx(30) and drawn.min() < 29


def test_it_never_sees_a_later_actual_value():
    def seen_under(actual):
        told = []

        def control(observation):
            told.append(observation)
            return RULES["load-following"](observation)

        run([0.8] * 4, wind=0.3, actual=actual, controller=control, force=True, out="run.h5")
        parts = [vars(each) | vars(each.measured or each) for each in told]
        return [{key: repr(value) for key, value in each.items() if key != "measured"} for each in parts]

    calm, gusty = seen_under([0.3, 0.3, 0.3, 0.3]), seen_under([0.3, 0.3, 0.6, 0.1])
    assert calm[:3] == gusty[:3]
    assert calm[3]["charge"] != gusty[3]["charge"]


def test_scribbling_on_an_observation_changes_nothing():
    def scribbler(observation):
        decision = RULES["load-following"](observation)
        for part in filter(None, (observation, observation.measured)):
            for each in fields(part):
                if isinstance(value := getattr(part, each.name), np.ndarray):
                    value[...] = 0
        return decision

    plain = run([0.8, 0.9, 0.7], wind=0.2, controller="load-following")
    assert_identical(plain.path, run([0.8, 0.9, 0.7], wind=0.2, controller=scribbler).path)


def test_it_is_told_of_a_trip_and_cannot_run_the_tripped_dg():
    told = []

    def control(observation):
        told.append(observation)
        return Decision([50, 30, 0])

    results = run([0.8, 0.8], controller=control, events=["10 trip dg=large"])
    assert told[1].in_service.tolist() == [False, True, True] and told[1].must_rest[0]
    assert np.isnan(told[1].measured.p_kw[0])
    assert results.read("slots/running")[1].tolist() == [0, 1, 1]
    assert not [each for each in results.summary.findings if "The controller" in each]


FAULTS = {
    "return 1 / 0": "ZeroDivisionError in line 6 of mine.py",
    "return Decision([float('nan'), 0, 0])": r"line 6 of mine.py: p_kw\[0\] must be a finite number, not nan",
    "return Decision([[1, 2, 3]])": r"line 6 of mine.py: p_kw must be a flat list",
    "return Decision([80, 0, 0], v_pu=[400, 1, 1])": "line 6 of mine.py: v_pu.0. must be a voltage",
    "return Decision([80, 0, 0], share=[50])": "line 6 of mine.py: share.0. must lie between 0 and 1",
    "return Decision([80, 0])": r"line 3 of mine.py returned 2 value\(s\) of p_kw, for 3 DG",
    "return None": "line 3 of mine.py returned a NoneType, not a studies.Decision",
    "raise SystemExit(0)": "SystemExit in line 6 of mine.py",
}


@pytest.mark.parametrize("line", FAULTS)
def test_a_faulty_controller_stops_the_run_and_the_finished_slots_are_kept(line):
    text = "from studies import Decision\n\ndef control(now):\n    if now.slot == 0:\n"
    Path("mine.py").write_text(f"{text}        return Decision([80, 0, 0])\n    {line}\n")
    with pytest.raises(
        InputError, match=rf"mine.py failed in slot 1 \(2024-03-01T00:15Z\): .*{FAULTS[line]}"
    ):
        run([0.8, 0.8], controller="mine.py", out="run.h5")
    assert studies.Results("run.h5").finished_slots == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [("def control(:", "SyntaxError"), ("def decide(now): ...", "has no function `control`")],
)
def test_a_file_that_is_no_controller_is_refused(text, message):
    Path("mine.py").write_text(text)
    with pytest.raises(InputError, match=f"--controller mine.py: .*{message}"):
        run([0.8], controller="mine.py")


def test_a_mistyped_rule_is_refused():
    with pytest.raises(InputError, match="did you mean load-following"):
        run([0.8], controller="load_following")


@pytest.mark.parametrize(
    "answer", [always(1e9, -1e9, 0), always(80, 0, 0, v_pu=[0.05] * 3), always(0, 0, 0, running=[0, 0, 0])]
)
def test_set_points_without_an_equilibrium_are_a_failed_slot(answer):
    def control(observation):
        return answer(observation) if observation.slot == 1 else Decision([80, 0, 0])

    results = run([0.8] * 3, controller=control)
    assert results.read("slots/status").tolist() == ["given", "infeasible", "given"]
    assert results.summary.verdict == "fail"
    assert results.read("plant/p_kw")[2, 0] == pytest.approx(80, abs=0.01)


def test_a_stored_run_replays_without_its_code_and_resumes_only_with_the_same():
    code = "from studies import Decision\n\ndef control(now):\n    assert now.slot < 1 or open('go')\n"
    Path("mine.py").write_text(code + "    return Decision([50 + now.slot, 0, 10], cap_kw=[20])\n")
    options = {"load": [0.8] * 3, "wind": 0.3, "controller": "mine.py"}
    with pytest.raises(InputError, match="FileNotFoundError"):
        run(**options, out="run.h5")
    Path("go").touch()
    assert_identical(run(**options, out="run.h5", resume=True).path, run(**options).path)
    Path("mine.py").write_text(code + "    return Decision([51, 0, 10])\n")
    with pytest.raises(InputError, match=r"mine\.py had other contents"):
        run(**options, out="run.h5", resume=True)
    Path("mine.py").unlink()
    assert studies.replay("run.h5").matches


def test_a_replay_notices_a_changed_rule(monkeypatch):
    results = run([0.8, 0.8], controller="load-following")
    assert studies.replay(results).matches
    monkeypatch.setitem(RULES, "load-following", RULES["cycle-charging"])
    assert not studies.replay(results.path).halves["dispatcher"]


def test_what_a_controller_prints_stays_out_of_the_json():
    text = (
        "from studies import Decision\ndef control(now):\n    print('hello')\n    return Decision([30] * 3)\n"
    )
    Path("mine.py").write_text(text)
    write_case(plant(), "plant.toml")
    words = "run --case plant.toml --hours 0.25 --samples 2 --components 1 --controller mine.py --json"
    assert json.loads(CliRunner().invoke(main, words.split()).stdout)["controller"] == "mine.py"


def test_a_limit_that_is_broken_in_a_few_slots_is_not_diluted_by_the_rest():
    """In 4 of 48 slots the large diesel is so near its rating that a tenth of the draws overload it."""

    def control(observation):
        return Decision(
            [98.5 if observation.slot % 12 == 0 else 80, 0, -48.5 if observation.slot % 12 == 0 else -30]
        )

    case = plant().model_copy(
        update={"dg": (*plant().dg[:2], plant().dg[2].model_copy(update={"storage_kwh": 1e4}))}
    )
    summary = run([0.8] * 48, 0.3, case=case, controller=control, error_percent=5, samples=60).summary
    assert [each for each in summary.findings if "p_max of large" in each and "where it binds" in each]
