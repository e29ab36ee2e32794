"""What is read off a trajectory: energy, envelope and decay."""

import numpy as np

from scenarios._arrays import Floats

ENVELOPE_TOLERANCE = 1e-3  # W is quadratic in states that are good to 1e-4, with a margin of five


def energy(deviation: Floats, phi: Floats) -> Floats:
    """[..., time] W = dx' Phi dx of scaled deviations [..., time, state] and Phi [..., state, state]."""
    return np.einsum("...ti,...ti->...t", deviation @ phi, deviation)


def envelope_ratio(t: Floats, values: Floats, rate: Floats | float) -> Floats:
    """[...] the largest values(t) / (values(0) e^(rate t)) over the times at which values is known."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        excess = np.log(values / values[..., :1]) - np.asarray(rate)[..., None] * t
        return np.exp(np.fmax.reduce(excess, axis=-1))


def fit_decay(t: Floats, amplitude: Floats) -> Floats:
    """[...] the slope of ln amplitude [..., time] over the last 60 % of the equally spaced times t.

    The faster modes have faded by then, and the Hann weights keep the ripple of an oscillation from
    tilting the line. NaN if the amplitude is zero or unknown there.
    """
    first = int(0.4 * len(t))
    weight = np.hanning(len(t) - first)
    centred = t[first:] - np.average(t[first:], weights=weight)
    late = amplitude[..., first:]
    return np.log(np.where(late > 0, late, np.nan)) @ (weight * centred) / (weight @ centred**2)
