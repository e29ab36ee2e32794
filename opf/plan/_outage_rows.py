"""What the outages ask of a plan: the slot's rows of power after an outage, on one bus and for each period.

How far droop may move a source depends on which others run. The plan takes the most that any small set
allows, for the slot's dispatch has the last word.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from opf.outages import Aftermath, Given, aftermaths, blackouts, pickup_of
from opf.plan._affine import Affine, Row
from opf.plan._milp import Milp
from opf.plan._prospect import Prospect, rounded
from scenarios.base import Bools, Floats
from scenarios.plant import Batteries, Grid, Outage, Outages, Switchables

_LOSSES = 0.03  # of the load that is left to the DGs: after an outage few of them carry it
_SPARE_CHARGE = 0.005


@dataclass(frozen=True, eq=False)
class _Reach:
    """[dg] as in a `Pickup`, for the outage that allows each the least."""

    ceiling: Floats
    floor: Floats
    more: Floats
    less: Floats


@dataclass(frozen=True, eq=False)
class _Balance:
    """One island after one outage."""

    outage: Outage
    dgs: Floats  # [dg], 1 for those in it
    load: Floats  # [period], like the next two
    renewable: Floats  # before curtailment
    kept: Floats  # of that, at the highest frequency


class OutageRows:
    def __init__(self, grid: Grid, outages: Outages, prospect: Prospect) -> None:
        self._reach = _reach(grid, outages)
        self._balances = [_balance(each, prospect) for each in aftermaths(grid, outages)]
        nothing = np.zeros(len(prospect.slots))
        for outage in blackouts(grid, outages):
            self._balances.append(_Balance(outage, np.zeros(grid.n_dg), prospect.load, nothing, nothing))
        # The prospect's margins are for `beta_generation`.
        level = ndtri(outages.security.beta_outage) / ndtri(min(grid.case.risk.beta_generation, 0.49))
        self._margin = rounded(level * prospect.margin)
        self._margin_of_load = rounded(level * prospect.margin_of_load)

    def rows(self, milp: Milp, on: Affine, output: Affine, curtailment: Affine, missing: Affine) -> list[Row]:
        """For `on` and `output` [period, dg], and the share curtailed and the power `missing` [period]."""
        reach = self._reach
        most, least = milp.variable(output.shape), milp.variable(output.shape)
        rows = [
            most <= on * reach.ceiling,
            most <= output + on * reach.more,
            least >= on * reach.floor,
            least >= output - on * reach.less,
        ]
        share = 1 - curtailment
        margin = self._margin_of_load + (self._margin - self._margin_of_load) * share
        for each in self._balances:
            demand = (1 + _LOSSES) * (each.load - each.renewable * share)
            rows.append(demand + margin <= most @ each.dgs + missing)
            rows.append(least @ each.dgs + each.kept * share <= each.load + missing)
            if each.outage.change.tripped_dgs:  # renewables alone hold no grid, whatever their power
                rows.append(each.load * (1 - on @ each.dgs) <= missing)
        return rows

    def fatal(self, running: Bools) -> Outage | None:
        """The outage that these DGs [dg] lack the most power for now, even at their ceilings; if any."""
        most = self._reach.ceiling * running

        def lacking(each: _Balance) -> float:
            demand = (1 + _LOSSES) * (each.load[0] - each.renewable[0])
            if each.outage.change.tripped_dgs and not running @ each.dgs:
                demand = max(demand, each.load[0])
            return float(demand + self._margin[0] - most @ each.dgs)

        worst = max(self._balances, key=lacking, default=None)
        return worst.outage if worst is not None and lacking(worst) > 0 else None


@lru_cache(maxsize=16)
def with_reserves(grid: Grid, outages: Outages | None) -> Grid:
    """For planning: each battery's `soc_min` lets it hold its ceiling for `reserve_min`, up to mid-window."""
    if outages is None or not outages.each or not grid.case.has_storage:
        return grid
    batteries = Batteries.of(grid)
    needed = batteries.drain(pickup_of(grid).ceiling) * outages.security.reserve_min / 60 + _SPARE_CHARGE
    low = np.clip(needed, batteries.low, (batteries.low + batteries.high) / 2)
    dgs = [
        dg.model_copy(update={"soc_min": level}) if dg.storage_kwh else dg
        for dg, level in zip(grid.case.dg, low.tolist(), strict=True)
    ]
    return grid.with_dgs(tuple(dgs))


@lru_cache(maxsize=64)
def _small_sets(grid: Grid) -> tuple[frozenset[int], ...]:
    """The DGs that are off where at most one switchable DG runs."""
    switchable = frozenset(np.flatnonzero(Switchables.of(grid.case).present).tolist())
    sets = [switchable, *(switchable - {dg} for dg in sorted(switchable))]
    return tuple(off for off in sets if len(off) < grid.n_dg)


@lru_cache(maxsize=16)
def _reach(grid: Grid, outages: Outages) -> _Reach:
    whole = pickup_of(grid)
    more, less = (whole.ceiling - whole.floor for _ in range(2))
    for each in aftermaths(grid, outages):
        dgs, own = each.island.dgs, each.island.grid
        best_more, best_less = np.zeros((2, own.n_dg))
        for off in _small_sets(own):
            running = ~np.isin(np.arange(own.n_dg), list(off))
            best_more = np.maximum(best_more, pickup_of(own, off).more * running)
            best_less = np.maximum(best_less, pickup_of(own, off).less * running)
        more[dgs], less[dgs] = np.minimum(more[dgs], best_more), np.minimum(less[dgs], best_less)
    return _Reach(rounded(whole.ceiling), rounded(whole.floor), rounded(more), rounded(less))


def _balance(aftermath: Aftermath, prospect: Prospect) -> _Balance:
    grid, own = aftermath.before, aftermath.island.grid
    total = grid.nominal_load.real.sum()
    pattern = grid.nominal_load / total if total > 0 else np.full(len(grid.bus_node), 1 / len(grid.bus_node))
    unused = np.zeros((len(prospect.slots), grid.n_dg))
    given = Given(
        p_set=unused, power=unused, renewable=prospect.renewable, load=np.outer(prospect.load, pattern)
    )
    kept = np.min([pickup_of(own, off).kept for off in _small_sets(own)], axis=0)
    renewable = aftermath.renewable(given)
    return _Balance(
        outage=aftermath.outage,
        dgs=np.isin(np.arange(grid.n_dg), aftermath.island.dgs).astype(float),
        load=rounded(aftermath.load(given).real.sum(axis=1)),
        renewable=rounded(renewable.sum(axis=1)),
        kept=rounded(renewable @ kept),
    )
