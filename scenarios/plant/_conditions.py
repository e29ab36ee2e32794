"""What past events leave in force, so that a run can carry it from slot to slot."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from scenarios.base import Complexes, Floats, InputError, PlacedError
from scenarios.plant._event_text import event_text
from scenarios.plant._events import (
    DGClose,
    DGTrip,
    Event,
    LineClose,
    LineTrip,
    LoadStep,
    OfDG,
    OfRenewable,
    RenewableClose,
    RenewableStep,
    RenewableTrip,
    SetPointChange,
    Step,
)
from scenarios.plant._grid import Grid, SetPoints
from scenarios.plant._island import Island
from scenarios.schema import Case, Names, bus_id, islands, unit_name, unit_number


@dataclass(frozen=True, order=True)
class ShedLoad:
    """What one stage of load shedding has taken: `percent` of whatever load stands at these buses."""

    stage: int  # position in `protection.shed`, from 0
    buses: tuple[int, ...]  # ids
    percent: float


@dataclass(frozen=True)
class Conditions:
    """Departures from a case. Steps apply, in order, on top of whatever load and set points come later."""

    switched_lines: frozenset[int] = frozenset()  # positions of lines open instead of closed, or the reverse
    tripped_dgs: frozenset[int] = frozenset()  # positions, from 0
    steps: tuple[Step, ...] = ()
    tripped_renewables: frozenset[int] = frozenset()  # positions, from 0
    shed: tuple[ShedLoad, ...] = ()  # in the order of the stages; add to it by `with_shed`

    @property
    def switching(self) -> "Conditions":
        """Without the steps."""
        return replace(self, steps=())

    @property
    def stepping(self) -> "Conditions":
        """Only the steps. Applied before `switching`, the two make up the whole."""
        return Conditions(steps=self.steps)

    @property
    def topology(self) -> "Conditions":
        """Only what decides the islands and their grids."""
        return Conditions(self.switched_lines, self.tripped_dgs, tripped_renewables=self.tripped_renewables)

    def with_shed(self, stage: int, buses: Iterable[int], percent: float) -> "Conditions":
        """A stage acts on a bus at most once, but may do so in one island after another."""
        earlier = [bus for each in self.shed if each.stage == stage for bus in each.buses]
        taken = ShedLoad(stage, tuple(sorted({*earlier, *map(int, buses)})), percent)
        others = [each for each in self.shed if each.stage != stage]
        return replace(self, shed=tuple(sorted([*others, taken])))

    def case(self, case: Case) -> Case:
        """The case with its lines switched and without its tripped DGs. It may be split.

        A tripped renewable stays, but without its model.
        """
        lines = tuple(
            line.model_copy(update={"in_service": not line.in_service}) if k in self.switched_lines else line
            for k, line in enumerate(case.network.line)
        )
        dgs = tuple(dg for i, dg in enumerate(case.dg) if i not in self.tripped_dgs)
        renewables = tuple(
            unit.plain() if unit.model and i in self.tripped_renewables else unit
            for i, unit in enumerate(case.renewable)
        )
        network = case.network.model_copy(update={"line": lines})
        return case.model_copy(update={"network": network, "dg": dgs, "renewable": renewables})

    def islands(self, whole: Grid) -> tuple[Island, ...]:
        """The parts that have a DG in service that forms the grid, in the order of their first DGs."""
        tripped_sources = self.tripped_renewables.intersection(whole.modelled.tolist())
        return _live_islands(whole, replace(self.topology, tripped_renewables=tripped_sources))

    def load(self, grid: Grid, load: Complexes) -> Complexes:
        """[bus] per unit. A step of all buses is shared by their nominal apparent power."""
        ids = np.array([bus.id for bus in grid.case.network.bus])
        size = np.abs(grid.nominal_load) if grid.nominal_load.any() else np.ones(len(ids))
        for step in self.steps:
            if isinstance(step, LoadStep):
                chosen = np.full(len(ids), True) if step.bus is None else ids == step.bus
                share = size / size.sum() if step.bus is None else chosen
                added = complex(step.kw, step.kvar) / grid.base_kva
                load = load * (1 + chosen * step.percent / 100) + share * added
        for taken in self.shed:
            load = load * (1 - np.isin(ids, taken.buses) * taken.percent / 100)
        return load

    def renewable(self, grid: Grid, renewable: Floats, clipped: bool = True) -> Floats:
        """[..., renewable] per unit. Unless `clipped`, output may leave 0 to the rating."""
        for step in self.steps:
            if isinstance(step, RenewableStep):
                chosen = _chosen(step.unit, len(grid.rated))
                share = chosen * grid.rated / (chosen @ grid.rated)
                stepped = renewable * (1 + step.percent / 100) + share * step.kw / grid.base_kva
                renewable = np.where(chosen, stepped.clip(0, grid.rated) if clipped else stepped, renewable)
        if self.tripped_renewables:
            tripped = np.isin(np.arange(len(grid.rated)), list(self.tripped_renewables))
            renewable = np.where(tripped, 0.0, renewable)
        return renewable

    def renewable_shares(self, grid: Grid, shares: Floats, clipped: bool = True) -> Floats:
        """The same in shares of rating."""
        if not self.tripped_renewables and not any(isinstance(step, RenewableStep) for step in self.steps):
            return shares
        return self.renewable(grid, shares * grid.rated, clipped) / grid.rated

    def inputs(
        self, grid: Grid, set_points: SetPoints, load: Complexes, renewable: Floats
    ) -> tuple[SetPoints, Complexes, Floats]:
        """All three, after the steps."""
        p, q, v = set_points.p, set_points.q, set_points.v
        for step in self.steps:
            if isinstance(step, SetPointChange):
                chosen = _chosen(step.dg, grid.n_dg)
                p = p + chosen * step.kw / grid.base_kva
                q = q + chosen * step.kvar / grid.base_kva
                v = v + chosen * step.v_pu
        return SetPoints(p, q, v), self.load(grid, load), self.renewable(grid, renewable)


UNDISTURBED = Conditions()
SETS_KEPT = 64  # of running DGs, in each cache of what is built for one


@lru_cache(maxsize=SETS_KEPT)
def _live_islands(whole: Grid, switching: Conditions) -> tuple[Island, ...]:
    if switching == UNDISTURBED:
        return (Island.whole(whole),)
    case, live = switching.case(whole.case), np.setdiff1d(np.arange(whole.n_dg), list(switching.tripped_dgs))
    formed = {dg.bus for dg in case.dg if not dg.follows_grid}
    found = (Island.of(whole, case, live, set(part)) for part in islands(case) if formed.intersection(part))
    return tuple(sorted(found, key=lambda island: island.dgs[0]))


def _chosen(number: int | str | None, count: int) -> Floats:
    return np.ones(count) if number is None else np.eye(count)[int(number) - 1]


def fold_events(case: Case, events: Iterable[Event], conditions: Conditions = UNDISTURBED) -> Conditions:
    """The conditions after these events, taken in order of time. Raises InputError for an impossible one."""
    for event in sorted(events, key=lambda event: event.time_s):
        try:
            conditions = _after(case, conditions, numbered(case, event))
        except InputError as error:
            raise InputError(f"event {event_text(event)!r}: {error}") from None
    return conditions


def _after(case: Case, conditions: Conditions, event: Event) -> Conditions:
    if isinstance(event, LineTrip | LineClose):
        k = _line_position(case, event)
        closed = case.network.line[k].in_service != (k in conditions.switched_lines)
        if closed == isinstance(event, LineClose):
            raise InputError(f"the line is already {'closed' if closed else 'open'}")
        return replace(conditions, switched_lines=conditions.switched_lines ^ {k})
    if isinstance(event, LoadStep) and event.bus not in (None, *(bus.id for bus in case.network.bus)):
        raise InputError(f"case {case.name} has no bus {event.bus}")
    if isinstance(event, RenewableTrip | RenewableClose):
        i, closing = int(event.unit) - 1, isinstance(event, RenewableClose)
        name = unit_name(case.names("renewable"), i, "renewable")
        _check_service(name, i in conditions.tripped_renewables, closing)
        return replace(conditions, tripped_renewables=conditions.tripped_renewables ^ {i})
    if isinstance(event, OfDG) and event.dg is not None:
        i, closing = int(event.dg) - 1, isinstance(event, DGClose)
        _check_service(unit_name(case.names("dg"), i), i in conditions.tripped_dgs, closing)
    if isinstance(event, DGTrip | DGClose):
        return replace(conditions, tripped_dgs=conditions.tripped_dgs ^ {i})
    return replace(conditions, steps=(*conditions.steps, event))


def _check_service(name: str, tripped: bool, closing: bool) -> None:
    if tripped != closing:
        raise InputError(f"{name} {'has already tripped' if tripped else 'is already in service'}")


def numbered(case: Case, event: Event) -> Event:
    """With numbers in place of names. Raises InputError if the case has no such unit, or no such name."""
    if isinstance(event, LoadStep) and event.bus is not None:
        return replace(event, bus=_bus_id(case, event.bus))
    if isinstance(event, LineTrip | LineClose):
        return replace(event, from_bus=_bus_id(case, event.from_bus), to_bus=_bus_id(case, event.to_bus))
    if isinstance(event, OfRenewable):
        number = _number(case.names("renewable"), 1 if event.unit is None else event.unit, "renewable")
        return event if event.unit is None else replace(event, unit=number)
    if isinstance(event, OfDG) and event.dg is not None:
        return replace(event, dg=_number(case.names("dg"), event.dg, "DG"))
    return event


def _bus_id(case: Case, which: int | str) -> int:
    try:
        return bus_id(case.network, which)
    except PlacedError as error:
        raise InputError(str(error)) from None


def _number(names: Names, which: int | str, kind: str) -> int:
    if not names:
        raise InputError(f"the case has no {kind}")
    number = unit_number(names, which, kind) if isinstance(which, str) else which
    if not 1 <= number <= len(names):
        raise InputError(
            f"there is no {kind} {number}; they are numbered 1 to {len(names)} in file order, not by bus"
        )
    return number


def _line_position(case: Case, event: LineTrip | LineClose) -> int:
    ends = {event.from_bus, event.to_bus}
    found = [k for k, line in enumerate(case.network.line) if {line.from_bus, line.to_bus} == ends]
    if not found:
        raise InputError(f"case {case.name} has no line between buses {event.from_bus} and {event.to_bus}")
    if event.circuit is None and len(found) > 1:
        raise InputError(f"{len(found)} lines join these buses; choose one with circuit=1 to {len(found)}")
    circuit = 1 if event.circuit is None else event.circuit
    if not 1 <= circuit <= len(found):
        raise InputError(f"there is no circuit {circuit}; these buses are joined by {len(found)}")
    return found[circuit - 1]
