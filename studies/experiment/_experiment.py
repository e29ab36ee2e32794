"""Everything that decides a run's numbers. A results file holds all of it."""

from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from opf.flow import Limits, security_limits
from scenarios.base import SLOT_SECONDS, SLOTS_PER_DAY, InputError, format_time
from scenarios.plant import (
    UNDISTURBED,
    Conditions,
    Event,
    Grid,
    LineClose,
    SetPointChange,
    build_grid,
    events_between,
    fold_events,
)
from scenarios.profiles import Timeline, synthetic_timeline
from scenarios.schema import Case
from scenarios.uncertainty import MAX_ROWS, ErrorModel, fit_error_model, load_error_model
from studies.experiment._models import CaseLike, as_case, as_modelled, check_same_states, matching_plant
from studies.experiment._options import RunOptions, flag
from studies.experiment._profile_file import ProfileFile

ProfileLike = ProfileFile | str | Path
ErrorModelLike = ErrorModel | str | Path

SYNTHETIC = "synthetic"  # as an error model: the one fitted on the built-in history
MAX_SLOT_VALUES = 10**8  # samples x states^2, the size of one slot's certificates
MAX_RUN_SAMPLES = 10**8  # slots x samples
SLOT_SERIES = ("time", "load", "load_forecast", "renewable", "renewable_forecast")
OUTLOOKS = ("load_outlook", "renewable_outlook")


