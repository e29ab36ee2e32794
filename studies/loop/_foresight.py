"""What the dispatcher foresees of an island's later slots, under the steps in force."""

import numpy as np

from opf import Dispatcher, NeedsOf, Steering
from scenarios.base import Complexes
from scenarios.plant import Conditions, Island
from scenarios.uncertainty import ForecastErrors
from studies.experiment import Expected, Experiment


class Foresight:
    """One island's rolling plan. Its answer depends on no earlier call, so a resumed run repeats it."""

    def __init__(
        self, experiment: Experiment, known: Conditions, island: Island, dispatcher: Dispatcher
    ) -> None:
        from opf import Plan  # cvxpy is slow to import

        self._experiment, self._known, self._island = experiment, known, island
        assert experiment.timeline.load_outlook is not None
        self._periods = min(experiment.options.plan_slots, len(experiment.timeline.load_outlook.given))
        self._plan, self._needs = Plan(island.grid, self._periods), None
        if island.grid.case.has_storage:
            pattern = known.load(experiment.grid, experiment.grid.nominal_load)[island.buses]
            self._needs = NeedsOf(dispatcher, pattern, self._expected_at)

    def steer(self, slot: int, now: Steering) -> Steering:
        grid, known, island = self._experiment.grid, self._known, self._island
        shares, renewable = self._experiment.timeline.ahead(slot, self._periods)
        load = known.load(grid, grid.nominal_load * shares).real[:, island.buses].sum(axis=1)
        available = known.renewable(grid, grid.rated * renewable)[:, island.renewables].sum(axis=1)
        return self._plan.steer(now, load, available, self._needs(load, available) if self._needs else None)

    def _expected_at(self, load: float, level: float) -> tuple[ForecastErrors, Complexes]:
        """The errors as they were fitted, for the lattice must not depend on when a point is first needed."""
        experiment, grid = self._experiment, self._experiment.grid
        nominal = grid.nominal_load.real[self._island.buses].sum()
        shares = np.array([load / nominal if nominal > 0 else 1.0]), np.full(len(grid.rated), level)
        with_load = experiment.load_errs_from <= 0
        return Expected.at(grid, experiment.error_model, *shares, with_load=with_load).within(self._island)[
            2:
        ]
