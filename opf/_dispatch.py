"""A slot's dispatch: search, verify on the nonlinear model, correct, and report."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from opf._correction import CORRECTIONS
from opf._diagnosis import Violation, explain, no_equilibrium, violations
from opf._master import Master
from opf._options import DispatchOptions
from opf._problem import Iterate, SlotProblem
from opf._search import Search, search
from opf._steering import UNSTEERED, Steering, ramps
from opf._verification import Verification, verify
from opf._warm_start import WarmStart
from opf.flow import SLACK, Family, Limits, OperatingPoint, PowerFlow, security_limits
from opf.small_signal import INDEX_SOLVERS, Stability, index_of, linearised
from scenarios.base import Complexes, Floats
from scenarios.plant import Batteries, Grid, SetPoints
from scenarios.uncertainty import ForecastErrors

Status = Literal["optimal", "feasible", "unverified", "infeasible"]

_ATTEMPTS = 8
_BOUNDLESS = 10.0  # per unit of the DGs' capacity


@dataclass(frozen=True, eq=False)
class Dispatch:
    """`feasible` meets every limit but stopped short of the optimum; `unverified` failed on the nonlinear
    draws; `infeasible` carries the least-violating set points. `reason` explains all three."""

    status: Status
    reason: str
    set_points: SetPoints
    share: float  # of the renewables, after curtailment
    load: Complexes  # [bus]
    renewable: Floats  # [renewable], the forecast after curtailment
    stability: Stability
    point: OperatingPoint | None = None  # None if the power flow has no solution
    expected_cost_per_h: float = np.nan
    eta_quantile: float = np.nan  # eta plus its margin for the errors; NaN without the stability constraint
    iterations: int = 0
    limit_names: tuple[str, ...] = ()  # of the rows that `binding` and `verifications` refer to
    binding: tuple[int, ...] = ()
    violations: tuple[Violation, ...] = ()
    verifications: tuple[Verification, ...] = ()  # one for each attempt; the last is of these set points
    path: tuple[Iterate, ...] = ()  # the accepted iterates of every attempt
    warm: WarmStart | None = None
    margins: Floats | None = None  # [binding row, cause], per unit like the row's excess

    @property
    def corrections(self) -> int:
        return max(len(self.verifications) - 1, 0)


class Dispatcher:
    """Solves slots of one grid. An island brings its own `limits`."""

    def __init__(
        self, grid: Grid, options: DispatchOptions | None = None, limits: Limits | None = None
    ) -> None:
        self.grid, self.options = grid, options or DispatchOptions()
        self.flow, self.limits = PowerFlow(grid), limits or security_limits(grid)
        families = [Family(family) for family in np.unique(self.limits.family)]
        families += [Family.STABILITY] * self.options.stabilising
        families += [Family.RAMP] * bool(np.isfinite(ramps(grid)).any())
        self._master = Master(2 * grid.n_dg, families, grid.case.risk.eta_max)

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
        problem = self._problem(load, forecast, errors, patterns, steering, seed, slot)
        found = self._first_search(problem, warm)
        if found is None:
            setting = _proportional(problem, self.grid.case.network.v_max_pu)
            unknown = Stability.uncertified(np.nan, len(self.grid.states))
            return Dispatch("infeasible", no_equilibrium(problem), setting, 1.0, load, forecast, unknown)
        if not found.best.feasible and found.solver_failed:
            reason = "the master problem's solver failed before a point within the limits was found"
            return replace(self._result(problem, [found]), status="unverified", reason=reason)
        if not found.best.feasible:
            return self._infeasible(problem, found)
        if not problem.uncertain:
            return self._result(problem, [found])
        return self._verified(problem, found)

    def unverified(
        self,
        load: Complexes,
        forecast: Floats,
        errors: ForecastErrors,
        patterns: Complexes,
        steering: Steering,
    ) -> Iterate | None:
        """The linear model's optimum, or its least-violating point, whatever the batteries hold."""
        problem = self._problem(load, forecast, errors, patterns, steering)
        bound = np.where(self.limits.family == Family.CHARGE, _BOUNDLESS, self.limits.bound)
        found = self._first_search(replace(problem, limits=replace(self.limits, bound=bound)), None)
        return found.best if found else None

    def _problem(
        self,
        load: Complexes,
        forecast: Floats,
        errors: ForecastErrors | None,
        patterns: Complexes | None,
        steering: Steering,
        seed: int = 0,
        slot: int = 0,
    ) -> SlotProblem:
        limits = self.limits
        if errors is None or not self.options.uncertain:
            errors, patterns = ForecastErrors.none(len(forecast)), None
        if steering.charge is not None:
            limits = limits.at_charge(Batteries.of(self.grid), steering.charge)
        return SlotProblem(
            self.flow,
            limits,
            self.options,
            load,
            forecast,
            errors,
            seed,
            slot,
            steering=steering,
            patterns=np.empty((0, len(load)), complex) if patterns is None else patterns,
            drawn_grids=self.options.uncertain and self.grid.case.tolerance.any,
        )

    def _search(self, problem: SlotProblem, start: Iterate, hessian: Floats | None = None) -> Search:
        share = start.share if problem.may_curtail else 1.0
        here = problem.start(start.point.setting, share, start.point.voltage)
        return search(problem, self._master, here or problem.linearise(start.point, start.share), hessian)

    def _first_search(self, problem: SlotProblem, warm: WarmStart | None) -> Search | None:
        """From the last slot's solution; if that leads to no optimum, from scratch."""
        found = None
        if warm is not None:
            here = problem.start(SetPoints(*warm.set_points.reshape(3, -1)), warm.share, warm.voltage)
            found = None if here is None else search(problem, self._master, here, warm.hessian)
            if found is not None and found.best.feasible and found.converged:
                return found
        network = self.grid.case.network
        middle = (network.v_min_pu + network.v_max_pu) / 2
        for volt, share in ((middle, 1.0), (network.v_max_pu, 1.0), (max(middle, 1.0), 0.0)):
            if (here := problem.start(_proportional(problem, volt), share)) is not None:
                cold = search(problem, self._master, here)
                return found if found is not None and found.best.feasible and not cold.best.feasible else cold
        return found

    def _infeasible(self, problem: SlotProblem, found: Search) -> Dispatch:
        searches = [found]
        if found.best.share < 1:  # curtail only for the limits that it cures
            whole = self._search(replace(problem, may_curtail=False), found.best)
            incurable = found.best.violation > SLACK
            if (whole.best.violation[~incurable] > SLACK).any():
                allowed = np.where(incurable, np.maximum(found.best.violation, whole.best.violation), 0.0)
                whole = search(problem, self._master, found.best, allowed=allowed)
            searches.append(whole)
        best = certain = searches[-1].best
        if problem.uncertain:
            certain = self._search(problem.certain(), best).best
        return replace(
            self._result(problem, searches),
            status="infeasible",
            reason=explain(problem, best, certain),
            violations=violations(problem, best),
        )

    def _verified(self, problem: SlotProblem, found: Search) -> Dispatch:
        """Each attempt is verified on draws that no correction has seen."""
        searches, checks = [found], [verify(problem, found.best, 0)]
        while len(checks) < _ATTEMPTS and (
            not checks[-1].holds or (len(checks) == 1 and checks[0].wasteful.any())
        ):
            corrected = CORRECTIONS[self.options.correction](problem, found, checks[-1], self._search)
            if corrected is None:
                break
            problem, found = corrected, self._search(corrected, found.best, found.hessian)
            if not found.best.feasible:
                break
            searches.append(found)
            checks.append(verify(problem, found.best, len(checks)))
        kept = max((k for k, check in enumerate(checks) if check.holds), default=len(checks) - 1) + 1
        result = replace(self._result(problem, searches[:kept]), verifications=tuple(checks[:kept]))
        last = checks[kept - 1]
        if last.holds or self.options.correction == "none":
            return result
        failing = ", ".join(
            f"{problem.names[row]} in {last.violations[row]} of {last.draws[row]}"
            for row in np.flatnonzero(last.failed)[:4]
        )
        return replace(
            result, status="unverified", reason=f"no correction held on nonlinear draws: {failing}"
        )

    def _result(self, problem: SlotProblem, searches: list[Search]) -> Dispatch:
        found = searches[-1]
        best, point = found.best, found.best.point
        stability = index_of(linearised(point), INDEX_SOLVERS[self.options.index_solver])
        quantile, binding = np.nan, np.flatnonzero(best.binding[: len(problem.names)])
        if self.options.stabilising and stability.stable:
            quantile = self.grid.case.risk.eta_max * (1 - best.excess[len(self.limits.names)])
        return Dispatch(
            status="optimal" if found.converged else "feasible",
            reason=""
            if found.converged
            else "every limit holds, but the search stopped short of the optimum",
            set_points=point.setting,
            share=best.share,
            load=problem.load,
            renewable=point.renewable,
            stability=stability,
            point=point,
            expected_cost_per_h=best.expected_cost,
            eta_quantile=quantile,
            iterations=sum(each.iterations for each in searches),
            limit_names=problem.names,
            binding=tuple(binding.tolist()),
            margins=_margins_by_cause(problem, best)[binding],
            path=tuple(iterate for each in searches for iterate in each.path),
            warm=WarmStart(best.set_points, best.share, point.voltage, found.hessian),
        )


def _proportional(problem: SlotProblem, volt: float) -> SetPoints:
    """Set points that share the net load by capacity."""
    capacity = np.array([dg.p_max_kw for dg in problem.grid.case.dg])
    capacity += not capacity.any()  # an island of DGs that give only reactive power
    net = -problem.grid.injection(problem.load, problem.forecast).sum() * capacity / capacity.sum()
    return SetPoints(net.real, net.imag, np.full(len(capacity), volt))


def _margins_by_cause(problem: SlotProblem, at: Iterate) -> Floats:
    """[chance row, cause] each margin, shared out by the causes' parts in the row's variance."""
    variances = at.exposure.variances(problem.grid, problem.errors, at.share)
    total = variances.sum(axis=0)
    return ((at.excess - at.nominal)[: len(total)] * variances / np.where(total > 0, total, 1)).T
