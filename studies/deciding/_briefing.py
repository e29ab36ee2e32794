"""From the loop's observation to the one that a user's controller is given: in kW, and all copies."""

from datetime import UTC

import numpy as np

from opf.constraints import output_allowed
from scenarios.base import SLOT_HOURS, Floats
from scenarios.plant import Switchables
from studies import control
from studies.deciding._live import Live
from studies.deciding._observation import Observation
from studies.experiment import Experiment
from studies.store import Realised


def briefing(experiment: Experiment, observation: Observation) -> control.Observation:
    grid, base = experiment.grid, experiment.grid.base_kva
    islands = observation.known.of_case.islands(grid)
    live = Live.of(grid, islands)
    in_service = live.dgs
    duty = observation.duty(grid, np.arange(grid.n_dg))
    may_stop = Switchables.of(grid.case).present & (duty.must_run == 0) & ~duty.too_loaded
    lowest, highest = output_allowed(grid, observation.charge, duty.previous)
    load, renewable = _forecasts(experiment, observation, live)
    buses = grid.case.network.bus
    return control.Observation(
        case=experiment.case,
        slot=observation.slot,
        time=experiment.timeline.time[observation.slot].astype("datetime64[s]").item().replace(tzinfo=UTC),
        load_kw=load * base,
        renewable_kw=renewable * base,
        charge=observation.charge.copy(),
        running=observation.running & in_service,
        in_service=in_service,
        must_run=in_service & ~may_stop,
        must_rest=~in_service | (duty.must_rest > 0),
        lowest_kw=lowest * base,
        highest_kw=highest * base,
        islands=tuple(tuple(buses[i].id for i in island.buses) for island in islands),
        measured=_measured(observation.plant) if observation.plant else None,
    )


def _forecasts(experiment: Experiment, observation: Observation, live: Live) -> tuple[Floats, Floats]:
    """The load [step] and the renewables [step, renewable] of the live islands."""
    grid, known, expected = experiment.grid, observation.known.of_case, observation.expected
    load, renewable = expected.load.real[None], expected.renewable[None]
    if experiment.timeline.load_outlook is not None:
        load_shares, shares = experiment.timeline.ahead(observation.slot, experiment.options.plan_slots)
        load = np.vstack([load, known.load(grid, grid.nominal_load * load_shares).real[1:]])
        renewable = np.vstack([renewable, known.renewable(grid, grid.rated * shares)[1:]])
    return load @ live.buses, renewable * live.sites


def _measured(plant: Realised) -> control.Measured:
    return control.Measured(
        p_kw=np.array(plant.p_kw),
        q_kvar=np.array(plant.q_kvar),
        bus_v_pu=np.array(plant.bus_v_pu),
        frequency_hz=float(plant.frequency_hz),
        load_kw=float(plant.served_kwh / SLOT_HOURS),
        renewable_kw=float(plant.renewable_kwh / SLOT_HOURS),
    )
