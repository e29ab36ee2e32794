"""The dispatcher's half of a slot: set points, and what it claims about each draw of the ensemble."""

import numpy as np

from opf import Certificates, Dispatch, Dispatcher, WarmStart, abscissa_with_lines, certificates, state_of
from opf.small_signal import linearised
from scenarios.base import random_stream
from studies.experiment import Experiment
from studies.loop._claim import Claim
from studies.store import Dispatched


class SlotDispatcher:
    """Dispatches slots in order, each from the last one's solution."""

    def __init__(self, experiment: Experiment, warm: WarmStart | None) -> None:
        self._experiment, self._grid = experiment, experiment.grid
        self._dispatcher = Dispatcher(self._grid, experiment.options.dispatch)
        self._warm = warm

    def claim(self, slot: int) -> Claim:
        grid, options, timeline = self._grid, self._experiment.options, self._experiment.timeline
        forecast = timeline.renewable_forecast[slot]
        errors = self._experiment.error_model.at(forecast)
        load = grid.nominal_load * timeline.load_forecast[slot]
        dispatch = self._dispatcher.dispatch(
            load, grid.rated * forecast, errors, seed=options.seed, slot=slot, warm=self._warm
        )
        self._warm = dispatch.warm
        drawn = errors.sample(random_stream(options.seed, slot, "ensemble"), options.samples)
        draws = dispatch.share * (forecast + drawn)
        if dispatch.point is None:
            claimed = Certificates.missing(options.samples, len(grid.states))
        else:
            claimed = certificates(dispatch.point, draws * grid.rated)
        state = None if dispatch.point is None else state_of(dispatch.point)
        return Claim(
            slot,
            dispatch.set_points,
            dispatch.share,
            state,
            dispatch.stability,
            draws,
            claimed,
            self._record(dispatch),
            dispatch.warm,
        )

    def _record(self, dispatch: Dispatch) -> Dispatched:
        grid, base, point = self._grid, self._grid.base_kva, dispatch.point
        modes = np.full(len(grid.states), complex(np.nan, np.nan))
        bus_voltage = np.full(len(grid.bus_node), np.nan)
        if point is not None:
            modes = np.sort_complex(np.linalg.eigvals(linearised(point).matrix))[::-1]
            bus_voltage = abs(point.voltage[grid.bus_node])
        binding = np.zeros(len(self._dispatcher.limits.names) + 1, dtype=bool)
        binding[list(dispatch.binding)] = True
        return Dispatched(
            status=dispatch.status,
            reason=dispatch.reason,
            p_set_kw=dispatch.set_points.p * base,
            q_set_kvar=dispatch.set_points.q * base,
            v_set_pu=dispatch.set_points.v,
            load_kw=dispatch.load.real * base,
            load_kvar=dispatch.load.imag * base,
            renewable_kw=dispatch.renewable * base,
            curtailment=1 - dispatch.share,
            bus_v_pu=bus_voltage,
            eta=dispatch.stability.eta,
            eta_quantile=dispatch.eta_quantile,
            abscissa=dispatch.stability.abscissa,
            eigenvalue_re=modes.real,
            eigenvalue_im=modes.imag,
            expected_cost_per_h=dispatch.expected_cost_per_h,
            iterations=dispatch.iterations,
            corrections=dispatch.corrections,
            binding=binding,
            abscissa_with_lines=abscissa_with_lines(point),
        )
