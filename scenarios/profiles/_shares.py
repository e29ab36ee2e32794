"""A profile's columns as shares of nominal load and of rating, whatever unit they came in."""

from collections.abc import Mapping, Sequence

import numpy as np

from scenarios.base import Floats, InputError
from scenarios.profiles._cells import KW, SPELLING
from scenarios.profiles._columns import Feed
from scenarios.profiles._reading import Reading
from scenarios.profiles._resample import Readings
from scenarios.profiles._tracks import Supply
from scenarios.tables import Table, listed

_FOREIGN = 5  # times the case's size: beyond it the data describe another grid
_SLIGHT = 0.05  # of the case's size
_TINY = 0.01  # of the case's size: a load below it is another grid's
_SPIKE = 10  # times a column's usual high: beyond it a value is a fault
OF_ANOTHER_SIZE = "the values are not of the case's size"  # in a note, which stored runs keep
_HINT = "give --units share, percent, kw, mw or peak, or put the unit in the header, like 'load [kW]'"


def to_shares(
    table: Table, feeds: Sequence[Feed], readings: Mapping[int, Readings], reading: Reading, notes: list[str]
) -> list[Supply]:
    """One for each feed."""
    chosen = _choose_units(table, feeds, readings, reading)
    shares: list[dict[int, Floats]] = []
    described: dict[str, list[str]] = {}
    clipped = {}
    for feed in feeds:
        unit, how = chosen[feed]
        described.setdefault(how, []).append(table.headers[feed.actual])
        shares.append({})
        for column in feed.columns:
            _refuse_doubtful_mark(table, feed, column, readings, unit, reading)
            scale = _scale(table, feed, column, readings, unit)
            if reading.may_scale:
                _refuse_shares_in_disguise(table.headers[column], readings[column], scale, unit, reading)
            share = _checked(table, feed, column, readings[column], scale, unit)
            shares[-1][column] = share if feed.is_load else np.clip(share, 0, 1)
            if count := np.count_nonzero(shares[-1][column] != share):
                clipped[table.headers[column]] = count
    notes.extend(f"{listed(list(dict.fromkeys(headers)), 6)}: {how}" for how, headers in described.items())
    if clipped:
        notes.append(f"clipped {sum(clipped.values())} value(s) of {listed(list(clipped), 6)} to 0..rating")
    highs = {feed: np.abs(own[feed.actual]).max() for feed, own in zip(feeds, shares, strict=True)}
    if slight := [table.headers[f.actual] for f, high in highs.items() if 0 < high < _SLIGHT and f.base_kw]:
        notes.append(
            f"{listed(slight, 6)}: always below {_SLIGHT:.0%} of nominal load or rating; check the unit"
        )
    return [
        Supply(
            feed,
            table.headers[feed.actual],
            tuple(readings[i] for i in feed.columns),
            tuple(own[i] for i in feed.columns),
            chosen[feed][0],
        )
        for feed, own in zip(feeds, shares, strict=True)
    ]


def _choose_units(
    table: Table, feeds: Sequence[Feed], readings: Mapping[int, Readings], reading: Reading
) -> dict[Feed, tuple[str, str]]:
    """Each feed's unit, and the words that tell the user."""
    flag = reading.units and reading.units.removesuffix("h")  # energies are powers by now
    stated = {feed: readings[feed.actual].unit for feed in feeds}
    if flag == "peak" or (flag and all(stated.values())):
        stated = dict.fromkeys(feeds)
    unit = {feed: stated[feed] or flag or "" for feed in feeds}
    groups = [[feed for feed in feeds if feed.is_load == is_load] for is_load in (True, False)]
    for group in groups:
        bare = [feed for feed in group if not unit[feed]]
        if all(_may_be_shares(feed, readings[feed.actual]) for feed in bare):
            unit |= dict.fromkeys(bare, "share")
    if bare := [feed for feed in feeds if not unit[feed]]:
        _refuse_if_some_unit_fits(table, bare, readings)
        if not reading.may_scale:
            raise InputError(f"column {table.headers[bare[0].actual]!r} states no unit; {_HINT}")
    chosen, foreign = {}, False
    for group in groups:  # the load first: if it is another grid's, so are the renewables beside it
        powers = [feed for feed in group if unit[feed] in KW]
        highs_kw = [readings[feed.actual].high * KW[unit[feed]] for feed in powers]
        foreign = foreign or _is_foreign(powers, highs_kw, reading.may_scale)
        for feed in group:
            if not unit[feed] or (foreign and feed in powers):
                reason = "there is no case" if feed.base_kw is None else OF_ANOTHER_SIZE
                chosen[feed] = "peak", f"used as a shape, scaled to its peak, because {reason}"
            else:
                chosen[feed] = unit[feed], _description(unit[feed], guessed=not (stated[feed] or flag))
    return chosen


def _may_be_shares(feed: Feed, own: Readings) -> bool:
    least = _SLIGHT if feed.is_load and feed.role.bus is None and own.high else 0
    return own.form == "power" and least <= own.high <= (1.5 if feed.is_load else 1.1)


