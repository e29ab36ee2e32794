"""The likelihood of outcomes under a clipped mixture."""

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from scenarios.base import Floats, Ints
from scenarios.uncertainty._adaptation import Adaptation
from scenarios.uncertainty._conditioning import ConditionalMixture, censored_side

_PATHS = 16


def log_likelihood(
    mixture: ConditionalMixture, forecast: Floats, actual: Floats, adaptation: Adaptation | None
) -> Floats:
    """[row] the log density of outcomes between the bounds, times the probability of those on a bound."""
    scale, weights, means = mixture.evaluate(forecast)
    if adaptation is not None:
        scale, means = scale * adaptation.gain, means + adaptation.shift[:, None]
    side = censored_side(actual)
    offsets = ((actual - forecast) / scale)[:, None] - means
    terms = np.empty_like(weights)
    several = np.count_nonzero(side, axis=1) > 1
    for rows, paths in ((~several, 1), (several, _PATHS)):
        for m, covariance in enumerate(mixture.covariances):
            terms[rows, m] = _censored_normal(offsets[rows, m], covariance, side[rows], paths)
    return logsumexp(terms, b=weights, axis=1) - np.log(scale).sum(axis=1, where=side == 0)


def _censored_normal(offset: Floats, covariance: Floats, side: Ints, paths: int) -> Floats:
    """Factor the normal site by site, the censored ones last (the Geweke-Hajivassiliou-Keane method).

    It is exact for up to one censored site; further ones are averaged over fixed, stratified paths.
    """
    order = np.argsort(side != 0, axis=1, kind="stable")
    offset, side = np.take_along_axis(offset, order, 1), np.take_along_axis(side, order, 1)
    factor = np.linalg.cholesky(covariance[order[:, :, None], order[:, None, :]])
    scores, total = np.zeros((*offset.shape, paths)), np.zeros((len(offset), paths))
    rng = np.random.default_rng(0)
    for site in range(offset.shape[1]):
        spread, cut = factor[:, site, site, None], side[:, site] != 0
        score = (offset[:, site, None] - np.einsum("rs,rsp->rp", factor[:, site], scores)) / spread
        term = -0.5 * score**2 - np.log(np.sqrt(2 * np.pi) * spread)
        sign = side[cut, site, None]
        term[cut] = log_ndtr(sign * score[cut])
        score[cut] = sign * ndtri_exp(term[cut] + np.log((rng.permutation(paths) + 0.5) / paths))
        scores[:, site], total = score, total + term
    return logsumexp(total, axis=1) - np.log(paths)
