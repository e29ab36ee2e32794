"""Run the case study, and write its tables and figures."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import count, product
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from studies.experiment import Progress
from studies.output import check_outputs, make_folder, save_figure, write_csv
from studies.paper import _paper as paper
from studies.paper._accuracy import accuracy
from studies.paper._claims import judge
from studies.paper._figures import FIGURES
from studies.paper._line_dynamics import line_outcomes
from studies.paper._outcomes import EXAMPLES, before_and_after, convergence, corrections, outcome
from studies.paper._setting import CASES, FULL, PROPOSED, QUICK, Plan, paper_grid, solve
from studies.paper._timing import setting_times, solver_times, time_table

TABLES = (
    *("claims", "table1", "table2", "table3", "arms", "index_solvers", "corrections", "time_domain"),
    "line_dynamics",
    *("figure3", "figure4", "figure5", "figures6_7", "figure8", "trajectories", "line_trajectories"),
)
_REPORTED = TABLES[:9]  # the others hold the figures' points


@dataclass(frozen=True, eq=False)
class Reproduction:
    """`tables` has a frame for each CSV file, under the file's stem."""

    folder: Path
    quick: bool
    tables: Mapping[str, pd.DataFrame]
    files: tuple[Path, ...]

    @property
    def claims(self) -> pd.DataFrame:
        return self.tables["claims"]

    @property
    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        records = {name: self.tables[name].to_dict("records") for name in _REPORTED}
        return {"folder": self.folder, "quick": self.quick, "files": self.files} | records


def reproduce(
    out: str | Path,
    *,
    quick: bool = False,
    force: bool = False,
    progress: Progress | None = None,
) -> Reproduction:
    """Recompute the paper's Tables I-III and Figures 3-8 on `ieee33` into the folder `out`."""
    folder = Path(out)
    files = (*(folder / f"{name}.csv" for name in TABLES), *(folder / f"{name}.png" for name in FIGURES))
    make_folder(folder)
    check_outputs(files, force)
    with threadpool_limits(1):  # idle BLAS threads spin, and would count as CPU time
        tables = compute(QUICK if quick else FULL, progress or (lambda *_: None))
    for name in TABLES:
        write_csv(tables[name], folder / f"{name}.csv")
    for name, draw in FIGURES.items():
        save_figure(draw(tables), folder / f"{name}.png")
    return Reproduction(folder, quick, tables, files)


def compute(plan: Plan, progress: Progress) -> dict[str, pd.DataFrame]:
    settings, done = list(product(plan.degrees, plan.multipliers)), count(1)
    steps = 2 * len(CASES) + len(settings) + len(plan.degrees) + len(EXAMPLES) + 2

    def step(result: Any) -> Any:
        progress(next(done), steps)
        return result

    solve(CASES[PROPOSED])  # the first dispatch of a process pays for imports
    cases = {case: step(solve(options)) for case, options in CASES.items()}
    tables = {
        "figure3": convergence(cases[PROPOSED]),
        "figure4": before_and_after(cases, plan.rate_draws),
        "figure5": pd.DataFrame([row for setting in settings for row in step(setting_times(*setting))]),
        "index_solvers": step(solver_times(plan, cases)),
    }
    tables["arms"], tables["figures6_7"] = _joined(step(accuracy(d, plan)) for d in plan.degrees)
    tables["corrections"], tables["figure8"] = _joined(
        step(corrections(e, plan.rate_draws)) for e in EXAMPLES
    )
    # The simulator comes last, so that its threads run during no timing.
    simulated = (step(outcome(*each, plan.rate_draws, plan.trajectories)) for each in cases.items())
    tables["time_domain"], tables["trajectories"] = _joined(simulated)
    tables["line_dynamics"], tables["line_trajectories"] = step(line_outcomes(cases))
    tables |= _paper_tables(time_table(tables["figure5"]), tables["arms"])
    return tables | {"claims": judge(tables, paper_grid().case.risk.beta_eta)}


def _joined(pairs: Iterable[tuple[pd.DataFrame, pd.DataFrame]]) -> list[pd.DataFrame]:
    return [pd.concat(parts, ignore_index=True) for parts in zip(*pairs, strict=True)]


def _paper_tables(times: pd.DataFrame, arms: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Tables I to III, with the published values beside ours."""
    published_s = pd.DataFrame(paper.MEAN_CPU_S, paper.DEGREES)
    keys = list(zip(times["degree_percent"], times["case"], strict=True))
    times = times.assign(
        paper_mean_cpu_s=[published_s.loc[degree, case] for degree, case in keys],
        paper_time_ratio=[published_s.loc[d, case] / published_s.loc[d, PROPOSED] for d, case in keys],
    )
    published = pd.DataFrame(
        (degree, case, f"case {case}", curve, value)
        for (case, curve), values in paper.REDUCTION_PERCENT.items()
        for degree, value in zip(paper.DEGREES, values, strict=True)
    ).set_axis(["degree_percent", "case", "prediction", "curve", "paper_reduction_percent"], axis=1)
    scores = published.merge(arms).drop(columns="prediction")
    return {
        "table1": times[times["case"] <= PROPOSED].reset_index(drop=True),
        "table2": scores[scores["case"] < PROPOSED].reset_index(drop=True),
        "table3": scores[scores["case"] > PROPOSED].merge(times),
    }
