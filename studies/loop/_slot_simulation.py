"""The simulator's half of a slot: the ensemble, and the plant under what really occurred."""

from typing import Any

import numpy as np

from dynsim import ENVELOPE_TOLERANCE, Plant, Promise, Trajectory, Verdict, check_ensemble, follow
from opf import excess_at, security_limits, stability_at, steady_state, violated
from scenarios.base import SLOT_SECONDS, Bools, Complexes, Floats
from scenarios.plant import build_grid, events_between, fold_events
from studies.experiment import Experiment
from studies.loop._claim import Claim
from studies.store import TIME_POINTS, Record


class SlotSimulator:
    """Simulates slots in order, the plant continuing from the last. `previous` is that slot's record."""

    def __init__(self, experiment: Experiment, previous: Record | None) -> None:
        self._experiment, self._previous = experiment, previous
        self._model = build_grid(experiment.case)
        self._grid = build_grid(experiment.plant or experiment.case, base_kva=self._model.base_kva)
        self._plant, self._limits = Plant(self._grid), security_limits(self._model)
        self._events = experiment.options.timed_events

    def record(self, claim: Claim) -> Record:
        """The whole slot's record."""
        self._previous = {**claim.record, **self._ensemble(claim), **self._realised(claim)}
        return self._previous

    def _broken(self, excess: Floats, eta: Floats | float) -> Bools:
        """[limit, ...], with the stability bound last."""
        beyond = 1 - np.asarray(eta) / self._model.case.risk.eta_max
        return violated(np.concatenate([excess, beyond[None]]))

    def _ensemble(self, claim: Claim) -> dict[str, Any]:
        grid, options, timeline = self._grid, self._experiment.options, self._experiment.timeline
        claimed = claim.certificates
        # A plant with other filters scales its states otherwise; W stays the dispatcher's.
        ratio = self._model.state_scale / grid.state_scale
        rescale, nominal = np.outer(ratio, ratio), claim.stability
        renewable = claim.draws * grid.rated
        check = check_ensemble(
            self._plant,
            claim.set_points,
            grid.nominal_load * timeline.load_forecast[claim.slot],
            grid.rated * timeline.renewable_forecast[claim.slot] * claim.share,
            renewable,
            Promise(
                claimed.eta, claimed.phi * rescale, grid.case.risk.eta_max, nominal.eta, nominal.phi * rescale
            ),
            options.traces,
            options.horizon,
        )
        excess = self._limits.excess(check.power.T, check.bus_voltage.T, check.line_flow.T)
        broken = self._broken(excess, claimed.eta)
        survived = check.verdict <= Verdict.ENVELOPE_BROKEN
        return {
            "slots/violations": broken.sum(axis=1),
            "slots/probe_slope": check.probe_slope,
            "slots/probe_agrees": check.probe_agrees,
            "slots/network_residual": check.network_residual,
            "slots/integration_error": check.error_estimate,
            "samples/renewable_kw": renewable * grid.base_kva,
            "samples/decay_rate": check.decay_rate,
            "samples/envelope_ratio": check.envelope_ratio,
            "samples/promised_ratio": check.promised_ratio,
            "samples/amplitude_ratio": check.amplitude_ratio,
            "samples/promise_kept": survived & (check.promised_ratio <= 1 + ENVELOPE_TOLERANCE),
            "samples/limits_broken": broken.sum(axis=0),
            "samples/verdict": check.verdict,
            "traces/t": check.t,
            "traces/x": check.x,
            "traces/energy": check.energy,
        }

    def _realised(self, claim: Claim) -> dict[str, Any]:
        grid, timeline = self._grid, self._experiment.timeline
        load = grid.nominal_load * timeline.load[claim.slot]
        renewable = grid.rated * timeline.renewable[claim.slot] * claim.share
        path = self._follow(claim, load, renewable)
        held, stored = path.outcome == Verdict.HELD, path.thinned(TIME_POINTS)
        eta = stability_at(steady_state(grid, claim.set_points, load, renewable, path.conditions)).eta
        known = 1.0 if held else np.nan  # a lost plant has no final values
        power, voltage = known * path.final_power, known * path.final_bus_voltage
        excess = self._limits.excess(power, voltage, known * path.final_line_flow)
        output_kw, terms = power.real * grid.base_kva, np.array([dg.cost for dg in grid.case.dg]).T
        hertz = grid.case.frequency_hz
        return {
            "plant/t": stored.t,
            "plant/x": stored.x,
            "plant/outcome": int(path.outcome),
            "plant/lost_at_s": path.lost_at,
            "plant/reason": path.reason,
            "plant/load_kw": load.real * grid.base_kva,
            "plant/load_kvar": load.imag * grid.base_kva,
            "plant/renewable_kw": renewable * grid.base_kva,
            "plant/p_kw": output_kw,
            "plant/q_kvar": power.imag * grid.base_kva,
            "plant/bus_v_pu": voltage,
            "plant/frequency_hz": known * hertz * path.final_frequency,
            "plant/frequency_min_hz": hertz * path.frequency_min,
            "plant/frequency_max_hz": hertz * path.frequency_max,
            "plant/v_min_pu": path.voltage_min,
            "plant/v_max_pu": path.voltage_max,
            "plant/cost_per_h": known * np.nansum(np.polyval(terms, output_kw)),
            "plant/eta": eta,
            "plant/abscissa": path.abscissa,
            "plant/violated": self._broken(np.nan_to_num(excess), eta),
            "plant/violated_at_forecast_load": self._broken_by_renewables(claim),
        }

    def _follow(self, claim: Claim, load: Complexes, renewable: Floats) -> Trajectory:
        """The plant starts, and restarts after a loss, on the equilibrium that was dispatched."""
        begin = claim.slot * SLOT_SECONDS
        conditions = fold_events(self._grid.case, events_between(self._events, 0, begin))
        state = claim.state
        if self._previous is not None and self._previous["plant/outcome"] == Verdict.HELD:
            state = self._previous["plant/x"][-1]
        events = events_between(self._events, begin, begin + SLOT_SECONDS)
        return follow(self._plant, state, claim.set_points, load, renewable, SLOT_SECONDS, events, conditions)

    def _broken_by_renewables(self, claim: Claim) -> Bools:
        """The error model's own test: the renewables that occurred, with all else as dispatched."""
        model, timeline = self._model, self._experiment.timeline
        load = model.nominal_load * timeline.load_forecast[claim.slot]
        renewable = model.rated * timeline.renewable[claim.slot] * claim.share
        point = steady_state(model, claim.set_points, load, renewable)
        if point is None:
            return np.ones(len(self._limits.names) + 1, dtype=bool)
        return self._broken(
            excess_at(self._limits, model, point.voltage, point.power), stability_at(point).eta
        )
