"""Where an island begins a stretch: at rest, where it stood, or with idle sources that join it."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dynsim.events._switching import Standing
from dynsim.integrators import Limits, Position, limited_rest
from dynsim.model import Drive, Integrator, Linearised, Plant, completed, find_equilibrium, flat_start
from scenarios.base import Complexes, Floats, Ints
from scenarios.plant import SETS_KEPT, Conditions, Grid, Island


@lru_cache(maxsize=SETS_KEPT)
def plant_of(grid: Grid, integrator: Integrator = "exponential", room: int = 0) -> Plant:
    return Plant(grid, integrator, room)


class Start(NamedTuple):
    standing: Standing  # in which the island's idle DGs have set points
    plant: Plant  # the island's, like the next two
    drive: Drive
    x: Floats  # [state, 1]

    def position(self, island: Island) -> Position:
        return Position(self.x[:, 0], self.standing.wound[:, island.dgs])


@dataclass(frozen=True, eq=False)
class _Task:
    """An island, and what the whole case is under."""

    island: Island
    conditions: Conditions
    load: Complexes
    renewable: Floats

    def driven(self, standing: Standing) -> tuple[Plant, Drive]:
        plant = standing.plant
        whole = plant.grid
        if self.island.grid is not whole:
            plant = plant_of(self.island.grid, plant.integrator, room=whole.n_node - whole.n_source)
        inputs = self.conditions.inputs(whole, standing.set_points, self.load, self.renewable)
        return plant, plant.drive(*self.island.inputs(*inputs))

    def without(self, sources: Ints, whole: Grid) -> "_Task":
        """The same buses, with these sources out of service."""
        is_dg = sources < whole.n_dg
        renewables = whole.modelled[sources[~is_dg] - whole.n_dg]
        conditions = replace(
            self.conditions,
            tripped_dgs=self.conditions.tripped_dgs.union(sources[is_dg].tolist()),
            tripped_renewables=self.conditions.tripped_renewables.union(renewables.tolist()),
        )
        island = next(each for each in conditions.islands(whole) if each.buses[0] == self.island.buses[0])
        return replace(self, island=island, conditions=conditions)


def started(
    standing: Standing,
    island: Island,
    conditions: Conditions,
    load: Complexes,
    renewable: Floats,
    limits: Limits,
) -> Start:
    """A source is idle if its state is NaN."""
    task = _Task(island, conditions, load, renewable)
    frequency = standing.state[standing.plant.states.all_frequencies]
    idle = island.sources[np.isnan(frequency[island.sources])]
    if np.isin(island.dgs[island.grid.forming], idle).all():
        return _at_rest(standing, task, limits)
    if len(idle):
        return _joined_by(idle, standing, task)
    return _continued(standing, task)


@dataclass(frozen=True)
class _Driven:
    """A plant under a drive, which equals another if the drive has the same numbers."""

    plant: Plant
    drive: Drive = field(compare=False)
    numbers: bytes


@lru_cache(maxsize=8)
def _free_rest(driven: _Driven) -> Linearised | None:
    """The equilibrium without limits. All outages of a slot start from it."""
    return find_equilibrium(driven.plant, driven.drive)


def _at_rest(standing: Standing, task: _Task, limits: Limits) -> Start:
    network = task.island.grid.case.network
    standing = standing.floating(task.island.dgs, (network.v_min_pu + network.v_max_pu) / 2)
    plant, drive = task.driven(standing)
    rest = _free_rest(_Driven(plant, drive, drive.as_bytes()))
    if rest is None:
        return Start(standing, plant, drive, flat_start(plant, drive))
    at = limited_rest(plant, drive, limits, rest)
    wound = standing.wound.copy()
    wound[:, task.island.dgs] = at.wound
    return Start(replace(standing, wound=wound), plant, drive, at.x[:, None])


def _continued(standing: Standing, task: _Task) -> Start:
    plant, drive = task.driven(standing)
    x = standing.continued(task.island, standing.angles)
    return Start(standing, plant, drive, completed(plant, drive, x))


def _joined_by(idle: Ints, standing: Standing, task: _Task) -> Start:
    """Each idle source takes the island's frequency and the voltage of its bus, so it carries no current."""
    whole, island = standing.plant.grid, task.island
    running = task.without(idle, whole)
    before = _continued(standing, running)
    point = before.plant.solve_network(before.x, before.drive)
    ids = [bus.id for bus in island.grid.case.network.bus]
    buses = [ids.index(whole.sources[i].bus) for i in idle]
    voltage = point.voltage[running.island.grid.bus_node[buses], 0] if point else np.ones(len(idle))

    angles = standing.angles
    angles[idle] = angles[running.island.dgs[0]] + np.angle(voltage)
    state = standing.state.copy()
    state[whole.states.all_frequencies[idle]] = 1 + before.plant.equations.slip(before.x)
    state[whole.states.all_voltages[idle]] = abs(voltage)
    is_dg = idle < whole.n_dg
    standing = replace(standing, state=state).floating(idle[is_dg], abs(voltage[is_dg]))

    plant, drive = task.driven(standing)
    x = standing.continued(island, angles)
    of_idle = np.isin(plant.states.owners, np.searchsorted(island.sources, idle))
    unloaded = plant.with_own_states(np.nan_to_num(x), drive)
    x = np.where(of_idle[:, None] & np.isnan(x), unloaded, x)
    return Start(standing, plant, drive, completed(plant, drive, x))
