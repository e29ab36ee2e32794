"""The batteries' part of the plan. Energy is in per unit times slots."""

import cvxpy as cp
import numpy as np

from opf.constraints import aimed_band
from opf.plan._horizon import assign
from opf.plan._needs import Needs
from opf.plan._worth import FINAL, LEFT_OVER, RESERVE, RESERVED_SLOTS, WEAR
from opf.slot import output_range
from scenarios.base import SLOT_HOURS, Bools, Floats
from scenarios.plant import Grid

# Prices of energy, in units of the highest marginal cost, in the order in which the plan gives things up
# after the reserve and the final charge. An imbalance comes before the last.
_RECOVERY, _NEED, _OVERDRAFT = 20.0, 100.0, 1e4
NOTHING = 1e-5  # per unit


class Storage:
    """`limits` and `cost` on the batteries' `output` [period, battery]."""

    def __init__(self, grid: Grid, output: cp.Expression) -> None:
        self._batteries = aimed_band(grid)
        self._p_min, self._p_max = output_range(grid)[:, self._batteries.present]
        periods, count = output.shape

        self._may_give = cp.Parameter(output.shape)
        self._may_take = cp.Parameter(output.shape)
        self._reserve = cp.Parameter(output.shape)  # the energy that should stay
        self._needed_of_each = cp.Parameter(output.shape)
        self._start = cp.Parameter((1, count))
        self._empty = cp.Parameter((1, count))
        self._full = cp.Parameter((1, count))
        self._final = cp.Parameter((1, count))
        self._needed_together = cp.Parameter(periods)

        self._giving = giving = cp.Variable(output.shape, nonneg=True)
        self._taking = taking = cp.Variable(output.shape, nonneg=True)
        energy = cp.Variable(output.shape)  # at each period's end
        before = cp.vstack([self._start, energy[:-1]]) if periods > 1 else self._start
        stored = taking @ np.diag(self._batteries.charging[self._batteries.present])
        drawn = giving @ np.diag(1 / self._batteries.discharging[self._batteries.present])
        self.limits = [
            output == giving - taking,
            giving <= self._may_give,
            taking <= self._may_take,
            energy == before + (stored - drawn),
        ]

        each_period = np.ones((periods, 1))
        outside = cp.pos(each_period @ self._empty - energy) + cp.pos(energy - each_period @ self._full)
        low = each_period @ self._energy(self._batteries.low)
        high = each_period @ self._energy(self._batteries.high)
        outside_band = cp.pos(cp.maximum(low - energy, energy - high))
        unmet_by_each = cp.pos(self._needed_of_each - output)
        unmet_together = cp.pos(self._needed_together - cp.sum(output, axis=1))
        self.cost = (
            WEAR * cp.sum(giving + taking)
            - LEFT_OVER * cp.sum(energy[-1])
            + RESERVE * cp.sum(cp.pos(self._reserve - energy))
            + FINAL * cp.sum(cp.pos(self._final - energy[-1:]))
            + _RECOVERY * cp.sum(outside_band)
            + _NEED * (cp.sum(unmet_by_each) + cp.sum(unmet_together))
            + _OVERDRAFT * cp.sum(outside)
        )
        self._fullest = cp.Parameter(periods)  # the energy of all, above which they lack room for a surplus
        if grid.case.has_switchable:
            self.cost += RESERVE * cp.sum(cp.pos(cp.sum(energy, axis=1) - self._fullest))

    def set(self, charge: Floats, needs: Needs) -> None:
        """For a plan that starts from `charge` [dg]. A battery outside its window must not stray further."""
        batteries, periods = self._batteries, len(needs.together)
        low = self._energy(batteries.low)
        high = self._energy(batteries.high)
        for_errors = needs.margin / batteries.discharging[batteries.present]  # [period, battery]
        final = np.maximum(self._energy(batteries.start), low) + for_errors[-1]
        reserve = low + RESERVED_SLOTS * for_errors

        self._start.value = self._energy(charge)
        self._empty.value = self._energy(np.minimum(batteries.low, charge))
        self._full.value = self._energy(np.maximum(batteries.high, charge))
        self._final.value = np.minimum(final, high)
        assign(self._reserve, np.minimum(reserve, (low + high) / 2))
        assign(self._may_give, np.tile(self._p_max, (periods, 1)))
        assign(self._may_take, np.tile(-self._p_min, (periods, 1)))
        assign(self._needed_of_each, needs.each)
        assign(self._needed_together, needs.together)
        self.keep_room(np.zeros(periods))

    def keep_room(self, room: Floats) -> None:
        """[period] for all batteries together, as far as the reserve that is set allows."""
        high = self._energy(self._batteries.high).sum()
        reserve = np.asarray(self._reserve.value)[: len(room)].sum(axis=1)
        assign(self._fullest, np.maximum(high - room, reserve), idle=high)

    def _energy(self, charge: Floats) -> Floats:
        """[1, battery], from a state of charge [dg]."""
        return (charge * self._batteries.capacity)[None, self._batteries.present] / SLOT_HOURS

    def burning(self, price: Floats) -> Bools:
        """[period, battery] where the losses of charging and discharging at once burn a surplus."""
        return np.minimum(*self._flows(price)) > NOTHING

    def lock_directions(self, where: Bools, price: Floats) -> None:
        """Allow only the net direction there [period, battery]."""
        giving, taking = self._flows(price)
        self._may_give.value = np.where(where & (giving <= taking), 0, np.asarray(self._may_give.value))
        self._may_take.value = np.where(where & (giving > taking), 0, np.asarray(self._may_take.value))

    def lock_all_directions(self) -> None:
        """In each period, all batteries may only go the way of their sum."""
        periods, count = self._giving.shape
        self.lock_directions(np.ones((periods, count), bool), price=np.zeros(periods))

    def _flows(self, price: Floats) -> tuple[Floats, Floats]:
        """[period, battery] given and taken. One may charge another only at a `price` [period]."""
        giving = np.asarray(self._giving.value)
        taking = np.asarray(self._taking.value)
        worthless = price[:, None] < WEAR
        giving = np.where(worthless, giving.sum(axis=1, keepdims=True), giving)
        taking = np.where(worthless, taking.sum(axis=1, keepdims=True), taking)
        return giving, taking
