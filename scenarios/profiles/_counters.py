"""Meters that count up: telling them from the energy in each step, and taking their differences.

A column that only rises, apart from resets, is a counter if its header says so, or if it is energy and either
lasts a day or does not fit the case as steps. A fall to under half is a reset or a roll-over, and any other
is refused. Missing readings are bridged for up to an hour.
"""

import re
from dataclasses import dataclass

import numpy as np

from scenarios.base import Bools, Floats, Ints
from scenarios.profiles._resample import MAX_STEP_SECONDS
from scenarios.tables import CellError, plain

_COUNTER_WORDS = re.compile(
    r"\b(counter|cumul\w*|cum|accumulated|kumuliert\w*|register|index|odometer|lifetime|today|to date"
    r"|running total|meter readings?|\w*zahlerstand|meterstand|acumulad[oa])\b"
)
_OF_THE_CASES_SIZE = (0.05, 5)
_FEW, _SOME, _SEVERAL, _MANY = 4, 6, 10, 24  # rises without a fall; a morning has some
_DAY = 86400


def is_counter(
    header: str, seconds: Ints, values: Floats, kwh: float | None, base_kw: float | None
) -> bool | None:
    """None if the file does not settle it. `kwh` is the size of the column's unit, if it states one."""
    kept = ~_dropouts(values)
    seconds, values = seconds[kept], values[kept]
    change, resets = np.diff(values), _resets(values)
    rises, is_named = int((change > 0).sum()), _COUNTER_WORDS.search(plain(header)) is not None
    only_rises = ((change < 0) & ~resets).sum() <= rises / 8 and resets.sum() <= rises / 2
    if not rises or not only_rises or values.min() < 0:
        return False
    if is_named:
        return True
    if kwh is None:  # made-up series rise evenly, and meters do not
        rates = (change / np.diff(seconds))[change > 0]
        return None if rises >= _MANY and values.max() > 1.5 and np.ptp(rates) > 0.1 * rates.max() else False

    def fits(energy: Floats) -> bool:
        high_kw = np.quantile(energy, 0.9) * kwh * 3600 / np.median(np.diff(seconds))
        return bool(base_kw and _OF_THE_CASES_SIZE[0] <= high_kw / base_kw <= _OF_THE_CASES_SIZE[1])

    as_steps, as_counter = fits(values), fits(change[change > 0])
    if rises >= _MANY:
        return True if not as_steps or seconds[-1] - seconds[0] >= _DAY else None
    if as_counter and not as_steps:
        return True if rises >= _SOME else None
    return None if (as_counter and rises >= _FEW) or (not as_steps and rises >= _SEVERAL) else False


@dataclass(frozen=True, eq=False)
class Differences:
    """The steps whose energy is known."""

    reading: Ints  # [step], the one that ends it
    lasting: Ints  # [step], seconds
    energy: Floats  # [step]
    resets: int


def differences(seconds: Ints, values: Floats) -> Differences:
    """`seconds` are the moments at which the counter stood at `values`. A CellError gives the reading."""
    kept = np.flatnonzero(~_dropouts(values))
    values, lasting = values[kept], np.diff(seconds[kept])
    energy, resets = np.diff(values), _resets(values)
    if (fallen := (energy < 0) & ~resets).any():
        cause = "is below the reading before it, though the column is a counter; correct it or empty the cell"
        raise CellError(int(kept[fallen.argmax() + 1]), cause)
    power = np.where(resets, np.nan, energy / lasting)
    for step in np.flatnonzero(resets):
        around = power[max(step - 1, 0) : step + 2] * lasting[step]
        energy[step] = _across_reset(values[step], values[step + 1], around[~np.isnan(around)])
    known = ~np.isnan(energy) & (lasting <= MAX_STEP_SECONDS)
    return Differences(kept[1:][known], lasting[known], energy[known], int(resets.sum()))


def _resets(values: Floats) -> Bools:
    return (values[1:] < values[:-1] / 2) & (values[:-1] > 0)


def _dropouts(values: Floats) -> Bools:
    """[reading] a logger's zeros, after which the count goes on where it was."""
    held = np.flatnonzero(values)
    if not len(held):
        return np.zeros(len(values), dtype=bool)
    after = np.searchsorted(held, np.arange(len(values)))
    before, following = values[held[np.maximum(after - 1, 0)]], values[held[np.minimum(after, len(held) - 1)]]
    return (values == 0) & (after > 0) & (after < len(held)) & (following >= before)


def _across_reset(before: float, after: float, around: Floats) -> float:
    """The count since zero, with or without the rest of a full register, if it is like the steps `around`.

    Otherwise the reset lost a part of the step, which becomes a gap.
    """
    if not len(around):
        return np.nan
    full = (base ** np.ceil(np.log(before) / np.log(base)) for base in (10.0, 256.0))
    likeliest = min((after, *(after + size - before for size in full)), key=lambda x: abs(x - around.mean()))
    return likeliest if around.min() / 2 <= likeliest <= 2 * around.max() else np.nan
