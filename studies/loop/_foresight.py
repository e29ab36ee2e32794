"""What the dispatcher expects of an island, in this slot and in later ones, under the steps in force."""

import numpy as np

from opf import Dispatcher, NeedsOf, Plan, Steering
from scenarios.base import Complexes, Floats
from scenarios.plant import Conditions, Island
from scenarios.uncertainty import ForecastErrors
from studies.experiment import Experiment


def expected(
    experiment: Experiment, known: Conditions, slot: int
) -> tuple[Complexes, Floats, ForecastErrors]:
    """The whole case's load [bus], and its renewables' forecast in shares with their errors."""
    grid, timeline = experiment.grid, experiment.timeline
    raw = timeline.renewable_forecast[slot]
    forecast, errors = known.renewable_shares(grid, raw), experiment.error_model.at(raw)
    if forecast is not raw:  # each step is a straight line that is cut off, and so are all of them together
        zero, one, here = known.renewable_shares(grid, np.array([0 * raw, 0 * raw + 1, raw]), clipped=False)
        lower, upper = known.renewable_shares(grid, raw + np.array([errors.lower, errors.upper])) - forecast
        errors = errors.mapped(one - zero, here - forecast, lower, upper)
    return known.load(grid, grid.nominal_load * timeline.load_forecast[slot]), forecast, errors


class Foresight:
    """One island's rolling plan. Its answer depends on no earlier call, so a resumed run repeats it."""

    def __init__(
        self, experiment: Experiment, known: Conditions, island: Island, dispatcher: Dispatcher
    ) -> None:
        self._experiment, self._known, self._island = experiment, known, island
        assert experiment.timeline.load_outlook is not None
        self._periods = min(experiment.options.plan_slots, len(experiment.timeline.load_outlook.given))
        self._plan, self._needs = Plan(island.grid, self._periods), None
        if island.grid.case.has_storage:
            pattern = known.load(experiment.grid, experiment.grid.nominal_load)[island.buses]
            self._needs = NeedsOf(dispatcher, pattern, self._errors_at)

    def steer(self, slot: int, now: Steering) -> Steering:
        grid, known, island = self._experiment.grid, self._known, self._island
        shares, renewable = self._experiment.timeline.ahead(slot, self._periods)
        load = known.load(grid, grid.nominal_load * shares).real[:, island.buses].sum(axis=1)
        available = known.renewable(grid, grid.rated * renewable)[:, island.renewables].sum(axis=1)
        return self._plan.steer(now, load, available, self._needs(load, available) if self._needs else None)

    def _errors_at(self, shares: Floats) -> ForecastErrors:
        forecast = np.full(len(self._experiment.grid.rated), shares.mean() if shares.size else 0.0)
        return self._experiment.error_model.at(forecast).of_sites(self._island.renewables)
