"""Repeating a run from its file alone: dispatcher and simulator apart, each slot from the stored past.

The simulator is given the stored set points and draws, and not those of the fresh dispatch. So rounding does
not accumulate, and a difference shows in the half that has it.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from opf import WarmStart
from scenarios.base import InputError, listing, published
from studies.deciding import Decision, OpfController, Past, controller_of, observe
from studies.experiment import SLOT_SERIES, Experiment, Known, Progress, model_code
from studies.loop import SlotSimulator, check_run_path, make_claim
from studies.regression._compare import check_tolerance, compare_excusing, with_slots
from studies.regression._comparison import Comparison
from studies.regression._corrections import StoredSlot
from studies.regression._decisions import Gap, commitment_gaps, gaps, same_set_points
from studies.regression._findings import Findings
from studies.regression._rules import DEFAULT_TOLERANCE
from studies.store import Journal, Record, Results, RunLike


@dataclass(frozen=True, eq=False)
class _Repeated:
    stored: StoredSlot
    record: Record  # of the stored decision, claimed and simulated anew
    gaps: list[Gap]  # between the stored decision and a fresh one


def replay(
    run: RunLike,
    *,
    out: str | Path | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    force: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Repeat the finished slots of `run`, and compare. What was simulated is kept only if `out` names it."""
    check_tolerance(tolerance)
    stored = with_slots(run)
    if out is not None and _same_file(Journal(Path(out)).results, stored.path):
        raise InputError(f"{out}: is the run to be replayed; give --out another name")
    experiment = _first_slots(stored._experiment, stored.finished_slots)
    experiment = replace(experiment, model_code=model_code(experiment.case, experiment.plant))
    findings = Findings(experiment, tolerance)
    report = progress or (lambda *_: None)
    with tempfile.TemporaryDirectory() as folder:
        target = Journal(Path(folder) / "replay.h5" if out is None else Path(out))
        check_run_path(target, resume=False, force=force)
        # Its slots do not follow from each other, so an interrupted replay must leave nothing to resume.
        journal = Journal(Path(folder) / "slots.h5")
        with journal.locked(), threadpool_limits(1):
            journal.begin(experiment)
            report(0, stored.finished_slots)
            for each in _repeated(experiment, stored):
                findings.add(each.stored, each.gaps)
                journal.append(each.stored.number, each.record)
                report(each.stored.number + 1, stored.finished_slots)
            with published(target.results, force) as file:
                journal.assemble(file, experiment, stored.finished_slots)
        comparison = compare_excusing(stored, Results(target.results), tolerance, findings.excuses)
    name = "the replay" if out is None else comparison.new
    notes = comparison.notes
    if _code_is_absent(experiment):
        notes += (f"the file does not hold {experiment.controller_name}, so its decisions were not repeated",)
    return findings.joined(replace(comparison, inputs=None, new=name, notes=notes))


def _repeated(experiment: Experiment, results: Results) -> Iterator[_Repeated]:
    simulator = SlotSimulator(experiment)
    controller = None if _code_is_absent(experiment) else controller_of(experiment)
    previous: Record | None = None
    for slot, record in enumerate(results._records()):
        observation = observe(experiment, slot, Past.of(previous))
        stored = Decision.stored(record.dispatched)
        fresh = controller.decide(observation) if controller else stored
        of_commitment = []
        if (stored.running != fresh.running).any():
            if not isinstance(controller, OpfController):
                of_commitment = [Gap("slots/running", "", _running_text(stored), _running_text(fresh))]
            elif experiment.case.has_switchable:
                of_commitment = commitment_gaps(controller, observation, stored, fresh)
                fresh = controller.decide(observation, held=stored.running)
        claim = make_claim(experiment, observation, stored, record.samples.renewable_kw)
        again = simulator.record(claim, previous)
        yield _Repeated(
            StoredSlot(experiment, slot, record, previous),
            replace(again, checked=replace(again.checked, format=record.checked.format)),
            [*of_commitment, *gaps(experiment, observation, stored, fresh)],
        )
        # A file holds neither the search's curvature nor the lines' currents, so those are this slot's.
        warm = fresh.warm if same_set_points(stored, fresh) else _warm_start(experiment, claim.known, stored)
        previous = replace(record, carried=replace(again.carried, warm=warm))


def _code_is_absent(experiment: Experiment) -> bool:
    """Its stored decisions then stand, and only what follows from them is repeated."""
    return experiment.control is not None and experiment.control.function is None


def _running_text(decision: Decision) -> str:
    return f"DG {listing(np.flatnonzero(decision.running) + 1)}"


def _warm_start(experiment: Experiment, known: Known, stored: Decision) -> WarmStart | None:
    """At the stored set points of the first island."""
    islands = known.of_case.islands(experiment.grid)
    if not islands:
        return None
    given, dgs = stored.set_points(experiment.grid), islands[0].dgs
    share = stored.share[islands[0].renewables].min(initial=1.0)
    return WarmStart(np.concatenate([given.p[dgs], given.q[dgs], given.v[dgs]]), float(share))


def _same_file(path: Path, other: Path) -> bool:
    return path.samefile(other) if path.exists() and other.exists() else path.resolve() == other.resolve()


def _first_slots(experiment: Experiment, slots: int) -> Experiment:
    timeline = experiment.timeline
    return replace(
        experiment,
        options=experiment.options.model_copy(update={"hours": slots / 4}),
        timeline=replace(timeline, **{name: getattr(timeline, name)[:slots] for name in SLOT_SERIES}),
    )
