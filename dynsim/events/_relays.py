"""The relays through a run: when each picks up, and what it takes once its time has run."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from dynsim.events._action import Action
from dynsim.events._memory import Memory
from dynsim.events._meters import Meters
from dynsim.events._relay_table import relay_table
from dynsim.events._stretch import Stretch
from dynsim.events._switching import IslandLeg
from dynsim.signals import positive_spans
from scenarios.base import Bools, Floats, Ints
from scenarios.plant import Conditions, Grid, Island


class _Timing(NamedTuple):
    """Each is [relay], on the run's clock, and NaN for none."""

    due: Floats
    since: Floats  # from when its condition has held, at the stretch's end


class RelayWatch:
    """A `Watch` of the relays. What they take stays out for the rest of the run."""

    def __init__(self, grid: Grid, memory: Memory) -> None:
        self.actions: list[Action] = []
        self._grid = grid
        self._table = relay_table(grid)
        self._units = grid.n_dg + len(grid.rated)
        self._bus_ids = np.array([bus.id for bus in grid.case.network.bus])
        self._since = -memory.picked_up_s
        self._recent = memory.recent_hz
        self._last: tuple[Stretch, _Timing] | None = None

    def in_force(self, conditions: Conditions) -> Conditions:
        for action in self.actions:
            conditions = action.applied(conditions)
        return conditions

    def due(self, trial: Stretch) -> Floats:
        return self._timing(trial).due

    def advance(self, stretch: Stretch, acting: Bools) -> None:
        self._since = np.where(acting, np.nan, self._timing(stretch).since)
        self.actions += self._taken(stretch, acting, np.full(len(acting), stretch.end))
        if len(self._recent):
            self._recent = self._recent_after(stretch)

    def pending(self, last: Stretch) -> tuple[Action, ...]:
        """What those that are timing at the end would take, each if nothing else changed."""
        times = self._since + self._table.after_s
        found: dict[tuple[str, tuple[int, ...]], Action] = {}
        for time in np.unique(times[np.isfinite(times)]):
            for action in self._taken(last, times == time, times):
                found.setdefault((action.what, action.buses), action)
        return tuple(found.values())

    def remembered(self, now: float, wound: Floats) -> Memory:
        return Memory(wound=wound, picked_up_s=now - self._since, recent_hz=self._recent)

    def _timing(self, stretch: Stretch) -> _Timing:
        """A trial in which nothing acts is asked about twice."""
        if self._last and self._last[0] is stretch:
            return self._last[1]
        table = self._table
        timing = _Timing(np.full(len(table.entries), np.nan), np.full(len(table.entries), np.nan))
        for each in stretch.legs if table.entries else ():
            for relay, spans in self._spans(stretch, each):
                began, ended = stretch.start + spans.T
                if spans[0, 0] == 0 and np.isfinite(self._since[relay]):
                    began[0] = self._since[relay]
                due = began + table.after_s[relay]
                if (due <= ended).any():
                    timing.due[relay] = np.clip(due[due <= ended][0], stretch.start, stretch.end)
                if spans[-1, 1] == each.leg.t[-1]:
                    timing.since[relay] = began[-1]
        self._last = stretch, timing
        return timing

    def _spans(self, stretch: Stretch, each: IslandLeg) -> Iterator[tuple[int, Floats]]:
        """Each relay of this island whose condition holds at some time, and [span, (from, until)] when."""
        table, meters = self._table, self._meters(each)
        meter = self._meter_at(each.island)[table.place]
        armed = (meter >= 0) & self._armed(stretch)
        trace = cache(meters.trace)  # a unit's relays differ in their thresholds alone

        @cache  # a stage's relays all ask the same
        def spans(quantity: str, meter: int, sign: float, threshold: float) -> Floats:
            t, readings = trace(quantity, meter)
            return positive_spans(t, sign * (readings - threshold))

        for quantity in np.unique(table.quantity[armed]).tolist():
            relays = np.flatnonzero(armed & (table.quantity == quantity))
            least, most = (ends[meter[relays]] for ends in meters.reach(quantity))
            threshold = table.threshold[relays]
            for relay in relays[np.where(table.sign[relays] > 0, most > threshold, least < threshold)]:
                found = spans(quantity, meter[relay], table.sign[relay], table.threshold[relay])
                if len(found):
                    yield relay, found

    def _armed(self, stretch: Stretch) -> Bools:
        """[relay] that has something to take. A tripped DG is in no island, and needs no mention."""
        table, conditions = self._table, stretch.conditions
        present = np.concatenate([np.full(self._units, True), stretch.load != 0])
        present[[self._grid.n_dg + i for i in conditions.tripped_renewables]] = False
        armed = present[table.place]
        for taken in conditions.shed:
            places = self._units + np.flatnonzero(np.isin(self._bus_ids, taken.buses))
            armed &= ~((table.position == taken.stage) & np.isin(table.place, places))
        return armed

    def _unit_places(self, island: Island) -> Ints:
        return np.append(island.dgs, self._grid.n_dg + island.renewables)

    def _meter_at(self, island: Island) -> Ints:
        """[place] the island's meter there; -1 outside it."""
        units = self._unit_places(island)
        meter = np.full(self._units + len(self._bus_ids), -1)
        meter[units] = np.arange(len(units))
        meter[self._units + island.buses] = len(units)
        return meter

    def _meters(self, each: IslandLeg) -> Meters:
        return Meters(each, self._recent[:, self._unit_places(each.island)])

    def _recent_after(self, stretch: Stretch) -> Floats:
        recent = np.full(self._recent.shape, np.nan)
        watched = self._table.place[self._table.quantity == "rocof"]
        for each in stretch.legs:
            meters = self._meters(each)
            for meter, place in enumerate(self._unit_places(each.island)):
                if place in watched:
                    recent[:, place] = meters.recent_at_end(meter)
        return recent

    def _taken(self, stretch: Stretch, acting: Bools, times: Floats) -> list[Action]:
        """One action for each unit, and for each stage in each island, from how the stretch ends."""
        table, base = self._table, self._grid.base_kva
        actions: list[Action] = []
        load = stretch.load.real.clip(min=0)
        for each in stretch.legs if acting.any() else ():
            meter = self._meter_at(each.island)[table.place]
            output = np.append(each.power[-1], each.injected[-1]).real
            together: dict[tuple[str, int], list[int]] = {}
            for relay in np.flatnonzero(acting & (meter >= 0)).tolist():
                together.setdefault((table.kind[relay], table.position[relay]), []).append(relay)
            for relays in together.values():
                entry, at_s = table.entries[relays[0]], float(times[relays[0]])
                if entry.kind != "shed":
                    kw = float(output[meter[relays[0]]] * base)
                    actions.append(Action(entry.kind, entry.position, at_s, entry.cause, kw))
                    continue
                buses = table.place[relays] - self._units
                shed = load[buses] * entry.percent / 100
                load[buses] -= shed
                actions.append(
                    Action(
                        kind="shed",
                        position=entry.position,
                        at_s=at_s,
                        cause=entry.cause,
                        kw=float(shed.sum() * base),
                        buses=tuple(self._bus_ids[buses].tolist()),
                        percent=entry.percent,
                    )
                )
        return actions
