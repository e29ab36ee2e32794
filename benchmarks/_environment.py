"""A step of the environment on the village, beside one power flow of its feeder. Times are CPU times."""

import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandapower as pp

import studies
from benchmarks._measure import Row, duration
from benchmarks.pandapower_peer import pandapower_net
from scenarios import load_case
from scenarios.base import Floats
from studies.control import RULES, Observation
from studies.deciding import briefing

_HAS_NUMBA = find_spec("numba") is not None
_BARELY_ON = 1e-6  # an action of 0 would stop a switchable DG


def _timed(work: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[float, Any]:
    start = time.process_time()
    result = work(*arguments, **keywords)
    return time.process_time() - start, result


def _load_following(now: Observation) -> tuple[Floats, bool]:
    """The rule's decision as an action, and whether it starts or stops a diesel."""
    decision = RULES["load-following"](now)
    running = np.asarray(decision.running) > 0
    p_min, p_max = np.array([(dg.p_min_kw, dg.p_max_kw) for dg in now.case.dg]).T
    level = (decision.p_kw - p_min) / (p_max - p_min)
    of_dgs = np.where(now.is_switchable, np.maximum(level, _BARELY_ON), 2 * level - 1)
    share = 1.0 if decision.cap_kw is None else np.sum(decision.cap_kw) / now.renewable_kw[0].sum()
    action = np.append(np.where(running, of_dgs, -1), np.full(len(now.case.renewable), 2 * share - 1))
    return action, now.slot > 0 and bool((running != now.running).any())


def _day(env: Any, net: pp.pandapowerNet) -> Floats:
    """[slot, 4] whether it switched, and the times of the step and of both power flows.

    They take turns, so that a busy machine slows all alike.
    """
    env.reset(seed=0)
    slots, ended = [], False
    while not ended:
        action, switches = _load_following(briefing(env._episode.experiment, env._episode.observation))
        step, (_, _, went_dark, ended, _) = _timed(env.step, action)
        assert not went_dark
        afresh, _ = _timed(pp.runpp, net, numba=_HAS_NUMBA)
        from_results, _ = _timed(pp.runpp, net, numba=_HAS_NUMBA, init="results")
        slots.append((switches, step, afresh, from_results))
    return np.array(slots)


def _row(work: str, ours: Floats, peer: str, theirs: Floats) -> Row:
    step, flow = ours.mean(), theirs.mean()
    return work, duration(step), peer, duration(flow), f"{step / flow:.1f}x"


def environment() -> Iterator[Row]:
    case = load_case("village")
    env, net = studies.environment(case), pandapower_net(case, load=0.6, renewable=0.3)
    _day(env, net)  # compiles
    switches, steps, afresh, from_results = _day(env, net).T
    switching = switches > 0
    runpp = f"pandapower's `runpp`, {'with' if _HAS_NUMBA else 'without'} Numba"
    yield _row("a step of `village` under load following, over a day", steps, runpp, afresh)
    yield _row(f"the {(~switching).sum()} steps that switch no diesel", steps[~switching], "the same", afresh)
    yield _row(f"the {switching.sum()} steps that switch one", steps[switching], "the same", afresh)
    yield _row("a step, over the day", steps, "`runpp` from its last results", from_results)
