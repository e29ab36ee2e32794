"""Which DGs run in each coming period: the best plan that the sets already rejected leave.

Far ahead, a DG may run for a share of a period. That stands for one which runs flat out and then leaves the
load to the batteries. It pays only that share of a start, so such a start seems cheaper than it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from opf.plan._affine import Row
from opf.plan._duty import Duty
from opf.plan._formulation import Formulation
from opf.plan._milp import Solution, Unsolved
from opf.plan._needs import Needs
from opf.plan._prospect import Prospect, rounded
from scenarios.base import SLOT_HOURS, Bools, Floats
from scenarios.plant import Outages

_BROKEN_TIME = 0.1  # the price of each slot by which a minimum time is cut short, where that is allowed


@dataclass(frozen=True, eq=False)
class Cut:
    """A set of DGs that is not to run in the first `periods`."""

    running: Bools  # [dg]
    periods: int = 1


@dataclass(frozen=True, eq=False)
class Proposal:
    """A solution. Its arrays are [period, dg]."""

    on: Bools
    time_on: Floats  # the share of the period; only far ahead can it lie between 0 and 1
    output: Floats
    curtailed: Floats  # [period]
    spare_energy: Floats  # [period], what the batteries hold at its end beyond what they are to keep
    value: float  # in the case's currency, with the prices of all that it gives up
    accuracy: float  # the best plan's value is at most so much lower
    imbalance: float  # what the first period lacks, or has too much
    stopped_early: bool = False  # at the limit of nodes

    @property
    def running(self) -> Bools:
        """[dg] in the first period."""
        return self.on[0]


class Programme:
    """One island's, for one slot. If `greedy`, nothing is kept in the batteries for later."""

    def __init__(
        self,
        prospect: Prospect,
        duty: Duty,
        *,
        needs: Needs | None = None,
        outages: Outages | None = None,
        greedy: bool = False,
    ) -> None:
        self.prospect = prospect
        self.duty = duty
        self.grid = duty.grid
        self._form = Formulation(prospect, duty, needs, outages, greedy)
        self.outages = self._form.outages

    def stay_near(self, running: Bools, output: Floats) -> None:
        """Put the distance from another controller's wish [dg] before the fuel."""
        self._form.stay_near(running, output)

    def solve(
        self, cuts: Sequence[Cut] = (), *, strict: bool = True, held: Bools | None = None
    ) -> Proposal | Unsolved:
        """Unless `strict`, what is left of the minimum times may give way. `held` [dg] are to run now."""
        form = self._form
        rows = form.rows + [self._excluding(cut) for cut in cuts]
        rows += self._twins_in_order() if held is None else [form.on[0].equals(held)]
        broken = form.times_left_broken()
        if strict:
            rows.append(broken <= 0)
        solution = form.milp.solve([*form.costs, _BROKEN_TIME * broken], rows, form.gap)
        return solution if isinstance(solution, str) else self._proposal(solution)

    def unplanned(self, running: Bools) -> Proposal:
        """In place of a solution: just these [dg] run, in every period."""
        on = np.tile(running, (len(self.prospect.slots), 1))
        nothing = np.zeros(len(on))
        return Proposal(
            on,
            on.astype(float),
            np.zeros(on.shape),
            nothing,
            nothing,
            value=np.nan,
            accuracy=np.nan,
            imbalance=0.0,
        )

    def _proposal(self, solution: Solution) -> Proposal:
        form, x = self._form, solution.x
        time_on = form.on.at(x)
        return Proposal(
            on=time_on > 0.5,
            time_on=rounded(time_on),
            output=rounded(form.output.at(x)),
            curtailed=rounded(form.curtailed.at(x)),
            spare_energy=rounded(form.energy.at(x).sum(axis=1) - form.kept),
            value=solution.value * form.scale * SLOT_HOURS,
            accuracy=max(form.gap, solution.above_best) * form.scale * SLOT_HOURS,
            imbalance=float(rounded(abs(form.imbalance.at(x)[0]))),
            stopped_early=solution.stopped_early,
        )

    def _twins_in_order(self) -> list[Row]:
        """Of equal DGs, one runs only if the one before it does. The search then tries no mere swaps."""
        on = self._form.on
        return [on[:, a] >= on[:, b] for group in self.duty.twins() for a, b in pairwise(group)]

    def _excluding(self, cut: Cut) -> Row:
        """At least one DG differs from the cut's."""
        signs = np.where(cut.running, -1, 1)
        return self._form.on[: cut.periods] @ signs + cut.running.sum() >= 1
