"""A column headed as wind, without a unit, may hold the wind's speed in place of a turbine's power.

If its values are spread like a speed's, the first of these decides. The user's naming it as power makes it
power, and a height or a unit of speed makes it a speed. `--units` that fit it to the rating make it power. A
site with a power curve or a hub makes it a speed. Otherwise it is refused, or with only a few readings taken
as power, with a note.
"""

from dataclasses import replace

import numpy as np

from scenarios.base import Floats, InputError
from scenarios.profiles._cells import KW, Numbers
from scenarios.profiles._columns import Feed
from scenarios.profiles._reading import Reading
from scenarios.schema import Case
from scenarios.tables import Table

_HIGHS = (1.5, 120)  # between which a speed's usual high lies, in m/s, knots or km/h
_CALM = 0.1  # of that high
_MOST_CALM = 0.2  # of the readings; a speed with Rayleigh's distribution has 0.04
_ENOUGH = 24  # readings, to refuse a column by their spread
_FITTING = (0.25, 1.5)  # of the rating, for a usual high of power


def checked_for_speed(
    feed: Feed, table: Table, own: Numbers, case: Case | None, reading: Reading, notes: list[str]
) -> Feed:
    """The feed, as one of speed if the case or a flag expects that. If in doubt it is refused or noted."""
    sites = [case.renewable[site] for site in feed.targets] if case and not feed.is_load else []
    is_wind = all(site.kind == "wind" for site in sites) if sites else feed.role.kind == "wind"
    values = own.values[~np.isnan(own.values)]
    if feed.is_weather or not is_wind or own.unit or not len(values):
        return feed
    header, as_speed = table.headers[feed.actual], replace(feed, role=replace(feed.role, kind="wind_speed"))
    said_of_it = reading.role_units.get(str(feed.role)) or reading.role_units.get(feed.role.kind)
    is_meant = said_of_it or str(feed.role) in reading.roles or feed.role.kind != "wind"
    if not is_meant and (reading.weather.wind_height_m or "wind_speed" in reading.weather.units):
        return as_speed
    high = float(np.quantile(values, 0.98))
    if not _HIGHS[0] < high <= _HIGHS[1]:
        return feed
    looks_so = _is_spread_like_wind(values, high)
    doubt = f"{header!r} {'looks like' if looks_so else 'may be'} a wind speed"
    doubt += f", from {values.min():g} to {values.max():g}"
    is_power = is_meant or _fits(feed, high, reading.units)
    has_turbines = sites and all(site.power_curve or site.hub_height_m for site in sites)
    if not is_power and has_turbines and looks_so:
        notes.append(f"{doubt}, and was taken as one (--column {feed.role}=HEADER makes it power)")
        return as_speed
    if not is_power and (has_turbines or (looks_so and len(values) >= _ENOUGH)):
        raise InputError(
            f"the column {doubt}; give --column {as_speed.role}=HEADER if it is one, or "
            f"--column {feed.role}=HEADER if it is power"
        )
    if looks_so or not is_power:
        notes.append(f"{doubt}, but was taken as power; if it is one, give --column {as_speed.role}=HEADER")
    return feed


def _is_spread_like_wind(values: Floats, high: float) -> bool:
    """A turbine often stands still or stays at its rating. The wind seldom stops, and has no ceiling."""
    has_ceiling = np.count_nonzero(values > 0.99 * values.max()) > max(0.1 * len(values), 2)
    return bool(np.mean(values < _CALM * high) <= _MOST_CALM and not has_ceiling)


def _fits(feed: Feed, high: float, unit: str | None) -> bool:
    """Whether the file's --units make it a power of the sites' size. Energy is taken as that of an hour."""
    if unit == "percent":
        share = 0.01
    elif unit and unit.removesuffix("h") in KW and feed.base_kw:
        share = KW[unit.removesuffix("h")] / feed.base_kw
    else:
        return False
    return _FITTING[0] <= share * high <= _FITTING[1]
