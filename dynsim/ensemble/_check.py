"""Judge a dispatch's promise on an ensemble of steps from the forecast.

Each draw starts on the forecast's equilibrium and moves to its own. One that moves no state beyond rounding
counts as the forecast, and has no decay rate. The probe is taken along Phi's top eigenvector, where the slope
of ln W must equal eta. If the plant has more states than the dispatcher's model, the probe uses the plant's
values without that added detail.
"""

import math
from dataclasses import dataclass, fields

import numpy as np

from dynsim.ensemble._batch import INTERVALS
from dynsim.ensemble._responses import Forecast, Responses, respond_to
from dynsim.integrators import Verdict, march
from dynsim.model import (
    Drive,
    Linearised,
    Plant,
    as_real,
    find_equilibrium,
    flat_start,
)
from dynsim.signals import ENVELOPE_TOLERANCE, energy, envelope_ratio, slowest_decay
from scenarios.base import Complexes, Floats, InputError, Ints
from scenarios.plant import Draws, Grid, SetPoints

PROBE_TOLERANCE = 1e-3  # relative to eta
_PROBE_SIZE = 1e-5
_CHUNK = 128  # samples integrated together
_IN_CACHE = 20  # samples measured together; on a grid of many nodes, integrated together too
_MANY_NODES = 300
_TIME_CONSTANTS = 12.0  # the horizon of a stable plant
_GROWTH_CONSTANTS = 4.0  # of an unstable one: 55-fold growth leaves a small disturbance linear


@dataclass(frozen=True, eq=False)
class Promise:
    """What the dispatcher claims, on the states of `States.in_index`. NaN where it found no index."""

    eta: Floats  # [sample]
    phi: Floats  # [sample, state, state]
    eta_max: float
    nominal_eta: float
    nominal_phi: Floats  # [state, state]
    plant: Plant | None = None  # without the detail that the dispatcher's model lacks; its states are Phi's


@dataclass(frozen=True, eq=False)
class _Samples:
    verdict: Ints  # [sample], `Verdict` as int8
    envelope_ratio: Floats  # [sample], max W(t) / (W(0) e^(eta t)) with the sample's own eta
    promised_ratio: Floats  # [sample], the same with eta_max
    amplitude_ratio: Floats  # [sample], max |dx(t)| / (|dx(0)| e^(eta t))
    decay_rate: Floats  # [sample], 1/s, of the amplitude, signed like the abscissa
    power: Complexes  # [sample, dg], at the sample's equilibrium, like the next three
    bus_voltage: Floats  # [sample, bus]
    line_flow: Floats  # [sample, rated line]
    frequency: Floats  # [sample]
    limited_s: Floats  # [sample], the longest that any source sat at a limit
    x: Floats  # [trace, time, state], absolute and unscaled
    energy: Floats  # [trace, time], W(t) / W(0)


@dataclass(frozen=True, eq=False)
class EnsembleCheck(_Samples):
    """Per unit. A value that does not exist is NaN; a zero draw has ratios of 1 and no decay rate."""

    t: Floats  # [time], s
    abscissa: float  # of the plant itself at the forecast, 1/s
    probe_slope: float  # d ln W/dt at t = 0 along the nominal Phi's top eigenvector
    probe_agrees: bool  # with the nominal eta; False if there is no slope
    network_residual: float  # largest current mismatch at any stage
    error_estimate: float  # largest sum of a sample's step errors, relative to its amplitude


