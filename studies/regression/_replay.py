"""Repeating a run from its file alone."""

import tempfile
from dataclasses import replace
from pathlib import Path

from scenarios.base import InputError
from studies.experiment import SLOT_SERIES, Expected, Experiment, Progress
from studies.loop import execute
from studies.regression._compare import check_tolerance, compare, with_slots
from studies.regression._comparison import Comparison
from studies.regression._rules import DEFAULT_TOLERANCE
from studies.store import Journal, RunLike


def replay(
    run: RunLike,
    *,
    out: str | Path | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    force: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Run the finished slots of `run` again, and compare. The new run is kept only if `out` names it."""
    check_tolerance(tolerance)
    stored = with_slots(run)
    if out is not None and _same_file(Journal(Path(out)).results, stored.path):
        raise InputError(f"{out}: is the run to be replayed; give --out another name")
    experiment = _first_slots(stored._experiment, stored.finished_slots)
    notes: tuple[str, ...] = ()
    if _draws_depend_on_rounding(experiment):
        experiment = replace(experiment, drawn_kw=stored.read("samples/renewable_kw"))
        notes = ("the renewables' draws were read from the file, since processors draw them differently",)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "replay.h5" if out is None else Path(out)
        comparison = compare(
            stored, execute(experiment, path, force=force, progress=progress), tolerance=tolerance
        )
    name = "the replay" if out is None else comparison.new
    return replace(comparison, inputs=None, new=name, notes=(*comparison.notes, *notes))


def _draws_depend_on_rounding(experiment: Experiment) -> bool:
    return any(
        Expected.of(experiment, slot, experiment.grid, experiment.known(slot)).errors.depends_on_rounding
        for slot in range(experiment.options.slots)
    )


def _same_file(path: Path, other: Path) -> bool:
    return path.samefile(other) if path.exists() and other.exists() else path.resolve() == other.resolve()


def _first_slots(experiment: Experiment, slots: int) -> Experiment:
    timeline = experiment.timeline
    return replace(
        experiment,
        options=experiment.options.model_copy(update={"hours": slots / 4}),
        timeline=replace(timeline, **{name: getattr(timeline, name)[:slots] for name in SLOT_SERIES}),
    )
