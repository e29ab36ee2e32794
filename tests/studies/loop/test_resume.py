"""Whatever ends a run, resuming gives the numbers of an unbroken one."""

import errno
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace

import h5py
import numpy as np
import pytest

from scenarios import InputError
from scenarios.cases import with_values
from studies.loop import execute
from studies.regression import compare, replay
from studies.store import Journal, Results
from tests.studies.small_runs import (
    BASELINE,
    ROOT,
    assert_identical,
    baseline_copy,
    eventful_experiment,
    small_experiment,
)


@pytest.fixture(scope="module")
def experiment():
    return eventful_experiment()


@pytest.fixture(scope="module")
def unbroken(experiment, tmp_path_factory):
    results = execute(experiment, tmp_path_factory.mktemp("unbroken") / "run.h5")
    assert np.isnan(results.read("plant/x")[-1]).any(), "the trip should last to the end"
    assert not results.read("plant/outcome").any(), "the plant should carry its state through every slot"
    return results.path


@pytest.fixture(scope="module")
def stopped_run(experiment, tmp_path_factory):
    path = tmp_path_factory.mktemp("stopped") / "run.h5"
    interrupt(experiment, path, after=10)
    return Journal(path).folder


@pytest.fixture
def partial(stopped_run, tmp_path):
    """The path of a run that Ctrl-C stopped after 10 of its 12 slots."""
    shutil.copytree(stopped_run, tmp_path / stopped_run.name)
    return tmp_path / "run.h5"


def interrupt(experiment, path, after, **flags):
    def progress(done, _):
        if done == after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        execute(experiment, path, progress=progress, **flags)


def assert_resumes(experiment, path, unbroken):
    execute(experiment, path, resume=True)
    assert_identical(path, unbroken)
    assert list(path.parent.iterdir()) == [path]


@contextmanager
def killed_after(path, stage):
    """Start a real process, wait until it reaches the stage, and kill it when the block ends."""
    command = [sys.executable, "-m", "tests.studies.loop.killable_run", str(path), stage]
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as run:
        try:
            assert stage in (line.strip() for line in run.stdout)
            yield
        finally:
            run.kill()


def test_a_process_killed_at_random_moments_ends_with_identical_datasets(experiment, unbroken, tmp_path):
    path, random = tmp_path / "run.h5", np.random.default_rng(6)
    journal = Journal(path)
    interrupt(experiment, path, after=0)
    for _ in range(2):
        slot = min(journal.finished_slots() + random.integers(1, 4), 12)
        with killed_after(path, f"slot {slot}"):
            time.sleep(random.uniform(0, 0.03))
        assert journal.finished_slots() >= slot
    interrupt(experiment, path, after=12, resume=True)
    with killed_after(path, f"assembly {random.integers(1, 12)}"):
        with pytest.raises(InputError, match="another run is writing it"):
            execute(experiment, path, force=True)
        assert Results(path).finished_slots == 12
    assert not path.exists()
    assert_resumes(experiment, path, unbroken)


def test_an_end_between_publishing_and_tidying_is_tidied(experiment, unbroken, partial):
    shutil.copy(unbroken, partial)
    assert_resumes(experiment, partial, unbroken)


def test_resuming_after_ctrl_c_runs_only_what_is_missing(experiment, unbroken, partial):
    seen = []
    execute(experiment, partial, resume=True, progress=lambda done, _: seen.append(done))
    assert seen == [10, 11, 12]
    assert_identical(partial, unbroken)


@pytest.mark.parametrize(("limit", "slots"), [(50_000, 10), (900_000, 12)])
def test_a_full_disk_in_a_slot_or_in_the_assembly_loses_nothing(experiment, unbroken, partial, limit, slots):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_disk(*_):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, before[1]))

    try:
        with pytest.raises(InputError, match=r"cannot be written: File too large; .* --resume continues"):
            execute(experiment, partial, resume=True, progress=fill_disk)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not partial.exists()
    assert Journal(partial).finished_slots() == slots
    assert_resumes(experiment, partial, unbroken)


