"""A slot's dispatch: search, verify on the nonlinear model, correct, and report."""

from dataclasses import replace

import numpy as np

from opf.constraints import (
    SLACK,
    Limits,
    aimed_band,
    at_charge,
    further_constraints,
    ramp_bounds,
    security_limits,
    while_starting,
    without_charge,
)
from opf.flow import PowerFlow
from opf.options import FAILED_STATUSES, DispatchOptions
from opf.slot._correction import CORRECTIONS
from opf.slot._diagnosis import NAMED, explain, no_equilibrium, violations
from opf.slot._guard import Guard
from opf.slot._iterate import Iterate, linearise, settle
from opf.slot._prices import prices_of
from opf.slot._problem import SlotProblem
from opf.slot._result import Dispatch, result_of
from opf.slot._search import Search, search, search_again
from opf.slot._shortage import at_overload, drains_a_battery
from opf.slot._steering import UNSTEERED, Steering
from opf.slot._surplus import (
    at_light_load,
    broken_by_surplus,
    curtailing_last,
    curtails_needlessly,
    load_is_too_light,
)
from opf.slot._verification import Verification, verify
from opf.slot._warm_start import WarmStart
from opf.small_signal import Stability
from scenarios.base import Complexes, Floats
from scenarios.plant import Batteries, Grid, Outages, SetPoints
from scenarios.uncertainty import ForecastErrors

_ATTEMPTS = 8


class Dispatcher:
    """Solves slots of one grid. An island brings its own `limits` and `outages`."""

    def __init__(
        self,
        grid: Grid,
        options: DispatchOptions | None = None,
        limits: Limits | None = None,
        outages: Outages | None = None,
    ) -> None:
        self.grid = grid
        self.options = options or DispatchOptions()
        self.flow = PowerFlow(grid)
        self.limits = limits or security_limits(grid)
        self.outages = None if self.options.unsecured else outages or Outages.of(grid.case)
        self._further = further_constraints(grid, self.options)

    def dispatch(
        self,
        load: Complexes,
        forecast: Floats,
        errors: ForecastErrors | None = None,
        *,
        seed: int = 0,
        slot: int = 0,
        warm: WarmStart | None = None,
        steering: Steering = UNSTEERED,
        patterns: Complexes | None = None,
    ) -> Dispatch:
        """Set points for load [bus] and forecast renewables [renewable], both per unit.

        `errors` are of the renewables, and then of each of the load's `patterns` [pattern, bus].
        """
        problem = self._problem(load, forecast, errors, patterns=patterns, steering=steering)
        problem = replace(problem, seed=seed, slot=slot)
        if self.outages is None:
            return _solved(problem, warm)
        charge = Batteries.of(self.grid).start if steering.charge is None else steering.charge
        return _secured(problem, warm, Guard.of(self.grid, self.outages, charge, self.limits.dg_labels))

    def unverified(
        self,
        load: Complexes,
        forecast: Floats,
        errors: ForecastErrors,
        *,
        patterns: Complexes,
        steering: Steering,
    ) -> Iterate | None:
        """The linear model's optimum, or its least-violating point, whatever the batteries hold."""
        problem = self._problem(load, forecast, errors, patterns=patterns, steering=steering)
        found = _cold_search(replace(problem, limits=without_charge(self.limits)))
        return None if found is None else found.best

    def _problem(
        self,
        load: Complexes,
        forecast: Floats,
        errors: ForecastErrors | None,
        *,
        patterns: Complexes | None,
        steering: Steering,
    ) -> SlotProblem:
        if errors is None or not self.options.uncertain:
            errors = ForecastErrors.none(len(forecast))
            patterns = None
        batteries = aimed_band(self.grid)
        charge = batteries.start if steering.charge is None else steering.charge
        limits = at_charge(self.limits, batteries, charge)
        return SlotProblem(
            flow=self.flow,
            options=self.options,
            load=load,
            forecast=forecast,
            errors=errors,
            patterns=np.empty((0, len(load)), complex) if patterns is None else patterns,
            drawn_grids=self.options.uncertain and self.grid.case.tolerance.any,
            limits=while_starting(limits, self.grid, steering.previous),
            further=self._further,
            bounds=tuple(ramp_bounds(self.grid, limits, steering.previous)),
            prices=prices_of(self.grid, steering, forecast.sum()),
            steering=steering,
        )


def _solved(problem: SlotProblem, warm: WarmStart | None) -> Dispatch:
    found = _first_search(problem, warm)
    if found is None:
        return _without_equilibrium(problem)
    if curtails_needlessly(problem, found.best):
        problem, found = curtailing_last(problem, found)
    if _may_burn_power(problem, found.best):
        light = at_light_load(problem, found.best)
        if not light.best.feasible:
            certain = linearise(problem.certain(), light.best.point, light.best.share)
            return _failed(problem, [found, light], certain)
        if not found.best.feasible:
            found = light
    if not found.best.feasible and found.solver_failed:
        reason = "the master problem's solver failed before a point within the limits was found"
        return replace(result_of(problem, [found]), status="unverified", reason=reason)
    if not found.best.feasible:
        return _infeasible(problem, found)
    if not problem.uncertain:
        return result_of(problem, [found])
    return _verified(problem, found)


def _secured(problem: SlotProblem, warm: WarmStart | None, guard: Guard) -> Dispatch:
    """Until the guard has nothing to add. It only ever adds, so that ends."""
    while True:
        dispatch = _solved(replace(problem, further=problem.further + guard.constraints), warm)
        if dispatch.point is None or dispatch.status in FAILED_STATUSES:
            return dispatch
        if (sharper := guard.sharpened(dispatch.point)) is None:
            return dispatch
        guard, warm = sharper, dispatch.warm


