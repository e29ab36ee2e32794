"""The village's rolling commitment through a day, beside PyPSA on the same horizons. Times are CPU times.

Both sides have one bus, starts, minimum loads and times, batteries with losses and a final charge, and four
tangents for each convex cost. Both use HiGHS on one thread, and end at the same gap or number of nodes. Ours
also has line losses and margins for the forecast errors, and if it is secure, the outages' rows. Its periods
grow longer with their distance, so PyPSA is timed twice: slot by slot, and on just those periods.

Each time is that of building and solving the programme, from forecasts that are at hand. PyPSA's leaves out
making its network, and reading the solution into it.
"""

import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks._measure import Row, versus
from benchmarks.pypsa_peer import Horizon, least_cost, network_of
from opf.plan import NODES, TANGENTS, Programme, Proposal
from studies.deciding import OpfController, Past
from studies.experiment import Experiment, RunOptions, prepare
from studies.loop import next_claim

_EVERY = 8  # PyPSA solves the middle one of so many horizons


@dataclass
class _Day:
    """Without a plant: each slot starts from the charge that the last one's set points leave."""

    experiment: Experiment
    seconds: float = 0.0  # in the commitment
    solved: list[tuple[Programme, Proposal]] = field(default_factory=list)

    def slots(self) -> Iterator[int]:
        """It decides each slot, and then yields."""
        controller, past = OpfController(self.experiment), None
        build, solve = self._timed(Programme.__init__), self._timed(Programme.solve)

        def solve_and_keep(programme: Programme, *arguments: Any, **keywords: Any) -> Any:
            self.solved.append((programme, solve(programme, *arguments, **keywords)))
            return self.solved[-1][1]

        for slot in range(self.experiment.options.slots):
            with mock.patch.multiple(Programme, __init__=build, solve=solve_and_keep):
                claim = next_claim(self.experiment, controller, slot, past)
            past = Past(claim.dispatched, claim.warm)
            yield slot

    def _timed(self, work: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any, **keywords: Any) -> Any:
            start = time.process_time()
            result = work(*arguments, **keywords)
            self.seconds += time.process_time() - start
            return result

        return timed


@contextmanager
def _quietly() -> Iterator[None]:
    """PyPSA logs, and HiGHS prints its banner before linopy can tell it not to."""
    logging.disable(logging.WARNING)
    standard_output = os.dup(1)
    with Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(standard_output, 1)
        os.close(standard_output)
        logging.disable(logging.NOTSET)


def _pypsa_seconds(day: _Day, slot: int) -> list[float]:
    """For the horizon that the day has just solved: slot by slot, and on our periods."""
    grid, (programme, proposal) = day.experiment.grid, day.solved[-1]
    duty, prospect, base = programme.duty, programme.prospect, grid.base_kva
    load_shares, shares = day.experiment.timeline.ahead(slot, int(prospect.slots.sum()))
    load = (grid.nominal_load * load_shares).real.sum(axis=1)
    horizons = (
        Horizon(duty, np.ones(len(load), int), load * base, grid.rated * shares * base),
        Horizon(duty, prospect.slots, prospect.load * base, prospect.renewable * base),
    )
    ending = {"mip_abs_gap": proposal.accuracy, "mip_rel_gap": 0.0, "mip_max_nodes": NODES}
    times = []
    with _quietly():
        for network in map(network_of, horizons):
            start = time.process_time()
            cost = least_cost(network, grid.case, TANGENTS, **ending)
            times.append(time.process_time() - start)
            assert cost is not None
    return times


def commitment() -> Iterator[Row]:
    """The three take turns, so that a busy machine slows all alike."""
    plain, secure = (
        _Day(prepare("village", RunOptions(samples=1, unsecured=each))) for each in (True, False)
    )
    sampled = [
        _pypsa_seconds(plain, slot)
        for slot, _ in zip(plain.slots(), secure.slots(), strict=True)
        if slot % _EVERY == _EVERY // 2
    ]
    by_slot, by_period = _EVERY * np.sum(sampled, axis=0)
    peer = f"PyPSA without outages, scaled from every {_EVERY}th horizon"
    yield versus("a rolling day's commitment of `village`, unsecured", plain.seconds, peer, by_slot)
    yield versus("the same", plain.seconds, "PyPSA on our longer periods, scaled likewise", by_period)
    yield versus("the same, secure", secure.seconds, peer, by_slot)
