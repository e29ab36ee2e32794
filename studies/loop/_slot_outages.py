"""A slot's outages, each tried on the nonlinear plant: from the forecast, and from what really occurred."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dynsim import Memory, Survival, Trajectory, follow, plant_of, survival
from scenarios.base import Bools, Complexes, Floats
from scenarios.plant import Conditions, Event, Grid, Outage, SetPoints
from studies.experiment import Experiment
from studies.loop._claim import Claim
from studies.loop._trial import SlotEnd, Trial
from studies.store import TIME_POINTS, Tried

_TRACED_S = 10.0


@dataclass(frozen=True, eq=False)
class _Start:
    """A plant just before an outage, as `follow` takes it. Without a state it is at its equilibrium."""

    grid: Grid
    set_points: SetPoints
    load: Complexes
    renewable: Floats
    conditions: Conditions
    charge: Floats | None
    state: Floats | None = None
    currents: Complexes | None = None
    memory: Memory | None = None


def tried_outages(experiment: Experiment, trial: Trial, plant: Grid) -> Tried:
    """`plant` is the realised one."""
    outages = experiment.outages.each if experiment.outages else ()
    hz, base = plant.case.frequency_hz, plant.base_kva
    found, really = [], np.full(len(outages), np.nan)
    if outages:
        forecast = _at_the_forecast(experiment, trial.claim, trial.charge)
        found = [_tried(experiment, forecast, outage) for outage in outages]
    if outages and trial.end:
        realised = _as_it_ended(experiment, trial.claim, plant, trial.end)
        really[:] = [_survived(_tried(experiment, realised, outage)) for outage in outages]
    worst = _worst(found)
    t, frequency = (
        _trace(worst.path, plant.forming) if worst else np.full((2, TIME_POINTS if outages else 0), np.nan)
    )
    return Tried(
        tried=np.array([each is not None for each in found], bool),
        survived=np.array([_survived(each) for each in found], bool),
        failure=tuple(each.failure if each else "" for each in found),
        f_min_hz=np.array([hz * each.path.frequency_min if each else np.nan for each in found]),
        f_max_hz=np.array([hz * each.path.frequency_max if each else np.nan for each in found]),
        shed_kw=np.array([base * each.shed if each else 0.0 for each in found]),
        stranded_kw=np.array([base * each.stranded if each else 0.0 for each in found]),
        survived_realised=really,
        worst=np.array([each is not None and each is worst for each in found], bool),
        t=t,
        frequency_hz=hz * frequency,
    )


def _at_the_forecast(experiment: Experiment, claim: Claim, charge: Floats | None) -> _Start:
    """The ensemble's load is without what is shed already, so that is not taken off again."""
    return _Start(
        grid=experiment.plant_grid,
        set_points=claim.set_points,
        load=claim.ensemble.load,
        renewable=claim.ensemble.renewable,
        conditions=claim.known.of_plant.topology,
        charge=charge,
    )


def _as_it_ended(experiment: Experiment, claim: Claim, plant: Grid, end: SlotEnd) -> _Start:
    timeline, stepped = experiment.timeline, claim.known.of_plant.stepping
    shares = stepped.renewable_shares(plant, timeline.renewable[claim.slot])
    return _Start(
        grid=plant,
        set_points=end.set_points,
        load=stepped.load(plant, plant.nominal_load * timeline.load[claim.slot]),
        renewable=claim.injected(plant.rated * shares),
        conditions=end.conditions,
        charge=end.charge,
        state=end.state,
        currents=end.currents,
        memory=end.memory,
    )


def _survived(found: Survival | None) -> bool:
    return found is None or not found.failure


def _tried(experiment: Experiment, start: _Start, outage: Outage) -> Survival | None:
    """None if there is nothing to lose."""
    assert experiment.outages is not None
    lost = list(outage.change.tripped_renewables)
    if lost and not start.conditions.renewable(start.grid, start.renewable)[lost].any():
        return None

    def follower(duration: float, event: Event) -> Trajectory:
        return follow(
            plant_of(start.grid, experiment.options.integrator),
            start.state,
            start.set_points,
            start.load,
            start.renewable,
            duration,
            events=[event],
            conditions=start.conditions,
            currents=start.currents,
            charge=start.charge,
            memory=start.memory,
        )

    reserve_s = 60 * experiment.outages.security.reserve_min
    return survival(start.grid, start.conditions, start.load, outage.event, reserve_s, follower)


def _worst(found: Sequence[Survival | None]) -> Survival | None:
    """One that was not survived; among equals, that with the lowest frequency."""
    tried = [each for each in found if each]
    return min(
        tried, key=lambda each: (not each.failure, np.nan_to_num(each.path.frequency_min)), default=None
    )


def _trace(path: Trajectory, forming: Bools) -> tuple[Floats, Floats]:
    """The first seconds, or more if the plant is lost or a relay acts later."""
    eventful = np.fmax.reduce([path.lost_at, *(action.at_s for action in path.actions)], initial=0.0)
    end = min(max(_TRACED_S, 1.2 * eventful), path.t[-1])
    deviation = path.frequency[:, forming] - 1
    furthest = np.nan_to_num(abs(deviation)).argmax(axis=1)
    frequency = 1 + deviation[np.arange(len(furthest)), furthest]
    t = end * np.linspace(0, 1, TIME_POINTS) ** 2
    return t, np.interp(t, path.t, frequency)
