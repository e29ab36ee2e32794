"""Whichever process does a job, and whenever the child dies, the numbers are the same."""

import pickle
from concurrent.futures import wait

import pytest

import studies
from scenarios import InputError
from studies.loop import _lookahead, _records, _second_process
from studies.loop._second_process import SecondProcess
from studies.store import Journal
from tests.studies.small_grids import battery, inverter, lossless_case
from tests.studies.small_runs import assert_identical

SHORT = {"hours": 0.75, "samples": 2, "traces": 1, "horizon": 0.1, "components": 1}
SECURE = lossless_case([inverter(1), battery(2, 400)], [0, 0, 50], [(1, 3, 0.1), (2, 3, 0.1)], security={})


@pytest.fixture
def with_a_child(monkeypatch):
    monkeypatch.setattr(_records, "worth_a_child", lambda *_: True)


def answers_until(monkeypatch, most):
    """The list of the child's answers, after `most` of which it dies. None is taken back from it."""
    honest_load, honest_submit, answers = pickle.load, SecondProcess.submit, []

    def load(pipe):
        if len(answers) == most:
            raise EOFError
        if (answer := honest_load(pipe)) is not None:
            answers.append(answer)
        return answer

    def submit(self, job):
        wait([future := honest_submit(self, job)])
        return future

    monkeypatch.setattr(_second_process.pickle, "load", load)
    monkeypatch.setattr(SecondProcess, "submit", submit)
    return answers


@pytest.mark.parametrize(
    ("case", "job"), [("ieee33", "Claim"), (SECURE, "Findings")], ids=["dispatch ahead", "trials behind"]
)
def test_a_child_that_does_two_slots_and_dies_changes_no_number(case, job, tmp_path, monkeypatch, request):
    alone = studies.run(case, out=tmp_path / "alone.h5", **SHORT)
    request.getfixturevalue("with_a_child")
    answers = answers_until(monkeypatch, 2)
    shared = studies.run(case, out=tmp_path / "shared.h5", **SHORT)
    assert [type(each).__name__ for each in answers] == [job] * 2
    assert_identical(shared.path, alone.path)


def test_a_fault_keeps_the_slots_whose_trials_were_waiting(with_a_child, tmp_path, monkeypatch):
    """The child is still starting when the fault comes, so they are taken back from it."""
    honest = _lookahead.make_claim

    def failing(experiment, observation, decision):
        if observation.slot == 2:
            raise InputError("no third slot")
        return honest(experiment, observation, decision)

    monkeypatch.setattr(_lookahead, "make_claim", failing)
    with pytest.raises(InputError, match="no third slot; the 2 finished slot"):
        studies.run(SECURE, out=tmp_path / "run.h5", **SHORT)
    assert Journal(tmp_path / "run.h5").finished_slots() == 2
