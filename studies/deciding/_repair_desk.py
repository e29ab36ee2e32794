"""One island's secure dispatch nearest to what another controller asked for. It sees no later slot."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from opf import Dispatch, Steering, cost_scale
from opf.constraints import output_allowed
from opf.plan import binding_cause, rejection
from scenarios.base import Bools, Floats
from scenarios.plant import Switchables
from studies.deciding._desk import Desk, Solved
from studies.deciding._observation import Observation

if TYPE_CHECKING:
    from opf.plan import Proposal

_MOST_LOSSES = 0.1  # of the load: what was asked beyond that is no allowance for them
_ROUNDING = 1e-6


class RepairDesk(Desk):
    """The DGs that were asked for run, if they can at all. Else the nearest set that can does."""

    def solve(self, observation: Observation, held: Bools | None = None) -> Solved:
        assert observation.asked is not None
        asked = observation.asked.p[self._island.dgs]
        if self._island.grid.case.has_switchable:
            return self._nearest_set(observation, asked)
        solved = self._nearest(observation, asked, np.ones(len(asked), bool))
        return replace(solved, overruled=binding_cause(solved.dispatch))

    def _nearest_set(self, observation: Observation, asked: Floats) -> Solved:
        from opf.plan import choose, remarks  # only now is HiGHS loaded
        from studies.deciding._commitment import programme_for

        island, keys = self._island, Switchables.of(self._island.grid.case)
        wanted = np.isfinite(asked) | ~keys.present
        programme = programme_for(self._experiment, observation, island, None, self._outages)
        programme.stay_near(wanted, np.nan_to_num(asked))
        tried: dict[bytes, Solved] = {}

        def dispatch(proposal: "Proposal") -> Dispatch:
            if (key := proposal.running.tobytes()) not in tried:
                tried[key] = self._nearest(observation, asked, proposal.running)
            return tried[key].dispatch

        if not (wanted & island.grid.forming).any():
            choice, cause = choose(programme, dispatch), "forming the grid"
        elif programme.duty.broken_by(wanted).any():
            choice, cause = choose(programme, dispatch), "a minimum time or a ramp"
        elif (choice := choose(programme, dispatch, held=wanted)).chosen.accepted:
            cause = binding_cause(choice.dispatch)
        else:
            cause, choice = rejection(choice.chosen), choose(programme, dispatch)
        running = choice.chosen.running
        return replace(
            tried[running.tobytes()],
            dispatch=choice.dispatch,
            start_cost=float(keys.start_cost @ (running & ~programme.duty.running)),
            why_running=dict.fromkeys(island.dgs[running & ~wanted].tolist(), cause),
            remarks=tuple(remarks(programme, choice)),
            overruled=cause,
        )

    def _nearest(self, observation: Observation, asked: Floats, running: Bools) -> Solved:
        """With just these DGs of the island."""
        assert observation.asked is not None
        grid, dgs = self._island.grid, self._island.dgs
        steering = self._with_handover(observation, self._steering(observation, None), running)
        target, surplus = self._targets(observation, asked, running, steering)
        q, v = observation.asked.q[dgs], observation.asked.v[dgs]
        steering = replace(steering, target=target, surplus=surplus, asked_q=q, asked_v=v)
        return self._dispatched(
            observation, self._sets.of(running), steering.among(running, cost_scale(grid))
        )

    def _targets(
        self, observation: Observation, asked: Floats, running: Bools, steering: Steering
    ) -> tuple[Floats, bool]:
        """[dg] the outputs asked for, within each one's limits and in balance; and whether a surplus is left.

        Each DG takes a part of the imbalance in proportion to its room. A generator gives more only after the
        batteries, and less before them.
        """
        island = self._island
        assert steering.charge is not None
        previous = observation.duty(island.grid, island.dgs).previous
        lowest, highest = (each * running for each in output_allowed(island.grid, steering.charge, previous))
        load, renewable, _, _ = observation.expected.within(island)
        target = np.nan_to_num(asked).clip(lowest, highest)
        net_load = load.real.sum() - renewable.sum()
        losses = np.nansum(asked) - net_load if np.isfinite(asked).any() else 0.0
        demand = net_load + np.clip(losses, 0, _MOST_LOSSES * load.real.sum())
        stores = np.isfinite(steering.charge)
        lacks = demand > target.sum()
        for group in (stores, ~stores) if lacks else (~stores, stores):
            room = ((highest if lacks else lowest) - target) * group
            if room.any():
                target += room * np.clip((demand - target.sum()) / room.sum(), 0, 1)
        return target, bool(target.sum() > demand + _ROUNDING)
