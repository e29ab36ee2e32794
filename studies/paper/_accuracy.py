"""How well each case predicts the distribution of eta: Tables II and III, Figures 6 and 7.

The paper names its measure, the average root mean square (ARMS), without defining it. Here it is the root
mean square difference from nonlinear Monte Carlo over equal bins. The usual form, which divides the root of
the sum by the number of points, differs by a constant factor, so reductions are the same.

The Monte Carlo draws come from the errors' generator, since the fitted mixture would favour Case 3. A
difference counts only above the noise of both the draws and the fitted histories.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from opf import SENSITIVITIES, Subproblem, drawn_eta
from opf.small_signal import lyapunov_index
from scenarios.base import Floats
from scenarios.uncertainty import DISTRIBUTIONS
from studies.paper._setting import CASES, PROPOSED, Plan, Solved, fitted_errors, solve, true_errors

LINEARISED = "linearised"  # the reference's own draws through (19): the error of linearising, and no other
_BINS = 60
_TAIL = 0.001  # of the draws lie beyond the bins on each side


@dataclass(frozen=True, eq=False)
class Reference:
    """The binned distribution of a sample. Densities are bin means, so no kernel smooths either side."""

    edges: Floats  # [bin + 1]
    cdf: Floats  # [bin + 1]
    deviation: float
    draws: int

    @classmethod
    def of(cls, sample: Floats) -> "Reference":
        low, high = np.quantile(sample, [_TAIL, 1 - _TAIL])
        edges = np.linspace(low, high, _BINS + 1)
        return cls(edges, empirical_cdf(sample, edges), float(sample.std()), len(sample))

    def density(self, cdf: Floats) -> Floats:
        return np.diff(cdf) / np.diff(self.edges)

    def arms(self, cdf: Floats, against: Floats | None = None) -> dict[str, float]:
        """The density is that of eta over its standard deviation, so both figures are pure numbers."""
        difference = cdf - (self.cdf if against is None else against)
        return {"cdf": _rms(difference), "pdf": _rms(self.deviation * self.density(difference))}

    def noise_floor(self) -> dict[str, float]:
        """The ARMS that the exact distribution would score: each count is binomial."""
        cdf, mass = (np.sqrt(p * (1 - p) / self.draws) for p in (self.cdf, np.diff(self.cdf)))
        return {"cdf": _rms(cdf), "pdf": _rms(self.deviation * mass / np.diff(self.edges))}


def empirical_cdf(sample: Floats, x: Floats) -> Floats:
    return np.searchsorted(np.sort(sample), x, side="right") / len(sample)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def accuracy(degree: int, plan: Plan) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each prediction's ARMS, and the first history's curves, at Case 3's dispatch.

    The reference draws come from the errors' generator. Draws of a fitted mixture would hand it the win.
    """
    at, errors = solve(CASES[PROPOSED], degree), true_errors(degree, plan.reference_draws, seed=0)
    reference = Reference.of(np.nan_to_num(drawn_eta(at.point, at.renewables(errors))))
    cuts = {case: _linear_eta(at, case) for case in range(2, 7)}
    eta, direction = cuts[PROPOSED]
    linearised = empirical_cdf(eta + errors @ direction, reference.edges)

    def predict(history: int) -> dict[str, Floats]:
        model = fitted_errors(1, seed=1 + history)  # a mixture scales, so one fit serves every degree
        return {LINEARISED: linearised} | {
            f"case {case}": DISTRIBUTIONS[CASES[case].distribution].cdf(
                model, degree * slope, reference.edges - value
            )
            for case, (value, slope) in cuts.items()
        }

    predictions = [predict(history) for history in range(plan.histories)]
    curves = {"monte carlo": reference.cdf} | predictions[0]
    densities = pd.DataFrame({name: reference.density(cdf) for name, cdf in curves.items()})
    densities.insert(0, "eta", (reference.edges[1:] + reference.edges[:-1]) / 2)
    scores = _scores(reference, predictions)
    for table in (scores, densities):
        table.insert(0, "degree_percent", degree)
    return scores, densities


def _linear_eta(at: Solved, case: int) -> tuple[float, Floats]:
    """eta at the forecast, and its slope [site] in the errors, by the case's own method."""
    grid = at.point.grid
    task = Subproblem(at.point, lyapunov_index, np.nan, lambda: np.empty(0))  # only Case 1 draws
    cut = SENSITIVITIES[CASES[case].sensitivity](task)
    return cut.value, at.dispatch.share * cut.gradient[3 * grid.n_dg :] * grid.rated


def _scores(reference: Reference, predictions: list[dict[str, Floats]]) -> pd.DataFrame:
    """Means over the histories. `history_noise` is half the 95 % interval of Case 3's mean gain."""
    own = f"case {PROPOSED}"
    each = pd.DataFrame(
        {
            "prediction": name,
            "curve": curve,
            "arms": arms,
            "case_3_arms": reference.arms(predicted[own])[curve],
            "distance_to_case_3": reference.arms(cdf, predicted[own])[curve],
            "noise_floor": reference.noise_floor()[curve],
        }
        for predicted in predictions
        for name, cdf in predicted.items()
        for curve, arms in reference.arms(cdf).items()
    )
    groups = each.assign(gain=each["arms"] - each["case_3_arms"]).groupby(["prediction", "curve"])
    table = groups.mean()
    table["history_noise"] = stdtrit(len(predictions) - 1, 0.975) * groups["gain"].sem()
    table["reduction_percent"] = (100 * table.pop("gain") / table["arms"]).drop(LINEARISED)
    return table.reset_index()
