"""Replay: each half can say no, and neither does so for the other's fault or for an equally good optimum."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

from dynsim import plant_of
from scenarios import InputError, load_case
from scenarios.cases import with_values
from scenarios.plant import build_grid
from studies.deciding import OpfController
from studies.experiment import RunOptions, prepare
from studies.loop import _slot_ensemble, _slot_simulation, execute
from studies.regression import replay
from tests.studies.small_runs import BASELINE, baseline_copy, small_experiment


def decide_otherwise(monkeypatch, change):
    honest = OpfController.decide
    monkeypatch.setattr(OpfController, "decide", lambda self, seen: change(honest(self, seen), seen))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return execute(small_experiment("ieee33", hours=0.25), tmp_path_factory.mktemp("stored") / "run.h5")


@pytest.fixture(scope="module")
def with_batteries(tmp_path_factory):
    options = RunOptions(
        hours=0.75, samples=4, traces=1, components=1, lookahead=0, events=("100 load kw=+5",)
    )
    return execute(prepare("island", options), tmp_path_factory.mktemp("batteries") / "run.h5")


def test_regression_check_of_a_replay_from_the_file_alone(tmp_path):
    comparison = replay(BASELINE, out=tmp_path / "again.h5")
    assert (comparison.exit_code, comparison.slots, comparison.new) == (0, 2, str(tmp_path / "again.h5"))
    assert comparison.halves == {"dispatcher": True, "simulator": True}
    assert [path.name for path in tmp_path.iterdir()] == ["again.h5"]


def test_a_replay_on_the_same_machine_is_exact(with_batteries, tmp_path):
    warm_started = execute(small_experiment("ieee33"), tmp_path / "run.h5")
    assert replay(warm_started, tolerance=0).worst_relative == 0
    assert replay(with_batteries, tolerance=0).worst_relative == 0


def test_a_simulator_with_one_kp_off_by_one_per_cent_is_caught(stored, monkeypatch):
    def wrong(grid, *arguments):
        case = with_values(grid.case, {"dg.3.kp_percent": 1.01 * grid.case.dg[2].kp_percent})
        return plant_of(build_grid(case, grid.base_kva), *arguments)

    monkeypatch.setattr(_slot_ensemble, "plant_of", wrong)
    monkeypatch.setattr(_slot_simulation, "plant_of", wrong)
    comparison = replay(stored)
    assert (comparison.exit_code, comparison.halves) == (1, {"dispatcher": True, "simulator": False})
    assert comparison.first.signal == "traces/x"
    assert "Dispatcher agrees\nSimulator  differs, first in slot 0" in str(comparison)


def test_a_dispatcher_that_is_one_per_cent_dearer_is_caught(stored, monkeypatch):
    def dearer(decision, _):
        cost = 1.01 * decision.account.expected_cost_per_h
        return replace(decision, account=replace(decision.account, expected_cost_per_h=cost))

    decide_otherwise(monkeypatch, dearer)
    comparison = replay(stored)
    assert (comparison.exit_code, comparison.halves) == (1, {"dispatcher": False, "simulator": True})
    assert comparison.first.signal == "slots/expected_cost_per_h"
    assert comparison.first.relative == pytest.approx(0.01 / 1.01)


def test_dearer_set_points_are_caught_whatever_cost_is_reported(stored, monkeypatch):
    decide_otherwise(monkeypatch, lambda decision, _: replace(decision, p_set_kw=1.01 * decision.p_set_kw))
    comparison = replay(stored)
    assert comparison.halves == {"dispatcher": False, "simulator": True}
    assert comparison.first.where == "their cost an hour"


def test_another_status_is_caught(stored, monkeypatch):
    decide_otherwise(monkeypatch, lambda it, _: replace(it, account=replace(it.account, status="feasible")))
    first = replay(stored).first
    assert (first.half, first.base, first.new) == ("dispatcher", "optimal", "feasible")


def test_set_points_of_the_same_cost_must_keep_the_limits(stored, monkeypatch):
    decide_otherwise(monkeypatch, lambda decision, _: replace(decision, v_set_pu=decision.v_set_pu + 0.2))
    comparison = replay(stored)
    assert comparison.halves == {"dispatcher": False, "simulator": True}
    assert any(each.where.startswith("pu beyond v_max") for each in comparison.differences)


def test_set_points_without_their_margins_are_caught_by_the_draws(stored, monkeypatch):
    honest = OpfController.__init__

    def careless(self, experiment):
        honest(self, replace(experiment, options=experiment.options.model_copy(update={"method": "sc"})))

    monkeypatch.setattr(OpfController, "__init__", careless)
    found = [each.where for each in replay(stored, tolerance=0.5).differences]
    assert "of 200 draws, those that break eta_max" in found


def test_an_equally_good_optimum_is_no_regression(stored, monkeypatch):
    """Only V* + Kq Q* acts, so these are other set points with the same equilibrium."""
    grid = stored._experiment.grid

    def equivalent(decision, _):
        more = 0.01  # per unit
        q_set_kvar, v_set_pu = decision.q_set_kvar + more * grid.base_kva, decision.v_set_pu - grid.kq * more
        return replace(decision, q_set_kvar=q_set_kvar, v_set_pu=v_set_pu)

    decide_otherwise(monkeypatch, equivalent)
    comparison = replay(stored)
    assert comparison.matches, str(comparison)


def test_a_difference_stays_in_its_slot(with_batteries, monkeypatch):
    batteries = np.array([bool(dg.storage_kwh) for dg in load_case("island").dg])

    def draining(decision, observation):
        return replace(decision, p_set_kw=decision.p_set_kw + 5.0 * batteries * (observation.slot == 0))

    decide_otherwise(monkeypatch, draining)
    differences = replay(with_batteries).differences
    assert "kWh from all batteries" in [each.where for each in differences]
    assert {(each.half, each.slot, each.slots) for each in differences} == {("dispatcher", 0, 1)}


def test_a_replay_notices_set_points_that_did_not_give_the_stored_trajectories(tmp_path):
    with h5py.File(path := baseline_copy(tmp_path), "r+") as file:
        file["slots/p_set_kw"][1, 2] += 5
    comparison = replay(path)
    assert (comparison.first.slot, comparison.halves) == (1, {"dispatcher": False, "simulator": False})


def test_a_replay_never_replaces_its_source_or_another_file_unasked(tmp_path):
    path, other = baseline_copy(tmp_path), baseline_copy(tmp_path, "other.h5")
    with pytest.raises(InputError, match="is the run to be replayed"):
        replay(path, out=tmp_path / ".." / tmp_path.name / path.name, force=True)
    with pytest.raises(InputError, match="exists already"):
        replay(path, out=other)
