"""How far apart two runs' values are, in amplitudes."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from scenarios.base import Complexes, Floats
from studies.regression._resample import distinct, resampled
from studies.regression._rules import swing

Path = tuple[Floats, Floats]  # t [time], x [time, signal]


@dataclass(frozen=True, eq=False)
class Gaps:
    """Arrays of one shape. `size` is the difference over the amplitude; infinite between unlike things."""

    base: np.ndarray
    new: np.ndarray
    amplitude: Floats
    size: Floats


def verdict_gaps(base: np.ndarray, new: np.ndarray) -> Gaps:
    return Gaps(base, new, np.full(base.shape, np.nan), np.where(base == new, 0, np.inf))


def value_gaps(
    base: Floats, new: Floats, amplitude: Floats, offset: Floats | float = 0.0, excused: Floats | float = 0.0
) -> Gaps:
    """NaN equals NaN, and nothing else. A difference counts from `offset`, and beyond `excused`."""
    with np.errstate(invalid="ignore", over="ignore"):
        size = np.maximum(abs(new - base - offset) - excused, 0) / amplitude
    alike = (np.isinf(base) & (base == new)) | (np.isnan(base) & np.isnan(new)) | np.isinf(excused)
    size = np.where(alike, 0, np.where(np.isnan(size), np.inf, size))
    return Gaps(base, new, np.broadcast_to(amplitude, base.shape), size)


def trajectory_gaps(
    base: Path,
    new: Path,
    floor: float,
    jumps: Floats,
    offset: Floats | float = 0.0,
    margin: Floats | float = 0.0,
) -> tuple[Floats, Gaps]:
    """The baseline's times within the span of both, and the gaps [time, signal] there.

    At the times in `jumps` a run has two values, and thinning may have kept either.
    """
    amplitude = np.maximum(np.maximum(swing(base[1]), swing(new[1])), floor)
    if np.array_equal(base[0], new[0]) or not np.isfinite([base[0], new[0]]).all():
        return base[0], value_gaps(base[1], new[1], amplitude, offset, margin)
    (t, x), (new_t, new_x) = distinct(*base), distinct(*new)
    shared = (t <= new_t[-1] * (1 + 1e-6)) & ~np.isclose(t[:, None], jumps, rtol=0, atol=1e-9).any(axis=1)
    values, doubt = resampled(new_t, new_x, t[shared])
    return t[shared], value_gaps(x[shared], values, amplitude, offset, margin + doubt)


def paired_modes(base: Complexes, new: Complexes) -> Complexes:
    """`new` [slot, mode] in the order nearest to `base`: rounding may swap modes that are equally damped."""
    paired = new.copy()
    for slot in np.flatnonzero(np.isfinite(base + new).all(axis=1)):
        paired[slot] = new[slot, linear_sum_assignment(abs(base[slot, :, None] - new[slot]) ** 2)[1]]
    return paired