def check_ensemble(
    plant: Plant,
    set_points: SetPoints,
    load: Complexes,
    forecast: Floats,
    samples: Draws | Floats,
    promise: Promise,
    traces: int = 3,
    max_horizon: float = 5.0,
) -> EnsembleCheck:
    """Step from `load` and `forecast` to each sample, and judge. An array steps the renewables alone."""
    draws = Draws.of(samples)
    if not 0 < max_horizon < np.inf:
        raise InputError(f"The horizon must be a positive number of seconds, not {max_horizon}.")
    if len(draws) == 0:
        raise InputError("The ensemble needs at least one sample.")
    at_forecast = plant.drive(set_points, load, forecast)
    nominal = find_equilibrium(plant, at_forecast)
    if nominal is None:
        return _without_start(plant, at_forecast, len(draws), traces, max_horizon)
    constants = _TIME_CONSTANTS if nominal.abscissa < 0 else _GROWTH_CONSTANTS
    t = np.linspace(0, min(max_horizon, constants / max(abs(nominal.abscissa), 1e-9)), INTERVALS + 1)
    count = len(draws)
    chunks = math.ceil(count / (_CHUNK if plant.grid.n_node < _MANY_NODES else _IN_CACHE))
    width = math.ceil(count / chunks)
    start = Forecast(set_points, load, forecast)
    parts = []
    error = residual = 0.0
    for first in range(0, count, width):
        rows = np.minimum(np.arange(first, first + width), count - 1)  # padded: one shape, one compilation
        responses = respond_to(draws[rows], plant, start, nominal, t)
        parts.append(_judge(plant, nominal, t, responses, promise, rows=rows, traces=max(traces - first, 0)))
        error = max(error, responses.error)
        residual = max(residual, responses.residual)
    if (plainer := promise.plant) is None:
        slope = _probe(plant, at_forecast, nominal, promise.nominal_phi)
    else:  # the further states lag, so in the first instant a detailed plant has another slope
        at_forecast = plainer.drive(set_points, load, forecast)
        slope = _probe(plainer, at_forecast, find_equilibrium(plainer, at_forecast), promise.nominal_phi)
    return EnsembleCheck(
        **{
            f.name: np.concatenate([getattr(part, f.name) for part in parts])[:count]
            for f in fields(_Samples)
        },
        t=t,
        abscissa=nominal.abscissa,
        probe_slope=slope,
        probe_agrees=bool(abs(slope - promise.nominal_eta) <= PROBE_TOLERANCE * abs(promise.nominal_eta)),
        network_residual=residual,
        error_estimate=error,
    )


def _judge(
    plant: Plant,
    nominal: Linearised,
    t: Floats,
    responses: Responses,
    promise: Promise,
    rows: Ints,
    traces: int,
) -> _Samples:
    rest = responses.rest
    eta = promise.eta[rows]

    def measured(part: slice) -> tuple[Floats, Floats, Floats]:
        scaled = promised_on = plant.states.in_index(responses.x[part])
        scaled[np.isnan(rest.x[0, part])] = np.nan
        if promise.plant:
            promised_on = _as_promised(scaled, plant.grid, promise.plant.grid)
        size = np.sqrt(np.einsum("sti,sti->st", scaled, scaled))
        return energy(promised_on, promise.phi[rows[part]]), size, slowest_decay(t, scaled, size)

    parts = (measured(slice(first, first + _IN_CACHE)) for first in range(0, len(rows), _IN_CACHE))
    w, amplitude, decay_rate = map(np.concatenate, zip(*parts, strict=True))
    undisturbed = (amplitude[:, 0] == 0) & np.isfinite(eta)

    def ratio(values: Floats, rate: Floats | float) -> Floats:
        return np.where(undisturbed, 1.0, envelope_ratio(t, values, rate))

    own = ratio(w, eta)
    verdict = responses.outcome.copy()
    for column in np.flatnonzero(verdict == Verdict.HELD).tolist():
        if _grows(responses, column, nominal, amplitude[column], decay_rate[column]):
            verdict[column] = Verdict.UNSTABLE
    verdict[(verdict == Verdict.HELD) & (own > 1 + ENVELOPE_TOLERANCE)] = Verdict.ENVELOPE_BROKEN
    return _Samples(
        verdict=verdict,
        envelope_ratio=own,
        promised_ratio=ratio(w, promise.eta_max),
        amplitude_ratio=ratio(amplitude, eta),
        decay_rate=decay_rate,
        power=rest.power[: plant.grid.n_dg].T,
        bus_voltage=np.abs(rest.voltage[plant.grid.bus_node]).T,
        line_flow=responses.line_flow,
        frequency=rest.x[plant.states.frequencies][0],
        limited_s=responses.limited_s,
        x=responses.x[:traces] + np.nan_to_num(rest.x.T[:traces, None]),
        energy=w[:traces] / np.where(w[:traces, :1] == 0, 1, w[:traces, :1]),
    )


