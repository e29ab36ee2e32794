"""The closed loop: dispatch a slot, simulate it, make it durable, and go on."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from scenarios.base import InputError
from scenarios.cases import with_outages
from studies.control import ControllerLike, ScheduleLike, as_schedule_file
from studies.experiment import (
    CaseLike,
    ErrorModelLike,
    Experiment,
    ProfileLike,
    Progress,
    RunKeywords,
    RunOptions,
    chosen_models,
    input_files,
    prepare,
)
from studies.loop._records import records
from studies.output import check_outputs, numbered_names
from studies.store import Journal, Results


def run(
    case: CaseLike = "ieee33",
    *,
    out: str | Path | None = None,
    profile: ProfileLike | None = None,
    error_model: ErrorModelLike | None = None,
    plant: CaseLike | None = None,
    line_dynamics: bool | None = None,
    protection: bool = False,
    outages: str | Sequence[str] | None = None,
    plant_line_dynamics: bool = False,
    controller: ControllerLike | None = None,
    schedule: ScheduleLike | None = None,
    strict: bool = False,
    resume: bool = False,
    force: bool = False,
    progress: Progress | None = None,
    **options: Unpack[RunKeywords],
) -> Results:
    """Run the closed loop. `options` are the flags of `testbed run`: hours, method, samples, seed, ...

    Without `out`, the file is the first free one of run.h5, run-2.h5, ...
    """
    path = _default_path(resume) if out is None else Path(out)
    schedule = None if schedule is None else as_schedule_file(schedule)
    inputs = input_files(case, profile, error_model, plant, controller, schedule)
    check_run_path(Journal(path), resume, force, inputs)
    chosen = RunOptions.checked(**options)
    hindsight = False
    if resume:
        chosen, hindsight = Journal(path).as_begun(chosen, force)
    case, plant = chosen_models(case, plant, line_dynamics, plant_line_dynamics, protection)
    case = with_outages(case, outages)
    experiment = prepare(
        case, chosen, profile, error_model, plant, hindsight, controller=controller, schedule=schedule
    )
    results = execute(experiment, path, resume=resume, force=force, progress=progress)
    return Results(results.path, strict=True) if strict else results


def execute(
    experiment: Experiment,
    path: Path,
    *,
    resume: bool = False,
    force: bool = False,
    progress: Progress | None = None,
    overlap: bool = True,
) -> Results:
    """Run an experiment into `path`. With `overlap`, a second process may share the work."""
    journal = Journal(path)
    path = journal.results
    check_run_path(journal, resume, force)
    with journal.locked():
        check_run_path(journal, resume, force)  # again: another run may have ended since
        if resume and path.exists() and not (force and journal.started):
            finished = Results(path)
            _check_same(finished._experiment, experiment, path)
            if journal.started and journal.experiment().difference(experiment) is None:
                journal.discard()  # the run was killed between publishing and tidying
            return finished
        if resume and journal.started:
            stored = journal.experiment()
            _check_same(stored, experiment, path)
            experiment = replace(stored, control=experiment.control)
        else:
            journal.begin(experiment)
        _run_slots(experiment, journal, overlap, progress or (lambda *_: None))
        journal.publish(experiment, force)
    return Results(path)


def _run_slots(experiment: Experiment, journal: Journal, overlap: bool, report: Progress) -> None:
    first, slots = journal.finished_slots(), experiment.options.slots
    last = journal.read(first - 1) if first else None
    report(first, slots)
    with closing(records(experiment, first, last, overlap)) as to_come:
        for slot in range(first, slots):
            try:
                record = next(to_come)
            except InputError as error:
                kept = f"; the {slot} finished slot(s) are kept, and `summary` reads them" if slot else ""
                raise InputError(f"{error}{kept}") from None
            journal.append(slot, record)
            report(slot + 1, slots)


def check_run_path(journal: Journal, resume: bool, force: bool, inputs: Sequence[Path] = ()) -> None:
    check_outputs([journal.results], force or resume, inputs)
    if journal.started and not (resume or force):
        raise InputError(
            f"{journal.results}: an unfinished run is there; give --resume to go on, or --force to drop it"
        )


def _check_same(stored: Experiment, asked: Experiment, path: Path) -> None:
    if difference := stored.difference(asked):
        raise InputError(f"{path}: cannot resume, for in the stored run {difference}")


def _default_path(resume: bool) -> Path:
    """The first free name of the series; to resume, the last unfinished one, or else the last."""
    used: list[Path] = []
    for path in numbered_names("run", ".h5"):
        if not (path.exists() or Journal(path).folder.exists()):
            break
        used.append(path)
    candidates = [each for each in used if not each.exists()] or used
    return candidates[-1] if resume and candidates else path