def test_a_disk_that_is_full_from_the_start_leaves_nothing(experiment, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match=r"No space left on device$"):
        execute(experiment, tmp_path / "run.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "damage",
    [
        lambda own, _: own[: len(own) // 2],
        lambda own, _: b"",
        lambda own, _: own[:900] + bytes([own[900] ^ 4]) + own[901:],
        lambda _, other: other,
    ],
    ids=["truncated", "empty", "flipped", "misplaced"],
)
def test_a_damaged_slot_is_run_again(experiment, unbroken, partial, damage):
    *_, other, last = sorted(Journal(partial).folder.glob("slot-*"))
    last.write_bytes(damage(last.read_bytes(), other.read_bytes()))
    assert Results(partial).finished_slots == 9
    assert_resumes(experiment, partial, unbroken)


def test_a_damaged_header_is_named_and_nothing_is_removed(experiment, partial):
    header = Journal(partial).folder / "experiment.h5"
    header.write_bytes(header.read_bytes()[:5000])
    with pytest.raises(InputError, match=r"experiment.h5: is damaged"):
        execute(experiment, partial, resume=True)
    assert Journal(partial).finished_slots() == 10


def test_other_options_or_another_case_are_refused_by_name(experiment, unbroken, partial):
    others = {
        "--seed is 0, not 1": replace(experiment, options=experiment.options.model_copy(update={"seed": 1})),
        "the case's dg.2.kp_percent is": replace(
            experiment, case=with_values(experiment.case, {"dg.2.kp_percent": 0.7})
        ),
        "the profile's load differs": replace(
            experiment, timeline=replace(experiment.timeline, load=0.9 * experiment.timeline.load)
        ),
    }
    for path in (partial, unbroken):
        for message, other in others.items():
            with pytest.raises(InputError, match=f"cannot resume.*{message}"):
                execute(other, path, resume=True)
    with pytest.raises(InputError, match="an unfinished run is there"):
        execute(experiment, partial)
    assert Journal(partial).finished_slots() == 10


def test_a_finished_file_outlives_a_second_run_until_that_is_whole(tmp_path):
    path, other = baseline_copy(tmp_path), small_experiment(seed=1)
    with pytest.raises(InputError, match="exists already"):
        execute(other, path)
    interrupt(other, path, after=1, force=True)
    assert path.read_bytes() == BASELINE.read_bytes()
    assert (Results(path).finished_slots, Results(Journal(path).folder).finished_slots) == (2, 1)


@pytest.mark.skipif(os.name == "nt", reason="Windows refuses to replace an open file")
def test_a_reader_keeps_the_file_that_it_opened(tmp_path):
    path = baseline_copy(tmp_path)
    before = Results(path)
    with h5py.File(path) as reader:
        assert execute(small_experiment(seed=1), path, force=True).summary.seed == 1
        np.testing.assert_array_equal(reader["traces/x"], Results(BASELINE).read("traces/x"))
    with pytest.raises(InputError, match="another run has replaced it"):
        before.read("slots/eta")


def test_a_partial_run_can_be_read_compared_and_replayed(unbroken, partial):
    results = Results(partial)
    assert (results.summary.slots, results.summary.planned_slots) == (10, 12)
    assert any("Only 10 of 12 slots" in finding for finding in results.summary.findings)
    np.testing.assert_array_equal(results.plant["x"], Results(unbroken).read("plant/x")[:10])
    against_whole = compare(unbroken, partial)
    assert (against_whole.matches, against_whole.differences) == (False, ())
    assert against_whole.shapes == ("The baseline has 12 slots, the new run 10.",)
    for slot in sorted(Journal(partial).folder.glob("slot-*"))[2:]:
        slot.unlink()
    repeated = replay(partial, tolerance=0)
    assert (repeated.matches, repeated.slots) == (True, 2)
    assert "2 of 12 slots" in repeated.notes[0]


def test_a_run_without_slots_has_a_summary_but_no_comparison(experiment, tmp_path):
    interrupt(experiment, tmp_path / "run.h5", after=0)
    results = Results(tmp_path / "run.h5")
    assert (results.summary.verdict, results.slots.sizes["slot"]) == ("unfinished", 0)
    with pytest.raises(InputError, match="no slot is finished"):
        compare(results, results)


def test_a_run_that_ends_while_it_is_being_read_shows_its_final_file(experiment, partial, monkeypatch):
    finished_slots = Journal.finished_slots

    def finish_meanwhile(journal):
        monkeypatch.undo()
        slots = finished_slots(journal)
        execute(experiment, partial, resume=True)
        return slots

    monkeypatch.setattr(Journal, "finished_slots", finish_meanwhile)
    assert Results(partial).finished_slots == 12


def test_resuming_by_the_folders_name_loses_no_slot(experiment, partial):
    execute(experiment, Journal(partial).folder, resume=True)
    assert Results(partial).finished_slots >= 10


def test_other_files_in_the_journals_folder_are_left_alone(experiment, partial):
    own = Journal(partial).folder / "mine.h5"
    own.write_bytes(b"notes")
    execute(experiment, partial, resume=True)
    assert list(own.parent.iterdir()) == [own]
