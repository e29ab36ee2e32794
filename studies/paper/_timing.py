"""CPU times: Table I, Figure 5 and the times of Table III."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from opf import MONTE_CARLO_DRAWS, SENSITIVITIES, Subproblem, free_inputs
from opf.small_signal import INDEX_SOLVERS, linearised
from studies.paper._setting import CASES, PROPOSED, Plan, Solved, paper_grid, solve

_SHORTEST_S = 0.3  # a process clock may tick only every 16 ms


def setting_times(degree: int, multiplier: float) -> list[dict[str, Any]]:
    """A row for each of Cases 1 to 6, or for Case 3 alone where it finds the setting infeasible."""
    grid = paper_grid(multiplier)
    solved = {PROPOSED: solve(CASES[PROPOSED], degree, grid)}
    if solved[PROPOSED].dispatch.status != "infeasible":
        solved |= {case: solve(CASES[case], degree, grid) for case in (1, 2, 4, 5, 6)}
    return [
        {
            "degree_percent": degree,
            "gain_multiplier": multiplier,
            "case": case,
            "status": each.dispatch.status,
            "cpu_s": each.cpu_s,
            "iterations": each.dispatch.iterations,
            "expected_cost_per_h": each.dispatch.expected_cost_per_h,
            "eta": each.dispatch.stability.eta,
            "abscissa": each.dispatch.stability.abscissa,
            "reason": each.dispatch.reason,
        }
        for case, each in sorted(solved.items())
    ]


def time_table(times: pd.DataFrame) -> pd.DataFrame:
    """The mean and the longest time over the feasible multipliers, and the mean's ratio to Case 3's."""
    feasible = times[times["status"] != "infeasible"]
    table = feasible.groupby(["degree_percent", "case"])["cpu_s"].agg(mean_cpu_s="mean", max_cpu_s="max")
    proposed = table["mean_cpu_s"].xs(PROPOSED, level="case")
    table["time_ratio"] = table["mean_cpu_s"].div(proposed, level="degree_percent")
    return table.reset_index()


def solver_times(plan: Plan, cases: dict[int, Solved]) -> pd.DataFrame:
    """Cases 1 to 3 with each index solver: one cut at Case 3's dispatch, and the whole dispatch."""
    at, rows = cases[PROPOSED], []
    deviations = at.fresh_renewables(MONTE_CARLO_DRAWS) - at.point.renewable
    matrix, level = linearised(at.point).matrix, 1 - at.point.grid.case.risk.beta_eta

    def cut(case: int, solver: str) -> float:
        task = Subproblem(at.point, INDEX_SOLVERS[solver], level, lambda: deviations)
        # Each repeat gets a copy of the point, of which nothing is cached.
        return _cpu_s(lambda: SENSITIVITIES[CASES[case].sensitivity](replace(task, point=replace(at.point))))

    for case in (1, 2, 3):
        rows.append(("lyapunov", "cut", case, cut(case, "lyapunov"), True))
        rows.append(("lyapunov", "dispatch", case, cases[case].cpu_s, True))
    # Case 1 needs an SDP for every draw of every round, over an hour for one cut.
    solves = (1 + len(free_inputs(at.point.grid))) * MONTE_CARLO_DRAWS
    rows.append(("sdp", "cut", 1, solves * _cpu_s(lambda: INDEX_SOLVERS["sdp"](matrix)), False))
    for case in (2, 3):
        rows.append(("sdp", "cut", case, cut(case, "sdp"), True))
        if plan.sdp_dispatch:
            rows.append(
                ("sdp", "dispatch", case, solve(replace(CASES[case], index_solver="sdp")).cpu_s, True)
            )
    table = pd.DataFrame(rows, columns=["index_solver", "work", "case", "cpu_s", "measured"])
    proposed = table["cpu_s"].where(table["case"] == PROPOSED, np.nan)
    table["time_ratio"] = table["cpu_s"] / proposed.groupby([table["index_solver"], table["work"]]).transform(
        "max"
    )
    return table.sort_values(["index_solver", "work", "case"], ignore_index=True)


def _cpu_s(work: Callable[[], object]) -> float:
    start, repeats = time.process_time(), 0
    while (spent := time.process_time() - start) < _SHORTEST_S:
        work()
        repeats += 1
    return spent / repeats
