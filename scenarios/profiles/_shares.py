"""A profile's columns as shares of nominal load and of rating, whatever unit they came in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.base import Floats, InputError, Ints
from scenarios.profiles._columns import Feed
from scenarios.tables import Table, listed

UNITS = ("share", "percent", "kw", "mw", "peak")
_KW = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6}
_SPELLING = {"w": "W", "kw": "kW", "mw": "MW", "gw": "GW"}
_FOREIGN = 5  # times the case's size: beyond it the data describe another grid
_SPIKE = 10  # times a column's usual high: beyond it a value is a fault
_HINT = "give --units share, percent, kw, mw or peak, or put the unit in the header, like 'load [kW]'"


@dataclass(frozen=True, eq=False)
class Readings:
    """The values of one column, without its empty cells."""

    rows: Ints  # [reading], in the table
    values: Floats  # [reading], energies already turned into mean power
    unit: str | None  # share, percent or one of power, as the file states it

    @property
    def high(self) -> float:
        """A usual high value, which a few faulty ones do not move."""
        sizes = np.abs(self.values[self.values != 0])
        return float(np.quantile(sizes, 0.98, method="lower")) if len(sizes) else 0.0


def to_shares(
    table: Table, feeds: Sequence[Feed], readings: Mapping[int, Readings], units: str | None, notes: list[str]
) -> list[dict[int, Floats]]:
    """For each feed, its columns' readings as shares."""
    chosen = _choose_units(table, feeds, readings, units)
    shares: list[dict[int, Floats]] = []
    described: dict[str, list[str]] = {}
    clipped = {}
    for feed in feeds:
        unit, how = chosen[feed]
        described.setdefault(how, []).append(table.headers[feed.actual])
        shares.append({})
        for column in feed.columns:
            scale = _scale(table, feed, column, readings, unit)
            share = _checked(table, feed, column, readings[column], scale, unit)
            shares[-1][column] = share if feed.is_load else np.clip(share, 0, 1)
            if count := np.count_nonzero(shares[-1][column] != share):
                clipped[table.headers[column]] = count
    notes.extend(f"{listed(list(dict.fromkeys(headers)), 6)}: {how}" for how, headers in described.items())
    if clipped:
        notes.append(f"clipped {sum(clipped.values())} value(s) of {listed(list(clipped), 6)} to 0..rating")
    return shares


def _choose_units(
    table: Table, feeds: Sequence[Feed], readings: Mapping[int, Readings], flag: str | None
) -> dict[Feed, tuple[str, str]]:
    """Each feed's unit, and the words that tell the user."""
    stated = {feed: readings[feed.actual].unit for feed in feeds}
    if flag == "peak" or (flag and all(stated.values())):
        stated = dict.fromkeys(feeds)
    unit = {feed: stated[feed] or flag or "" for feed in feeds}
    groups = [[feed for feed in feeds if feed.is_load == is_load] for is_load in (True, False)]
    for group in groups:
        bare = [feed for feed in group if not unit[feed]]
        if all(readings[feed.actual].high <= (1.5 if feed.is_load else 1.1) for feed in bare):
            unit |= dict.fromkeys(bare, "share")
    if bare := [feed for feed in feeds if not unit[feed]]:
        _refuse_if_some_unit_fits(table, bare, readings)
    chosen, foreign = {}, False
    for group in groups:  # the load first: if it is another grid's, so are the renewables beside it
        powers = [feed for feed in group if unit[feed] in _KW]
        foreign = foreign or _is_foreign(powers, [readings[f.actual].high * _KW[unit[f]] for f in powers])
        for feed in group:
            if not unit[feed] or (foreign and feed in powers):
                reason = (
                    "there is no case" if feed.base_kw is None else "the values are not of the case's size"
                )
                chosen[feed] = "peak", f"used as a shape, scaled to its peak, because {reason}"
            else:
                chosen[feed] = unit[feed], _description(unit[feed], guessed=not (stated[feed] or flag))
    return chosen


def _description(unit: str, guessed: bool) -> str:
    if unit == "peak":
        return "used as a shape, scaled to its peak"
    if unit in _KW:
        return f"read as {_SPELLING[unit]}"
    what = "shares" if unit == "share" else unit
    return f"read as {what} of nominal load or rating" + " (--units overrides)" * guessed


