"""A mixture's spread following the weather: the volatility, and a feedback on its own misses.

Each site's z becomes gain (z + shift). The gain is its volatility times a factor. That factor and the shift
move after each reading, by how far its tails and those of the renewables' sum were from their rates, as in
adaptive conformal inference. So a surplus of misses cannot last: it widens its tail until it ends.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from scenarios.base import Floats, Ints
from scenarios.uncertainty._conditioning import ConditionalMixture
from scenarios.uncertainty._volatility import averages, volatility

# One side's width serves both its tails. Where their shape is wrong, it leans towards keeping the far one.
_TAILS, _AIMS, _URGENCY = np.array([[0.05], [0.01]]), np.array([[0.05], [0.0075]]), np.array([1.0, 1.3])
_RATE = 0.04  # how far one miss moves the factor's logarithm
_EDGE = 2.0  # where z's 5 % tails begin: a shift by so much of that move keeps the other side in place
_WIDEST, _FURTHEST = np.log(8.0), 1.5
_NODES = 256  # of each component, for the sum's distribution
_TIE = 1e-9


@dataclass(frozen=True, eq=False)
class Adaptation:
    """[row, site], or [site] for one row."""

    gain: Floats
    shift: Floats

    def __getitem__(self, rows: int | slice | Ints) -> "Adaptation":
        return Adaptation(self.gain[rows], self.shift[rows])


def adapt(
    mixture: ConditionalMixture, swift_share: float, forecast: Floats, actual: Floats, summed: int, delay: int
) -> Adaptation:
    """For rows [row, site] in order, each from those known before it. The first `summed` sites add up."""
    scale, weights, means = mixture.evaluate(forecast)
    error, telling, sites = actual - forecast, forecast > 0, forecast.shape[1]
    gain, shift = volatility(averages(error / scale, telling, delay), swift_share), np.zeros_like(error)
    deviation, nodes = np.sqrt(np.einsum("mss->ms", mixture.covariances)), _nodes(mixture, summed)
    state = np.zeros((len(error) + delay + 1, 2, sites))  # the factor's logarithm, and the shift
    rate, bounds = _RATE / (delay + 1), np.array([[_WIDEST], [_FURTHEST]])
    for row, level in enumerate(forecast):
        gain[row] *= np.exp(state[row, 0])
        shift[row], size = state[row, 1], scale[row] * gain[row]
        centres, points = means[row] + shift[row], np.array([-level, error[row], 1 - level])
        below = np.einsum("m,kms->ks", weights[row], ndtr(((points / size)[:, None] - centres) / deviation))
        low, high = (
            _surplus(below[1], below[0]) * telling[row],
            _surplus(1 - below[1], 1 - below[2]) * telling[row],
        )
        if telling[row, :summed].sum() > 1:
            own = slice(summed)
            drawn = size[own, None, None] * (nodes + centres[:, own].T[..., None])
            totals = drawn.clip(points[0, own, None, None], points[2, own, None, None]).sum(axis=0)
            part = telling[row, own] * (size[own] / size[own].max()) ** 2  # a small site cannot mend the sum
            part *= np.sqrt(telling[row, own].sum() / 2)  # the more sites, the more it is the sum that acts
            least, seen, most = points[:, own].sum(axis=1)
            for tail, sign, end in ((low, 1, least), (high, -1, most)):
                beyond = [weights[row] @ (sign * (totals - x) <= _TIE).mean(axis=1) for x in (seen, end)]
                tail[own] += _surplus(*np.array(beyond)[:, None]) * part
        state[row + delay + 1] = (
            state[row + delay] + rate * np.array([high + low, _EDGE * (high - low)])
        ).clip(-bounds, bounds)
    return Adaptation(gain, shift)


def _surplus(beyond: Floats, at_the_bound: Floats) -> Floats:
    """Misses less their rates, by the probability beyond the outcome. A tail on a bound has none."""
    return _URGENCY @ (((beyond < _TAILS) - _AIMS) * (at_the_bound < _TAILS))


def _nodes(mixture: ConditionalMixture, sites: int) -> Floats:
    """[site, component, node] a Latin hypercube of each component about its mean, in opposite pairs."""
    strata = np.tile(
        ndtri((np.arange(_NODES // 2) + 0.5) / (_NODES // 2)), (len(mixture.covariances), sites, 1)
    )
    half = np.random.default_rng(0).permuted(strata, axis=2)
    factors = np.linalg.cholesky(mixture.covariances[:, :sites, :sites])
    return (factors @ np.concatenate([half, -half], axis=2)).swapaxes(0, 1)
