"""From a user's inputs to an experiment: all is read and checked, and the error model is fitted."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from scenarios.base import SLOT_SECONDS, SLOTS_PER_DAY, InputError, format_time
from scenarios.plant import LineClose, build_grid, fold_events, numbered
from scenarios.profiles import Timeline, synthetic_timeline
from scenarios.schema import Case
from scenarios.uncertainty import MAX_ROWS, ErrorModel, load_error_model, remembered_error_model
from studies.control import (
    Control,
    ControllerLike,
    ScheduleFile,
    ScheduleLike,
    Script,
    as_control,
    as_schedule_file,
    scheduled,
)
from studies.experiment._experiment import WARM_ROWS, Experiment
from studies.experiment._models import CaseLike, as_case, check_same_states, matching_plant, model_code
from studies.experiment._options import RunOptions
from studies.experiment._profile_file import ProfileFile
from studies.experiment._progress import stage

ProfileLike = ProfileFile | str | Path
ErrorModelLike = ErrorModel | str | Path
SYNTHETIC = "synthetic"  # as an error model: the one fitted on the built-in history
MAX_SLOT_VALUES = 10**8  # samples x states^2, the size of one slot's certificates
MAX_RUN_SAMPLES = 10**8  # slots x samples


def input_files(*inputs: object) -> tuple[Path, ...]:
    """Those of a study's inputs that may name a file."""
    of_tables = [
        path for each in inputs if isinstance(each, ProfileFile | ScheduleFile) for path in each._files
    ]
    return (*of_tables, *(Path(each) for each in inputs if isinstance(each, str | Path)))


def prepare(
    case: CaseLike,
    options: RunOptions,
    profile: ProfileLike | None = None,
    error_model: ErrorModelLike | None = None,
    plant: CaseLike | None = None,
    hindsight: bool = False,
    *,
    controller: ControllerLike | Control | Script | None = None,
    schedule: ScheduleLike | None = None,
) -> Experiment:
    """Read and check every input, and fit the error model on the rows before the start.

    `hindsight` is that of `Timeline`, for a run that is resumed.
    """
    case = as_case(case)
    plant = None if plant is None else matching_plant(case, as_case(plant))
    _check_size(case, options)
    _check_events(plant or case, options)
    for event in options.timed_events:  # a plant may know a bus by a name that the case lacks
        numbered(case, event)
    if plant is not None:
        check_same_states(build_grid(case), build_grid(plant))
    if controller is not None and schedule is not None:
        raise InputError("give --controller or --schedule, not both")
    control = as_control(controller)
    table = None if schedule is None else as_schedule_file(schedule)._read(case)
    if table is not None and options.start is None:
        options = options.model_copy(update={"start": format_time(table.first_time)})
    timeline = timeline_of(case, options, profile, hindsight)
    if table is not None:
        control = scheduled(table, timeline.time)
    if profile is not None:
        profile = profile if isinstance(profile, ProfileFile) else ProfileFile(profile)
        rows, with_load = len(timeline.history_actual), timeline.history_load is not None
        if error_model is None and (case.renewable or with_load) and rows < SLOTS_PER_DAY:
            lack = f"too few usable rows come before {format_time(timeline.time[0])} ({rows})"
            if options.start is not None and timeline.measured_renewables:
                raise InputError(
                    f"{profile._files[0]}: {lack}, and the error model needs {SLOTS_PER_DAY}; "
                    f"start later, or give --error-model a file from `fit` or the word {SYNTHETIC}"
                )
            note = f"{lack}: the error model is the synthetic one, not this file's"
            error_model, timeline = SYNTHETIC, replace(timeline, notes=(*timeline.notes, note))
    model = chosen_error_model(
        case, options, error_model, timeline, adaptive=profile is not None and not options.static_errors
    )
    if timeline.load.shape[1] > 1 and model.load and len(model.load.level) == 1:
        model = replace(model, load=model.load.by_bus(np.array([bus.load_kw for bus in case.network.bus])))
    past = timeline.history(case)
    if past.load and not model.load and not np.allclose(*past.load, rtol=0, atol=1e-10):
        note = "the error model does not cover the load, whose forecast errs; `fit` makes one that does"
        timeline = replace(timeline, notes=(*timeline.notes, note))
    if options.repair and control is None:
        note = "--repair has no effect, for no other controller or schedule is given"
        timeline = replace(timeline, notes=(*timeline.notes, note))
    timeline = timeline.with_recent_history(WARM_ROWS if past.load else MAX_ROWS)
    timeline = _for_the_plan(
        timeline, options, looks_ahead=table is None and (case.couples_slots or control is not None)
    )
    experiment = Experiment(case, plant, options, timeline, model, model_code(case, plant), control)
    _check_islands(experiment)
    return experiment


