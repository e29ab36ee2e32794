"""A trajectory at another's times, with a bound on what the interpolation cannot know."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from scenarios.base import Floats, Ints

_NODES = 6
_REACH = 2  # points on each side
_COARSE = 6  # times the finest spacing, which is at most 0.5 rad of the fastest mode: half its period
_COAST = 30  # times the interval before
_SAFETY = 2.0


def distinct(t: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Without the repeated times of padding and events."""
    keep = np.append(np.diff(t) > 0, True)
    return t[keep], x[keep]


def resampled(t: Floats, x: Floats, times: Floats) -> tuple[Floats, Floats]:
    """Values and their uncertainty [times, signal], of x [time, signal] on strictly increasing t.

    The uncertainty is zero on a stored point. Between points it is measured: by how well each point nearby
    is predicted from its neighbours, and by how much the polynomial's last two degrees add. It is infinite
    beside a gap of NaN, whose edge may lie anywhere between two points.
    """
    after = np.searchsorted(t, times).clip(0, len(t) - 1)
    before = (after - 1).clip(0)
    nearest = np.where(times - t[before] < t[after] - times, before, after)
    distance = abs(times - t[nearest])[:, None]
    if not distance.any():
        return x[nearest], np.zeros_like(x[nearest])
    if len(t) <= _NODES:
        return x[nearest], np.where(distance > 0, np.ptp(x, axis=0), 0)
    fine, coarse = (_through(t, x, _around(after, size, len(t)), times) for size in (_NODES, _NODES - 2))
    # The finest spacing resolves the fastest mode, so a time much closer than that to a point is as good.
    apart = np.minimum(1, 2 * distance / np.diff(t).min())
    doubt = _SAFETY * (apart * _roughness(t, x)[nearest] + abs(fine - coarse))
    doubt += _SAFETY * _across_a_coast(t, x, before, after, fine)
    absent = np.isnan(x[before]) & np.isnan(x[after])
    doubt = np.where(absent | (distance == 0), 0, np.where(np.isnan(doubt), np.inf, doubt))
    return np.where((distance == 0) | np.isnan(fine), x[nearest], fine), doubt


def _across_a_coast(t: Floats, x: Floats, before: Ints, after: Ints, values: Floats) -> Floats:
    """[time, signal] how far values stray from the point before, in a gap far longer than the last one.

    A settled plant jumps to its next event. A polynomial through the points after that swings out.
    """
    coasting = t[after] - t[before] > _COAST * (t[before] - t[(before - 1).clip(0)])
    return np.where((coasting & (before > 0))[:, None], abs(values - x[before]), 0)


def _around(after: Ints, size: int, count: int) -> Ints:
    """[time, size] consecutive points, as nearly centred as the ends allow."""
    return (after - size // 2).clip(0, count - size)[:, None] + np.arange(size)


def _through(t: Floats, x: Floats, nodes: Ints, times: Floats) -> Floats:
    """Lagrange's polynomial through each row of nodes, at that row's time."""
    knots, own = t[nodes], np.eye(nodes.shape[1], dtype=bool)
    gaps = np.where(own, 1, knots[:, :, None] - knots[:, None, :])
    weights = np.where(own, 1, (times[:, None] - knots)[:, None, :] / gaps).prod(axis=2)
    origin = x[nodes[:, 0]]  # states near 1 move by 1e-6
    return origin + np.einsum("tn,tns->ts", weights, x[nodes] - origin[:, None])


def _roughness(t: Floats, x: Floats) -> Floats:
    """[time, signal] the worst error nearby in predicting an inner point from the others around it.

    Coarse points may fall in step with an oscillation and look smooth. There the worst error anywhere
    stands in, up to the swing that is left.
    """
    inner = np.arange(1, len(t) - 1)
    nodes = _around(inner, _NODES + 1, len(t))
    others = nodes[nodes != inner[:, None]].reshape(len(inner), _NODES)
    error = np.pad(abs(_through(t, x, others, t[inner]) - x[inner]), ((_REACH + 1,) * 2, (0, 0)))
    nearby = np.fmax.reduce(sliding_window_view(error, 2 * _REACH + 1, axis=0), axis=-1)
    left = (np.fmax.accumulate(x[::-1]) - np.fmin.accumulate(x[::-1]))[::-1][np.arange(len(t)) // 2]
    coarse = np.gradient(t)[:, None] > _COARSE * np.diff(t).min()
    return np.where(coarse, np.maximum(nearby, np.minimum(np.fmax.reduce(error), left)), nearby)
