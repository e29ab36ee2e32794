"""Three dispatches, each on the paper's plant and on one whose lines have their inductance."""

import numpy as np
import pandas as pd

from dynsim import VERDICTS, follow
from dynsim.model import Plant
from opf import stability_at, state_of, steady_state
from scenarios.base import SLOT_SECONDS
from scenarios.cases import load_case, with_line_dynamics
from scenarios.plant import build_grid
from studies.paper._setting import CASES, PROPOSED, Solved, solve

DISPATCHES = {
    "cheapest": "The cheapest dispatch",
    "paper": "The paper's dispatch",
    "tuned": "Gains tuned for the lines",
}
PLANTS = {False: "the paper's plant", True: "with line dynamics"}
_SHOWN_S = 6.0


def line_outcomes(cases: dict[int, Solved]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """What becomes of each after one step of the wind, and the swing of its frequencies."""
    tuned = solve(CASES[PROPOSED], grid=build_grid(load_case("ieee33-lines")))
    rows, swings = [], []
    for name, solved in zip(DISPATCHES, (cases[0], cases[PROPOSED], tuned), strict=True):
        point = solved.point
        for dynamic in PLANTS:
            plant = Plant(build_grid(with_line_dynamics(point.grid.case, dynamic)))
            start = steady_state(plant.grid, point.setting, point.load, point.renewable)
            assert start is not None  # at nominal frequency the two plants have one equilibrium
            step = solved.fresh_renewables(1)[0]
            path = follow(plant, state_of(start), point.setting, point.load, step, SLOT_SECONDS)
            which = {"dispatch": name, "line_dynamics": dynamic}
            rows.append(
                which
                | {
                    "expected_cost_per_h": solved.dispatch.expected_cost_per_h,
                    "abscissa": stability_at(start).abscissa,
                    "slot_outcome": VERDICTS[path.outcome],
                    "lost_at_s": path.lost_at,
                }
            )
            shown = path.t < _SHOWN_S
            spread_hz = plant.grid.case.frequency_hz * np.ptp(path.frequency[shown], axis=1)
            swings.append(pd.DataFrame(which | {"t_s": path.t[shown], "frequency_spread_hz": spread_hz}))
    return pd.DataFrame(rows), pd.concat(swings, ignore_index=True)
