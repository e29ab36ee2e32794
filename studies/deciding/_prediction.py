"""What the dispatcher's model says of a decision, whoever made it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opf import Stability, drawn_eta, drawn_excess, stability_at, steady_state
from opf.constraints import Limits, at_charge, eta_excess, violated, while_starting
from opf.flow import OperatingPoint
from scenarios.base import Floats, Ints
from scenarios.plant import Batteries, Island
from studies.deciding._decision import Decision
from studies.deciding._observation import Observation
from studies.experiment import Experiment, Known


@dataclass(frozen=True, eq=False)
class Prediction:
    """Of one live island, at the forecast."""

    island: Island
    point: OperatingPoint | None  # None if the set points have no equilibrium
    limits: Limits  # for the charge at the slot's start, and the DGs that are starting up
    rows: Ints  # those limits among the whole case's
    index_solver: str

    @cached_property
    def stability(self) -> Stability:
        if self.point is None:
            return Stability.uncertified(np.nan, len(self.island.grid.states.awake))
        return stability_at(self.point, self.index_solver)


def resulting_grid(observation: Observation, decision: Decision) -> Known:
    return observation.known.without(np.flatnonzero(~decision.running).tolist())


def predict(experiment: Experiment, observation: Observation, decision: Decision) -> list[Prediction]:
    grid, expected = experiment.grid, observation.expected
    inputs = decision.set_points(grid), expected.load, decision.injected(expected.renewable, grid.base_kva)
    predictions = []
    for island in resulting_grid(observation, decision).of_case.islands(grid):
        point = steady_state(island.grid, *island.inputs(*inputs))
        charge = observation.charge[island.dgs]
        limits = at_charge(experiment.limits_of(island), Batteries.of(island.grid), charge)
        if observation.last_p_set is not None:
            limits = while_starting(limits, island.grid, observation.last_p_set[island.dgs])
        rows = experiment.rows.positions(limits.rows)
        predictions.append(Prediction(island, point, limits, rows, experiment.options.index_solver))
    return predictions


def foreseen_breaks(
    experiment: Experiment, observation: Observation, decision: Decision, count: int, purpose: str
) -> tuple[Floats, Ints]:
    """[limit] the excess at the forecast, infinite if that is unstable; and how many draws break it."""
    case, rows = experiment.case, len(experiment.rows)
    expected = observation.expected.held_to(decision.cap_kw)
    draws = expected.ensemble(experiment.options.seed, observation.slot, count, decision.share, purpose)
    excess, broken = np.full(rows, -np.inf), np.zeros((rows, count), bool)
    for each in predict(experiment, observation, decision):
        places = np.append(each.rows, rows - 1)
        own, drawn = np.full(len(places), np.nan), np.full((len(places), count), np.nan)
        if point := each.point:
            within = draws.within(each.island)
            own = np.append(each.limits.excess_at(point.flow, point), eta_excess(case, each.stability.eta))
            by_limit = drawn_excess(point, each.limits, within).T
            drawn = np.vstack([by_limit, eta_excess(case, drawn_eta(point, within))])
        excess[places] = np.maximum(excess[places], np.where(np.isnan(own), np.inf, own))
        broken[places] |= violated(drawn)
    return excess, broken.sum(axis=1)
