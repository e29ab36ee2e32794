"""How the forecast shapes the mixture. Changing a knot or a feature changes the model file's format."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from scenarios.base import Floats, Ints

# Knots crowd towards no output and full output, where a power curve bends.
CURVE_KNOTS = np.array([0, 0.003, 0.01, 0.03, 0.07, 0.15, 0.3, 0.45, 0.6, 0.75, 0.87, 0.95, 0.99, 1])
REGION_KNOTS = np.array([0, 0.01, 0.05, 0.15, 0.35, 0.6, 0.85, 1])
SHAPE_KNOTS = np.array([0, 0.02, 0.1, 0.3, 0.6, 0.9, 1])
LOG_OFFSET = 0.002
N_CURVE = len(CURVE_KNOTS) + len(REGION_KNOTS)
N_SHAPE = len(SHAPE_KNOTS)


@dataclass(frozen=True, eq=False)
class ConditionalMixture:
    """error = scale(forecast) * z, where z is a mixture whose weights and means follow the forecast."""

    log_scale: Floats  # [site, curve feature]
    location: Floats  # [site, curve feature], the shift that all components share
    gate: Floats  # [gate feature, component], logits of the weights
    means: Floats  # [site, component, shape feature]
    covariances: Floats  # [component, site, site]

    def evaluate(self, forecast: Floats) -> tuple[Floats, Floats, Floats]:
        """The scale [row, site], weights [row, component] and means of z [row, component, site]."""
        curves = curve_features(forecast, forecast.mean(axis=1))
        means = np.einsum("rsf,smf->rms", shape_features(forecast), self.means)
        return (
            np.exp(along_curves(curves, self.log_scale)),
            softmax(gate_features(forecast) @ self.gate, axis=1),
            means + along_curves(curves, self.location)[:, None],
        )


def censored_side(actual: Floats) -> Ints:
    """1 where the output was zero, -1 where it was the rating, and 0 between."""
    return (actual <= 0).astype(int) - (actual >= 1)


def along_curves(features: Floats, coefficients: Floats) -> Floats:
    return np.einsum("rsf,sf->rs", features, coefficients)


def curve_features(forecast: Floats, region: Floats) -> Floats:
    """[row, site, feature]: a constant, a power law, the site's level, and the region's [row] beside it."""
    own = forecast[..., None]
    beside = _ramps(region, REGION_KNOTS)[:, None] - _ramps(forecast, REGION_KNOTS)
    parts = [np.ones_like(own), np.log(own + LOG_OFFSET), _ramps(forecast, CURVE_KNOTS), beside]
    return np.concatenate(parts, axis=2)


def shape_features(forecast: Floats) -> Floats:
    """[row, site, feature]: a constant and the site's level."""
    return np.concatenate([np.ones((*forecast.shape, 1)), _ramps(forecast, SHAPE_KNOTS)], axis=2)


def gate_features(forecast: Floats) -> Floats:
    """[row, feature]: a constant, the region's level and each site's."""
    rows, sites = forecast.shape
    own = _ramps(forecast, SHAPE_KNOTS).reshape(rows, -1) / np.sqrt(sites)
    return np.hstack([np.ones((rows, 1)), _ramps(forecast.mean(axis=1), REGION_KNOTS), own])


def n_gate_features(n_sites: int) -> int:
    return len(REGION_KNOTS) + n_sites * (N_SHAPE - 1)


def _ramps(level: Floats, knots: Floats) -> Floats:
    """Each rises from 0 to 1 between two knots. Shrinking its coefficient flattens the curve there, so
    a curve stays level wherever the history has no forecasts."""
    return np.clip((level[..., None] - knots[:-1]) / np.diff(knots), 0, 1)
