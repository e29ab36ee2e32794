"""Readings at any step as 15-minute slots, and the forecast that their past alone allows.

A reading is the mean power from its time until the next, and is known only when that interval ends.
Nothing is interpolated: that would carry later readings into earlier slots.
"""

from dataclasses import dataclass

import numpy as np

from scenarios.base import SLOT_SECONDS, Bools, Floats, Ints

MAX_STEP_SECONDS = 3600
MAX_FILLED_SLOTS = 16
_REGULAR_RUN = 6  # equal steps in a row that make a change of resolution rather than gaps


@dataclass(frozen=True, eq=False)
class Series:
    """One column over the file's slots."""

    value: Floats  # [slot], gaps held at the last value; NaN where a gap is too long for that
    measured: Bools  # [slot], readings cover at least half of it
    persistence: Floats  # [slot], the latest value known when the slot begins; NaN before the first
    fresh: Bools  # [slot], no gap lies between that value and the slot
    steps: tuple[int, ...]  # seconds between readings


def usual_step(steps: Ints) -> int:
    values, counts = np.unique(steps[steps > 0], return_counts=True)
    return int(values[counts.argmax()]) if len(values) else SLOT_SECONDS


def durations(seconds: Ints, row_step: int) -> Ints:
    """[reading] how long each lasts. Operators change resolution within a file, so the step is local."""
    steps = np.diff(seconds)
    if not len(steps):
        return np.full(len(seconds), row_step)
    run = np.concatenate([[0], np.cumsum(np.diff(steps) != 0)])
    regular = (np.bincount(run)[run] >= _REGULAR_RUN) & (steps <= MAX_STEP_SECONDS)
    usual = usual_step(steps)
    last_regular = _last_true(regular)
    local = np.where(last_regular >= 0, steps[last_regular], usual if usual <= MAX_STEP_SECONDS else row_step)
    return np.append(np.minimum(steps, local), local[-1])


def resample(seconds: Ints, lasting: Ints, values: Floats, slots: int) -> Series:
    """Readings that begin `seconds` after the first slot does, as time-weighted means over each slot."""
    ends = seconds + lasting
    first, last = seconds // SLOT_SECONDS, (ends - 1) // SLOT_SECONDS
    pieces = last - first + 1  # of each reading, one in every slot that it touches
    reading = np.repeat(np.arange(len(seconds)), pieces)
    slot = first[reading] + np.arange(len(reading)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    begin = slot * SLOT_SECONDS
    weight = (
        np.minimum(ends[reading], begin + SLOT_SECONDS) - np.maximum(seconds[reading], begin)
    ) / SLOT_SECONDS

    def slot_means(weights: Floats) -> tuple[Floats, Floats]:
        cover = np.bincount(slot, weights, slots).astype(float)
        total = np.bincount(slot, weights * values[reading], slots)
        return np.divide(total, cover, out=np.full(slots, np.nan), where=cover > 0), cover

    mean, cover = slot_means(weight)
    known, known_cover = slot_means(weight * (slot == last[reading]))
    measured = cover > 0.499
    source = np.concatenate([[-1], _last_true(known_cover > 0)[:-1]])
    gaps = np.cumsum(~measured)
    return Series(
        value=_held(mean, measured),
        measured=measured,
        persistence=np.where(source >= 0, known[source], np.nan),
        fresh=(source >= 0) & measured[source] & (gaps == gaps[source]),
        steps=tuple(
            int(step) for step, n in zip(*np.unique(lasting, return_counts=True), strict=True) if n > 1
        ),
    )


def _held(mean: Floats, measured: Bools) -> Floats:
    """Short gaps between measured slots take the last value; all other gaps are NaN."""
    before = _last_true(measured)
    after = len(mean) - 1 - _last_true(measured[::-1])[::-1]
    bridged = (before >= 0) & (after < len(mean)) & (after - before - 1 <= MAX_FILLED_SLOTS)
    return np.where(bridged, mean[_last_true(~np.isnan(mean))], np.nan)


def _last_true(flags: Bools) -> Ints:
    """[i] the latest position up to i at which the flag is set, or -1."""
    return np.maximum.accumulate(np.where(flags, np.arange(len(flags)), -1))
