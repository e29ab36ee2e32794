"""The datasets of a results file: the one table that writing, reading and comparing share."""

from dataclasses import dataclass

import numpy as np

from opf import security_limits
from scenarios.plant import build_grid
from studies.experiment import Experiment

FORMAT = "microgrid-testbed results"
FORMAT_VERSION = 1
TIME_POINTS = 257


@dataclass(frozen=True)
class Field:
    """A dataset with one entry a slot: `slot` is its first axis, before `axes`."""

    path: str
    axes: tuple[str, ...]
    units: str
    meaning: str
    dtype: str = "f8"  # "text" for strings


_STATE_UNITS = "rad (alpha), pu (w, v)"

FIELDS = (
    Field("slots/status", (), "1", "optimal, feasible, unverified or infeasible", "text"),
    Field("slots/reason", (), "1", "why the status is not optimal", "text"),
    Field("slots/p_set_kw", ("dg",), "kW", "active power set point"),
    Field("slots/q_set_kvar", ("dg",), "kvar", "reactive power set point"),
    Field("slots/v_set_pu", ("dg",), "pu", "voltage set point"),
    Field("slots/load_kw", ("bus",), "kW", "active load dispatched for"),
    Field("slots/load_kvar", ("bus",), "kvar", "reactive load dispatched for"),
    Field("slots/renewable_kw", ("renewable",), "kW", "forecast, after curtailment"),
    Field("slots/curtailment", (), "1", "share of the renewables that is curtailed"),
    Field("slots/bus_v_pu", ("bus",), "pu", "voltage at the forecast"),
    Field("slots/eta", (), "1/s", "stability index at the forecast; NaN if unstable"),
    Field("slots/eta_quantile", (), "1/s", "eta plus its margin for the forecast errors"),
    Field("slots/abscissa", (), "1/s", "largest real part of the eigenvalues"),
    Field("slots/eigenvalue_re", ("mode",), "1/s", "eigenvalues at the forecast, least damped first"),
    Field("slots/eigenvalue_im", ("mode",), "rad/s", "their imaginary parts"),
    Field("slots/expected_cost_per_h", (), "1/h", "expected generation cost"),
    Field("slots/iterations", (), "1", "iterations of the master problem", "i4"),
    Field("slots/corrections", (), "1", "corrections after nonlinear verification", "i4"),
    Field("slots/binding", ("limit",), "1", "1 where the dispatch has no room left in a limit", "i1"),
    Field("slots/violations", ("limit",), "1", "samples that break each limit", "i4"),
    Field("slots/probe_slope", (), "1/s", "simulated d ln W/dt along Phi's top eigenvector"),
    Field("slots/probe_agrees", (), "1", "1 where that slope equals eta", "i1"),
    Field("slots/network_residual", (), "pu", "the simulator's worst network mismatch"),
    Field("slots/integration_error", (), "1", "its worst error estimate, relative to the amplitude"),
    Field("samples/renewable_kw", ("sample", "renewable"), "kW", "injected"),
    Field("samples/eta", ("sample",), "1/s", "the draw's own stability index; NaN if unstable"),
    Field("samples/abscissa", ("sample",), "1/s", "the draw's own abscissa"),
    Field("samples/decay_rate", ("sample",), "1/s", "of the amplitude, fitted from the trajectory"),
    Field("samples/envelope_ratio", ("sample",), "1", "max W(t) / (W(0) e^(eta t)), own eta"),
    Field("samples/promised_ratio", ("sample",), "1", "the same against eta_max"),
    Field("samples/amplitude_ratio", ("sample",), "1", "max |dx(t)| / (|dx(0)| e^(eta t))"),
    Field("samples/promise_kept", ("sample",), "1", "1 where W stayed under e^(eta_max t)", "i1"),
    Field("samples/limits_broken", ("sample",), "1", "how many limits the draw breaks", "i4"),
    Field("samples/verdict", ("sample",), "1", "see flag_meanings", "i1"),
    Field("traces/t", ("time",), "s", "time since the renewables stepped"),
    Field("traces/x", ("trace", "time", "state"), _STATE_UNITS, "states of the first samples, unscaled"),
    Field("traces/energy", ("trace", "time"), "1", "W(t) / W(0)"),
    Field("plant/t", ("time",), "s", "time since the slot began"),
    Field("plant/x", ("time", "state"), _STATE_UNITS, "states, unscaled; NaN for a tripped DG"),
    Field("plant/outcome", (), "1", "see flag_meanings", "i1"),
    Field("plant/lost_at_s", (), "s", "when the plant was lost; NaN if it held"),
    Field("plant/reason", (), "1", "how it was lost", "text"),
    Field("plant/load_kw", ("bus",), "kW", "active load that occurred, before events"),
    Field("plant/load_kvar", ("bus",), "kvar", "reactive load that occurred, before events"),
    Field("plant/renewable_kw", ("renewable",), "kW", "injected, before events"),
    Field("plant/p_kw", ("dg",), "kW", "output at the end of the slot"),
    Field("plant/q_kvar", ("dg",), "kvar", "output at the end of the slot"),
    Field("plant/bus_v_pu", ("bus",), "pu", "voltage at the end of the slot"),
    Field("plant/frequency_hz", (), "Hz", "at the end of the slot"),
    Field("plant/frequency_min_hz", (), "Hz", "lowest of any DG in the slot"),
    Field("plant/frequency_max_hz", (), "Hz", "highest of any DG in the slot"),
    Field("plant/v_min_pu", (), "pu", "lowest of any bus in the slot"),
    Field("plant/v_max_pu", (), "pu", "highest of any bus in the slot"),
    Field("plant/cost_per_h", (), "1/h", "generation cost at the end of the slot"),
    Field("plant/eta", (), "1/s", "stability index for the load and renewables that occurred"),
    Field("plant/abscissa", (), "1/s", "of the plant's last equilibrium"),
    Field("plant/violated", ("limit",), "1", "1 where the plant ends outside a limit", "i1"),
    Field(
        "plant/violated_at_forecast_load", ("limit",), "1", "the same for the renewables' error alone", "i1"
    ),
)


def axis_labels(experiment: Experiment) -> dict[str, np.ndarray]:
    """The values along each axis but `slot`. DGs, renewables and buses are in file order."""
    case, options, grid = experiment.case, experiment.options, build_grid(experiment.case)
    return {
        "dg": np.arange(1, len(case.dg) + 1),
        "renewable": np.arange(1, len(case.renewable) + 1),
        "bus": np.array([bus.id for bus in case.network.bus]),
        "limit": np.array([*security_limits(grid).names, "eta_max"], dtype=object),
        "state": np.array(grid.state_names, dtype=object),
        "mode": np.arange(len(grid.state_names)),
        "sample": np.arange(options.samples),
        "trace": np.arange(min(options.traces, options.samples)),
        "time": np.arange(TIME_POINTS),
    }
