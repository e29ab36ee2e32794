"""The simulator judges a claim: the ensemble, and the plant under what really occurred."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dynsim import Trajectory, follow, plant_of
from opf import state_of, steady_states
from scenarios.base import SLOT_HOURS, SLOT_SECONDS, Complexes, Floats
from scenarios.plant import Switchables, events_between, fold_events
from studies.deciding import taken_by_relays
from studies.experiment import Experiment, Relayed, still_out, without_relayed
from studies.loop._claim import Claim
from studies.loop._handover import Handover, in_service
from studies.loop._lockout import effective_events, relay_figures
from studies.loop._realised_limits import RealisedLimits, worst_eta
from studies.loop._slot_ensemble import ensemble
from studies.loop._slot_outages import tried_outages
from studies.loop._trial import SlotEnd, Trial
from studies.store import TIME_POINTS, Carried, Checked, Lived, Realised, Record, Samples, Traces, Tried


class Findings(NamedTuple):
    """Of a slot's draws and outages."""

    checked: Checked
    samples: Samples
    traces: Traces
    outages: Tried

    def record(self, lived: Lived) -> Record:
        return Record(
            lived.dispatched,
            self.checked,
            self.samples,
            self.traces,
            lived.plant,
            self.outages,
            lived.carried,
        )


