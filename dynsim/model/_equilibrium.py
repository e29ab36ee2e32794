"""The plant's steady states and their modes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dynsim.model._plant import Plant
from dynsim.model._point import Drive, Point, Tangent
from scenarios.base import Complexes, Floats

_TOLERANCE = 1e-11  # on the last correction, which is still applied
_NEWTON_STEPS = 30
_CHORD_STEPS = 30
_LONGEST_STEP = 0.3  # rad or pu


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
    return Linearised(point, tangent, np.linalg.eigvals(tangent.jacobian).astype(complex))


def find_equilibrium(plant: Plant, drive: Drive, start: Point | None = None) -> Linearised | None:
    """The steady state of a one-column drive by damped Newton steps, or None if they find none."""
    point = start or plant.solve_network(flat_start(plant, drive), drive)
    for _ in range(_NEWTON_STEPS):
        if point is None:
            return None
        try:
            step = -np.linalg.solve(plant.tangent(point, drive).jacobian, point.rate)
        except np.linalg.LinAlgError:
            return None
        point = _advance(plant, drive, point, step)
        if point is not None and plant.size(step)[0] < _TOLERANCE:
            return linearise(plant, drive, point)
    return None


def flat_start(plant: Plant, drive: Drive) -> Floats:
    grid = plant.grid
    angle = grid.flat_angle[1 : grid.n_dg] - grid.flat_angle[0]
    # One level for all: unequal sources would drive large currents through a stiff network.
    level = np.mean(drive.offset[plant.states.voltages, 0] / grid.filter_q)
    x = plant.states.filled(0.0, angles=angle, frequencies=1.0, voltages=float(level))
    return plant.with_own_states(x[:, None], drive)


def completed(plant: Plant, drive: Drive, x: Floats) -> Floats:
    """x [state, 1] with its unknown states, those that are NaN, where the others would hold them."""
    free, point = np.isnan(x[:, 0]), None
    if not free.any():
        return x
    x = np.where(free[:, None], plant.with_own_states(np.nan_to_num(x), drive), x)
    for _ in range(_NEWTON_STEPS):
        if not (point := plant.solve_network(x, drive, point)):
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
        if (x[plant.states.voltages] > 0).all() and (moved := plant.solve_network(x, drive, point)):
            return moved
    return None


def neighbouring_equilibria(
    plant: Plant, drive: Drive, nominal: Linearised, own: Sequence[Plant] = ()
) -> Point:
    """Each column's steady state, by chord steps from the nominal one and then Newton. NaN where none.

    If `plant` is several side by side, those are its `own`.
    """
    g, columns = plant.grid.n_dg, drive.injection.shape[1]
    inverse = np.linalg.inv(nominal.tangent.jacobian)
    x = np.repeat(nominal.point.x, columns, axis=1)
    passive = np.repeat(nominal.point.voltage[g:], columns, axis=1)
    with np.errstate(all="ignore"):
        for _ in range(_CHORD_STEPS):
            passive, previous = plant.sweep(plant.ports(x), plant.slip(x), passive, drive), passive
            step = -inverse @ plant.point(x, passive, drive).rate
            moved = plant.ports(x + step) - plant.ports(x)
            change = np.maximum(plant.size(step), np.abs(passive - previous).max(axis=0, initial=0))
            x, passive = x + step, passive + plant.network.transfer @ moved
            if not (change >= _TOLERANCE).any():
                break
        for column in np.flatnonzero(~(change < _TOLERANCE)).tolist():
            found = find_equilibrium(own[column] if own else plant, drive.column(column))
            x[:, column] = found.point.x[:, 0] if found else np.nan
            passive[:, column] = found.point.voltage[g:, 0] if found else np.nan
        return plant.point(x, passive, drive)
