"""What the case study varies: its seven cases, the uncertainty degree and the droop gains."""

import time
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from opf import Dispatch, Dispatcher, DispatchOptions
from opf.flow import OperatingPoint
from scenarios.base import SLOT, Floats, History, random_stream
from scenarios.cases import load_case, with_values
from scenarios.plant import Grid, build_grid
from scenarios.profiles import HISTORY_SLOTS, synthetic_renewables
from scenarios.uncertainty import ForecastErrors, fit_error_model

FORECAST = 0.5  # of each turbine's rating
SHOWN_DEGREE = 3  # per cent, as in the paper's figures
PROPOSED = 3

# Uncorrected, since verification would wash out the differences between the cases.
_PLAIN = DispatchOptions(correction="none")
CASES = {
    0: replace(_PLAIN, method="cc"),
    1: replace(_PLAIN, sensitivity="monte-carlo"),
    2: replace(_PLAIN, sensitivity="perturbation"),
    3: _PLAIN,
    4: replace(_PLAIN, distribution="gaussian"),
    5: replace(_PLAIN, distribution="gram-charlier"),
    6: replace(_PLAIN, distribution="cornish-fisher"),
}
LABELS = {
    0: "no stability constraint",
    1: "Monte Carlo",
    2: "perturbation",
    3: "analytic, mixture",
    4: "Gaussian",
    5: "Gram-Charlier",
    6: "Cornish-Fisher",
}


@dataclass(frozen=True)
class Plan:
    degrees: tuple[int, ...]  # mean size of the errors, in per cent of the forecast (30)
    multipliers: tuple[float, ...]  # of both droop gains
    reference_draws: int  # nonlinear draws behind each ARMS
    histories: int  # independent fits of the mixture that each ARMS is averaged over
    rate_draws: int  # behind each violation rate
    trajectories: int  # simulated for each case
    sdp_dispatch: bool  # whether whole dispatches are timed with the SDP, or single cuts only


FULL = Plan((1, 3, 5), tuple(k / 10 for k in range(5, 16)), 100_000, 20, 20_000, 100, sdp_dispatch=True)
QUICK = Plan((1, 3, 5), (0.5, 1.0, 1.1, 1.5), 20_000, 5, 10_000, 20, sdp_dispatch=False)


@cache
def paper_grid(multiplier: float = 1.0, lateral_kva: float | None = None) -> Grid:
    """`ieee33` with its droop gains multiplied, and with a rating on line 2-19 if one is given."""
    case = load_case("ieee33")
    lateral = 1 + [line.label for line in case.network.line].index("2-19")
    gains = {
        f"dg.{number}.{gain}": multiplier * getattr(dg, gain)
        for number, dg in enumerate(case.dg, start=1)
        for gain in ("kp_percent", "kq_percent")
    }
    return build_grid(with_values(case, gains | {f"network.line.{lateral}.rating_kva": lateral_kva}))


def true_errors(degree: int, rows: int, seed: int) -> Floats:
    """[row, site] the synthetic generator's own errors at the forecast, as shares of rating."""
    clock = np.datetime64("2025-01-01T00:00:00") + SLOT * np.arange(rows)
    kinds = [unit.kind for unit in paper_grid().case.renewable]
    forecast, actual = synthetic_renewables(kinds, clock, seed, error_percent=1)  # too small to be clipped
    return np.clip(degree * FORECAST * (actual / forecast - 1), -FORECAST, 1 - FORECAST)


@cache
def fitted_errors(degree: int, seed: int) -> ForecastErrors:
    """The paper's model: one mixture of ten components, fitted on a history of 30 days."""
    history = true_errors(degree, HISTORY_SLOTS, seed)
    forecast = np.full_like(history, FORECAST)
    return fit_error_model(History(forecast, forecast + history), 10, conditional=False).at(forecast[0])


@dataclass(frozen=True, eq=False)
class Solved:
    dispatch: Dispatch
    errors: ForecastErrors
    cpu_s: float

    @property
    def point(self) -> OperatingPoint:
        if self.dispatch.point is None:
            raise ArithmeticError(f"the case study found no equilibrium: {self.dispatch.reason}")
        return self.dispatch.point

    def renewables(self, errors: Floats) -> Floats:
        """[draw, renewable] injected power for errors [draw, site]."""
        return self.dispatch.share * self.point.grid.rated * (FORECAST + errors)

    def fresh_renewables(self, count: int) -> Floats:
        """Draws of the error model that no dispatch or verification has seen."""
        return self.renewables(self.errors.sample(random_stream(0, 0, "reproduction"), count))


def solve(options: DispatchOptions, degree: int = SHOWN_DEGREE, grid: Grid | None = None) -> Solved:
    """One slot at nominal load, from a cold start. Its time includes compiling and verifying."""
    grid = grid or paper_grid()
    errors = replace(fitted_errors(degree, seed=degree))  # a copy: no case may profit from another's caches
    start = time.process_time()
    dispatch = Dispatcher(grid, options).dispatch(grid.nominal_load, FORECAST * grid.rated, errors)
    return Solved(dispatch, errors, time.process_time() - start)
