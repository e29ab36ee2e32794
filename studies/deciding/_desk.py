"""What decides one island's slot: its commitment, its plan and its CC-SC-OPF."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from opf import Dispatch, Steering, WarmStart, cost_scale
from opf.plan import Committed
from scenarios.base import Bools
from scenarios.plant import Conditions, Grid, Island, SetPoints, Switchables, gathered
from studies.deciding._foresight import Ahead, Foresight
from studies.deciding._handover_time import charge_with_handover
from studies.deciding._observation import Observation
from studies.deciding._running_sets import RunningSet, RunningSets
from studies.experiment import Experiment

if TYPE_CHECKING:
    from opf.plan import Programme, Proposal


@dataclass(frozen=True, eq=False)
class Solved:
    island: Island  # with only the DGs that run
    steering: Steering
    dispatch: Dispatch
    start_cost: float = 0.0
    why_running: dict[int, str] = field(default_factory=dict)  # by the DGs' positions in the whole case
    remarks: tuple[str, ...] = ()
    overruled: str = ""  # under `--repair`, why it may differ from what was asked

    def set_points(self, whole: Grid) -> SetPoints:
        """Over the whole case, with NaN for the other DGs."""
        own = self.dispatch.set_points
        p, q, v = (gathered(whole.n_dg, [(self.island.dgs, values)]) for values in (own.p, own.q, own.v))
        return SetPoints(p, q, v)


class Desk:
    """`island` has every DG that is in service under the `known` conditions."""

    def __init__(self, experiment: Experiment, known: Conditions, island: Island) -> None:
        self._experiment = experiment
        self._island = island
        self._sets = RunningSets(
            experiment.grid, known, island, experiment.options.dispatch, experiment.limits
        )
        self._outages = self._sets.all_on.dispatcher.outages
        self._foresight = None
        if island.grid.case.couples_slots and experiment.options.lookahead and not experiment.control:
            self._foresight = Foresight(experiment, known, island, self._sets.all_on.dispatcher)

    def solve(self, observation: Observation, held: Bools | None = None) -> Solved:
        """`held` [dg of the whole case] leaves no choice of which DGs run."""
        ahead = self._ahead(observation)
        if self._island.grid.case.has_switchable:
            return self._committed(observation, ahead, held)
        return self._dispatched(observation, self._sets.all_on, self._steering(observation, ahead))

    def plan_value(self, observation: Observation, held: Bools) -> tuple[float, float]:
        """As `OpfController.plan_value`; NaN if there is no such plan."""
        from studies.deciding._commitment import programme_for

        if not self._island.grid.case.has_switchable:
            return 0.0, 0.0
        ahead = self._ahead(observation)
        programme = programme_for(self._experiment, observation, self._island, ahead, self._outages)
        proposal = programme.solve(strict=False, held=held[self._island.dgs])
        return (np.nan, 0.0) if isinstance(proposal, str) else (proposal.value, proposal.accuracy)

    def _committed(self, observation: Observation, ahead: Ahead | None, held: Bools | None) -> Solved:
        from opf.plan import choose, remarks, why_running  # only now is HiGHS loaded
        from studies.deciding._commitment import programme_for

        island = self._island
        programme = programme_for(self._experiment, observation, island, ahead, self._outages)
        tried: dict[Proposal, Solved] = {}

        def dispatch(proposal: "Proposal") -> Dispatch:
            steering = self._steering_under(observation, ahead, programme, proposal)
            steering = self._with_handover(observation, steering, proposal.running)
            steering = steering.among(proposal.running, cost_scale(island.grid))
            tried[proposal] = self._dispatched(observation, self._sets.of(proposal.running), steering)
            return tried[proposal].dispatch

        choice = choose(programme, dispatch, None if held is None else held[island.dgs])
        started = choice.chosen.running & ~programme.duty.running
        return replace(
            tried[choice.chosen.proposal],
            dispatch=choice.dispatch,
            start_cost=float(Switchables.of(island.grid.case).start_cost @ started),
            why_running=dict(zip(island.dgs.tolist(), why_running(programme, choice), strict=True)),
            remarks=tuple(remarks(programme, choice)),
        )

    def _ahead(self, observation: Observation) -> Ahead | None:
        return self._foresight.ahead(observation.slot) if self._foresight else None

    def _steering_under(
        self, observation: Observation, ahead: Ahead | None, programme: "Programme", proposal: "Proposal"
    ) -> Steering:
        prospect = programme.prospect
        if ahead is not None:
            ahead = replace(ahead, load=ahead.load + np.repeat(prospect.losses, prospect.slots))
        return self._steering(observation, ahead, Committed.of(self._island.grid, prospect, proposal.time_on))

    def _steering(
        self, observation: Observation, ahead: Ahead | None, committed: Committed | None = None
    ) -> Steering:
        """Over all the island's DGs."""
        dgs = self._island.dgs
        last_p, last_v = observation.last_p_set, observation.last_v_set
        steering = Steering(
            charge=observation.charge[dgs],
            previous=None if last_p is None else last_p[dgs],
            voltage=None if last_v is None else last_v[dgs],
            storage_elsewhere=self._experiment.case.has_storage,
        )
        if self._foresight is None or ahead is None:
            return steering
        return self._foresight.steer(ahead, steering, committed)

    def _with_handover(self, observation: Observation, steering: Steering, running: Bools) -> Steering:
        """With the charge that is left for the slot if just these DGs of the island run now."""
        if observation.slot == 0:
            return steering
        charge, before = observation.charge[self._island.dgs], observation.running[self._island.dgs]
        return replace(steering, charge=charge_with_handover(self._island.grid, charge, before, running))

    def _dispatched(self, observation: Observation, running: RunningSet, steering: Steering) -> Solved:
        load, forecast, errors, patterns = observation.expected.within(running.island)
        dispatch = running.dispatcher.dispatch(
            load,
            forecast,
            errors,
            seed=self._experiment.options.seed,
            slot=observation.slot,
            warm=self._warm(observation, running.island),
            steering=steering,
            patterns=patterns,
        )
        return Solved(running.island, steering, dispatch)

    def _warm(self, observation: Observation, island: Island) -> WarmStart | None:
        """It is that of the last slot's first island, and serves only the same DGs."""
        if observation.warm is None:
            return None
        last = observation.known.without(np.flatnonzero(~observation.running).tolist())
        first = last.of_case.islands(self._experiment.grid)[0]
        return observation.warm if np.array_equal(first.dgs, island.dgs) else None
