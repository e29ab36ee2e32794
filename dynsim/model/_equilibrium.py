"""The plant's steady states and their modes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dynsim.model._equations import Equations
from dynsim.model._plant import Plant
from dynsim.model._point import Drive, Point, Tangent
from scenarios.base import Complexes, Floats, Ints

_TOLERANCE = 1e-11  # on the last correction, which is still applied
_SAME_TANGENT = 1e-5  # after so short a step, its tangent serves for one more
_NEWTON_STEPS = 30
_CHORD_STEPS = 30
_LONGEST_STEP = 0.3  # rad or pu
_NUDGE = 0.01  # s


@dataclass(frozen=True, eq=False)
class Linearised:
    """A point with its tangent and the tangent's eigenvalues."""

    point: Point
    tangent: Tangent
    modes: Complexes  # [state], 1/s

    @property
    def abscissa(self) -> float:
        return float(self.modes.real.max())


def linearise(plant: Plant, drive: Drive, point: Point) -> Linearised:
    tangent = plant.tangent(point, drive)
    return Linearised(point, tangent, tangent.modes())


def find_equilibrium(plant: Plant, drive: Drive, start: Point | None = None) -> Linearised | None:
    """The steady state of a one-column drive by damped Newton steps, or None if they find none."""
    point = start or plant.solve_network(flat_start(plant, drive), drive)
    kept: Tangent | None = None
    for _ in range(_NEWTON_STEPS):
        if point is None:
            return None
        tangent = kept or plant.tangent(point, drive)
        try:
            step = -np.linalg.solve(tangent.pinned(), _to_cancel(plant, drive, point, tangent.idle))
        except np.linalg.LinAlgError:
            return None
        point = _advance(plant, drive, point, step)
        moved = plant.size(step)[0]
        if point is not None and moved < _TOLERANCE:
            return linearise(plant, drive, point)
        kept = tangent if kept is None and moved < _SAME_TANGENT and not len(tangent.idle) else None
    return None


def _to_cancel(plant: Plant, drive: Drive, point: Point, idle: Ints) -> Floats:
    """The rates, and each idle state's way to its value at rest. One that moves there is woken instead."""
    if not len(idle):
        return point.rate
    way = (plant.with_own_states(point.x, drive) - point.x)[idle]
    rate = point.rate.copy()
    rate[idle] = np.where(abs(way) < _TOLERANCE, _NUDGE * rate[idle], way)
    return rate


def flat_start(plant: Plant, drive: Drive) -> Floats:
    grid = plant.grid
    angle = grid.flat_angle[1 : grid.n_source] - grid.flat_angle[0]
    # One level for all: unequal sources would drive large currents through a stiff network.
    _, q_set, v_set = drive.setting[: grid.n_dg].T[:3]
    level = np.mean((v_set + grid.kq * q_set)[grid.forming])
    x = plant.states.filled(0.0, all_angles=angle, all_frequencies=1.0, all_voltages=float(level))
    return plant.with_own_states(x[:, None], drive)


def completed(plant: Plant, drive: Drive, x: Floats) -> Floats:
    """x [state, 1] with its unknown states, those that are NaN, where the others would hold them."""
    free = np.isnan(x[:, 0])
    if not free.any():
        return x
    x = np.where(free[:, None], plant.with_own_states(np.nan_to_num(x), drive), x)
    point = None
    for _ in range(_NEWTON_STEPS):
        point = plant.solve_network(x, drive, point)
        if point is None:
            break
        step = np.linalg.lstsq(plant.tangent(point, drive).jacobian[free][:, free], point.rate[free])[0]
        x[free] -= step
        if abs(step).max() < _TOLERANCE:
            break
    return x


def _advance(plant: Plant, drive: Drive, point: Point, step: Floats) -> Point | None:
    """The point after as much of the step as leaves the network solvable."""
    longest = max(np.abs(step).max(), _LONGEST_STEP)
    for share in _LONGEST_STEP / longest / 4.0 ** np.arange(3):
        x = point.x + share * step
        if (x[plant.states.all_voltages] > 0).all() and (moved := plant.solve_network(x, drive, point)):
            return moved
    return None


def neighbouring_equilibria(plants: Sequence[Plant], drive: Drive, nominal: Linearised) -> Point:
    """Each column's steady state, by chord steps from the nominal one and then Newton. NaN where none.

    There is one plant for all columns, or one for each.
    """
    first = plants[0]
    shared = len(plants) == 1
    equations = first.equations if shared else Equations.side_by_side([each.equations for each in plants])
    g = first.grid.n_source
    columns = drive.injection.shape[1]
    inverse = np.linalg.inv(nominal.tangent.pinned())
    x = np.repeat(nominal.point.x, columns, axis=1)
    passive = np.repeat(nominal.point.voltage[g:], columns, axis=1)
    with np.errstate(all="ignore"):
        for _ in range(_CHORD_STEPS):
            ports = equations.ports(x)
            swept = equations.sweep(ports, equations.slip(x), passive, drive)
            step = -inverse @ equations.point(x, swept, drive).rate
            change = np.maximum(first.size(step), np.abs(swept - passive).max(axis=0, initial=0))
            x = x + step
            passive = swept + equations.unloaded(equations.ports(x) - ports)
            if not (change >= _TOLERANCE).any():
                break
        for column in np.flatnonzero(~(change < _TOLERANCE)).tolist():
            found = find_equilibrium(first if shared else plants[column], drive.column(column))
            x[:, column] = found.point.x[:, 0] if found else np.nan
            passive[:, column] = found.point.voltage[g:, 0] if found else np.nan
        return equations.point(x, passive, drive)
