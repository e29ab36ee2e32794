"""The continuous plant."""

import numpy as np

from dynsim._equilibrium import find_equilibrium, flat_start
from dynsim._march import march
from dynsim._plant import Plant
from dynsim._trajectory import Trajectory, extremes
from scenarios._arrays import Complexes, Floats
from scenarios._grid import SetPoints


def follow(
    plant: Plant,
    state: Floats | None,
    set_points: SetPoints,
    load: Complexes,
    renewable: Floats,
    duration: float,
) -> Trajectory:
    """Run the plant for `duration` seconds from `state`, or from its equilibrium."""
    drive = plant.drive(set_points, load, renewable)
    if state is None:
        rest = find_equilibrium(plant, drive)
        state = (rest.point.x if rest else flat_start(plant, drive))[:, 0]
    leg = march(plant, drive, state[:, None], duration)
    voltage = np.abs(leg.voltage[:, plant.grid.bus_node])
    return Trajectory(
        leg.t,
        leg.x,
        leg.power,
        voltage,
        leg.outcome,
        float(leg.t[-1]) if leg.outcome else np.nan,
        leg.reason,
        plant.line_flow(leg.voltage[-1:].T)[:, 0],
        *extremes(leg.t, leg.x[:, plant.speeds]),
        *extremes(leg.t, voltage),
        leg.rest.point.x[:, 0] if leg.rest else np.full_like(state, np.nan),
        leg.rest.abscissa if leg.rest else np.nan,
        leg.residual,
        leg.error,
    )
