"""Slots of a whole grid that have neither a past nor a future."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from opf import Dispatch, DispatchOptions, Steering, WarmStart, cost_scale
from opf.constraints import security_limits
from scenarios.base import Bools, Complexes, Floats
from scenarios.plant import UNDISTURBED, Grid, Island
from scenarios.uncertainty import ForecastErrors
from studies.deciding._desk import Solved
from studies.deciding._running_sets import RunningSets

if TYPE_CHECKING:
    from opf.plan import Proposal


class LoneSlots:
    """The cheapest feasible set of DGs runs, with no start to pay."""

    def __init__(self, grid: Grid, options: DispatchOptions) -> None:
        self.grid = grid
        self._options = options
        self._sets = RunningSets(grid, UNDISTURBED, Island.whole(grid), options, security_limits(grid))

    def solve(
        self,
        load: Complexes,
        forecast: Floats,
        errors: ForecastErrors | None,
        *,
        patterns: Complexes | None,
        seed: int,
        slot: int = 0,
        last: Solved | None = None,
        charge: Floats | None = None,
    ) -> Solved:
        """As `Dispatcher.dispatch`. The search starts from the `last` solution, if the same DGs run.

        The batteries hold `charge` [dg], or else their `soc_start`.
        """

        def solved(on: Bools) -> Solved:
            running = self._sets.of(on)
            steering = Steering(charge=charge).among(on, cost_scale(self.grid))
            warm: WarmStart | None = last.dispatch.warm if last and last.island is running.island else None
            found = running.dispatcher.dispatch(
                load, forecast, errors, seed=seed, slot=slot, warm=warm, steering=steering, patterns=patterns
            )
            return Solved(running.island, steering, found)

        if not self.grid.case.has_switchable:
            return solved(np.ones(self.grid.n_dg, bool))
        from opf.plan import (  # only now is HiGHS loaded
            Duty,
            Programme,
            Prospect,
            choose,
            error_margins,
            remarks,
        )

        margins = (0.0, 0.0)
        if self._options.uncertain and errors is not None:
            margins = error_margins(self.grid, errors, patterns)
        prospect = Prospect.of_slot(self.grid, load, forecast, margins)
        tried: dict[Proposal, Solved] = {}

        def dispatch(proposal: "Proposal") -> Dispatch:
            tried[proposal] = solved(proposal.running)
            return tried[proposal].dispatch

        duty = Duty.at_first(self.grid)
        if charge is not None:
            duty = replace(duty, charge=charge)
        programme = Programme(prospect, duty, outages=self._sets.all_on.dispatcher.outages, greedy=True)
        choice = choose(programme, dispatch)
        return replace(
            tried[choice.chosen.proposal], dispatch=choice.dispatch, remarks=tuple(remarks(programme, choice))
        )