def _first_search(problem: SlotProblem, warm: WarmStart | None) -> Search | None:
    """From the last slot's solution; if that leads to no optimum, from scratch."""
    found = None if warm is None else _warm_search(problem, warm)
    if found is None:
        return _cold_search(problem)
    if found.best.feasible and found.converged:
        return found
    cold = _cold_search(problem)
    if cold is None or (found.best.feasible and not cold.best.feasible):
        return found
    return cold


def _warm_search(problem: SlotProblem, warm: WarmStart) -> Search | None:
    start = settle(problem, SetPoints(*warm.set_points.reshape(3, -1)), warm.share, warm.voltage)
    return None if start is None else search(problem, start, warm.hessian)


def _cold_search(problem: SlotProblem) -> Search | None:
    """From the first of three starts that has an equilibrium."""
    network = problem.grid.case.network
    middle = (network.v_min_pu + network.v_max_pu) / 2
    for voltage, share in ((middle, 1.0), (network.v_max_pu, 1.0), (max(middle, 1.0), 0.0)):
        start = settle(problem, _proportional(problem, voltage), share)
        if start is not None:
            return search(problem, start)
    return None


def _proportional(problem: SlotProblem, voltage: float) -> SetPoints:
    """Set points that share the net load by capacity, and drive no current through a tap."""
    capacity = np.array([dg.p_max_kw for dg in problem.grid.case.dg])
    if not capacity.any():  # an island of DGs that give only reactive power
        capacity = np.ones(len(capacity))
    net_load = -problem.grid.injection(problem.load, problem.forecast).sum()
    power = net_load * capacity / capacity.sum()
    return SetPoints(power.real, power.imag, voltage * problem.flow.levels[: len(capacity)])


def _without_equilibrium(problem: SlotProblem) -> Dispatch:
    return Dispatch(
        status="infeasible",
        reason=no_equilibrium(problem),
        set_points=_proportional(problem, problem.grid.case.network.v_max_pu),
        share=1.0,
        load=problem.load,
        renewable=problem.forecast,
        stability=Stability.uncertified(np.nan, len(problem.grid.states.awake)),
    )


def _may_burn_power(problem: SlotProblem, best: Iterate) -> bool:
    """The paper's problem may meet its limits in any way. With storage, needless losses are none."""
    return (problem.prices.spares_losses or not best.feasible) and load_is_too_light(problem, best)


def _infeasible(problem: SlotProblem, found: Search) -> Dispatch:
    searches = [found]
    if found.best.share < 1:
        searches.append(_curtailing_only_to_cure(problem, found.best))
    best = searches[-1].best
    certain = search_again(problem.certain(), best).best if problem.uncertain else best
    if drains_a_battery(problem, best):
        searches.append(at_overload(problem, best))
    return _failed(problem, searches, certain)


def _failed(problem: SlotProblem, searches: list[Search], certain: Iterate) -> Dispatch:
    """`certain` is the least-violating point without the errors."""
    best = searches[-1].best
    return replace(
        result_of(problem, searches),
        status="infeasible",
        reason=explain(problem, best, certain),
        violations=violations(problem, best),
    )


def _curtailing_only_to_cure(problem: SlotProblem, curtailed: Iterate) -> Search:
    """Renewables are not given up to lessen a violation that remains anyway, unless a surplus causes it."""
    uncurtailed = search_again(replace(problem, may_curtail=False), curtailed)
    worth_curtailing = (curtailed.violation <= SLACK) | broken_by_surplus(problem, uncurtailed.best)
    if not (worth_curtailing & (uncurtailed.best.violation > SLACK)).any():
        return uncurtailed
    least = np.where(curtailed.violation > SLACK, curtailed.violation, 0.0)
    worse = np.maximum(curtailed.violation, uncurtailed.best.violation)
    return search(problem, curtailed, allowed=np.where(worth_curtailing, least, worse))


def _verified(problem: SlotProblem, found: Search) -> Dispatch:
    """Each attempt is verified on draws that no correction has seen."""
    correct = CORRECTIONS[problem.options.correction]
    searches = [found]
    checks = [verify(problem, found.best, attempt=0)]
    while _worth_correcting(checks):
        corrected = correct(problem, found, checks[-1])
        if corrected is None:
            break
        problem = corrected
        found = search_again(problem, found.best, found.hessian)
        if not found.best.feasible:
            break
        searches.append(found)
        checks.append(verify(problem, found.best, attempt=len(checks)))

    # Fall back on the last attempt that held, if any did.
    if any(check.holds for check in checks):
        while not checks[-1].holds:
            del searches[-1], checks[-1]
    result = replace(result_of(problem, searches), verifications=tuple(checks))
    if checks[-1].holds or problem.options.correction == "none":
        return result
    return replace(result, status="unverified", reason=_why_unverified(problem, checks[-1]))


def _worth_correcting(checks: list[Verification]) -> bool:
    """A margin that is too wide is trimmed only once."""
    if len(checks) >= _ATTEMPTS:
        return False
    return not checks[-1].holds or (len(checks) == 1 and bool(checks[0].wasteful.any()))


def _why_unverified(problem: SlotProblem, check: Verification) -> str:
    failing = ", ".join(
        f"{problem.chance_rows[row].name} in {check.violations[row]} of {check.draws[row]}"
        for row in np.flatnonzero(check.failed)[:NAMED]
    )
    return f"no correction held on nonlinear draws: {failing}"
