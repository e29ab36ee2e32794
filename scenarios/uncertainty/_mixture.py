"""The distribution of one slot's forecast errors, in shares of each site's rating.

A projection's quantile is the root of the paper's (25). Where the bounds cut off more than a trace of the
mass, it is corrected on fixed Sobol nodes. Against a million draws, the tail's probability was then off by
1.0 % of itself at the level 0.05, and by 4.5 % at 0.005 (RMS).
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from scenarios.base import Floats, Ints, remembered
from scenarios.uncertainty._normal import clipped_moments, mixture_quantile, standard_score
from scenarios.uncertainty._roots import Root, principal_root

_NODES = 8192
_BLOCK = 128  # Sobol points are balanced in aligned blocks of a power of two
_WINDOW = 0.2  # node quantiles are averaged over levels within this share of the one asked for
_NEGLIGIBLE_MASS = 1e-7


@dataclass(frozen=True, eq=False)
class ForecastErrors:
    """A Gaussian mixture clipped to `lower`..`upper`, so that output stays between 0 and the rating."""

    weights: Floats  # [component]
    means: Floats  # [component, site], before clipping
    covariances: Floats  # [component, site, site], before clipping
    lower: Floats  # [site], -forecast
    upper: Floats  # [site], 1 - forecast
    root: Root = principal_root  # through which standard normal variables become its draws

    @classmethod
    def none(cls, n_sites: int) -> "ForecastErrors":
        """The point mass at zero: a perfect forecast."""
        zero = np.zeros(n_sites)
        return cls(np.ones(1), zero[None], np.zeros((1, n_sites, n_sites)), zero, zero)

    def of_sites(self, sites: Ints) -> "ForecastErrors":
        if np.array_equal(sites, np.arange(self.n_sites)):
            return self
        covariances = self.covariances[:, sites][:, :, sites]
        return self._with(self.means[:, sites], covariances, self.lower[sites], self.upper[sites])

    def with_noise(self, deviation: float) -> "ForecastErrors":
        """With one more site: a normal variable of its own, in every component."""
        covariances = np.pad(self.covariances, ((0, 0), (0, 1), (0, 1)))
        covariances[:, -1, -1] = deviation**2
        bounds = np.append(self.lower, -10 * deviation), np.append(self.upper, 10 * deviation)
        return self._with(np.pad(self.means, ((0, 0), (0, 1))), covariances, *bounds)

    def mapped(self, sites: slice, factor: Floats, shift: Floats, bounds: Floats) -> "ForecastErrors":
        """With factor * error + shift at these sites, between new bounds [2, site]."""
        factors, means, ends = np.ones(self.n_sites), self.means.copy(), np.array([self.lower, self.upper])
        factors[sites], means[:, sites], ends[:, sites] = factor, factor * means[:, sites] + shift, bounds
        return self._with(means, self.covariances * np.outer(factors, factors), *ends)

    def _with(self, means: Floats, covariances: Floats, lower: Floats, upper: Floats) -> "ForecastErrors":
        return replace(self, means=means, covariances=covariances, lower=lower, upper=upper)

    @property
    def n_sites(self) -> int:
        return len(self.lower)

    @property
    def mean(self) -> Floats:
        """[site], after clipping."""
        return self._moments[0]

    @property
    def covariance(self) -> Floats:
        """[site, site], after clipping."""
        return self._moments[1]

    @cached_property
    def is_clipped(self) -> bool:
        """Whether the bounds cut off enough mass to matter."""
        deviation = np.sqrt(np.einsum("mii->mi", self.covariances))
        below = ndtr(-standard_score(self.means - self.lower, deviation))
        above = ndtr(-standard_score(self.upper - self.means, deviation))
        return bool(self.weights @ (below + above).sum(axis=1) > _NEGLIGIBLE_MASS)

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        """Independent draws [n, site]."""
        component = rng.choice(len(self.weights), size=n, p=self.weights)
        draws = rng.standard_normal((n, self.n_sites))
        for m, (mean, factor) in enumerate(zip(self.means, self._factors, strict=True)):
            rows = component == m
            draws[rows] = mean + draws[rows] @ factor.T
        return np.clip(draws, self.lower, self.upper)

    def project(self, directions: Floats) -> tuple[Floats, Floats]:
        """Means and standard deviations [k, component] of the unclipped mixture along each direction."""
        return directions @ self.means.T, np.linalg.norm(directions @ self._factors, axis=2).T

    def nodes(self, directions: Floats) -> tuple[Floats, Floats]:
        """A fixed quadrature rule for the clipped projections: values [k, node] and weights [node]."""
        _, clipped, weights = self._nodes
        return directions @ clipped, weights

    def quantile(self, directions: Floats, levels: Floats) -> Floats:
        """The `levels` [k] quantiles of the clipped errors projected on `directions` [k, site]."""
        levels = np.broadcast_to(levels, len(directions))
        if not ((levels > 0) & (levels < 1)).all():
            raise ValueError(f"quantile levels must lie strictly between 0 and 1, not {levels}")
        sign = np.where(levels > 0.5, -1.0, 1.0)
        directions, tails = sign[:, None] * directions, np.minimum(levels, 1 - levels)
        quantiles = mixture_quantile(self.weights, *self.project(directions), tails)
        if self.is_clipped:
            quantiles = self._after_clipping(quantiles, directions, tails)
        return sign * quantiles

    def _after_clipping(self, exact: Floats, directions: Floats, tails: Floats) -> Floats:
        """The clipped nodes' quantile, corrected by the error that the same nodes make without clipping.

        That error is one of probability, so it carries over by the ratio of the two quantile functions'
        slopes: wholly where nothing is clipped, and not at all on a point mass at a bound.
        """
        free, clipped, weights = self._nodes
        free_value, free_slope = _lower_quantile(directions @ free, weights, tails)
        value, slope = _lower_quantile(directions @ clipped, weights, tails)
        carried = np.divide(slope, free_slope, out=np.ones_like(slope), where=slope < free_slope)
        ends = directions * self.lower, directions * self.upper
        least, most = np.minimum(*ends).sum(axis=1), np.maximum(*ends).sum(axis=1)
        return np.clip(value + carried * (exact - free_value), least, most)

    @cached_property
    def _factors(self) -> Floats:
        return self.root(self.covariances)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        means, covariances = clipped_moments(self.means, self.covariances, self.lower, self.upper)
        mean = self.weights @ means
        between = (means - mean).T * self.weights @ (means - mean)
        return mean, np.tensordot(self.weights, covariances, 1) + between

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats, Floats]:
        """Unclipped and clipped nodes [site, node] and their weights. Wide components get more nodes."""
        offsets = self.means - self.weights @ self.means
        reach = np.einsum("mii->m", self.covariances) + (offsets**2).sum(axis=1)
        need = np.sqrt(self.weights * reach) + 1e-300
        blocks = max(_NODES // _BLOCK, 4 * len(need))
        counts = _BLOCK * (1 + ((blocks - len(need)) * need / need.sum()).astype(int))
        normal, density_ratio = _normal_nodes(self.n_sites, blocks * _BLOCK)
        free, weights = np.empty((self.n_sites, counts.sum())), np.empty(counts.sum())
        for m, end in enumerate(np.cumsum(counts)):
            own = slice(end - counts[m], end)
            free[:, own] = self.means[m, :, None] + self._factors[m] @ normal[:, own]
            weights[own] = density_ratio[own] * (self.weights[m] / density_ratio[own].sum())
        return free, np.clip(free, self.lower[:, None], self.upper[:, None]), weights


@cache
def _normal_nodes(n_sites: int, count: int) -> tuple[Floats, Floats]:
    """Sobol nodes [site, node] of a widened normal, which reach the tails, and their importance weights."""

    def sobol() -> bytes:
        from scipy.stats import qmc  # which takes longer to import than a slot to run

        return qmc.Sobol(n_sites, rng=0).random_base2((count - 1).bit_length()).tobytes()

    points = remembered([f"Sobol {n_sites} {count}".encode()], sobol)
    uniform = np.frombuffer(points).reshape(-1, n_sites).T + 2.0**-31
    variance = 1 + 2.5 / n_sites
    normal = ndtri(uniform)
    return np.sqrt(variance) * normal, np.exp(-0.5 * (variance - 1) * (normal**2).sum(axis=0))


def _lower_quantile(values: Floats, weights: Floats, tails: Floats) -> tuple[Floats, Floats]:
    """The mean of each row's quantile function around its level, and its rise across that window.

    Both are differences of the quantile function's integral, which stays continuous when two nodes of
    unequal weight change places; a single weighted order statistic would jump.
    """
    halves = np.empty((len(values), 2))
    for k, (row, tail) in enumerate(zip(values, tails, strict=True)):
        edges = tail * np.array([1 - _WINDOW, 1, 1 + _WINDOW])
        lowest = _lowest_nodes(row, weights, edges[-1])
        mass = weights[lowest]
        integral = np.interp(edges, np.cumsum(mass), np.cumsum(mass * (row[lowest] - row[lowest[0]])))
        halves[k] = row[lowest[0]] + (integral[1:] - integral[:-1]) / (tail * _WINDOW)
    return halves.mean(axis=1), np.maximum(halves[:, 1] - halves[:, 0], 0)


def _lowest_nodes(row: Floats, weights: Floats, mass: float) -> Ints:
    """Indices, in rising order, of enough of the lowest nodes to hold `mass`: sorting all is slow."""
    sparse = np.sort(row[::17])
    share = 3 * mass + 0.05
    while share < 1:
        lowest = np.flatnonzero(row <= sparse[int(share * len(sparse))])
        if weights[lowest].sum() >= mass:
            return lowest[np.argsort(row[lowest])]
        share *= 2
    return np.argsort(row)
