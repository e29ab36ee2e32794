"""A step is a slot of the same loop as `run`'s: observe, decide, claim, simulate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from scenarios.base import SLOT_HOURS, InputError
from scenarios.schema import unit_name
from studies import control
from studies.deciding import Decision, GuestController, Observation, Past, briefing, observe
from studies.experiment import Experiment
from studies.learning._coding import BOUND, Coding, Vector
from studies.learning._episodes import Episodes
from studies.loop import SlotSimulator, make_claim, uncertified_claim
from studies.store import Lived, Record
from studies.verdict import LOST, refill

_LOST_LOAD = 20  # times the dearest DG's cost of a kWh at full load


@dataclass(eq=False)
class _Episode:
    experiment: Experiment
    guest: GuestController
    simulator: SlotSimulator
    observation: Observation
    last: Record | Lived | None = None
    refill: float = 0.0  # of the batteries, as they stand


class Environment(gymnasium.Env[Vector, Vector]):
    """The reward is minus the slot's cost, of the charge that it used, and of the load that it lost."""

    def __init__(self, episodes: Episodes, judged: bool, lost_load_price: float | None) -> None:
        case = episodes.first.case
        self._episodes, self._judged, self._threads = episodes, judged, ThreadpoolController()
        self._coding = Coding(case, episodes.first.options.lookahead)
        self._episode: _Episode | None = None
        dearest = max(
            (np.polyval(dg.cost, dg.p_max_kw) / dg.p_max_kw for dg in case.dg if dg.p_max_kw > 0), default=0
        )
        self.lost_load_price = (
            float(_LOST_LOAD * dearest or 1) if lost_load_price is None else lost_load_price
        )
        self.action_names, self.observation_names = self._coding.action_names, self._coding.observation_names
        self.action_space = gymnasium.spaces.Box(-1, 1, (len(self.action_names),), np.float32)
        self.observation_space = gymnasium.spaces.Box(
            -BOUND, BOUND, (len(self.observation_names),), np.float32
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        """`options` may give the episode's "start"."""
        super().reset(seed=seed)
        if unknown := [key for key in options or {} if key != "start"]:
            raise InputError(f"reset has no option {unknown[0]!r}; its only one is 'start'")
        experiment = self._episodes.drawn(self.np_random, (options or {}).get("start"))
        observation = observe(experiment, 0, None)
        self._episode = _Episode(
            experiment, GuestController(experiment), SlotSimulator(experiment), observation
        )
        now = briefing(experiment, observation)
        return self._coding.vector(now), {"start": now.time.isoformat()}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        if (episode := self._episode) is None:
            raise gymnasium.error.ResetNeeded("the episode has not begun, or has ended; call reset()")
        try:
            asked = self._coding.decision(action)
        except ValueError as error:
            raise InputError(str(error)) from None
        experiment, before = episode.experiment, episode.observation
        with self._threads.limit(limits=1):  # as in a run
            episode.last = last = self._simulated(episode, episode.guest.settled(before, asked))
            episode.observation = observe(experiment, before.slot + 1, Past.of(last))
        went_dark = last.plant.operator_outcome in ("blackout", LOST) or np.isnan(last.plant.frequency_hz)
        info = _info(experiment, before, last)
        reward = -self._cost(episode, last, went_dark)
        is_over = before.slot + 1 == self._episodes.slots
        if went_dark or is_over:
            self._episode = None
        vector = self._coding.vector(briefing(experiment, episode.observation))
        return vector, reward, bool(went_dark), is_over, info

    def controller(
        self, policy: Callable[[Vector], ArrayLike]
    ) -> Callable[[control.Observation], control.Decision]:
        """A policy for this environment as a controller, which `studies.run` can judge."""

        def agent(observation: control.Observation) -> control.Decision:
            return self._coding.decision(policy(self._coding.vector(observation)))

        return agent

    def _simulated(self, episode: _Episode, decision: Decision) -> Record | Lived:
        slot = episode.experiment, episode.observation, decision
        if self._judged:
            return episode.simulator.record(make_claim(*slot), episode.last)
        return episode.simulator.lived(uncertified_claim(*slot), episode.last)

    def _cost(self, episode: _Episode, last: Record | Lived, went_dark: bool) -> float:
        """After a blackout all the load that is left counts as lost, or going dark would save the fuel."""
        experiment, plant = episode.experiment, last.plant
        lost_kwh = plant.not_served_kwh
        if went_dark:
            grid, later = experiment.plant_grid, slice(episode.observation.slot, self._episodes.slots)
            lost_kwh += (
                (experiment.timeline.load[later] * grid.nominal_load.real).sum() * grid.base_kva * SLOT_HOURS
            )
        earlier, episode.refill = episode.refill, refill(experiment.plant_grid, plant.soc)
        return float(np.nan_to_num(plant.cost) + episode.refill - earlier + self.lost_load_price * lost_kwh)


def _info(experiment: Experiment, before: Observation, last: Record | Lived) -> dict[str, Any]:
    """None stands for a figure that does not exist, such as eta of an unstable grid."""
    plant, names = last.plant, experiment.case.names("dg")
    figures = {
        "cost": plant.cost,
        "not_served_kwh": plant.not_served_kwh,
        "curtailed_kwh": plant.curtailed_kwh,
        "eta": plant.eta,
        "abscissa": plant.abscissa,
        "frequency_min_hz": plant.frequency_min_hz,
        "frequency_max_hz": plant.frequency_max_hz,
    }
    duty = before.duty(experiment.grid, np.arange(experiment.grid.n_dg))
    too_soon = duty.broken_by(last.dispatched.running)
    too_soon[list(before.known.of_case.tripped_dgs)] = False
    info: dict[str, Any] = {
        name: float(value) if np.isfinite(value) else None for name, value in figures.items()
    }
    info |= {
        "outcome": plant.operator_outcome,
        "stable": bool(plant.abscissa < 0),
        "limits_broken": tuple(np.array(experiment.rows.names)[plant.violated].tolist()),
        "switched_too_soon": tuple(unit_name(names, i) for i in np.flatnonzero(too_soon).tolist()),
        "repair": last.dispatched.repair,
    }
    if isinstance(last, Record):
        outages = experiment.outages.each if experiment.outages else ()
        info["draws_breaking_a_limit"] = int((last.samples.limits_broken > 0).sum())
        info["outages_failed"] = tuple(
            outage.name
            for outage, survived in zip(outages, last.outages.survived, strict=True)
            if not survived
        )
    return info
