"""Time zones: the one that the user or the file names, and local clocks as UTC."""

import re
from collections.abc import Callable
from datetime import UTC, timedelta, timezone, tzinfo
from difflib import get_close_matches
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from scenarios.base import InputError, Times

_OFFSET_HOURS = {  # CST and IST are left out: each names several zones
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "EDT": -4, "EST": -5, "CDT": -5, "MDT": -6},
    **{"MST": -7, "PDT": -7, "PST": -8},
}
_REGIONS = {  # operators write CET for a clock that changes to summer time
    r"CES?T|MES?Z": "Europe/Brussels",
    r"EES?T": "Europe/Athens",
    r"WES?T": "Europe/Lisbon",
    r"BST": "Europe/London",
    r"Pacific (Prevailing )?Time|PPT": "America/Los_Angeles",
    r"Mountain (Prevailing )?Time|MPT": "America/Denver",
    r"Central (Prevailing )?Time|CPT": "America/Chicago",
    r"Eastern (Prevailing )?Time|EPT": "America/New_York",
}


def offset_seconds(text: str) -> float:
    """The offset from UTC of a mark like Z, +05:30, UTC-8 or CEST; NaN if it has none."""
    if match := re.fullmatch(r"(?:UTC|GMT)? ?([+-])(\d\d?)(?::?([0-5]\d))?", text.upper()):
        seconds = 3600 * int(match[2]) + 60 * int(match[3] or 0)
        return np.nan if seconds > 14 * 3600 else -seconds if match[1] == "-" else seconds
    return 3600 * _OFFSET_HOURS.get(text.upper(), np.nan)


def named_zone(name: str) -> tzinfo:
    """The zone of --timezone."""
    name = name.strip()
    if zone := _region(name, re.fullmatch):
        return zone
    if not np.isnan(seconds := offset_seconds(name)):
        return timezone(timedelta(seconds=seconds)) if seconds else UTC
    known = {key.lower(): key for key in available_timezones()}
    if name.lower() in known:
        return ZoneInfo(known[name.lower()])
    cities = {key.rpartition("/")[2]: known[key] for key in sorted(known)}
    close = get_close_matches(name.lower().rpartition("/")[2], cities, 1)
    hint = f"did you mean {cities[close[0]]}?" if close else "give one like Europe/Paris, UTC or +01:00"
    raise InputError(f"--timezone {name!r} is not a known time zone; {hint}")


def stated_zone(header: str, title: str) -> tzinfo | None:
    """The zone that the time column's header names, or else the title."""
    header = header.replace("_", " ")
    if zone := _region(header, re.search):
        return zone
    for mark in re.findall(r"(?:UTC|GMT) ?[+-]\d[\d:]*|\b[A-Z]{3,4}\b", header.upper()):
        if not np.isnan(offset_seconds(mark)):
            return named_zone(mark)
    declared = re.search(r"(?i:time ?zone|times? (?:are )?in)\W{1,3}([A-Z][\w/+:-]+)", title)
    if declared and (declared[1] in available_timezones() or not np.isnan(offset_seconds(declared[1]))):
        return named_zone(declared[1])
    # A bare abbreviation in a title may only date the export.
    phrase = re.search(r"\w+ (Prevailing )?Time\b", title)
    return _region(phrase[0], re.fullmatch) if phrase else None


def _region(text: str, find: Callable[[str, str, int], object]) -> tzinfo | None:
    keys = (key for names, key in _REGIONS.items() if find(rf"\b({names})\b", text, re.IGNORECASE))
    return next(map(ZoneInfo, keys), None)


def local_to_utc(wall: Times, zone: tzinfo) -> Times:
    """NaT where the clock skips the time. Of a time that it repeats, the first mention is the earlier."""
    import pandas as pd

    index = pd.DatetimeIndex(wall)
    is_summer = ~index.duplicated(keep="first" if wall[0] <= wall[-1] else "last")
    local = index.tz_localize(zone, ambiguous=is_summer, nonexistent="NaT")
    return np.array(local.tz_convert(None), dtype="datetime64[s]")


def utc_to_local(time: Times, zone: tzinfo) -> Times:
    import pandas as pd

    return np.array(pd.DatetimeIndex(time, tz=UTC).tz_convert(zone).tz_localize(None), dtype="datetime64[s]")
