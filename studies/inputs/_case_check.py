"""`case check`: the questions about a case that take a dispatch to answer."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from opf import Dispatch, abscissa_with_lines
from opf.constraints import minimum_load_kw
from scenarios.cases import (
    describe,
    read_case_or_network,
    with_line_dynamics,
    with_protection,
)
from scenarios.plant import Batteries, build_grid
from scenarios.profiles import LIGHTEST_LOAD
from scenarios.schema import Case, unit_name
from studies.deciding import LoneSlots
from studies.inputs._trials import EXTREMES, NOMINAL, Condition, Trials, lone_slots
from studies.verdict import cost_notes, limiter_notes, second_opinion


def check_case(
    source: str | Path, line_dynamics: bool | None = None, protection: bool = False
) -> dict[str, Any]:
    """`describe`, and for a case the findings at nominal load, with those at the day's `extremes`."""
    case = read_case_or_network(source)
    if not isinstance(case, Case):
        return describe(case)
    case = with_protection(with_line_dynamics(case, line_dynamics), protection)
    about: dict[str, Any] = describe(case) | {
        "line_dynamics": case.network.line_dynamics,
        "models": [source.model for source in case.sources],
    }
    if faults := _model_faults(case):
        return about | _undispatched(faults)
    trials, dispatcher, conditions = Trials(case), lone_slots(case, "cc-sc"), (NOMINAL, *EXTREMES[:2])
    solved = [trials.dispatch(dispatcher, at) for at in conditions]
    results = [each.dispatch for each in solved]
    with_lines = [abscissa_with_lines(result.point) for result in results]
    lines = second_opinion(dispatcher.grid, [result.stability.abscissa for result in results], with_lines)
    nominal, *extremes = map(_findings, results, conditions, with_lines)
    if case.has_switchable:
        for findings, each in zip([nominal, *extremes], solved, strict=True):
            findings["running"] = [unit_name(case.names("dg"), i) for i in each.island.dgs.tolist()]
    notes = [*about["notes"], *cost_notes(case), *lines.notes, *limiter_notes(each.point for each in results)]
    if nominal["feasible"] and (cause := _below_minimum_load(dispatcher, NOMINAL.load)):
        nominal |= {"feasible": False, "cause": f"once the batteries are full, {cause}"}
    elif nominal["feasible"] and (cause := _below_minimum_load(dispatcher, LIGHTEST_LOAD)):
        when = ", once the batteries are full" if case.has_storage else ""
        notes.append(f"The default day's lightest load, {LIGHTEST_LOAD:.0%}, is infeasible{when}: {cause}.")
    found = about | nominal | {"extremes": extremes, "model_faults": []}
    doubt = lines.quasi_static_only if nominal["feasible"] and nominal["stable"] else ""
    return found | {"quasi_static_only": doubt, "notes": notes}


def _below_minimum_load(dispatcher: LoneSlots, load: float) -> str:
    """Why this share of the nominal load is too light to last, if it is. A battery hides that for a while."""
    grid = dispatcher.grid
    demand = load * grid.nominal_load
    if minimum_load_kw(grid.case) <= demand.real.sum() * grid.base_kva:
        return ""
    full = Batteries.of(grid).high
    result = dispatcher.solve(
        demand, np.zeros(len(grid.rated)), None, patterns=None, seed=0, charge=full
    ).dispatch
    too_low = any(violation.limit.startswith("p_min") for violation in result.violations)
    return result.reason if too_low else ""


def _model_faults(case: Case) -> list[str]:
    if (grid := build_grid(case)).all_droop:
        return []
    from scenarios.plant import model_faults  # JAX is slow to import

    return model_faults(grid)


def _undispatched(faults: list[str]) -> dict[str, Any]:
    unknown = dict.fromkeys(("eta", "abscissa", "abscissa_with_lines"))
    point = {"load_share": NOMINAL.load, "renewable_share": NOMINAL.renewable, "curtailed_share": 0.0}
    verdict = {"feasible": False, "stable": False, "cause": "; ".join(faults), "quasi_static_only": ""}
    return point | unknown | verdict | {"extremes": [], "model_faults": faults}


def _findings(result: Dispatch, at: Condition, with_lines: float) -> dict[str, Any]:
    stability = result.stability
    return {
        "load_share": at.load,
        "renewable_share": at.renewable,
        "feasible": _is_feasible(result),
        "stable": bool(stability.stable),
        "eta": float(stability.eta) if stability.stable else None,
        "abscissa": float(stability.abscissa) if math.isfinite(stability.abscissa) else None,
        "abscissa_with_lines": with_lines if math.isfinite(with_lines) else None,
        "curtailed_share": 1 - result.share,
        "cause": "" if _is_feasible(result) else result.reason,
    }


def _is_feasible(result: Dispatch) -> bool:
    return result.status in ("optimal", "feasible")
