"""Estimate a conditional mixture from forecasts and outcomes [row, site] of sites whose errors vary."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr, ndtri_exp, softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import GammaRegressor, Ridge
from sklearn.mixture import GaussianMixture

from scenarios.base import Floats, Ints
from scenarios.uncertainty._conditioning import (
    CURVE_KNOTS,
    N_CURVE,
    N_SHAPE,
    REGION_KNOTS,
    ConditionalMixture,
    along_curves,
    censored_side,
    curve_features,
    gate_features,
    n_gate_features,
    shape_features,
)
from scenarios.uncertainty._volatility import averages, best_swift_share, volatility

# Penalties are in rows: the evidence that it takes to move a coefficient half-way to its estimate.
_CURVE_PENALTY = np.repeat([1.0, 10.0, 30.0], [1, len(CURVE_KNOTS) - 1, len(REGION_KNOTS) - 1])
_SITE_PENALTY = 20.0  # times as much, for a site's departure from the curve of all sites
_LOCATION_PENALTY = 10.0  # times as much, since a shift is harder to see than a spread
_GATE_PENALTY = 2.0
_MEAN_PENALTY = 5.0
_COVARIANCE_ROWS = 2.0
_PRIOR_EXPONENT = 0.5  # between errors of constant size and errors proportional to the forecast
_VARIANCE_FLOOR = 0.005  # of z, whose mean size is 1; keeps exact zeros from collapsing a component
_OUTLIER = 8.0
_SWEEPS = 30


def fit_plain(forecast: Floats, actual: Floats, components: int, seed: int) -> ConditionalMixture:
    """The paper's model: one mixture for all forecasts."""
    error, sites = actual - forecast, forecast.shape[1]
    size = np.abs(error).mean(axis=0)
    mixture = _gaussian_mixture(error / size, components, seed, steps=100)
    log_scale, location = np.zeros((2, sites, N_CURVE))
    gate, means = np.zeros((n_gate_features(sites), components)), np.zeros((sites, components, N_SHAPE))
    log_scale[:, 0], gate[0], means[:, :, 0] = np.log(size), np.log(mixture.weights_), mixture.means_.T
    return ConditionalMixture(log_scale, location, gate, means, mixture.covariances_)


def fit_conditional(
    forecast: Floats, actual: Floats, kept: Ints, components: int, seed: int, delay: int | None
) -> tuple[ConditionalMixture, float | None]:
    """On the `kept` rows. With a `delay`, z is net of the volatility, whose swift share is returned too."""
    level, outcome = np.asfortranarray(forecast[kept]), np.asfortranarray(actual[kept])
    error, features = outcome - level, curve_features(level, level.mean(axis=1))
    log_scale = _fit_log_scale(features, error)
    rough, swift_share = _volatility(forecast, actual, log_scale, delay)
    z = error / np.exp(along_curves(features, log_scale))
    z /= rough[kept]
    location = _fit_location(features, z)
    z -= along_curves(features, location)
    shape = _fit_shape(level, z, censored_side(outcome), components, seed)
    return ConditionalMixture(log_scale, location, *shape), swift_share


