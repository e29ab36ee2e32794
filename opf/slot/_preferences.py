"""What a slot with storage, or a repair, prefers: terms in z = [P*; Q*; V*], over `cost_scale`.

Among equally cheap points, it takes reactive power that is shared by `droop_base_kva`, and the last slot's
voltage. So no DG takes reactive power from another, and the voltage does not jump between slots.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from opf.constraints import aimed_band
from opf.slot._steering import Steering, output_range
from scenarios.base import Floats
from scenarios.plant import Grid, charge_allowance

_SHARING = 0.01  # like the losses in a coupling resistance of 1 %, at the highest marginal cost
_STEADINESS = 0.1  # a step of 0.01 pu weighs like 0.001 % of the DGs' capacity, at that cost
_ASKED_Q, _ASKED_V = 1.0, 10.0  # a tenth of its rating in Q weighs like 0.03 pu in V, for each DG
_RECOVERY = 3.0  # above any other bid, and far below the penalty of any limit
_FADING = 0.01  # of a battery's range of power


class Terms(NamedTuple):
    value: float
    gradient: Floats  # [3 dg]
    curvature: Floats  # [3 dg, 3 dg]


@dataclass(frozen=True, eq=False)
class Preference:
    """The sum of the squares of `matrix @ z - aim`."""

    matrix: Floats  # [term, 3 dg]
    aim: Floats  # [term]

    def at(self, set_points: Floats) -> Terms:
        miss = self.matrix @ set_points - self.aim
        return Terms(float(miss @ miss), 2 * miss @ self.matrix, 2 * self.matrix.T @ self.matrix)


def reactive_sharing(grid: Grid) -> Preference:
    """sum (Q_i - Q S_i / S)^2 / S_i, for ratings S_i and the totals Q and S."""
    g = grid.n_dg
    rating = np.array([dg.droop_base_kva for dg in grid.case.dg]) / grid.base_kva
    beyond_share = np.eye(g) - (rating / rating.sum())[:, None]
    matrix = np.zeros((g, 3 * g))
    matrix[:, g : 2 * g] = np.sqrt(_SHARING / rating)[:, None] * beyond_share
    return Preference(matrix, np.zeros(g))


def steady_voltage(last: Floats) -> Preference:
    """The mean V* stays at that of the `last` slot [dg], over the DGs that had one."""
    g, ran = len(last), np.isfinite(last)
    weight = np.sqrt(_STEADINESS)
    matrix = np.zeros((1, 3 * g))
    matrix[0, 2 * g :] = weight * ran / ran.sum()
    return Preference(matrix, np.array([weight * last[ran].mean()]))


def as_asked(grid: Grid, steering: Steering) -> list[Preference]:
    """Each Q* and V* stays near another controller's. A DG that it left off is near with no Q* at all."""
    if steering.asked_q is None or steering.asked_v is None:
        return []
    rating = np.array([dg.droop_base_kva for dg in grid.case.dg]) / grid.base_kva
    weights = np.sqrt([0 * rating, _ASKED_Q / rating, _ASKED_V * rating * np.isfinite(steering.asked_v)])
    asked = np.nan_to_num([0 * rating, steering.asked_q, steering.asked_v])
    return [Preference(np.diag(weights.ravel()), (weights * asked).ravel())]


@dataclass(frozen=True, eq=False)
class Recovery:
    """A price on what a battery would still lack of its band at the slot's end.

    It is no limit, so every limit comes first. It fades out just inside the band, which keeps it smooth.
    """

    side: Floats  # [dg] 1 below the band, -1 above it, and else 0
    needed: Floats  # [dg] the output that reaches the band in this slot
    fading: Floats  # [dg] the further power over which the price falls to nothing

    @classmethod
    def of(cls, grid: Grid, charge: Floats | None) -> "Recovery | None":
        """None if no battery is outside its band by more than rounding."""
        batteries = aimed_band(grid)
        charge = batteries.start if charge is None else charge
        nearest = charge.clip(batteries.low, batteries.high)
        outside = abs(nearest - charge) > charge_allowance(grid) / 2
        if not outside.any():
            return None
        return cls(
            side=np.where(outside, np.sign(nearest - charge), 0),
            needed=np.where(outside, batteries.output_to(charge, nearest), 0),
            fading=np.maximum(_FADING * np.ptp(output_range(grid), axis=0), 1e-4),
        )

    @property
    def largest_reward(self) -> float:
        """For a unit of power: a battery above its band is paid to give."""
        return _RECOVERY if (self.side < 0).any() else 0.0

    def at(self, set_points: Floats) -> Terms:
        g = len(self.side)
        lacking = self.side * (set_points[:g] - self.needed)
        faded = (1 + lacking / self.fading).clip(0, 1) * abs(self.side)
        value = _RECOVERY * (self.fading * faded**2 / 2 + lacking.clip(min=0)).sum()
        gradient = _RECOVERY * self.side * faded
        curvature = np.where((faded > 0) & (faded < 1), _RECOVERY / self.fading, 0)
        return Terms(float(value), np.pad(gradient, (0, 2 * g)), np.diag(np.pad(curvature, (0, 2 * g))))
