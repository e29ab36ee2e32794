"""The simulator's half of a slot: the ensemble, and the plant under what really occurred."""

import numpy as np

from dynsim import ENVELOPE_TOLERANCE, Plant, Promise, Trajectory, Verdict, check_ensemble, follow
from opf import stability_at, steady_state
from opf.flow import excess_at, security_limits, violated
from scenarios.base import SLOT_SECONDS, Bools, Complexes, Floats
from scenarios.plant import events_between, fold_events
from studies.experiment import Experiment
from studies.loop._claim import Claim
from studies.store import TIME_POINTS, Carried, Checked, Realised, Record, Samples, Traces


class SlotSimulator:
    """Simulates slots in order, the plant continuing from the last. `previous` is that slot's record."""

    def __init__(self, experiment: Experiment, previous: Record | None) -> None:
        self._experiment, self._previous = experiment, previous
        self._model, self._grid = experiment.grid, experiment.plant_grid
        self._plant, self._limits = (
            Plant(self._grid, experiment.options.integrator),
            security_limits(self._model),
        )
        self._modelled = experiment.modelled_grid
        self._plainer = None if self._modelled is self._grid else Plant(self._modelled)
        self._events = experiment.options.timed_events

    def record(self, claim: Claim) -> Record:
        """The whole slot's record."""
        checked, samples, traces = self._ensemble(claim)
        realised, currents = self._realised(claim)
        self._previous = Record(
            claim.dispatched, checked, samples, traces, realised, Carried(claim.warm, currents)
        )
        return self._previous

    def _broken(self, excess: Floats, eta: Floats | float) -> Bools:
        """[limit, ...], with the stability bound last."""
        beyond = 1 - np.asarray(eta) / self._model.case.risk.eta_max
        return violated(np.concatenate([excess, beyond[None]]))

    def _ensemble(self, claim: Claim) -> tuple[Checked, Samples, Traces]:
        grid, options, timeline = self._grid, self._experiment.options, self._experiment.timeline
        claimed = claim.certificates
        # A plant with other filters scales its states otherwise; W stays the dispatcher's.
        ratio = self._model.states.scale / self._modelled.states.scale
        rescale, nominal = np.outer(ratio, ratio), claim.stability
        renewable = claim.draws * grid.rated
        check = check_ensemble(
            self._plant,
            claim.set_points,
            grid.nominal_load * timeline.load_forecast[claim.slot],
            grid.rated * timeline.renewable_forecast[claim.slot] * claim.share,
            renewable,
            Promise(
                claimed.eta,
                claimed.phi * rescale,
                grid.case.risk.eta_max,
                nominal.eta,
                nominal.phi * rescale,
                self._plainer,
            ),
            options.traces,
            options.horizon,
        )
        excess = self._limits.excess(check.power.T, check.bus_voltage.T, check.line_flow.T)
        broken = self._broken(excess, claimed.eta)
        survived = check.verdict <= Verdict.ENVELOPE_BROKEN
        checked = Checked(
            violations=broken.sum(axis=1),
            probe_slope=check.probe_slope,
            probe_agrees=check.probe_agrees,
            network_residual=check.network_residual,
            integration_error=check.error_estimate,
        )
        samples = Samples(
            renewable_kw=renewable * grid.base_kva,
            eta=claimed.eta,
            abscissa=claimed.abscissa,
            decay_rate=check.decay_rate,
            envelope_ratio=check.envelope_ratio,
            promised_ratio=check.promised_ratio,
            amplitude_ratio=check.amplitude_ratio,
            promise_kept=survived & (check.promised_ratio <= 1 + ENVELOPE_TOLERANCE),
            limits_broken=broken.sum(axis=0),
            verdict=check.verdict,
            limited_s=check.limited_s,
        )
        return checked, samples, Traces(check.t, check.x, check.energy)

    def _realised(self, claim: Claim) -> tuple[Realised, Complexes | None]:
        grid, timeline = self._grid, self._experiment.timeline
        load = grid.nominal_load * timeline.load[claim.slot]
        renewable = grid.rated * timeline.renewable[claim.slot] * claim.share
        path = self._follow(claim, load, renewable)
        held, stored = path.outcome == Verdict.HELD, path.thinned(TIME_POINTS)
        eta = stability_at(
            steady_state(self._modelled, claim.set_points, load, renewable, path.conditions)
        ).eta
        known = 1.0 if held else np.nan  # a lost plant has no final values
        power, voltage = known * path.final_power, known * path.final_bus_voltage
        excess = self._limits.excess(power, voltage, known * path.final_line_flow)
        output_kw, terms = power.real * grid.base_kva, np.array([dg.cost for dg in grid.case.dg]).T
        hertz = grid.case.frequency_hz
        realised = Realised(
            t=stored.t,
            x=stored.x,
            outcome=int(path.outcome),
            lost_at_s=path.lost_at,
            reason=path.reason,
            load_kw=load.real * grid.base_kva,
            load_kvar=load.imag * grid.base_kva,
            renewable_kw=renewable * grid.base_kva,
            p_kw=output_kw,
            q_kvar=power.imag * grid.base_kva,
            bus_v_pu=voltage,
            frequency_hz=known * hertz * path.final_frequency,
            frequency_min_hz=hertz * path.frequency_min,
            frequency_max_hz=hertz * path.frequency_max,
            v_min_pu=path.voltage_min,
            v_max_pu=path.voltage_max,
            cost_per_h=known * np.nansum(np.polyval(terms, output_kw)),
            eta=eta,
            abscissa=path.abscissa,
            violated=self._broken(np.nan_to_num(excess), eta),
            violated_at_forecast_load=self._broken_by_renewables(claim),
            limited_s=path.limited_s,
        )
        return realised, path.final_currents

    def _follow(self, claim: Claim, load: Complexes, renewable: Floats) -> Trajectory:
        """The plant starts, and restarts after a loss, on the equilibrium that was dispatched."""
        begin = claim.slot * SLOT_SECONDS
        conditions = fold_events(self._grid.case, events_between(self._events, 0, begin))
        state, currents = None, None
        if self._previous is not None and self._previous.plant.outcome == Verdict.HELD:
            state, currents = self._previous.plant.x[-1], self._previous.carried.currents
        elif claim.state is not None:
            state = self._grid.states.filled(np.nan)
            state[self._model.states.positions_in(self._grid.states)] = claim.state
        events = events_between(self._events, begin, begin + SLOT_SECONDS)
        return follow(
            self._plant, state, claim.set_points, load, renewable, SLOT_SECONDS, events, conditions, currents
        )

    def _broken_by_renewables(self, claim: Claim) -> Bools:
        """The error model's own test: the renewables that occurred, with all else as dispatched."""
        model, timeline = self._model, self._experiment.timeline
        load = model.nominal_load * timeline.load_forecast[claim.slot]
        renewable = model.rated * timeline.renewable[claim.slot] * claim.share
        point = steady_state(model, claim.set_points, load, renewable)
        if point is None:
            return np.ones(len(self._limits.names) + 1, dtype=bool)
        return self._broken(excess_at(self._limits, point.flow, point), stability_at(point).eta)