def _volatility(
    forecast: Floats, actual: Floats, log_scale: Floats, delay: int | None
) -> tuple[Floats, float | None]:
    if delay is None:
        return np.ones_like(forecast), None
    blocks = np.array_split(forecast, 1 + len(forecast) // 10_000)  # a long history's features are large
    scale = np.exp(np.vstack([along_curves(curve_features(f, f.mean(axis=1)), log_scale) for f in blocks]))
    z, telling = (actual - forecast) / scale, forecast > 0
    means = averages(z, telling, delay)
    return volatility(means, share := best_swift_share(z, telling, means)), share


def _fit_log_scale(features: Floats, error: Floats) -> Floats:
    """Gamma regression of the errors' size: one curve for all sites, then each site's departure."""

    def regress(x: Floats, y: Floats, penalty: float) -> Floats:
        return _regress(GammaRegressor(alpha=penalty / len(y), solver="newton-cholesky"), x, y)

    size = np.abs(error)
    size += 1e-4 * size.mean(axis=0)  # a gamma variable is positive

    def unexplained(coefficients: Floats) -> Floats:
        return size / np.exp(along_curves(features, coefficients))

    start = np.zeros(features.shape[1:])
    start[:, 1] = _PRIOR_EXPONENT
    start[:, 0] = np.log(unexplained(start).mean(axis=0))
    return _pool_then_separate(regress, features, unexplained, start)


def _fit_location(features: Floats, z: Floats) -> Floats:
    def regress(x: Floats, y: Floats, penalty: float) -> Floats:
        return _regress(Ridge(alpha=penalty * _LOCATION_PENALTY), x, y)

    def unexplained(coefficients: Floats) -> Floats:
        return np.clip(z, -_OUTLIER, _OUTLIER) - along_curves(features, coefficients)

    return _pool_then_separate(regress, features, unexplained, np.zeros(features.shape[1:]))


def _pool_then_separate(
    regress: Callable[[Floats, Floats, float], Floats],
    features: Floats,
    unexplained: Callable[[Floats], Floats],
    start: Floats,
) -> Floats:
    pooled = start + regress(features.reshape(-1, N_CURVE), unexplained(start).ravel(), 1.0)
    rest = unexplained(pooled)
    return pooled + [regress(features[:, site], rest[:, site], _SITE_PENALTY) for site in range(len(start))]


def _regress(regressor: GammaRegressor | Ridge, features: Floats, target: Floats) -> Floats:
    """Coefficients, the constant first. Dividing a column by sqrt(p) multiplies its penalty by p."""
    shrink = np.sqrt(_CURVE_PENALTY)
    # The line search overflows at first on a lone outlier, and complains if it starts at the optimum.
    with np.errstate(over="ignore", invalid="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        regressor.fit(features[:, 1:] / shrink, target)
    return np.concatenate([[regressor.intercept_], regressor.coef_ / shrink])


def _gaussian_mixture(z: Floats, components: int, seed: int, steps: int) -> GaussianMixture:
    mixture = GaussianMixture(
        components, reg_covar=_VARIANCE_FLOOR, max_iter=steps, random_state=seed % 2**32
    )
    with warnings.catch_warnings():
        # Also raised for fewer distinct rows than components; the spare ones then get no weight.
        warnings.simplefilter("ignore", ConvergenceWarning)
        return mixture.fit(z)


def _fit_shape(
    forecast: Floats, z: Floats, side: Ints, components: int, seed: int
) -> tuple[Floats, Floats, Floats]:
    """Gate, means and covariances by stochastic EM, started from scikit-learn's plain mixture.

    An outcome at 0 or at the rating says only that the unclipped error lay beyond that
    bound. Taken at face value it would be clipped twice, so each sweep redraws it from there.
    """
    start = _gaussian_mixture(z, components, seed, steps=12)
    share = start.predict_proba(z)  # [row, component]
    gate = _Gate(gate_features(forecast), start.weights_)
    experts = _Experts(shape_features(forecast), z)
    rng, latent = np.random.default_rng(seed), z
    for _ in range(_SWEEPS):
        gate.improve(share)
        means, covariances, residuals = experts.estimate(share, latent)
        precisions = np.linalg.inv(covariances)
        distance = np.einsum("msr,msr->rm", precisions @ residuals, residuals)
        share = softmax(gate.logits() - 0.5 * (distance + np.linalg.slogdet(covariances)[1]), axis=1)
        if side.any():
            chosen = (share.cumsum(axis=1)[:, :-1] < rng.random((len(z), 1))).sum(axis=1)
            centre = latent - residuals[chosen, :, np.arange(len(z))]
            latent = _redraw_censored(latent, z, side, centre, precisions, chosen, rng)
    return gate.coefficients, means, covariances


class _Gate:
    """Penalised multinomial regression of the components' shares on the forecast."""

    def __init__(self, features: Floats, weights: Floats) -> None:
        self.features = features
        self.penalty = _penalties(features.shape[1], _GATE_PENALTY)
        # Half of X'X bounds the Hessian (Boehning), so any step under twice this one raises the likelihood.
        self.step = np.linalg.inv(0.5 * features.T @ features + self.penalty)
        self.coefficients = np.zeros((features.shape[1], len(weights)))
        self.coefficients[0] = np.log(weights)

    def logits(self) -> Floats:
        return self.features @ self.coefficients

    def improve(self, share: Floats) -> None:
        for _ in range(3):
            gradient = self.features.T @ (share - softmax(self.logits(), axis=1))
            self.coefficients += 1.9 * self.step @ (gradient - self.penalty @ self.coefficients)


class _Experts:
    """Each component's mean, by weighted ridge regression on each site's level, and its covariance."""

    def __init__(self, features: Floats, z: Floats) -> None:
        self.features = np.ascontiguousarray(features.transpose(1, 0, 2))  # [site, row, feature]
        self.products = np.einsum("srf,srg->srfg", self.features, self.features).reshape(*z.T.shape, -1)
        typical = np.clip(z, -_OUTLIER, _OUTLIER)
        self.prior = typical.T @ typical / len(z)

    def estimate(self, share: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
        """Means [site, component, feature], covariances, and residuals [component, site, row]."""
        sites, weight = z.shape[1], np.ascontiguousarray(share.T)
        gram = (weight @ self.products).reshape(sites, -1, N_SHAPE, N_SHAPE)
        moment = weight @ (self.features * z.T[..., None])
        means = np.linalg.solve(gram + _penalties(N_SHAPE, _MEAN_PENALTY), moment[..., None])[..., 0]
        residuals = z.T - (means @ self.features.mT).transpose(1, 0, 2)
        scatter = (residuals * weight[:, None]) @ residuals.mT + _COVARIANCE_ROWS * self.prior
        covariances = scatter / (weight.sum(axis=1) + _COVARIANCE_ROWS)[:, None, None]
        return means, (covariances + covariances.mT) / 2 + _VARIANCE_FLOOR * np.eye(sites), residuals


def _penalties(size: int, penalty: float) -> Floats:
    """A ridge that all but spares the constant."""
    return np.diag([1e-3] + [penalty] * (size - 1))


def _redraw_censored(
    latent: Floats,
    bound: Floats,
    side: Ints,
    centre: Floats,
    precisions: Floats,
    chosen: Ints,
    rng: np.random.Generator,
) -> Floats:
    """One Gibbs sweep: each censored value from its component, given the other sites, beyond its bound."""
    latent = latent.copy()
    for site in range(latent.shape[1]):
        rows = np.flatnonzero(side[:, site])
        precision, sign = precisions[chosen[rows], site], side[rows, site]
        variance = 1 / precision[:, site]
        mean = latent[rows, site] - variance * (precision * (latent[rows] - centre[rows])).sum(axis=1)
        spread = sign * np.sqrt(variance)
        log_mass = log_ndtr((bound[rows, site] - mean) / spread)
        latent[rows, site] = mean + spread * ndtri_exp(log_mass - rng.exponential(size=len(rows)))
    return latent