def timeline_of(
    case: Case, options: RunOptions, profile: ProfileLike | None, hindsight: bool = False
) -> Timeline:
    if profile is None:
        sizes = options.error_percent, options.start, options.load_error_percent
        return synthetic_timeline(case, options.slots, options.seed, *sizes, options.forecast_lead)
    profile = profile if isinstance(profile, ProfileFile) else ProfileFile(profile)
    return profile._timeline(case, options, hindsight)


def _for_the_plan(timeline: Timeline, options: RunOptions, looks_ahead: bool) -> Timeline:
    """With the outlooks and what they assume, or without them if no plan looks ahead."""
    if looks_ahead and options.lookahead:
        return replace(timeline, notes=(*timeline.notes, *timeline.plan_notes))
    if options.forecast_lead is not None:
        note = "--forecast-lead has no effect, for no plan of batteries or ramps looks ahead"
        timeline = replace(timeline, notes=(*timeline.notes, note))
    return replace(timeline, load_outlook=None, renewable_outlook=None)


def chosen_error_model(
    case: Case,
    options: RunOptions,
    given: ErrorModelLike | None,
    timeline: Timeline | None = None,
    adaptive: bool = False,
) -> ErrorModel:
    """The model given, or one fitted on the timeline's history, or else on the synthetic one."""
    if given is not None and given != SYNTHETIC:
        model = given if isinstance(given, ErrorModel) else load_error_model(given)
        source = "the error model" if isinstance(given, ErrorModel) else str(given)
        return model.for_case(case, source)
    if timeline is None or given == SYNTHETIC:
        measured_load = timeline is not None and timeline.history_load is not None
        load_percent = options.load_error_percent or options.error_percent * measured_load
        timeline = synthetic_timeline(case, 1, options.seed, options.error_percent, None, load_percent)
    conditional = options.conditioning == "forecast"
    with stage("Fitting the error model"):
        history = timeline.finished_history(case)
        return remembered_error_model(history, options.components, conditional, adaptive=adaptive)


def _check_events(case: Case, options: RunOptions) -> None:
    fold_events(case, options.timed_events)
    for text, event in zip(options.events, options.timed_events, strict=True):
        if event.time_s >= options.hours * 3600:
            raise InputError(f"event {text!r}: the run ends after {options.hours:g} h")
        if case.network.line_dynamics and isinstance(event, LineClose):  # a further loop may be one too many
            so_far = [each for each in options.timed_events if each.time_s <= event.time_s]
            fold_events(case, so_far).islands(build_grid(case))


def _check_islands(experiment: Experiment) -> None:
    """Each island's dispatch is judged on the same island of the plant."""
    for text, event in zip(experiment.options.events, experiment.options.timed_events, strict=True):
        if experiment.plant and (slot := int(event.time_s // SLOT_SECONDS) + 1) < experiment.options.slots:
            known = experiment.known(slot)
            own = known.of_case.islands(experiment.grid)
            theirs = known.of_plant.islands(experiment.plant_grid)
            if [each.buses.tolist() for each in own] != [each.buses.tolist() for each in theirs]:
                raise InputError(
                    f"event {text!r}: it splits --plant {experiment.plant.name} otherwise than the case, so "
                    "the dispatcher cannot follow; give both the same lines, or give --open-loop"
                )


def _check_size(case: Case, options: RunOptions) -> None:
    states = len(build_grid(case).states)
    most = min(MAX_SLOT_VALUES // states**2, MAX_RUN_SAMPLES // options.slots)
    if options.samples > most:
        raise InputError(
            f"--samples {options.samples:,} is too many for {len(case.dg)} DGs and {options.hours:g} hours: "
            f"the limit is {most:,}"
        )
