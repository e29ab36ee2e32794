"""Everything that decides a run's numbers. A results file holds all of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from opf.constraints import Limits, Rows, promised_rows, security_limits
from scenarios.base import SLOT_SECONDS, Floats, History, format_time, random_stream
from scenarios.plant import SETS_KEPT, DGTrip, Factors, Grid, Island, Outages, build_grid, numbered
from scenarios.profiles import Outlook, Timeline
from scenarios.schema import Case
from scenarios.uncertainty import Adaptation, ErrorModel
from studies.control import OUR_DISPATCHER, Control
from studies.experiment._feedback import ClosedLoop, OpenLoop
from studies.experiment._known import Known
from studies.experiment._models import as_modelled, other_code, own_models, unrecorded_code
from studies.experiment._options import RunOptions, flag
from studies.experiment._relayed import Relayed, without_relayed

SLOT_SERIES = ("time", "load", "load_forecast", "renewable", "renewable_forecast")
_HISTORIES = ("history_actual", "history_forecast", "history_load", "history_load_forecast")
WARM_ROWS = 1500  # of the history, over which the error model adapts before the first slot
_OF_THE_GRIDS = ("grid", "plant_grid", "modelled_grid", "outages")
OUTLOOKS = ("load_outlook", "renewable_outlook")


@dataclass(frozen=True, eq=False)
class Experiment:
    case: Case
    plant: Case | None  # the simulated grid, where it is not the dispatcher's
    options: RunOptions
    timeline: Timeline
    error_model: ErrorModel
    model_code: Mapping[str, str] = field(default_factory=dict)  # a checksum for each of the user's models
    control: Control | None = None  # in place of our own dispatcher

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

    def with_slots(self, options: RunOptions, timeline: Timeline) -> "Experiment":
        """For other slots, on the very same grids: all that was computed for those is then used again."""
        other = replace(self, options=options, timeline=timeline)
        vars(other).update({name: getattr(self, name) for name in _OF_THE_GRIDS})
        return other

    def realised(self, grid: Grid) -> Grid:
        """One of those two as it really is: the run's one draw within the tolerances."""
        factors = Factors.drawn(self.case, random_stream(self.options.seed, 0, "plant"), 1)
        return build_grid(factors.of(0).case(grid.case), grid.base_kva) if factors else grid

    @cached_property
    def _recent(self) -> History:
        return self.timeline.history(self.case, with_run=True)[-self.options.slots - WARM_ROWS :]

    @cached_property
    def adaptation(self) -> Adaptation | None:
        """Of the error model, for each slot."""
        found = None if self.options.static_errors else self.error_model.adapted(self._recent)
        return found[-self.options.slots :] if found else None

    @cached_property
    def load_errs_from(self) -> int:
        """The first slot by which the load is known to have left its forecast, and so gets a margin."""
        rows, never = self._recent, self.options.slots
        if not (
            rows.load
            and self.error_model.load
            and (off := (np.round(np.subtract(*rows.load), 10) != 0).any(axis=1)).any()
        ):
            return never
        return int(off.argmax()) + 1 + rows.delay - (len(rows) - never)

    @cached_property
    def limits(self) -> Limits:
        """Of the dispatcher's whole grid, with the ratings of the ties that it may see closed."""
        begun = {event.time_s // SLOT_SECONDS + 1 for event in self.options.timed_events}
        switched = {line for slot in begun for line in self.known(int(slot)).of_case.switched_lines}
        return security_limits(self.grid, switched)

    @cached_property
    def rows(self) -> Rows:
        """The `limit` axis of the results."""
        return promised_rows(self.case, self.limits)

    @cached_property
    def outages(self) -> Outages | None:
        return Outages.of(self.case)

    def limits_of(self, island: Island) -> Limits:
        return _limits_within(self.limits, island)

    @cached_property
    def feedback(self) -> ClosedLoop:
        kind = OpenLoop if self.options.open_loop else ClosedLoop
        return kind(self.options.timed_events)

    def known(self, slot: int, out: Sequence[Relayed] = ()) -> Known:
        """What the controller knows at the slot's start: of the events, and of what relays hold `out`."""
        known = Known.after(self.feedback.seen(slot), self.case, self.plant or self.case)
        if not self.feedback.measures:
            return known
        return Known(without_relayed(known.of_case, out), without_relayed(known.of_plant, out))

    def tripped_before(self, slot: int) -> list[int]:
        """The positions of the DGs that were seen to trip in the last slot, even if they closed again."""
        began = (slot - 1) * SLOT_SECONDS
        seen = [numbered(self.case, event) for event in self.feedback.seen(slot)]
        return [int(event.dg) - 1 for event in seen if isinstance(event, DGTrip) and event.time_s >= began]

    @property
    def controller_name(self) -> str:
        return self.control.label if self.control else OUR_DISPATCHER

    def slot_name(self, slot: int) -> str:
        return f"slot {slot} ({format_time(self.timeline.time[slot])})"

    @property
    def code_notes(self) -> list[str]:
        """For a run from an earlier format, which has no checksum of a user's model."""
        models = own_models(self.case, self.plant)
        return [unrecorded_code(name) for name in models if name not in self.model_code]

    def difference(self, other: "Experiment") -> str | None:
        """The first way in which `other` differs, as "what: here, there"."""
        for name, own in self.options:
            if own != (theirs := getattr(other.options, name)):
                return f"{flag(name)} is {own}, not {theirs}"
        if self.controller_name != other.controller_name:
            return f"the controller is {self.controller_name}, not {other.controller_name}"
        if self.control and other.control and self.control.checksum != other.control.checksum:
            return f"{self.controller_name} had other contents"
        if found := self.other_conditions(other):
            return found
        if not self.error_model.same_as(other.error_model):
            return "the error model differs"
        if part := self._other_knowledge(other.timeline):
            return f"the profile's {part.replace('_', ' ')} differs ({self.timeline.label})"
        return None

    def other_conditions(self, other: "Experiment") -> str | None:
        """The same for the grid and its slots alone, whatever the dispatcher knows and does."""
        if found := other_code(self.model_code, other.model_code):
            return found
        for name in ("case", "plant"):
            own, theirs = ((getattr(e, name) or e.case).model_dump(exclude={"notes"}) for e in (self, other))
            if found := _first_difference(own, theirs):
                return f"the {name}'s {found}"
        for name in SLOT_SERIES:
            if not _same_numbers(getattr(self.timeline, name), getattr(other.timeline, name)):
                return f"the profile's {name.replace('_', ' ')} differs ({self.timeline.label})"
        return None

    def _other_knowledge(self, other: Timeline) -> str | None:
        """The first part of the past or of the outlooks that differs."""
        for name in _HISTORIES:
            if not _same_past(getattr(self.timeline, name), getattr(other, name)):
                return name.removesuffix("_actual")
        if self.timeline.delay != other.delay and not self.options.static_errors:
            return "length of a reading"
        for name in OUTLOOKS:
            own, theirs = getattr(self.timeline, name), getattr(other, name)
            if own and theirs and not _same_outlook(own, theirs, self.options.plan_slots):
                return name
        return None


_limits_within = lru_cache(maxsize=SETS_KEPT)(Limits.within)


def _same_numbers(own: Any, other: Any) -> bool:
    """Processors round differently, and a run may resume on another."""
    own, other = np.asarray(own), np.asarray(other)
    if own.dtype.kind == "f" and own.shape == other.shape:
        return bool(np.allclose(own, other, rtol=0, atol=1e-12, equal_nan=True))
    return np.array_equal(own, other)


def _same_past(own: Floats | None, other: Floats | None) -> bool:
    """Files keep more or fewer of the old rows, but always those over which the error model adapts."""
    if own is None or other is None:
        return own is other
    rows = max(min(len(own), len(other)), WARM_ROWS)
    return _same_numbers(own[-rows:], other[-rows:])


def _same_outlook(own: Outlook, other: Outlook, periods: int) -> bool:
    if not (_same_numbers(own.given, other.given) and _same_numbers(own.before, other.before)):
        return False
    furthest = min(periods, len(own.given)) - 1  # any longer lead is as good as this
    return _same_numbers(own.lead.clip(max=furthest), other.lead.clip(max=furthest))


def _first_difference(own: Any, other: Any, path: str = "") -> str | None:
    if isinstance(own, tuple) and isinstance(other, tuple) and len(own) == len(other):
        own, other = dict(enumerate(own, start=1)), dict(enumerate(other, start=1))
    if isinstance(own, dict) and isinstance(other, dict):
        found = (_first_difference(own.get(key), other.get(key), f"{path}.{key}") for key in own | other)
        return next(filter(None, found), None)
    if isinstance(own, tuple) and isinstance(other, tuple):
        return f"{path[1:]} has {len(own)} entries, not {len(other)}"
    return None if own == other else f"{path[1:]} is {_value_words(own)}, not {_value_words(other)}"


def _value_words(value: Any) -> str:
    if value is None:
        return "left out"
    return "given" if isinstance(value, dict) else str(value)
