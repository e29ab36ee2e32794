"""The dispatcher's half of a slot: set points, and what it claims about each draw of the ensemble."""

from typing import Any

import numpy as np

from opf import Certificates, Dispatch, Dispatcher, Linearisation, WarmStart, certificates, state_of
from scenarios.base import random_stream
from scenarios.plant import build_grid
from studies.experiment import Experiment
from studies.loop._claim import Claim
from studies.store import Record

_WARM = "carry/warm_"


class SlotDispatcher:
    """Dispatches slots in order, each from the last one's solution. `previous` is that slot's record."""

    def __init__(self, experiment: Experiment, previous: Record | None) -> None:
        self._experiment, self._grid = experiment, build_grid(experiment.case)
        self._dispatcher = Dispatcher(self._grid, experiment.options.dispatch)
        carried: dict[str, Any] = {
            key.removeprefix(_WARM): np.asarray(v)[()]
            for key, v in (previous or {}).items()
            if key.startswith(_WARM)
        }
        self._warm = WarmStart(**carried) if carried else None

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
            claimed = Certificates.missing(options.samples, len(grid.state_scale))
        else:
            claimed = certificates(dispatch.point, draws * grid.rated)
        record = self._record(dispatch) | {"samples/eta": claimed.eta, "samples/abscissa": claimed.abscissa}
        state = None if dispatch.point is None else state_of(dispatch.point)
        return Claim(
            slot, dispatch.set_points, dispatch.share, state, dispatch.stability, draws, claimed, record
        )

    def _record(self, dispatch: Dispatch) -> dict[str, Any]:
        grid, base, point = self._grid, self._grid.base_kva, dispatch.point
        modes = np.full(len(grid.state_scale), complex(np.nan, np.nan))
        bus_voltage = np.full(len(grid.bus_node), np.nan)
        if point is not None:
            modes = np.sort_complex(np.linalg.eigvals(Linearisation(point).matrix))[::-1]
            bus_voltage = abs(point.voltage[grid.bus_node])
        binding = np.zeros(len(self._dispatcher.limits.names) + 1, dtype=bool)
        binding[list(dispatch.binding)] = True
        warm = {_WARM + name: value for name, value in vars(dispatch.warm).items()} if dispatch.warm else {}
        return warm | {
            "slots/status": dispatch.status,
            "slots/reason": dispatch.reason,
            "slots/p_set_kw": dispatch.set_points.p * base,
            "slots/q_set_kvar": dispatch.set_points.q * base,
            "slots/v_set_pu": dispatch.set_points.v,
            "slots/load_kw": dispatch.load.real * base,
            "slots/load_kvar": dispatch.load.imag * base,
            "slots/renewable_kw": dispatch.renewable * base,
            "slots/curtailment": 1 - dispatch.share,
            "slots/bus_v_pu": bus_voltage,
            "slots/eta": dispatch.stability.eta,
            "slots/eta_quantile": dispatch.eta_quantile,
            "slots/abscissa": dispatch.stability.abscissa,
            "slots/eigenvalue_re": modes.real,
            "slots/eigenvalue_im": modes.imag,
            "slots/expected_cost_per_h": dispatch.expected_cost_per_h,
            "slots/iterations": dispatch.iterations,
            "slots/corrections": dispatch.corrections,
            "slots/binding": binding,
        }