def _as_promised(scaled: Floats, detailed: Grid, plainer: Grid) -> Floats:
    """Deviations [..., state] of a detailed plant, on the scaled states of a plainer one.

    A renewable's coupling adds a loop, and the plainer grid's fluxes are then sums of the detailed one's.
    """
    own, promised = detailed.states.awake, plainer.states.awake
    places = promised.positions_in(own)
    seen = scaled[..., places] * (promised.scale / own.scale[places])
    if 0 < promised.n_loop < own.n_loop and detailed.branches and plainer.branches:
        shared = [detailed.branches.labels.index(label) for label in plainer.branches.labels]
        sums = as_real(plainer.branches.linkage @ detailed.branches.loops[shared])
        seen[..., promised.loops] = scaled[..., own.loops] @ sums.T
    return seen


def _grows(
    responses: Responses,
    column: int,
    nominal: Linearised,
    amplitude: Floats,
    decay_rate: float,
) -> bool:
    """Whether a sample is unstable. Where its trajectory leaves doubt, its own modes decide."""
    if responses.anchors[0].plant.grid.drawn_from:  # the nominal modes say nothing of another grid's
        return responses.abscissa(column) > 0
    if amplitude[0] == 0:
        return nominal.abscissa > 0
    if decay_rate < 0 and nominal.abscissa < 0:
        return False
    quarter = len(amplitude) // 4
    if nominal.abscissa > 0 and decay_rate > 0 and amplitude[-quarter:].max() > 2 * amplitude[:quarter].max():
        return True
    # A sample without an equilibrium is here only if its own march found a stable one.
    return responses.abscissa(column) > 0


def _probe(plant: Plant, drive: Drive, nominal: Linearised | None, phi: Floats) -> float:
    """d ln W/dt = 2 dx' Phi f(x + dx) / W on the nonlinear plant, averaged over +dx and -dx."""
    if nominal is None or not np.isfinite(phi).all():
        return np.nan
    states = plant.states
    top = np.linalg.eigh(phi)[1][:, -1]
    slopes = []
    for dx in (_PROBE_SIZE * top, -_PROBE_SIZE * top):
        x = nominal.point.x.copy()
        x[states.awake_positions, 0] += dx / states.awake.scale
        point = plant.solve_network(x, drive, nominal.point)
        slopes.append(2 * dx @ phi @ states.in_index(point.rate[:, 0]) / (dx @ phi @ dx) if point else np.nan)
    return float(np.mean(slopes))


def _without_start(plant: Plant, drive: Drive, count: int, traces: int, horizon: float) -> EnsembleCheck:
    """The forecast has no equilibrium to step from: every sample shares the forecast's fate."""
    grid = plant.grid
    traces = min(traces, count)
    fate = march(plant, drive, flat_start(plant, drive), horizon).outcome

    def unknown(*shape: int) -> Floats:
        return np.full(shape, np.nan)

    return EnsembleCheck(
        verdict=np.full(count, Verdict.NUMERICAL_FAILURE if fate == Verdict.HELD else fate, dtype=np.int8),
        envelope_ratio=unknown(count),
        promised_ratio=unknown(count),
        amplitude_ratio=unknown(count),
        decay_rate=unknown(count),
        power=unknown(count, grid.n_dg) * (1 + 1j),
        bus_voltage=unknown(count, len(grid.bus_node)),
        line_flow=unknown(count, len(grid.rated_line)),
        frequency=unknown(count),
        limited_s=np.zeros(count),
        x=unknown(traces, INTERVALS + 1, len(plant.weight)),
        energy=unknown(traces, INTERVALS + 1),
        t=np.linspace(0, horizon, INTERVALS + 1),
        abscissa=np.nan,
        probe_slope=np.nan,
        probe_agrees=False,
        network_residual=0.0,
        error_estimate=0.0,
    )
