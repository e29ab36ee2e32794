"""What the other slots ask of this one."""

from dataclasses import dataclass

import numpy as np

from scenarios.base import SLOT_SECONDS, Floats
from scenarios.plant import Grid

# The share of its range by which a DG leaves its target for a gain of the highest marginal cost.
_BATTERY_GIVE, _GENERATOR_GIVE = 0.1, 1.0


@dataclass(frozen=True, eq=False)
class Steering:
    """Per unit. In place of its cost, a DG with a target bids `price` there, and more for more power."""

    charge: Floats | None = None  # [dg] at the slot's start; else each battery's `soc_start`
    previous: Floats | None = (
        None  # [dg] the last slot's P*, from which ramps count; NaN for a DG that had none
    )
    target: Floats | None = None  # [dg], NaN for a DG that is left to its own cost
    price: float = 0.0  # of power, in units of `cost_scale`
    surplus: bool = False  # the plan itself curtails, so that is no last resort

    def terms(self, grid: Grid) -> Floats:
        """[3, dg] as `cost_terms`, but the bids of the DGs with a target."""
        own = cost_terms(grid)
        if self.target is None:
            return own
        give = [
            (_BATTERY_GIVE if dg.storage_kwh else _GENERATOR_GIVE)
            * (dg.p_max_kw - dg.p_min_kw)
            / grid.base_kva
            for dg in grid.case.dg
        ]
        stiffness = 1 / np.maximum(give, 1e-3)
        bids = cost_scale(grid) * np.array(
            [stiffness / 2, self.price - stiffness * self.target, 0 * stiffness]
        )
        return np.where(np.isnan(self.target), own, bids)


UNSTEERED = Steering()


def cost_terms(grid: Grid) -> Floats:
    """[3, dg] a2, a1, a0 for power in per unit."""
    return np.array([dg.cost for dg in grid.case.dg]).T * grid.base_kva ** np.array([[2.0], [1.0], [0.0]])


def cost_scale(grid: Grid) -> float:
    """The highest marginal cost, over which an objective's gradient is of order one."""
    a2, a1, _ = cost_terms(grid)
    return float(abs(2 * a2 * output_range(grid)[1] + a1).max()) or 1.0


def output_range(grid: Grid) -> Floats:
    """[2, dg] p_min and p_max."""
    return np.array([(dg.p_min_kw, dg.p_max_kw) for dg in grid.case.dg]).T / grid.base_kva


def ramps(grid: Grid) -> Floats:
    """[dg] how far P* may move from one slot to the next; NaN without a limit."""
    return np.array([dg.ramp_kw_per_min or np.nan for dg in grid.case.dg]) * SLOT_SECONDS / 60 / grid.base_kva
