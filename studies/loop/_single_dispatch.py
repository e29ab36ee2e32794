"""One slot's dispatch, on its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from opf import FAILED_STATUSES
from scenarios.base import InputError
from scenarios.cases import with_outages
from scenarios.plant import Grid, build_grid
from scenarios.schema import Names
from studies.deciding import LoneSlots, Solved
from studies.experiment import (
    CaseLike,
    DispatchKeywords,
    ErrorModelLike,
    Expected,
    RunKeywords,
    RunOptions,
    as_case,
    chosen_error_model,
)
from studies.verdict import cost_notes, limiter_notes, second_opinion_at

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class DispatchResult:
    """Tuples run over the DGs in file order, with NaN for one that is off. `eta` is NaN if unstable."""

    status: str  # optimal, feasible, unverified or infeasible
    reason: str  # empty if optimal
    case: str
    method: str
    expected_cost_per_h: float
    eta: float
    eta_quantile: float
    eta_max: float
    abscissa: float
    curtailment: float
    iterations: int
    corrections: int
    dg_bus: tuple[int, ...]
    p_set_kw: tuple[float, ...]
    q_set_kvar: tuple[float, ...]
    v_set_pu: tuple[float, ...]
    binding: tuple[str, ...]
    violations: tuple[dict[str, Any], ...]  # limit, excess and unit, if infeasible
    verification: tuple[dict[str, Any], ...]  # limit, violations, draws and beta, for each limit ever broken
    notes: tuple[str, ...]
    line_dynamics: bool
    abscissa_with_lines: float
    quasi_static_only: str  # empty unless line dynamics spoil this dispatch
    dg_name: Names = ()  # None for a DG without a name

    @property
    def exit_code(self) -> int:
        return int(self.status in FAILED_STATUSES)

    @property
    def set_points(self) -> "pd.DataFrame":
        import pandas as pd

        columns = {name: getattr(self, name) for name in ("p_set_kw", "q_set_kvar", "v_set_pu")}
        if any(self.dg_name):
            columns["name"] = self.dg_name
        return pd.DataFrame({"bus": self.dg_bus} | columns, pd.RangeIndex(1, len(self.dg_bus) + 1, name="dg"))


def check_levels(load: float, renewable: float) -> None:
    if not 0 <= load <= 1e6:
        raise InputError(f"--load must be a share of the nominal load, 0 or more, not {load:g}")
    if not 0 <= renewable <= 1:
        raise InputError(f"--renewable must be a share of the rating from 0 to 1, not {renewable:g}")


def dispatch_slot(
    grid: Grid, load: float, renewable: float, options: RunOptions, error_model: ErrorModelLike | None = None
) -> Solved:
    """At `load` times the nominal load, with every renewable forecast at `renewable` of its rating."""
    check_levels(load, renewable)
    forecast, errors, patterns = np.full(len(grid.rated), float(renewable)), None, None
    if options.dispatch.uncertain or error_model is not None:
        expected = Expected.at(
            grid, chosen_error_model(grid.case, options, error_model), np.array([load]), forecast
        )
        errors, patterns = expected.errors, expected.patterns
    return LoneSlots(grid, options.dispatch).solve(
        grid.nominal_load * load, grid.rated * forecast, errors, seed=options.seed, patterns=patterns
    )


def dispatch(
    case: CaseLike = "ieee33",
    *,
    load: float = 1.0,
    renewable: float = 0.5,
    error_model: ErrorModelLike | None = None,
    line_dynamics: bool | None = None,
    protection: bool = False,
    outages: str | Sequence[str] | None = None,
    **options: Unpack[DispatchKeywords],
) -> DispatchResult:
    """Dispatch one slot. `options` are the flags of `testbed dispatch`: method, seed, distribution, ...

    `load` is a share of the nominal load, and `renewable` the forecast as a share of each rating.
    """
    only_for_runs = RunKeywords.__optional_keys__ - DispatchKeywords.__optional_keys__
    if misplaced := options.keys() & only_for_runs:
        raise InputError(f"{min(misplaced)} is an option of `run`, not of `dispatch`")
    grid = build_grid(with_outages(as_case(case, line_dynamics, protection), outages))
    chosen = RunOptions.checked(**options)
    solved = dispatch_slot(grid, load, renewable, chosen, error_model)
    found, set_points, base = solved.dispatch, solved.set_points(grid), grid.base_kva
    verification = [
        {"limit": name, "violations": int(count), "draws": int(draws), "beta": float(beta)}
        for check in found.verifications[-1:]
        for name, count, draws, beta in zip(
            found.limit_names, check.violations, check.draws, check.beta, strict=True
        )
        if count
    ]
    lines = second_opinion_at(solved.island.grid, found.point, found.stability.abscissa)
    return DispatchResult(
        status=found.status,
        reason=found.reason,
        case=grid.case.name,
        method=chosen.method,
        expected_cost_per_h=found.expected_cost_per_h,
        eta=found.stability.eta,
        eta_quantile=found.eta_quantile,
        eta_max=grid.case.risk.eta_max,
        abscissa=found.stability.abscissa,
        curtailment=1 - found.share,
        iterations=found.iterations,
        corrections=found.corrections,
        dg_name=grid.case.names("dg"),
        dg_bus=tuple(dg.bus for dg in grid.case.dg),
        p_set_kw=tuple((set_points.p * base).tolist()),
        q_set_kvar=tuple((set_points.q * base).tolist()),
        v_set_pu=tuple(set_points.v.tolist()),
        binding=tuple(found.limit_names[row] for row in found.binding),
        violations=tuple(vars(violation) for violation in found.violations),
        verification=tuple(verification),
        notes=(
            *grid.case.notes,
            *cost_notes(grid.case),
            *solved.remarks,
            *lines.notes,
            *limiter_notes([found.point]),
        ),
        line_dynamics=grid.case.network.line_dynamics,
        abscissa_with_lines=lines.abscissa_with_lines,
        quasi_static_only=lines.quasi_static_only,
    )
