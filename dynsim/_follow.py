"""The continuous plant, through timed events."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dynsim._equilibrium import completed, find_equilibrium, flat_start
from dynsim._march import Leg, march
from dynsim._network import stacked
from dynsim._plant import Plant
from dynsim._point import Drive
from dynsim._trajectory import Recovery, Trajectory, extremes
from dynsim._verdict import Verdict
from scenarios.base import Complexes, Floats, InputError, Ints, listing
from scenarios.plant import (
    UNDISTURBED,
    Branches,
    Conditions,
    Event,
    Grid,
    SetPoints,
    event_text,
    fold_events,
)
from scenarios.schema import Case, islands


@dataclass(frozen=True, eq=False)
class _Interval:
    """A leg between two events, on the plant that was in service then."""

    start: float
    end: float
    plant: Plant
    drive: Drive | None
    dgs: list[int]
    leg: Leg


@dataclass(frozen=True)
class _Split:
    reason: str
    buses: tuple[int, ...]


def follow(
    plant: Plant,
    state: Floats | None,
    set_points: SetPoints,
    load: Complexes,
    renewable: Floats,
    duration: float,
    events: Iterable[Event] = (),
    conditions: Conditions = UNDISTURBED,
    currents: Complexes | None = None,
) -> Trajectory:
    """Run the plant for `duration` seconds from `state`, or from its equilibrium before any event.

    `conditions` are what earlier events left in force. State, set points, load and renewables are those of
    the whole case, per unit, without those conditions applied. Under line dynamics, the loops take
    their flux from `currents`, another run's `final_currents`; without them they start at rest, as do
    a model's own states where they are NaN.
    """
    grid, events = plant.grid, tuple(events)
    _check_times(duration, events)
    last_conditions = fold_events(grid.case, events, conditions)
    starts = [0.0, *sorted({event.time_s for event in events})]
    intervals: list[_Interval] = []
    split = None
    for number, (start, end) in enumerate(zip(starts, [*starts[1:], duration], strict=True)):
        if number:
            conditions = fold_events(grid.case, [e for e in events if e.time_s == start], conditions)
        if conditions.switched_lines or conditions.tripped_dgs:
            if split := _find_split(conditions.case(grid.case)):
                break
            in_service = _switched(plant, conditions.switched_lines, conditions.tripped_dgs)
        else:
            in_service = plant
        dgs = conditions.dgs_in_service(grid.case)
        drive = in_service.drive(
            conditions.set_points(grid, set_points),
            conditions.load(grid, load),
            conditions.renewable(grid, renewable),
        )
        if state is None:
            rest = find_equilibrium(in_service, drive)
            x = rest.point.x if rest else flat_start(in_service, drive)
        else:
            x = _continued(in_service, drive, grid, dgs, state, currents)
        leg = march(in_service, drive, x, end - start, final=number == len(starts) - 1)
        intervals.append(_Interval(start, end, in_service, drive, dgs, leg))
        state = in_service.states.given(leg.x[-1:], grid.states, dgs)[0]
        currents = _final_currents(intervals[-1], grid)
        if leg.outcome != Verdict.HELD:
            break
    return _join(grid, intervals or [_dark(plant)], split, last_conditions, currents)


def _branch_numbers(branches: Branches, dgs: list[int], whole: Grid) -> Ints:
    """[branch] as the whole case numbers them, with all its DGs."""
    lines = len(whole.case.network.line)
    return np.append(np.arange(lines), lines + np.array(dgs))[branches.number]


def _continued(
    plant: Plant, drive: Drive, whole: Grid, dgs: list[int], state: Floats, currents: Complexes | None
) -> Floats:
    """[state, 1] of the plant in service. Whatever has switched, each of its loops keeps its flux."""
    states, branches = plant.states, plant.grid.branches
    x = states.taken(state, whole.states, dgs)[:, None]
    if not np.isfinite(x[: states.own.start]).all():
        raise InputError("The starting state is not finite for every DG in service.")
    if branches and currents is not None:
        turn = np.exp(
            -1j * whole.states.dg_angles(state)[dgs[0]]
        )  # into the frame of the first DG in service
        x[states.loops, 0] = stacked(
            branches.linkage @ currents[_branch_numbers(branches, dgs, whole)] * turn
        )
    return completed(plant, drive, x)


def _final_currents(interval: _Interval, whole: Grid) -> Complexes | None:
    plant, leg = interval.plant, interval.leg
    if plant.grid.branches is None or interval.drive is None:
        return None
    currents = np.zeros(len(whole.case.network.line) + whole.n_dg, dtype=complex)
    own = plant.branch_current(leg.x[-1:].T, leg.final_voltage[:, None], interval.drive)
    currents[_branch_numbers(plant.grid.branches, interval.dgs, whole)] = own[:, 0]
    return currents


def _check_times(duration: float, events: tuple[Event, ...]) -> None:
    if not 0 < duration < np.inf:
        raise InputError(f"The duration must be a positive number of seconds, not {duration:g}.")
    for event in events:
        if event.time_s >= duration:
            raise InputError(f"event {event_text(event)!r}: the run ends at {duration:g} s; make it longer")


@lru_cache(maxsize=4)
def _switched(plant: Plant, lines: frozenset[int], dgs: frozenset[int]) -> Plant:
    return Plant(Conditions(lines, dgs).grid(plant.grid), plant.integrator)


def _find_split(case: Case) -> _Split | None:
    parts = islands(case)
    if not case.dg:
        return _Split("no DG is left in service", tuple(bus.id for bus in case.network.bus))
    if len(parts) == 1:
        return None
    sources = {dg.bus for dg in case.dg}
    loaded = {bus.id for bus in case.network.bus if bus.load_kw or bus.load_kvar}

    def fate(part: list[int]) -> str:
        if not sources.isdisjoint(part):
            return "the grid splits, with an island of its own at"
        return (
            "no DG and no load is left at" if loaded.isdisjoint(part) else "load is stranded without a DG at"
        )

    reason = "; ".join(f"{fate(part)} bus{'es' * (len(part) > 1)} {listing(part)}" for part in parts[1:])
    return _Split(reason, tuple(bus for part in parts[1:] for bus in part))


def _dark(plant: Plant) -> _Interval:
    """Stands for a run that could not begin."""
    leg = Leg.unsolved(plant, np.full_like(plant.weight, np.nan))
    return _Interval(0.0, 0.0, plant, None, list(range(plant.grid.n_dg)), leg)


def _columns(interval: _Interval, grid: Grid) -> tuple[Floats, Floats, Complexes, Floats]:
    """Time, state, power and bus voltage, in the layout of the whole case."""
    leg, whole = interval.leg, grid.states
    t = np.where(leg.t == interval.end - interval.start, interval.end, interval.start + leg.t)
    power = np.full((len(t), whole.n_dg), complex(np.nan, np.nan))
    power[:, interval.dgs] = leg.power
    x = interval.plant.states.given(leg.x, whole, interval.dgs)
    if interval.plant.grid is grid:
        x[:, whole.loops] = leg.x[:, whole.loops]
    return t, x, power, leg.voltage[:, interval.plant.grid.bus_node]


def _join(
    grid: Grid,
    intervals: list[_Interval],
    split: _Split | None,
    conditions: Conditions,
    currents: Complexes | None,
) -> Trajectory:
    states, last = grid.states, intervals[-1]
    t, x, power, voltage = map(np.concatenate, zip(*(_columns(i, grid) for i in intervals), strict=True))
    outcome, reason = (Verdict.SPLIT, split.reason) if split else (last.leg.outcome, last.leg.reason)
    rest = None if split else last.leg.rest
    flow = np.zeros(len(grid.case.network.line))
    final = last.leg.x[-1:].T, last.leg.final_voltage[:, None]
    flow[last.plant.grid.rated_line] = (
        last.plant.line_flow(*final, last.drive)[:, 0] if last.drive else np.nan
    )
    limited = np.zeros(grid.n_dg)
    for interval in intervals:
        limited[interval.dgs] += interval.leg.limited_s
    frequency_range, voltage_range = extremes(t, x[:, states.frequencies]), extremes(t, voltage)
    return Trajectory(
        states=states,
        t=t,
        x=x,
        power=power,
        bus_voltage=voltage,
        outcome=outcome,
        lost_at=np.nan if outcome == Verdict.HELD else float(t[-1]),
        reason=reason,
        cut_off_buses=split.buses if split else (),
        conditions=conditions,
        last_event_at=last.start,
        final_currents=currents,
        final_line_flow=flow[grid.rated_line],
        frequency_min=frequency_range[0],
        frequency_max=frequency_range[1],
        voltage_min=voltage_range[0],
        voltage_max=voltage_range[1],
        rocof=float(np.fmax.reduce([interval.leg.rocof for interval in intervals])),
        recovery=Recovery(last.plant.states, last.leg.t, last.leg.x - rest.point.x.T) if rest else None,
        abscissa=rest.abscissa if rest else np.nan,
        limited_s=limited,
        network_residual=max(interval.leg.residual for interval in intervals),
        error_estimate=sum(interval.leg.error for interval in intervals),
    )