@dataclass(frozen=True, eq=False)
class Experiment:
    case: Case
    plant: Case | None  # the simulated grid, where it is not the dispatcher's
    options: RunOptions
    timeline: Timeline
    error_model: ErrorModel

    @cached_property
    def grid(self) -> Grid:
        return build_grid(self.case)

    @cached_property
    def plant_grid(self) -> Grid:
        """On the dispatcher's power base."""
        return self.grid if self.plant is None else build_grid(self.plant, base_kva=self.grid.base_kva)

    @cached_property
    def modelled_grid(self) -> Grid:
        """The plant's, without the detail that the dispatcher's lacks."""
        if self.plant is None or (plainer := as_modelled(self.plant, self.case)) is self.plant:
            return self.plant_grid
        return build_grid(plainer, base_kva=self.grid.base_kva)

    @cached_property
    def limits(self) -> Limits:
        """Of the dispatcher's whole grid, with the ratings of the ties that it may see closed."""
        begun = {event.time_s // SLOT_SECONDS + 1 for event in self.options.timed_events}
        return security_limits(self.grid, {k for slot in begun for k in self.known(int(slot)).switched_lines})

    def known(self, slot: int) -> Conditions:
        """What the dispatcher knows at the slot's start. It cannot know of a line that only the plant has."""
        conditions = UNDISTURBED
        for event in sorted(self._seen(slot), key=lambda event: event.time_s):
            with suppress(InputError):
                conditions = fold_events(self.case, [event], conditions)
        return conditions

    def known_of_plant(self, slot: int) -> Conditions:
        """The same, by the plant's own positions."""
        return fold_events(self.plant or self.case, self._seen(slot))

    def _seen(self, slot: int) -> list[Event]:
        """A change of set points is no news: the next dispatch replaces it."""
        events = (
            ()
            if self.options.open_loop
            else events_between(self.options.timed_events, 0, slot * SLOT_SECONDS)
        )
        return [event for event in events if not isinstance(event, SetPointChange)]

    def slot_name(self, slot: int) -> str:
        return f"slot {slot} ({format_time(self.timeline.time[slot])})"

    def difference(self, other: "Experiment") -> str | None:
        """The first way in which `other` differs, as "what: here, there"."""
        for name, own in self.options:
            if own != (theirs := getattr(other.options, name)):
                return f"{flag(name)} is {own}, not {theirs}"
        for name in ("case", "plant"):
            own, theirs = ((getattr(e, name) or e.case).model_dump(exclude={"notes"}) for e in (self, other))
            if found := _first_difference(own, theirs):
                return f"the {name}'s {found}"
        for name in SLOT_SERIES:
            if not np.array_equal(getattr(self.timeline, name), getattr(other.timeline, name)):
                return f"the profile's {name.replace('_', ' ')} differs ({self.timeline.label})"
        for name in OUTLOOKS:
            own, theirs = (getattr(e.timeline, name) for e in (self, other))
            if (
                own
                and theirs
                and not all(map(partial(np.array_equal, equal_nan=True), astuple(own), astuple(theirs)))
            ):
                return f"the profile's {name.replace('_', ' ')} differs ({self.timeline.label})"
        if self.error_model.to_json() != other.error_model.to_json():
            return "the error model differs"
        return None


def _first_difference(own: Any, other: Any, path: str = "") -> str | None:
    if isinstance(own, tuple) and isinstance(other, tuple) and len(own) == len(other):
        own, other = dict(enumerate(own, start=1)), dict(enumerate(other, start=1))
    if isinstance(own, dict):
        found = (_first_difference(own[key], other.get(key), f"{path}.{key}") for key in own)
        return next(filter(None, found), None)
    if isinstance(own, tuple) and isinstance(other, tuple):
        return f"{path[1:]} has {len(own)} entries, not {len(other)}"
    return None if own == other else f"{path[1:]} is {own}, not {other}"


def input_files(*inputs: CaseLike | ProfileLike | ErrorModelLike | None) -> tuple[Path, ...]:
    """Those of a study's inputs that may name a file."""
    named = (each.path if isinstance(each, ProfileFile) else each for each in inputs)
    return tuple(Path(each) for each in named if isinstance(each, str | Path))


def prepare(
    case: CaseLike,
    options: RunOptions,
    profile: ProfileLike | None = None,
    error_model: ErrorModelLike | None = None,
    plant: CaseLike | None = None,
) -> Experiment:
    """Read and check every input, and fit the error model on the rows before the start."""
    case = as_case(case)
    plant = None if plant is None else matching_plant(case, as_case(plant))
    _check_size(case, options)
    _check_events(plant or case, options)
    if plant is not None:
        check_same_states(build_grid(case), build_grid(plant))
    if profile is None:
        timeline = synthetic_timeline(case, options.slots, options.seed, options.error_percent, options.start)
    else:
        profile = profile if isinstance(profile, ProfileFile) else ProfileFile(profile)
        timeline = profile._timeline(case, options)
        rows = len(timeline.history_actual)
        if error_model is None and case.renewable and rows < SLOTS_PER_DAY:
            lack = f"too few usable rows come before {format_time(timeline.time[0])} ({rows})"
            if options.start is not None:
                raise InputError(
                    f"{profile.path}: {lack}, and the error model needs {SLOTS_PER_DAY}; start later, or "
                    f"give --error-model a file from `fit` or the word {SYNTHETIC}"
                )
            note = f"{lack}: the error model is the synthetic one, not this file's"
            error_model, timeline = SYNTHETIC, replace(timeline, notes=(*timeline.notes, note))
    model = chosen_error_model(case, options, error_model, timeline)
    recent = slice(-MAX_ROWS, None)
    timeline = replace(
        timeline,
        history_actual=timeline.history_actual[recent],
        history_forecast=timeline.history_forecast[recent],
    )
    if not (case.couples_slots and options.lookahead):
        timeline = replace(timeline, load_outlook=None, renewable_outlook=None)
    experiment = Experiment(case, plant, options, timeline, model)
    _check_islands(experiment)
    return experiment


def chosen_error_model(
    case: Case, options: RunOptions, given: ErrorModelLike | None, timeline: Timeline | None = None
) -> ErrorModel:
    """The model given, or one fitted on the timeline's history, or else on the synthetic one."""
    if given is not None and given != SYNTHETIC:
        model = given if isinstance(given, ErrorModel) else load_error_model(given)
        source = "the error model" if isinstance(given, ErrorModel) else str(given)
        return model.for_case(case, source)
    if timeline is None or given == SYNTHETIC:
        timeline = synthetic_timeline(case, 1, options.seed, options.error_percent)
    conditional = options.conditioning == "forecast"
    return fit_error_model(
        timeline.history_forecast, timeline.history_actual, options.components, conditional
    )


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
            own = experiment.known(slot).islands(experiment.grid)
            theirs = experiment.known_of_plant(slot).islands(experiment.plant_grid)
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
