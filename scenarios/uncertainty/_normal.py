"""Closed forms for normal variables: mixture quantiles, and the moments that survive clipping."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from scenarios.base import Floats

_FAR = 37.0  # standard deviations beyond which the density underflows
_MEHLER_TERMS = 10
_MAX_STEPS = 120  # bisection alone, as at a point mass, needs about 50


def normal_pdf(z: Floats) -> Floats:
    return np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)


def standard_score(offset: Floats, deviation: Floats) -> Floats:
    """offset / deviation, finite even for a point mass, which counts as lying below a zero offset."""
    offset, deviation = np.broadcast_arrays(offset, deviation)
    far = np.where(offset >= 0, _FAR, -_FAR)
    return np.divide(offset, deviation, out=far, where=np.abs(offset) < _FAR * deviation)


def mixture_quantile(weights: Floats, means: Floats, deviations: Floats, levels: Floats) -> Floats:
    """Solve sum_m w_m Phi((x - mean_m) / deviation_m) = level, equation (25), for each row [k, component].

    Newton's method on the logarithm of the CDF, which is nearly linear in the lower tail, inside a
    shrinking bracket. Pass levels up to one half, and mirror the others, to keep full precision.
    The weights are shared by the rows, or each row's own.
    """

    def mixed(values: Floats) -> Floats:
        return values @ weights if weights.ndim == 1 else np.vecdot(values, weights)

    own = means + deviations * ndtri(levels)[:, None]
    low, high = own.min(axis=1), own.max(axis=1)
    tolerance = 1e-14 * (np.abs(means) + deviations).max(axis=1)
    inverse = 1 / np.maximum(deviations, 1e-3 * tolerance[:, None] + 1e-150)
    x = mixed(own)
    last_step = 2 * (high - low)
    for _ in range(_MAX_STEPS):
        z = (x[:, None] - means) * inverse
        cdf = mixed(ndtr(z)) + 1e-300
        excess = np.log(cdf / levels)
        low, high = np.where(excess < 0, x, low), np.where(excess < 0, high, x)
        newton = x - excess * cdf / (mixed(normal_pdf(z) * inverse) + 1e-290)
        step = np.abs(newton - x)
        trusted = (newton >= low) & (newton <= high) & (step <= 0.9 * last_step + tolerance)
        following = np.where(trusted, newton, 0.5 * (low + high))
        last_step, x = np.abs(following - x), following
        if (last_step <= tolerance).all():
            break
    return x


def clipped_moments(
    means: Floats, covariances: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Means [component, site] and covariances [component, site, site] of normals clipped to a box.

    Means and variances are exact. Covariances follow Mehler's formula, sum_n rho^n c_n c_n', where c_n
    are the coefficients of clip(z, a, b) in orthonormal Hermite polynomials h_n:
        c_1 = Phi(b) - Phi(a),   c_n = (h_{n-2}(a) phi(a) - h_{n-2}(b) phi(b)) / sqrt(n (n - 1)).
    The last term takes the variance that is left, so the sum is positive semidefinite.
    """
    deviation = np.sqrt(np.einsum("mii->mi", covariances))
    edges = np.stack([standard_score(lower - means, deviation), standard_score(upper - means, deviation)])
    (a, b), density = edges, normal_pdf(edges)
    below, above = ndtr(a), ndtr(-b)
    inside = 1 - below - above
    mean = lower * below + upper * above + means * inside + deviation * (density[0] - density[1])
    first = a * below + b * above + density[0] - density[1]
    left = a * a * below + b * b * above + inside + a * density[0] - b * density[1] - first**2

    scale = _outer(deviation)
    rho = np.divide(covariances, scale, out=np.zeros_like(scale), where=scale > 0)
    total, left = rho * _outer(inside), left - inside**2
    previous, hermite = np.zeros_like(edges), density
    for n in range(2, _MEHLER_TERMS):
        coefficient = (hermite[0] - hermite[1]) / math.sqrt(n * (n - 1))
        total, left = total + rho**n * _outer(coefficient), left - coefficient**2
        previous, hermite = hermite, (edges * hermite - math.sqrt(n - 2) * previous) / math.sqrt(n - 1)
    total += rho**_MEHLER_TERMS * _outer(np.sqrt(np.maximum(left, 0)))
    return mean, total * scale


def _outer(rows: Floats) -> Floats:
    return rows[:, :, None] * rows[:, None, :]
