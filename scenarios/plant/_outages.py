"""The single outages that a case's `[security]` lists."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenarios.base import InputError, Ints
from scenarios.plant._conditions import Conditions, fold_events, numbered
from scenarios.plant._event_text import parse_event
from scenarios.plant._events import DGTrip, Event, LineTrip, LoadStep, RenewableStep, RenewableTrip, Step
from scenarios.plant._island import Island
from scenarios.schema import MAX_OUTAGES, Case, Security, unit_name


@dataclass(frozen=True)
class Outage:
    name: str  # on the results' `outage` axis
    words: str  # as in "after ...", such as "the loss of DG 2"
    event: Event  # at time 0, in the whole case's numbers
    change: Conditions  # what it makes of an undisturbed grid

    def within(self, island: Island) -> "Outage | None":
        """With `change` in the island's own positions. None if it is not there, or already off or open."""
        lines = island.grid.case.network.line
        change = Conditions(
            switched_lines=frozenset(
                k for k in _among(self.change.switched_lines, island.lines) if lines[k].in_service
            ),
            tripped_dgs=_among(self.change.tripped_dgs, island.dgs),
            tripped_renewables=_among(self.change.tripped_renewables, island.renewables),
            steps=tuple(own for step in self.change.steps if (own := _step_within(step, island))),
        )
        return None if change == Conditions() else replace(self, change=change)


@dataclass(frozen=True)
class Outages:
    """What a grid must survive. Each `change` is in that grid's positions."""

    each: tuple[Outage, ...]
    security: Security

    @classmethod
    def of(cls, case: Case) -> "Outages | None":
        """Raises InputError for an event that cannot happen. Entries that are the same outage count once."""
        if case.security is None:
            return None
        found: dict[Conditions, Outage] = {}
        for entry in case.security.outages:
            try:
                for outage in _listed(case, entry):
                    found.setdefault(outage.change, outage)
            except InputError as error:
                cause = str(error).partition("': ")[2] or str(error)
                raise InputError(f"case {case.name}: security.outages: {entry!r}: {cause}") from None
        if not 0 < len(found) <= MAX_OUTAGES:
            cause = f"they make {len(found):,} outages of this grid, and must make 1 to {MAX_OUTAGES}"
            raise InputError(f"case {case.name}: security.outages: {cause}")
        return cls(tuple(found.values()), case.security)

    def within(self, island: Island) -> "Outages":
        return replace(self, each=tuple(filter(None, (outage.within(island) for outage in self.each))))


def _listed(case: Case, entry: str) -> Iterator[Outage]:
    events: Sequence[Event]
    if entry == "dg":
        events = [DGTrip(0.0, number) for number in range(1, len(case.dg) + 1)]
    elif entry == "renewable":
        events = [RenewableTrip(0.0, number) for number in range(1, len(case.renewable) + 1)]
    elif entry == "line":
        events = [_line_trip(case, k) for k, line in enumerate(case.network.line) if line.in_service]
    else:
        events = [parse_event(f"0 {entry}")]
    for event in events:
        change = fold_events(case, [event])
        name = _unit_lost(case, event, change)
        yield Outage(name or entry, f"the loss of {name}" if name else entry, numbered(case, event), change)


def _line_trip(case: Case, position: int) -> LineTrip:
    lines = case.network.line
    ends = {lines[position].from_bus, lines[position].to_bus}
    parallel = [k for k, line in enumerate(lines) if {line.from_bus, line.to_bus} == ends]
    circuit = parallel.index(position) + 1 if len(parallel) > 1 else None
    return LineTrip(0.0, lines[position].from_bus, lines[position].to_bus, circuit)


def _unit_lost(case: Case, event: Event, change: Conditions) -> str:
    """Its name; empty for a step."""
    if change.tripped_dgs:
        return unit_name(case.names("dg"), min(change.tripped_dgs))
    if change.tripped_renewables:
        return unit_name(case.names("renewable"), min(change.tripped_renewables), "renewable")
    if isinstance(event, LineTrip):
        label = f"line {event.from_bus}-{event.to_bus}"
        return label if event.circuit is None else f"{label}/{event.circuit}"
    return ""


def _among(positions: frozenset[int], own: Ints) -> frozenset[int]:
    return frozenset(np.flatnonzero(np.isin(own, list(positions))).tolist())


def _step_within(step: Step, island: Island) -> Step | None:
    """A step of all loads or all renewables is taken to strike this island whole."""
    if isinstance(step, LoadStep):
        here = step.bus is None or any(bus.id == step.bus for bus in island.grid.case.network.bus)
        return step if here else None
    if not isinstance(step, RenewableStep) or not len(island.renewables):
        return None
    if step.unit is None:
        return step
    own = _among(frozenset([int(step.unit) - 1]), island.renewables)
    return replace(step, unit=min(own) + 1) if own else None
