"""Single dispatches at typical loads, by which a case is checked or drafted."""

from typing import NamedTuple

import numpy as np

from opf import DispatchOptions, Method
from scenarios.plant import build_grid
from scenarios.profiles import synthetic_timeline
from scenarios.schema import Case
from scenarios.uncertainty import remembered_error_model
from studies.deciding import LoneSlots, Solved


class Condition(NamedTuple):
    load: float  # share of nominal
    renewable: float  # share of rating


NOMINAL = Condition(1, 0.5)
EXTREMES = (Condition(1, 0), Condition(0.45, 1), Condition(1, 1), Condition(0.45, 0))


class Trials:
    """Dispatches under the built-in day's forecast errors, for cases that share their kinds of renewables."""

    def __init__(self, case: Case) -> None:
        day = synthetic_timeline(case, slots=1, seed=0)
        self._errors = remembered_error_model(day.history(case))

    def dispatch(self, dispatcher: LoneSlots, condition: Condition) -> Solved:
        grid = dispatcher.grid
        errors = self._errors.at(np.full(len(grid.rated), float(condition.renewable)))
        return dispatcher.solve(
            condition.load * grid.nominal_load,
            condition.renewable * grid.rated,
            errors,
            patterns=None,
            seed=0,
        )


def lone_slots(case: Case, method: Method) -> LoneSlots:
    return LoneSlots(build_grid(case), DispatchOptions(method=method))
