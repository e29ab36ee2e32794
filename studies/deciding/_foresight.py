"""What the dispatcher foresees of an island's later slots, under the steps in force."""

from dataclasses import dataclass

import numpy as np

from opf import Dispatcher, NeedsOf, Steering
from opf.plan import Committed, Needs, discounts
from scenarios.base import Complexes, Floats
from scenarios.plant import Conditions, Island
from scenarios.uncertainty import ForecastErrors
from studies.experiment import Expected, Experiment


@dataclass(frozen=True, eq=False)
class Ahead:
    """The forecasts from one slot on."""

    load_shares: Floats  # [slot, 1 or bus] of the whole case, before the steps; like the next
    shares: Floats  # [slot, renewable]
    load: Floats  # [slot], the island's, per unit; like the next
    renewable: Floats  # [slot, its renewable]
    needs: Needs | None  # if it has batteries
    discount: Floats  # [slot], the share of its fuel that a plan leaves out of account


class Foresight:
    """One island's rolling plan. Its answer depends on no earlier call, so a resumed run repeats it."""

    def __init__(
        self, experiment: Experiment, known: Conditions, island: Island, dispatcher: Dispatcher
    ) -> None:
        from opf.plan import Plan, with_reserves  # cvxpy is slow to import

        self._experiment, self._known, self._island = experiment, known, island
        assert experiment.timeline.load_outlook is not None
        self._periods = min(experiment.options.plan_slots, len(experiment.timeline.load_outlook.given))
        planned = with_reserves(island.grid, dispatcher.outages)
        self._plan = Plan(planned, self._periods) if island.grid.case.has_targets else None
        self._needs = None
        if island.grid.case.has_storage:
            pattern = known.load(experiment.grid, experiment.grid.nominal_load)[island.buses]
            self._needs = NeedsOf(dispatcher, pattern, self._expected_at)

    def ahead(self, slot: int) -> Ahead:
        grid, known, island = self._experiment.grid, self._known, self._island
        load_shares, shares = self._experiment.timeline.ahead(slot, self._periods)
        load = known.load(grid, grid.nominal_load * load_shares).real[:, island.buses].sum(axis=1)
        renewable = known.renewable(grid, grid.rated * shares)[:, island.renewables]
        needs = self._needs(load, renewable.sum(axis=1)) if self._needs else None
        guessed = self._experiment.timeline.guessed(slot, self._periods)[:, island.renewables]
        # A discount lets the charge sink to its reserve. That is safe only where another DG can be started.
        discount = discounts(guessed.sum(axis=1) > 0) * island.grid.case.has_switchable
        return Ahead(load_shares, shares, load, renewable, needs, discount)

    def steer(self, ahead: Ahead, now: Steering, committed: Committed | None = None) -> Steering:
        if self._plan is None:
            return now
        renewable = ahead.renewable.sum(axis=1)
        return self._plan.steer(now, ahead.load, renewable, ahead.needs, committed, ahead.discount)

    def _expected_at(self, load: float, level: float) -> tuple[ForecastErrors, Complexes]:
        """The errors as they were fitted, for the lattice must not depend on when a point is first needed."""
        experiment, grid = self._experiment, self._experiment.grid
        nominal = grid.nominal_load.real[self._island.buses].sum()
        shares = np.array([load / nominal if nominal > 0 else 1.0]), np.full(len(grid.rated), level)
        with_load = experiment.load_errs_from <= 0
        expected = Expected.at(grid, experiment.error_model, *shares, with_load=with_load)
        _, _, errors, patterns = expected.within(self._island)
        return errors, patterns
