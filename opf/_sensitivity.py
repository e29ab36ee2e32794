"""The stability subproblem: a Benders cut (28) at an operating point, in the paper's three ways."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from opf._ensemble import drawn_eta
from opf._linearisation import Linearisation
from opf._power_flow import OperatingPoint
from opf._stability import IndexSolver, Stability, abscissa_gradient
from scenarios._arrays import Floats
from scenarios._grid import SetPoints

_POWER_STEP, _VOLTAGE_STEP = 1e-4, 1e-5  # per unit: truncation and rounding errors are then both near 1e-7


@dataclass(frozen=True, eq=False)
class Cut:
    """eta, or the abscissa where J is unstable: the SDP is flat there. Both vanish on the boundary."""

    value: float
    gradient: Floats  # [input]: P*, Q*, V*, renewables
    spread: float | None = None  # the sampled quantile less the value, if the method measures it


@dataclass(frozen=True, eq=False)
class Subproblem:
    point: OperatingPoint
    solver: IndexSolver
    level: float  # the probability at which the quantile of eta is wanted
    deviations: Callable[[], Floats]  # [draw, renewable], the same at every call


def _value(stability: Stability) -> float:
    return stability.eta if stability.stable else stability.abscissa


def analytic(task: Subproblem) -> Cut:
    """Case 3: the chain rule (20)-(22) through the SDP's dual."""
    model = Linearisation(task.point)
    stability = task.solver(model.matrix)
    by_matrix = stability.gradient if stability.stable else abscissa_gradient(model.matrix)
    return Cut(_value(stability), model.input_gradient(by_matrix))


def perturbation(task: Subproblem) -> Cut:
    """Case 2: central differences, with a power flow and an index for each."""

    def measure(point: OperatingPoint) -> float:
        return _value(task.solver(Linearisation(point).matrix))

    return Cut(measure(task.point), _differences(task.point, measure))


def monte_carlo(task: Subproblem) -> Cut:
    """Case 1, equation (18): one Monte Carlo round for each perturbed input, on common draws.

    P(eta <= eta_max) is 0 or 1 nearly everywhere, so its differences vanish. They are taken on the
    level set P(eta <= t) = level instead, where dP/dz = -pdf(t) dt/dz: the cut is the same, and it
    exists everywhere. With no stable draws to count, the abscissa is perturbed.
    """
    deviations = task.deviations()

    def measure(point: OperatingPoint) -> float:
        eta = drawn_eta(point, point.renewable + deviations)
        return float(np.quantile(np.nan_to_num(eta), task.level))

    stability = task.solver(Linearisation(task.point).matrix)
    quantile = measure(task.point) if stability.stable else 0
    if quantile == 0:
        return perturbation(task)
    return Cut(stability.eta, _differences(task.point, measure), quantile - stability.eta)


def _differences(point: OperatingPoint, measure: Callable[[OperatingPoint], float]) -> Floats:
    g, setting = point.grid.n_dg, point.setting
    inputs = np.concatenate([setting.p, setting.q, setting.v, point.renewable])
    steps = np.full(len(inputs), _POWER_STEP)
    steps[2 * g : 3 * g] = _VOLTAGE_STEP

    def at(moved: Floats) -> float:
        p, q, v, renewable = np.split(moved, [g, 2 * g, 3 * g])
        solved = point.flow.solve(SetPoints(p, q, v), point.load, renewable, point.voltage)
        return measure(solved or point)  # at the edge of solvability, the side that exists gives the sign

    return np.array([at(inputs + step) - at(inputs - step) for step in np.diag(steps)]) / (2 * steps)


SENSITIVITIES: dict[str, Callable[[Subproblem], Cut]] = {
    "analytic": analytic,
    "perturbation": perturbation,
    "monte-carlo": monte_carlo,
}
