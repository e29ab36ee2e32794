"""The weather of one year on the dates of another.

A 29 February that the weather lacks repeats the 28th, and a spare one is dropped.
"""

from collections import defaultdict
from datetime import date, timedelta

import numpy as np

from scenarios.base import Ints

_DAY = 86400
_EPOCH = date(1970, 1, 1)


def on_dates(middles: Ints, first: int, last: int, is_typical: bool) -> tuple[Ints, Ints]:
    """The readings that cover the time from `first` to `last`, and the seconds by which each is moved.

    All times are seconds since 1970 on the weather's clock. `middles` are those of its readings, in order.
    Weather that mostly shares its days with that time stays where it is. Otherwise each day takes the same
    date of the nearest year, so that the season and the sun's path are kept.
    """
    days, begins, counts = np.unique(middles // _DAY, return_index=True, return_counts=True)
    wanted = np.arange(first // _DAY, (last - 1) // _DAY + 1)
    if not is_typical and 2 * len(np.intersect1d(days, wanted)) >= min(len(days), len(wanted)):
        return np.arange(len(middles)), np.zeros(len(middles), dtype=np.int64)
    by_date = defaultdict(list)  # positions in `days`
    for position, day in enumerate(days):
        by_date[_month_and_day(day)].append(position)
    is_scrap = 2 * counts < np.median(counts)  # like the midnight that closes a year
    chosen, moves = [np.zeros(0, dtype=np.int64)], [np.zeros(0, dtype=np.int64)]
    for day in wanted.tolist():
        candidates = by_date[_month_and_day(day)]
        if not candidates and _month_and_day(day) == (2, 29):
            candidates = by_date[2, 28]
        if candidates:
            *_, source = min((is_scrap[each], abs(days[each] - day), each) for each in candidates)
            chosen.append(begins[source] + np.arange(counts[source]))
            moves.append(np.full(counts[source], (day - days[source]) * _DAY))
    return np.concatenate(chosen), np.concatenate(moves)


def _month_and_day(day: int) -> tuple[int, int]:
    moment = _EPOCH + timedelta(days=int(day))
    return moment.month, moment.day
