"""Why a slot is infeasible, in the user's units."""

from dataclasses import dataclass

import numpy as np

from opf._problem import Iterate, SlotProblem
from opf.flow import SLACK, Family, excess_unit
from scenarios.base import listing
from scenarios.plant import Grid

_BETA_KEYS = {
    Family.ACTIVE_POWER: "beta_generation",
    Family.REACTIVE_POWER: "beta_generation",
    Family.VOLTAGE: "beta_voltage",
    Family.BRANCH: "beta_branch",
    Family.STABILITY: "beta_eta",
    Family.CHARGE: "beta_generation",
    Family.RAMP: "beta_generation",
}


@dataclass(frozen=True)
class Violation:
    limit: str
    excess: float
    unit: str

    @classmethod
    def of(cls, grid: Grid, limit: str, family: int, excess: float) -> "Violation":
        size, unit = excess_unit(grid, family)
        return cls(limit, float(excess * size), unit)

    def __str__(self) -> str:
        return f"{self.limit} by {self.excess:.3g} {self.unit}"


def _broken_families(at: Iterate) -> list[Family]:
    return [family for family in Family if at.violation[family] > SLACK]


def violations(problem: SlotProblem, at: Iterate) -> tuple[Violation, ...]:
    """Every limit that fails, with its margin for the errors; family by family, the worst first."""
    names = problem.names + tuple(cap.ramp for cap in problem.ramps)
    excess, family = at.excess[: len(names)], at.family
    return tuple(
        Violation.of(problem.grid, names[row], family[row], excess[row])
        for row in sorted(np.flatnonzero(excess > SLACK), key=lambda row: (family[row], -excess[row]))
    )


def explain(problem: SlotProblem, at: Iterate, certain: Iterate) -> str:
    """The cause, from the least-violating points with the errors (`at`) and without (`certain`)."""
    if certain.feasible:
        risk = problem.grid.case.risk
        keys = dict.fromkeys(_BETA_KEYS[family] for family in _broken_families(at))
        levels = " and ".join(f"{key} = {getattr(risk, key):g}" for key in keys)
        cause = f"risk level: the limits can be met at the forecast, but not as surely as {levels} asks"
        cause += " under the [tolerance]" * problem.drawn_grids
    else:
        # Stability gives way first, so it is the cause only when it fails alone.
        families = _broken_families(certain)
        causes = [family for family in families if family != Family.STABILITY] or families
        cause = "; ".join(_cause(problem, certain, family) for family in causes)
    broken = violations(problem, at)
    more = f" and {len(broken) - 4} more" if len(broken) > 4 else ""
    return f"{cause}. Failing: {', '.join(map(str, broken[:4]))}{more}"


def no_equilibrium(problem: SlotProblem) -> str:
    return f"no power-flow solution: the network cannot carry the load ({_active_balance(problem)})"


def _active_balance(problem: SlotProblem) -> str:
    base, dgs = problem.grid.base_kva, problem.grid.case.dg
    return (
        f"demand {problem.load.real.sum() * base:,.0f} kW plus losses, against DG capacity of "
        f"{sum(dg.p_min_kw for dg in dgs):,.0f} to {sum(dg.p_max_kw for dg in dgs):,.0f} kW "
        f"and {problem.forecast.sum() * base:,.0f} kW of renewables"
    )


def _cause(problem: SlotProblem, at: Iterate, family: Family) -> str:
    case = problem.grid.case
    if family == Family.ACTIVE_POWER:
        return f"capacity: {_active_balance(problem)}"
    if family == Family.REACTIVE_POWER:
        low, high = sum(dg.q_min_kvar for dg in case.dg), sum(dg.q_max_kvar for dg in case.dg)
        needed = at.point.power.imag.sum() * problem.grid.base_kva
        return (
            f"reactive capacity: {needed:,.0f} kvar are needed, the DGs give {low:,.0f} to {high:,.0f} kvar"
        )
    if family == Family.VOLTAGE:
        voltage = abs(at.point.voltage[problem.grid.bus_node])
        return (
            f"voltage band: the buses need {voltage.min():.4f} to {voltage.max():.4f} pu, "
            f"wider than {case.network.v_min_pu:g} to {case.network.v_max_pu:g}"
        )
    if family == Family.BRANCH:
        return "branch rating: no dispatch keeps every line within its rating"
    if family == Family.CHARGE:
        return f"stored energy: the batteries cannot give or take what is needed ({_active_balance(problem)})"
    if family == Family.RAMP:
        first = len(problem.names)
        slow = [cap for row, cap in enumerate(problem.ramps, first) if at.excess[row] > SLACK]
        return f"ramp: {listing(problem.limits.places[cap.index] for cap in slow)} cannot follow the load"
    value = case.risk.eta_max * (1 - at.nominal[len(problem.limits.names)])
    best = f"reaches eta = {value:.4g}" if value < 0 else f"is unstable ({value:+.3g} 1/s)"
    flag = " --line-dynamics" * case.network.line_dynamics
    return (
        f"stability bound: within the other limits the best dispatch {best}, against eta_max = "
        f"{case.risk.eta_max:g}; `testbed tune{flag}` finds droop gains that reach it"
    )
