"""The price of stability: the expected cost against eta_max."""

from dataclasses import dataclass

import numpy as np

from scenarios.schema import Case
from studies.experiment import Experiment, stage
from studies.stability._day import dispatches, failed, with_bound

_MULTIPLES = (0.1, 0.5, 0.9, 0.98, 1.0, 1.02, 1.1, 1.5, 2.0)  # of the case's own bound


@dataclass(frozen=True)
class Price:
    """Mean expected costs over the screened slots; NaN where one of them is infeasible."""

    eta_max: float  # NaN: no stability constraint
    original_cost_per_h: float
    tuned_cost_per_h: float


@stage("Pricing the stability bound")
def price_of_stability(experiment: Experiment, tuned: Case, slots: list[int]) -> tuple[Price, ...]:
    bounds = [float(f"{multiple * tuned.risk.eta_max:.12g}") for multiple in _MULTIPLES]
    original = _costs(experiment, experiment.case, slots, bounds)
    after = original if tuned.sources == experiment.case.sources else _costs(experiment, tuned, slots, bounds)
    return tuple(map(Price, [np.nan, *bounds], original, after))


def _costs(experiment: Experiment, case: Case, slots: list[int], bounds: list[float]) -> list[float]:
    """Without a bound, then under each. Once one is out of reach, so are the stricter ones."""
    costs = [_mean_cost(experiment, case, slots, stabilising=False)]
    for bound in bounds:
        costs.append(
            np.nan if np.isnan(costs[-1]) else _mean_cost(experiment, with_bound(case, bound), slots)
        )
    return costs


def _mean_cost(experiment: Experiment, case: Case, slots: list[int], stabilising: bool = True) -> float:
    total = 0.0
    for _, found in dispatches(experiment, case, slots, stabilising):
        if failed(found):
            return np.nan
        total += found.expected_cost_per_h
    return total / len(slots)