def _refuse_if_some_unit_fits(table: Table, feeds: list[Feed], readings: Mapping[int, Readings]) -> None:
    """Numbers without a unit are taken as shapes only if no unit brings them near the case's size."""
    if feeds[0].base_kw is None:
        return
    feeds = [feed for feed in feeds if feed.is_load] or feeds  # the weather may be calm; load tells the size
    highs = {feed: readings[feed.actual].high for feed in feeds}
    fitting = []
    for unit in ("share", "percent", "kw", "mw"):
        fit = [0.05 <= high * _factor(feed, unit) <= _FOREIGN for feed, high in highs.items()]
        if 2 * sum(fit) >= len(fit):
            fitting.append(_SPELLING.get(unit, unit))
    if fitting:
        feed = max(feeds, key=highs.__getitem__)
        raise InputError(
            f"column {table.headers[feed.actual]!r} reaches {highs[feed]:g} and states no unit; it may be "
            f"in {' or '.join(fitting)} (the case has {feed.base_kw:g} kW there), or only a shape; {_HINT}"
        )


def _is_foreign(feeds: list[Feed], highs_kw: list[float]) -> bool:
    if not feeds:
        return False
    base_kw = sum(abs(feed.base_kw or 0) for feed in feeds)
    if feeds[0].base_kw is None or sum(highs_kw) > _FOREIGN * base_kw > 0:
        return True
    return feeds[0].is_load and max(highs_kw) > 1.5 and sum(highs_kw) < base_kw / 100


def _factor(feed: Feed, unit: str) -> float:
    if unit in _KW:
        return _KW[unit] / feed.base_kw if feed.base_kw else 0.0
    return 0.01 if unit == "percent" else 1.0


def _scale(table: Table, feed: Feed, column: int, readings: Mapping[int, Readings], unit: str) -> float:
    """The factor from a column to shares. A forecast is in its actual's unit unless both state their own."""
    own, actual, header = readings[column], readings[feed.actual], table.headers[column]
    if own.unit and actual.unit and own.unit != actual.unit:
        if own.unit not in _KW or actual.unit not in _KW:
            raise InputError(f"{header!r} and {table.headers[feed.actual]!r} must be in the same unit")
        ratio = _KW[own.unit] / _KW[actual.unit]
    else:
        ratio = 1.0
    if unit == "peak":
        return ratio / (float(np.abs(actual.values).max()) or 1.0)
    if unit in _KW and not feed.base_kw and own.high:
        raise InputError(
            f"{header!r} gives load where the case has none; enter a nominal load_kw in the case"
        )
    factor = ratio * _factor(feed, unit)
    if unit != "share" and 0.2 < own.high <= 1.05 and 0 < own.high * factor < 0.011:
        raise InputError(
            f"{header!r} stays below {own.high:g}, which looks like shares, not {_SPELLING.get(unit, unit)}; "
            "give --units share, or put '[share]' in this header"
        )
    return factor


def _checked(table: Table, feed: Feed, column: int, own: Readings, scale: float, unit: str) -> Floats:
    """The shares, unless one is so far out that it must be a fault, a code like -999 or a wrong unit."""
    share = own.values * scale
    if not feed.is_load:
        low, high, base = -0.1, 1.5, "the rating"
    else:  # a single bus may feed in
        low, high, base = 0 if feed.role.bus is None else -_FOREIGN, _FOREIGN, "the nominal load"
    if unit == "peak" and (spikes := np.abs(own.values) > _SPIKE * own.high).any():
        cause = (
            f"is over {_SPIKE} times the column's usual high of {own.high:g}; correct it or empty the cell"
        )
        raise table.bad_cell(column, int(own.rows[spikes.argmax()]), cause)
    if (outside := (share < low) | (share > high)).any():
        at = int(outside.argmax())
        cause = f"is {share[at]:.3g} times {base}; correct it, empty the cell, or give other --units"
        if share[at] < 0:
            cause = "is negative; load and generation both count as positive, and a gap is an empty cell"
        raise table.bad_cell(column, int(own.rows[at]), cause)
    return share
