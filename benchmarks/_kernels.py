"""The index, a batch of trajectories and a slot's dispatch, each beside another tool on one core."""

import importlib.util
import statistics
import time
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial

import cvxpy as cp
import numpy as np
import pandapower as pp

from benchmarks._measure import Row, duration, median_seconds, seconds, versus
from benchmarks.ida_peer import UnreducedDAE, relative_error
from benchmarks.pandapower_peer import pandapower_net
from dynsim import INTERVALS, NODES, Promise, check_ensemble
from dynsim.model import Plant
from opf import Dispatcher, state_of, steady_state
from opf.small_signal import index_programme, linearised, lyapunov_index
from scenarios.base import Floats
from scenarios.plant import UNDISTURBED
from studies.experiment import Expected, RunOptions, prepare
from studies.loop import SlotDispatcher

ACCURACY = 1e-4  # of each state's amplitude
_SLOT = 48
_PEER_DRAWS = 6


class Noon:
    """One slot of the default day on ieee33, and its ensemble."""

    def __init__(self) -> None:
        self.experiment = prepare("ieee33", RunOptions())
        self.grid = self.experiment.grid
        self.claim = SlotDispatcher(self.experiment).claim(_SLOT)
        draws = Expected.of(self.experiment, _SLOT, self.grid, UNDISTURBED).ensemble(
            0, _SLOT, 100, self.claim.share
        )
        self.renewable, self.t = draws.renewable, np.linspace(0, 5, INTERVALS + 1)
        timeline = self.experiment.timeline
        load = self.grid.nominal_load * timeline.load_forecast[_SLOT]
        point = steady_state(
            self.grid, self.claim.set_points, load, self.grid.rated * timeline.renewable_forecast[_SLOT]
        )
        assert point is not None
        self.point = point

    def ida(self, draw: int, tolerance: float, analytic: bool) -> Callable[[], Floats]:
        """A solve that is ready to run: its consistent start is found outside the timing."""
        dae = UnreducedDAE(self.grid, self.point.setting, self.point.load, self.renewable[draw])
        start = dae.consistent(state_of(self.point))
        return lambda: dae.integrate(start, self.t, tolerance, analytic)[:, : dae.n]

    @cached_property
    def truth(self) -> list[Floats]:
        return [self.ida(draw, 1e-13, True)() for draw in range(_PEER_DRAWS)]

    def errors(self, paths: list[Floats]) -> list[float]:
        return [relative_error(path, truth) for path, truth in zip(paths, self.truth, strict=True)]


noon = cache(Noon)


@cache
def ida_seconds(analytic: bool) -> tuple[float, float]:
    """Time and error of a trajectory. Each draw gets the loosest tolerance that is accurate enough."""
    times, errors = [], []
    for draw, truth in enumerate(noon().truth):
        for tolerance in np.logspace(-8, -13, 16):
            solve = noon().ida(draw, tolerance, analytic)
            if (error := relative_error(solve(), truth)) <= ACCURACY:
                break
        times.append(min(seconds(solve) for _ in range(3)))
        errors.append(error)
    return statistics.mean(times), max(errors)


def index() -> Iterator[Row]:
    model = linearised(noon().point)
    problem, _, _ = index_programme(model.matrix)

    def clarabel() -> float:
        problem.solve(solver=cp.CLARABEL, warm_start=False)
        return float(problem.solver_stats.solve_time or np.nan)

    theirs = statistics.median(clarabel() for _ in range(7))
    ours = median_seconds(lambda: lyapunov_index(model.matrix).gradient, 300)
    peer = (
        f"Clarabel's solve time (eta differs by {abs(problem.value - lyapunov_index(model.matrix).eta):.0e})"
    )
    yield versus("eta and d eta/dJ", ours, peer, theirs)


def trajectories() -> Iterator[Row]:
    slot = noon()
    plant, point, claimed, nominal = (
        Plant(slot.grid),
        slot.point,
        slot.claim.islands[0].certificates,
        slot.claim.islands[0].stability,
    )
    promise = Promise(claimed.eta, claimed.phi, slot.grid.case.risk.eta_max, nominal.eta, nominal.phi)
    check = partial(
        check_ensemble,
        plant,
        point.setting,
        point.load,
        point.renewable,
        slot.renewable,
        promise,
        _PEER_DRAWS,
    )
    ours = median_seconds(check, 15) / len(slot.renewable)
    work = f"a 5 s trajectory, judged (error {max(slot.errors(list(check().x))):.0e})"
    for analytic, name in ((False, "IDA"), (True, "IDA, analytic Jacobian")):
        theirs, error = ida_seconds(analytic)
        yield versus(work, ours, f"{name} (error {error:.0e})", theirs)
    if importlib.util.find_spec("andes"):
        from benchmarks.andes_peer import AndesPeer

        peer, paths = AndesPeer(slot.grid, point.setting, point.load, point.renewable), []
        theirs = seconds(lambda: paths.append(peer.states(slot.renewable[0], slot.t)))
        yield versus(work, ours, f"ANDES (error {relative_error(paths[0], slot.truth[0]):.0e})", theirs)

    # The least that the solver multiplies for a trajectory: one iteration and one sweep in each step.
    n, sources, passive = (
        len(slot.grid.states),
        2 * slot.grid.n_dg,
        2 * (slot.grid.n_node - slot.grid.n_dg),
    )
    at_node = (sources + passive) ** 2 + n * n
    flops = 2 * (INTERVALS * at_node + INTERVALS // NODES * (NODES * (NODES + 2) + 1) * n * n)
    square = np.ones((600, 600))
    rate = 2 * 600**3 / median_seconds(lambda: square @ square, 15)
    peer_name = f"its matrix products at this core's {rate / 1e9:.0f} GFlop/s"
    yield (
        "the same trajectory",
        duration(ours),
        peer_name,
        duration(flops / rate),
        f"{flops / rate / ours:.2f}x",
    )


def slot() -> Iterator[Row]:
    """Means over the default day. pandapower solves every eighth slot, from its faster starting point."""
    experiment, grid = noon().experiment, noon().grid
    timeline, dispatcher, warm = experiment.timeline, Dispatcher(grid), None
    ours, theirs = [], []
    for number, forecast in enumerate(timeline.renewable_forecast):
        load, start = timeline.load_forecast[number], time.perf_counter()
        errors = experiment.error_model.at(forecast)
        found = dispatcher.dispatch(
            grid.nominal_load * load, grid.rated * forecast, errors, slot=number, warm=warm
        )
        ours.append(time.perf_counter() - start)
        warm = found.warm
        if number % 8 == 0:
            net = pandapower_net(grid.case, float(load[0]), 1.0)
            net.sgen.scaling = forecast
            theirs.append(
                min(seconds(partial(pp.runopp, net, init=init, numba=False)) for init in ("flat", "pf"))
            )
    work = "a warm CC-SC-OPF slot, verified"
    yield versus(
        work, statistics.mean(ours[1:]), "pandapower runopp, deterministic", statistics.mean(theirs[1:])
    )
