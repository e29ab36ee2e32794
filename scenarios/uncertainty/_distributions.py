"""The paper's four ways to describe a projection of the forecast errors (its Cases 3 to 6)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from scenarios.base import Floats
from scenarios.uncertainty._mixture import ForecastErrors
from scenarios.uncertainty._normal import normal_pdf, standard_score

_GRID = np.linspace(-8, 8, 3201)  # standard scores on which an expansion is made monotone
_CELLS = 0.5 * (_GRID[1:] + _GRID[:-1])
_CELL_MASS = np.diff(ndtr(_GRID))


class Distribution(Protocol):
    def quantile(self, errors: ForecastErrors, directions: Floats, levels: Floats) -> Floats:
        """The `levels` [k] quantiles of the errors projected on `directions` [k, site]."""

    def cdf(self, errors: ForecastErrors, direction: Floats, x: Floats) -> Floats:
        """The probability that the errors projected on `direction` [site] are at most `x`."""


class Mixture:
    """The error model itself."""

    def quantile(self, errors: ForecastErrors, directions: Floats, levels: Floats) -> Floats:
        return errors.quantile(directions, levels)

    def cdf(self, errors: ForecastErrors, direction: Floats, x: Floats) -> Floats:
        if errors.is_clipped:
            # Inverting the quantiles, not counting nodes, keeps the two consistent.
            levels = ndtr(np.linspace(-4.5, 4.5, 181))
            quantiles = np.sort(errors.quantile(np.tile(direction, (len(levels), 1)), levels))
            return np.interp(x, quantiles, levels, left=0, right=1)
        means, deviations = errors.project(direction[None])
        return ndtr(standard_score(x[:, None] - means, deviations)) @ errors.weights


class Gaussian:
    """The normal distribution with the clipped errors' mean and covariance."""

    def quantile(self, errors: ForecastErrors, directions: Floats, levels: Floats) -> Floats:
        mean, deviation = _mean_and_deviation(errors, directions)
        return mean + deviation * ndtri(levels)

    def cdf(self, errors: ForecastErrors, direction: Floats, x: Floats) -> Floats:
        mean, deviation = _mean_and_deviation(errors, direction[None])
        return ndtr(standard_score(x - mean, deviation))


@dataclass(frozen=True)
class Expansion:
    """A series in the first four cumulants, given as a rising table of standard scores and their CDF."""

    table: Callable[[float, float], tuple[Floats, Floats]]  # from skewness and excess kurtosis

    def quantile(self, errors: ForecastErrors, directions: Floats, levels: Floats) -> Floats:
        mean, deviation = _mean_and_deviation(errors, directions)
        tables = map(self.table, *skewness_and_kurtosis(errors, directions))
        levels = np.broadcast_to(levels, len(directions))
        scores = [np.interp(level, cdf, score) for level, (score, cdf) in zip(levels, tables, strict=True)]
        return mean + deviation * np.array(scores)

    def cdf(self, errors: ForecastErrors, direction: Floats, x: Floats) -> Floats:
        mean, deviation = _mean_and_deviation(errors, direction[None])
        (skewness,), (kurtosis,) = skewness_and_kurtosis(errors, direction[None])
        return np.interp(standard_score(x - mean, deviation), *self.table(skewness, kurtosis))


def _gram_charlier(skewness: float, kurtosis: float) -> tuple[Floats, Floats]:
    """F(z) = Phi(z) - phi(z) (skewness He_2(z) / 6 + kurtosis He_3(z) / 24), type A.

    Where the series' density is negative F falls and leaves 0..1. Sorting its values on an even grid
    is the monotone rearrangement, which is never further from the true CDF.
    """
    z = _GRID
    series = ndtr(z) - normal_pdf(z) * (skewness * (z * z - 1) / 6 + kurtosis * z * (z * z - 3) / 24)
    return z, np.sort(np.clip(series, 0, 1))


def _cornish_fisher(skewness: float, kurtosis: float) -> tuple[Floats, Floats]:
    """w(z) = z + skewness He_2 / 6 + kurtosis He_3 / 24 - skewness^2 (2 z^3 - 5 z) / 36.

    Where the cubic falls it is no quantile function. Its rearrangement is: the distribution of w(Z).
    """
    z = _CELLS
    w = (
        z
        + skewness * (z * z - 1) / 6
        + z * (kurtosis * (z * z - 3) / 24 - skewness**2 * (2 * z * z - 5) / 36)
    )
    order = np.argsort(w, kind="stable")
    mass = _CELL_MASS[order]
    return w[order], np.cumsum(mass) - mass / 2


def skewness_and_kurtosis(errors: ForecastErrors, directions: Floats) -> tuple[Floats, Floats]:
    """Skewness and excess kurtosis [k] of the clipped projections; zero for a point mass."""
    if errors.is_clipped:
        means, weights = errors.nodes(directions)
        variances: Floats = np.zeros((len(directions), 1))
    else:
        (means, deviations), weights = errors.project(directions), errors.weights
        variances = deviations**2
    offset = means - (means @ weights)[:, None]
    square = offset * offset
    second = (square + variances) @ weights
    third = (offset * (square + 3 * variances)) @ weights
    fourth = (square * (square + 6 * variances) + 3 * variances**2) @ weights
    spread = second**2 > 0
    second = np.where(spread, second, 1)
    return third / second**1.5, np.where(spread, fourth / second**2 - 3, 0)


def _mean_and_deviation(errors: ForecastErrors, directions: Floats) -> tuple[Floats, Floats]:
    variance = (directions @ errors.covariance * directions).sum(axis=1)
    return directions @ errors.mean, np.sqrt(np.maximum(variance, 0))


DISTRIBUTIONS: dict[str, Distribution] = {
    "gmm": Mixture(),
    "gaussian": Gaussian(),
    "gram-charlier": Expansion(_gram_charlier),
    "cornish-fisher": Expansion(_cornish_fisher),
}