def _description(unit: str, guessed: bool) -> str:
    if unit == "peak":
        return "used as a shape, scaled to its peak"
    if unit in KW:
        return f"read as {SPELLING[unit]}"
    what = "shares" if unit == "share" else unit
    hint = " (--units overrides)" if guessed else ""
    return f"read as {what} of nominal load or rating{hint}"


def _refuse_if_some_unit_fits(table: Table, feeds: list[Feed], readings: Mapping[int, Readings]) -> None:
    """Numbers without a unit are taken as shapes only if no unit brings them near the case's size."""
    if feeds[0].base_kw is None:
        return
    feeds = [feed for feed in feeds if feed.is_load] or feeds  # the weather may be calm; load tells the size
    highs = {feed: readings[feed.actual].high for feed in feeds}
    fitting = []
    for unit in ("share", "percent", "kw", "mw"):
        fit = [_SLIGHT <= high * _factor(feed, unit) <= _FOREIGN for feed, high in highs.items()]
        if 2 * sum(fit) >= len(fit):
            fitting.append(SPELLING.get(unit, unit))
    if fitting:
        feed = max(feeds, key=highs.__getitem__)
        raise InputError(
            f"column {table.headers[feed.actual]!r} reaches {highs[feed]:g} and states no unit; it may be "
            f"in {' or '.join(fitting)} (the case has {feed.base_kw:g} kW there), or only a shape; {_HINT}"
        )


def _is_foreign(feeds: list[Feed], highs_kw: list[float], may_scale: bool) -> bool:
    if not feeds:
        return False
    base_kw = sum(abs(feed.base_kw or 0) for feed in feeds)
    is_tiny = feeds[0].is_load and 0 < sum(highs_kw) < _TINY * base_kw
    return feeds[0].base_kw is None or (may_scale and (is_tiny or sum(highs_kw) > _FOREIGN * base_kw > 0))


def _factor(feed: Feed, unit: str) -> float:
    if unit in KW:
        return KW[unit] / feed.base_kw if feed.base_kw else 0.0
    return 0.01 if unit == "percent" else 1.0


def _scale(table: Table, feed: Feed, column: int, readings: Mapping[int, Readings], unit: str) -> float:
    """The factor from a column to shares. A forecast is in its actual's unit unless both state their own."""
    own, actual, header = readings[column], readings[feed.actual], table.headers[column]
    if own.unit and actual.unit and own.unit != actual.unit:
        if own.unit not in KW or actual.unit not in KW:
            raise InputError(f"{header!r} and {table.headers[feed.actual]!r} must be in the same unit")
        ratio = KW[own.unit] / KW[actual.unit]
    else:
        ratio = 1.0
    if unit == "peak":
        return ratio / (float(np.abs(actual.values).max()) or 1.0)
    if unit in KW and not feed.base_kw and own.high:
        raise InputError(
            f"{header!r} gives load where the case has none; enter a nominal load_kw in the case"
        )
    return ratio * _factor(feed, unit)


def _refuse_doubtful_mark(
    table: Table, feed: Feed, column: int, readings: Mapping[int, Readings], unit: str, reading: Reading
) -> None:
    """A guess at 1,234 stands only where the case's size can bear it out, which it cannot for a shape."""
    own = readings[column]
    if own.guess is None:
        return
    flag = reading.units and reading.units.removesuffix("h")
    known = flag if flag in (unit, "peak") else own.unit or readings[feed.actual].unit or flag
    size = own.high * _factor(feed, known) if known and known != "peak" else 0
    is_unproven = unit == "peak" or size < _TINY
    fits = _SLIGHT <= size <= _FOREIGN
    other_fits = _TINY <= size * own.guess.ratio <= _FOREIGN
    if (other_fits and not fits) or (is_unproven and not own.guess.is_usual):
        raise table.bad_cell(column, own.guess.error.row, own.guess.error.cause)


def _refuse_shares_in_disguise(header: str, own: Readings, scale: float, unit: str, reading: Reading) -> None:
    if (
        unit not in ("share", "peak")
        and own.form == "power"
        and 0.2 < own.high <= 1.05
        and 0 < own.high * scale < 0.011
    ):
        is_flagged = reading.units or reading.role_units
        flag = (
            "name units one by one, like load=kw,wind=share, "
            if is_flagged
            else "give --units share or peak, "
        )
        raise InputError(
            f"{header!r} stays below {own.high:g}, which looks like shares, not {SPELLING.get(unit, unit)}; "
            f"{flag}put '[share]' in this header, or keep the values with --shapes never"
        )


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
        verb = "is" if own.form == "power" else "gives a power of"
        cause = f"{verb} {share[at]:.3g} times {base}; correct it, empty the cell, or check the column's unit"
        if share[at] < 0:
            cause = "is negative; load and generation both count as positive, and a gap is an empty cell"
        raise table.bad_cell(column, int(own.rows[at]), cause)
    return share
