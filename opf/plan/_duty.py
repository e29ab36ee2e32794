"""Who has been running, for how long, and what that forbids."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opf.constraints import ramps
from opf.slot import output_range
from scenarios.base import Bools, Floats, Ints
from scenarios.plant import Batteries, Grid, Switchables

# A plan aims this share of a ramp above p_min before a stop, for the slot may not quite meet its target.
_AIM = 0.5


@dataclass(frozen=True, eq=False)
class Duty:
    """An island's DGs at a slot's start. Each array is [dg], and per unit."""

    grid: Grid
    running: Bools  # in the last slot
    unswitched: Floats  # slots since it last started or stopped; infinite if it never has
    previous: Floats  # the last P*; NaN if there is none
    charge: Floats

    @classmethod
    def at_first(cls, grid: Grid) -> "Duty":
        """Every DG runs, and may stop at once."""
        count = grid.n_dg
        charge = Batteries.of(grid).start
        return cls(grid, np.ones(count, bool), np.full(count, np.inf), np.full(count, np.nan), charge)

    @cached_property
    def keys(self) -> Switchables:
        return Switchables.of(self.grid.case)

    @property
    def must_run(self) -> Floats:
        """The slots that are left of its `min_up_h`."""
        left = self.keys.up_slots - self.unswitched
        return np.where(self.running, left.clip(min=0), 0)

    @property
    def must_rest(self) -> Floats:
        """The slots that are left of its `min_down_h`."""
        left = self.keys.down_slots - self.unswitched
        return np.where(self.running, 0, left.clip(min=0))

    @property
    def too_loaded(self) -> Bools:
        """Its ramp does not let it stop now."""
        return self.running & (self.previous > _stopping_output(self.grid))

    def broken_by(self, running: Bools) -> Bools:
        """Whose minimum time or ramp it breaks if just these DGs run now."""
        return np.where(running, self.must_rest > 0, (self.must_run > 0) | self.too_loaded)

    def twins(self) -> list[Ints]:
        """The groups of equal switchable DGs, each in the order in which they are called on."""
        groups: dict[str, list[int]] = {}
        for i in np.flatnonzero(self.keys.present).tolist():
            groups.setdefault(self.grid.case.dg[i].model_dump_json(exclude={"name"}), []).append(i)
        order = np.lexsort((self.must_rest, ~self.too_loaded, -self.must_run, ~self.running))
        return [order[np.isin(order, members)] for members in groups.values() if len(members) > 1]


def _stopping_output(grid: Grid, share: float = 1.0) -> Floats:
    """[dg] the most P* from which it may stop: p_min, and a `share` of its ramp."""
    p_min, p_max = output_range(grid)
    return np.fmin(p_max, p_min.clip(min=0) + share * ramps(grid))


def output_before_stop(grid: Grid) -> Floats:
    """[dg] the most that a plan asks of it in its last slot."""
    return _stopping_output(grid, _AIM)
