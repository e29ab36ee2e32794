"""Forecasts of later slots that use no later actual value, and no forecast that is not yet known."""

from dataclasses import dataclass

import numpy as np

from scenarios.base import SLOT_HOURS, SLOTS_PER_DAY, Bools, Floats

PAST_SLOTS = 7 * SLOTS_PER_DAY
_UNFINISHED = 3  # the last slots may hold an hourly reading, whose hour has not ended
_MEMORY_SLOTS = 24  # in which a departure from the usual day fades to 1/e, unless the past says otherwise
_FLAT = 1e-12  # a variance that is only rounding
_LEAST_DAYS = 3  # of values, to learn from
_LASTING = 0.05, 0.9  # the least and the most of a departure that is left after `_MEMORY_SLOTS`


def in_slots(hours: float | None) -> float:
    """Without a number of hours there is no limit."""
    return np.inf if hours is None else hours / SLOT_HOURS


@dataclass(frozen=True, eq=False)
class Outlook:
    """Of some columns of a timeline."""

    given: Floats  # [slot, column], the forecast columns to the run's end; NaN where there is none
    before: Floats  # [slot, column], the actual values up to the run's start; NaN in gaps
    lead: Floats  # [column], slots: how long before its own a given value is known; infinite if always

    @classmethod
    def alike(cls, given: Floats, before: Floats, hours: float | None = None) -> "Outlook":
        """With every column known so many hours ahead, or else always."""
        return cls(given, before, np.full(given.shape[1], in_slots(hours)))

    def guessed(self, slot: int, periods: int) -> Bools:
        """[period, column] from `slot` on, the later values of which no forecast is known at its start."""
        given = self.given[slot:][:periods]
        step = np.arange(len(given))[:, None]
        return (step > 0) & (np.isnan(given) | (step > self.lead))

    def seen_from(
        self, so_far: Floats, now: Floats, periods: int, delay: int = 0, *, learning: bool = True
    ) -> Floats:
        """[period, column] after the run's actual values `so_far`, starting with this slot's forecast `now`.

        Without a known forecast it is the last week's usual day, moved towards `now`. Unless `learning`, that
        day is the plain mean, and every column has the same memory.
        """
        given = self.given[len(so_far) :][:periods]
        unknown = np.full((PAST_SLOTS, len(now)), np.nan)
        past = np.vstack([unknown, self.before, so_far[-PAST_SLOTS:]])[-PAST_SLOTS:]
        past[-max(_UNFINISHED, delay) :] = np.nan
        days = past.reshape(PAST_SLOTS // SLOTS_PER_DAY, SLOTS_PER_DAY, len(now))
        known = np.isfinite(days).sum(axis=0)
        mean = np.where(known > 0, np.nansum(days, axis=0) / np.maximum(known, 1), now)
        usual, memory = mean.copy(), np.full(len(now), float(_MEMORY_SLOTS))
        if learning:
            enough = known.min(axis=0) >= _LEAST_DAYS
            usual[:, enough] = _usual_day(days[..., enough])
            memory[enough] = _memory((days - usual)[..., enough])
        step = np.arange(len(given))
        moved = usual[step % SLOTS_PER_DAY] + np.exp(-step[:, None] / memory) * (now - usual[0])
        # What was nothing all week, like sun at night, stays so; and a load does not change its sign.
        guess = np.where(moved * mean[step % SLOTS_PER_DAY] > 0, moved, 0)
        forecast = np.where(self.guessed(len(so_far), periods), guess, given)
        forecast[0] = now
        return forecast


def _usual_day(days: Floats) -> Floats:
    """[slot, column] the mean of `days` [day, slot, column], flattened as far as its shape is mere chance.

    A week of wind has a shape too, but one no larger than the standard error of that mean.
    """
    mean = np.nanmean(days, axis=0)
    level = mean.mean(axis=0)
    departures = days - mean
    count = np.isfinite(days).sum(axis=1, keepdims=True)
    within_a_day = departures - np.nansum(departures, axis=1, keepdims=True) / np.maximum(count, 1)
    by_chance = (np.nanvar(within_a_day, axis=0, ddof=1) / np.isfinite(days).sum(axis=0)).mean(axis=0)
    real = 1 - by_chance / np.maximum(mean.var(axis=0), _FLAT)
    return level + real.clip(min=0) * (mean - level)


def _memory(departures: Floats) -> Floats:
    """[column] the slots in which `departures` [day, slot, column] fade to 1/e, by their autocorrelation."""
    series = np.nan_to_num(np.concatenate(departures))
    together = (series[_MEMORY_SLOTS:] * series[:-_MEMORY_SLOTS]).sum(axis=0)
    lasting = together / np.maximum((series**2).sum(axis=0), _FLAT)
    return -_MEMORY_SLOTS / np.log(lasting.clip(*_LASTING))
