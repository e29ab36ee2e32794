"""A claim's part of the slot's record: the islands as one, each figure by the worst of them."""

from dataclasses import replace

import numpy as np

from opf import CAUSES, abscissa_with_lines, bearable_line_errors
from opf.small_signal import linearised
from scenarios.base import SLOT_HOURS, Complexes, Floats
from scenarios.plant import Batteries, gathered
from studies.deciding import Decision, Live, Observation, Prediction
from studies.experiment import Experiment
from studies.store import Dispatched


def dispatched(
    experiment: Experiment, observation: Observation, decision: Decision, predictions: list[Prediction]
) -> Dispatched:
    """The figures of stability are NaN, until `with_stability` gives them."""
    grid, expected, account = experiment.grid, observation.expected, decision.account
    base, limits = grid.base_kva, len(experiment.rows)
    live = Live.of(grid, [each.island for each in predictions])
    load, available = expected.load * live.buses, expected.renewable * live.sites
    voltages = [
        (each.island.buses, abs(each.point.voltage[each.island.grid.bus_node]))
        for each in predictions
        if each.point
    ]
    unswitched_h = np.where(decision.running == observation.running, observation.unswitched_h, 0)
    drained = SLOT_HOURS * Batteries.of(grid).drain(decision.p_set_kw / base)
    return Dispatched(
        status=account.status,
        reason=account.reason,
        p_set_kw=decision.p_set_kw,
        q_set_kvar=decision.q_set_kvar,
        v_set_pu=decision.v_set_pu,
        running=decision.running,
        unswitched_h=unswitched_h + SLOT_HOURS,
        why_running=tuple(account.why_running) or ("",) * grid.n_dg,
        commitment_remarks=account.commitment_remarks,
        share=decision.share,
        cap_kw=np.broadcast_to(decision.cap_kw, len(grid.rated)),
        asked_p_kw=np.broadcast_to(account.asked_p_kw, grid.n_dg),
        repair=account.repair,
        repair_cost=account.repair_cost,
        load_kw=load.real * base,
        load_kvar=load.imag * base,
        renewable_kw=decision.injected(available, base) * base,
        curtailment=_curtailment(predictions, decision, available, base),
        bus_v_pu=gathered(len(grid.bus_node), voltages),
        eta=np.nan,
        eta_quantile=account.eta_quantile,
        abscissa=np.nan,
        eigenvalue_re=np.full(len(grid.states), np.nan),
        eigenvalue_im=np.full(len(grid.states), np.nan),
        expected_cost_per_h=account.expected_cost_per_h,
        iterations=account.iterations,
        corrections=account.corrections,
        binding=np.broadcast_to(account.binding, limits),
        abscissa_with_lines=np.nan,
        soc=(observation.charge - drained).clip(0, 1),
        planned_p_kw=np.broadcast_to(account.planned_p_kw, grid.n_dg),
        margin=np.broadcast_to(account.margin, (limits, len(CAUSES))),
        line_error_to_bound=np.nan,
        line_error_to_instability=np.nan,
    )


def with_stability(dispatched: Dispatched, predictions: list[Prediction]) -> Dispatched:
    if not predictions:
        return dispatched
    modes = _modes(predictions, len(dispatched.eigenvalue_re))
    bearable = [bearable_line_errors(each.point, each.stability) for each in predictions]
    to_bound, to_instability = np.min(bearable, axis=0)
    return replace(
        dispatched,
        eta=float(np.max([each.stability.eta for each in predictions])),
        abscissa=float(np.max([each.stability.abscissa for each in predictions])),
        abscissa_with_lines=float(np.max([abscissa_with_lines(each.point) for each in predictions])),
        eigenvalue_re=modes.real,
        eigenvalue_im=modes.imag,
        line_error_to_bound=to_bound,
        line_error_to_instability=to_instability,
    )


def _curtailment(predictions: list[Prediction], decision: Decision, available: Floats, base: float) -> float:
    """Weighted by the forecast. In one island with one share it is that share's, even without a forecast."""
    if len(predictions) == 1 and np.isnan(decision.cap_kw).all():
        shares = np.unique(decision.share[predictions[0].island.renewables])
        if len(shares) == 1:
            return float(1 - shares[0])
    return float((available - decision.injected(available, base)).sum() / (available.sum() or 1))


def _modes(predictions: list[Prediction], count: int) -> Complexes:
    """[mode] of all islands, the least damped first; NaN for those that the whole grid has beyond them."""
    found = [np.linalg.eigvals(linearised(each.point).matrix) for each in predictions if each.point]
    ordered = np.sort_complex(np.concatenate([[], *found]))[::-1]
    return np.append(ordered, np.full(count, complex(np.nan, np.nan)))[:count]