class SlotSimulator:
    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._model = experiment.grid
        self._grid = experiment.realised(experiment.plant_grid)
        same = experiment.modelled_grid is experiment.plant_grid
        self._modelled = self._grid if same else experiment.realised(experiment.modelled_grid)
        self._events = experiment.options.timed_events
        self._limits = RealisedLimits(experiment, self._grid)
        own, plants = Switchables.of(experiment.case), Switchables.of(self._grid.case)
        self._switchable = own.present
        self._start_cost = np.where(plants.present, plants.start_cost, own.start_cost)

    def record(self, claim: Claim, previous: Record | Lived | None = None) -> Record:
        """The whole slot's record. The plant continues from the `previous` slot's."""
        lived, trial = self.followed(claim, previous)
        return self.findings(trial).record(lived)

    def lived(self, claim: Claim, previous: Record | Lived | None = None) -> Lived:
        """Only what really occurred."""
        return self.followed(claim, previous)[0]

    def followed(self, claim: Claim, previous: Record | Lived | None) -> tuple[Lived, Trial]:
        """What really occurred, and what is left to try."""
        realised, path = self._realised(claim, previous)
        lived = Lived(claim.dispatched, realised, Carried(claim.warm, path.final_currents, path.memory))
        charge = previous.plant.soc if previous and self._experiment.case.has_storage else None
        return lived, Trial(claim, charge, SlotEnd.of(path))

    def findings(self, trial: Trial) -> Findings:
        outages = tried_outages(self._experiment, trial, self._grid)
        return Findings(*ensemble(self._experiment, trial.claim), outages)

    def _realised(self, claim: Claim, previous: Record | Lived | None) -> tuple[Realised, Trajectory]:
        experiment, grid, base = self._experiment, self._grid, self._grid.base_kva
        timeline, known = experiment.timeline, claim.known.of_plant
        load, shares = grid.nominal_load * timeline.load[claim.slot], timeline.renewable[claim.slot]
        available = grid.rated * known.renewable_shares(grid, shares)
        held_back = float((available - claim.injected(available)).sum())
        # What is switched off may return within the slot, so `follow` takes that off.
        stepped = known.stepping
        inputs = stepped.load(grid, load), claim.injected(grid.rated * stepped.renewable_shares(grid, shares))
        out = still_out(taken_by_relays(previous), claim.slot, grid.case)
        conditions = fold_events(grid.case, experiment.feedback.unseen(claim.slot), in_service(claim))
        handover = Handover(grid, self._switchable, without_relayed(conditions, out), claim, previous)
        path = self._follow(handover, out, *inputs)
        rests = steady_states(self._modelled, path.set_points, *inputs, path.conditions)
        eta = worst_eta(rests)
        known_end = 1.0 if path.alive else np.nan  # a lost plant has no final values
        power, voltage = known_end * path.final_power, known_end * path.final_bus_voltage
        output_kw, terms = power.real * base, np.array([dg.cost for dg in grid.case.dg]).T
        hertz, stored, energy = grid.case.frequency_hz, path.thinned(TIME_POINTS), path.ledger
        realised = Realised(
            t=stored.t,
            x=stored.x,
            outcome=int(path.outcome),
            lost_at_s=path.lost_at,
            reason=path.reason,
            load_kw=load.real * base,
            load_kvar=load.imag * base,
            renewable_kw=claim.injected(grid.rated * shares) * base,
            p_kw=output_kw,
            q_kvar=power.imag * base,
            bus_v_pu=voltage,
            frequency_hz=known_end * hertz * path.final_frequency,
            frequency_min_hz=hertz * path.frequency_min,
            frequency_max_hz=hertz * path.frequency_max,
            v_min_pu=path.voltage_min,
            v_max_pu=path.voltage_max,
            cost_per_h=known_end * np.nansum(np.polyval(terms, output_kw)),
            cost=known_end * (energy.cost + self._start_cost @ handover.started),
            started=handover.started,
            eta=eta,
            abscissa=path.abscissa,
            violated=self._limits.broken(claim, path, eta),
            violated_at_forecast_load=self._limits.at_forecast_load(claim),
            limited_s=path.limited_s,
            soc=energy.charge,
            soc_outside_at_s=energy.outside_at,
            stopped_at_s=energy.stopped_at,
            energy_kwh=energy.delivered * base,
            renewable_kwh=energy.renewable * base,
            curtailed_kwh=(held_back * SLOT_HOURS + energy.given_way) * base,
            served_kwh=energy.served * base,
            not_served_kwh=energy.not_served * base,
            violated_on_a_fresh_grid=self._limits.on_a_fresh_grid(claim, path),
            **relay_figures(grid, path, claim.slot, out, inputs[0]),
        )
        return realised, path

    def _follow(
        self,
        handover: Handover,
        out: Sequence[Relayed],
        load: Complexes,
        renewable: Floats,
    ) -> Trajectory:
        """The steps that the claim knows of are in `load` and `renewable` already."""
        claim, previous = handover.claim, handover.previous
        experiment, begin = self._experiment, claim.slot * SLOT_SECONDS
        state, carried, charge = self._dispatched_state(claim), Carried(), None
        if previous and np.isfinite(previous.plant.frequency_hz):
            state, carried = previous.plant.x[-1], previous.carried
        if previous and self._grid.case.has_storage:
            charge = previous.plant.soc
        events = events_between(self._events, begin, begin + SLOT_SECONDS)
        return follow(
            plant_of(self._grid, experiment.options.integrator),
            state,
            claim.set_points,
            load,
            renewable,
            SLOT_SECONDS,
            events=effective_events(self._grid.case, events, out),
            conditions=handover.conditions,
            currents=carried.currents,
            charge=charge,
            memory=carried.memory,
            continued=True,
            orders=handover.orders(),
        )

    def _dispatched_state(self, claim: Claim) -> Floats:
        """The plant starts, and restarts after a loss, on the equilibrium that was dispatched."""
        model, state = self._model, self._grid.states.filled(np.nan)
        if self._modelled is not self._grid and (len(self._grid.own_laws) or len(self._grid.modelled)):
            return self._own_equilibrium(claim)
        places = model.states.positions_in(self._grid.states)
        for island, own in zip(claim.known.of_case.islands(model), claim.islands, strict=True):
            if (x := own.state) is None:
                continue
            if island.grid is not model:
                x = island.grid.states.given(x[None], model.states, island.sources)[0]
            state[places] = np.where(np.isnan(x), state[places], x)
        return state

    def _own_equilibrium(self, claim: Claim) -> Floats:
        """At the forecast, of a plant whose sources rest otherwise than the dispatcher's."""
        grid, topology = self._grid, claim.known.of_plant.topology
        state = grid.states.filled(np.nan)
        rests = steady_states(grid, claim.set_points, claim.ensemble.load, claim.ensemble.renewable, topology)
        for island, rest in zip(topology.islands(grid), rests, strict=True):
            if rest is not None:
                (x,) = island.grid.states.given(state_of(rest)[None], grid.states, island.sources)
                state = np.where(np.isnan(x), state, x)
        return state
