"""Recognising a forecast column that only repeats earlier readings, and so knows nothing of the future."""

import numpy as np

from scenarios.base import SLOT_SECONDS, SLOTS_PER_DAY, Floats, Ints
from scenarios.profiles._resample import Readings, resample, usual_step
from scenarios.profiles._tracks import Track

_LONGEST_LAG = 7 * SLOTS_PER_DAY + 4  # rows; no plan looks further than a week
_NEAR_SLOTS = 14 * SLOTS_PER_DAY
_MOST_ROWS = 1000
_CANDIDATES = 8
_MISSES = 0.25  # as many as it has against its own time's reading; gaps and corrections leave some
_EVIDENCE = 6  # readings that only the lag explains; among so many lags, fewer could agree by chance
_COARSEST = 0.1  # of the largest value: a wider step among a few values is no rounding
_THREE_DIGITS = 0.005


def repeat_lag(track: Track, start: np.datetime64, window: slice) -> int | None:
    """The seconds by which the forecast column trails the actual, if it is a copy of that.

    The rows before the run are asked first, so that where they tell, no later value has a say.
    """
    actual, forecast = track.sources
    before = slice(max(window.start - _NEAR_SLOTS, 0), window.start)
    readings, given = np.where(track.measured, track.actual, np.nan), track.given
    start_seconds = int(start.astype("datetime64[s]").astype(int))
    if track.feed.is_weather:  # under another hour's sun, a copied irradiance is no copied power
        origin = start_seconds - window.start * SLOT_SECONDS
        readings, given = (_in_slots(source.readings, origin, len(readings)) for source in track.sources)
    for span in (before, window, slice(len(readings))):
        if lag := _lag(given, readings, np.arange(len(readings))[span]):
            return lag * SLOT_SECONDS
    return _lag_within_slots(forecast.readings, actual.readings, start_seconds)


def _in_slots(own: Readings, origin: int, slots: int) -> Floats:
    series = resample(own.seconds - origin, own.lasting, own.values, slots)
    return np.where(series.measured, series.value, np.nan)


def _lag_within_slots(forecast: Readings, actual: Readings, start: int) -> int | None:
    """Means over slots hide a lag that is no whole number of them, such as one reading of 5 minutes."""
    step = usual_step(actual.lasting)
    if step % SLOT_SECONDS == 0:
        return None
    half = _NEAR_SLOTS * SLOT_SECONDS // step

    def around_the_start(own: Readings) -> Floats:
        row = (own.seconds - start) // step + half
        near = (row >= 0) & (row < 2 * half)
        values = np.full(2 * half, np.nan)
        values[row[near]] = own.values[near]
        return values

    given, readings = around_the_start(forecast), around_the_start(actual)
    if forecast.unit != actual.unit and forecast.high:
        given *= 10.0 ** np.round(np.log10(abs(actual.high / forecast.high) or 1))
    for rows in (np.arange(half), np.arange(2 * half)):
        if lag := _lag(given, readings, rows):
            return lag * step
    return None


def _lag(forecast: Floats, actual: Floats, rows: Ints) -> int | None:
    """In rows. Of those given, only rows with both values count."""
    rows = rows[np.isfinite(forecast[rows] + actual[rows])]
    if len(rows) > _MOST_ROWS:
        rows = np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False)
    given, own = forecast[rows], actual[rows]
    if np.array_equal(given, own):
        return None
    lags = np.arange(1, _LONGEST_LAG + 1)
    source = rows - lags[:, None]
    earlier = np.where(source >= 0, actual[source.clip(min=0)], np.nan)  # [lag, row]
    shared = np.isfinite(earlier)
    lagged_error = np.nansum(abs(given - earlier), axis=1)
    own_error = shared @ abs(given - own)
    enough = shared.sum(axis=1) >= min(len(rows) / 2, SLOTS_PER_DAY)
    closer = np.flatnonzero(enough & (lagged_error < own_error))
    closest = closer[np.argsort(lagged_error[closer] / own_error[closer], kind="stable")]
    for index in closest[:_CANDIDATES]:
        both = shared[index]
        if _copies(given[both], earlier[index, both], own[both]):
            return int(lags[index])
    return None


def _copies(given: Floats, earlier: Floats, own: Floats) -> bool:
    """Whether, but for some rounding, the forecast is the earlier reading and not that of its own time."""
    largest = max(abs(given).max(), abs(earlier).max())
    exact = 1e-9 * largest
    half = max(_rounding_step(given, largest), _rounding_step(earlier, largest)) / 2
    needed = np.clip(len(np.unique(own)) // 2, 1, _EVIDENCE)
    # As it is, rounded, cut off after some decimals, and rounded to three digits
    for offset, tolerance in ((0, 0), (0, half), (half, half), (0, _THREE_DIGITS * abs(given))):
        matches = abs(given + offset - earlier) <= tolerance + exact
        missed = own[abs(given + offset - own) > tolerance + exact]
        varies = matches.any() and np.ptp(given[matches]) > exact  # a constant carries no reading
        telling = len(np.unique(missed)) >= needed
        if varies and telling and np.count_nonzero(~matches) <= _MISSES * len(missed):
            return True
    return False


def _rounding_step(values: Floats, largest: float) -> float:
    """The least difference between two values, as far as that can be a rounding."""
    steps = np.diff(np.unique(values.round(9)))
    if len(steps) < 3:
        return float(steps.min(initial=_COARSEST * largest))
    return float(steps.min())
