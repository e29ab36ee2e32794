"""The spellings of a date, a time of day and an interval, and the calendar days that they name."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np

from scenarios.base import InputError, Times

_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
    r"|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_YEARLESS = (  # any spelling before a time of day; alone, only those that are no number and no name
    r"(?:\d\d?[-/.] ?\d\d?\.?|\d\d?[-/. ]{0,2}[^\W\d_]{3,9}\.?|[^\W\d_]{3,9}\.?[- ]{1,2}\d\d?)"
    r"(?=,? +\d\d?(?::\d\d| ?[ap]m))"
    rf"|(?:\d\d?/\d\d?|\d\d?\.\d\d?\.|\d\d?[-. ]{{0,2}}{_MONTH}|{_MONTH}[- ]\d\d?)$"
)
_APART = r"(?: ?[-/.] ?| )"
_DATE = (
    rf"\d{{4}}{_APART}\d\d?{_APART}\d\d?\.?|\d\d?{_APART}\d\d?{_APART}\d{{4}}\.?|\d\d?[-/.]\d\d?[-/.]\d\d"
    rf"|\d{{4}}年\d\d?月\d\d?日|\d{{8}}(?=[T: ]\d)|\d\d \d\d \d\d(?= +\d\d?:)|{_YEARLESS}"
    r"|\d\d?[-/. ]{0,2}[^\W\d_]{3,9}\.?[-/ ]?(?:\d{4}|\d\d)|[^\W\d_]{3,9}\.? \d\d?,? \d{4}"
)
_CLOCK = r"\d\d?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?|\d\d? ?[ap]m"
_BARE_CLOCK = r"\d\d?\.\d\d(?:\.\d\d)?|\d{4}(?:\d\d)?"  # a time only when it follows a date
_OFFSET = r"(?:(?:UTC|GMT) ?)?[+-]\d\d?(?::?\d\d)?"
_ZONE = rf"{_OFFSET}|[A-Z]{{1,5}}|[A-Z]+(?:/[A-Z][\w+-]+){{1,2}}"
_STAMP = re.compile(
    rf"(?:(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>{_DATE}))?"
    rf"(?:(?(date)(?:[T_:]|,? +))(?P<clock>{_CLOCK}|(?(date)(?:{_BARE_CLOCK})|(?!)))"
    rf"(?: ?[(\[]?(?P<zone>{_ZONE})[)\]]?)?)?"
    r"(?P<end>(?: - | to | ?\u2013 ?)\d.{3,40}?)?"
    rf"(?:(?:(?<=\d) ?|(?<=m) )[(\[]?(?P<last_zone>(?![ap]m$){_ZONE})[)\]]?)?",
    re.IGNORECASE,
)
UNDATED_YEAR = 2024  # in which every day of the calendar exists
_MONTHS = (  # English, French, German, Spanish, Italian and Dutch, by their first letters
    *("jan|ene|gen", "feb|fev", "mar|mrz|maa|mrt", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott", "nov", "dec|dez|dic"),
)


class Stamp(NamedTuple):
    """The parts of a cell as written, empty where absent. An interval gives those of its start."""

    date: str
    clock: str
    zone: str
    end: str
    last_zone: str  # after an interval's end, or after an offset


def split_stamp(cell: str) -> Stamp | None:
    match = _STAMP.fullmatch(cell if cell.isascii() else unicodedata.normalize("NFKC", cell))
    if match is None or not (match["clock"] or (match["date"] and (match["end"] or not match["last_zone"]))):
        return None
    return Stamp(*match.groups(""))


def is_stamp(cell: str) -> bool:
    return split_stamp(cell) is not None


def clock_seconds(clock: str) -> float:
    """Seconds since midnight, up to 24:00; NaN if there is no such time."""
    digits = re.findall(r"\d\d" if clock.isdigit() else r"\d+", clock)
    hour, minute, second, fraction = [*digits, "0", "0", "0", "0"][:4]
    hours, half = int(hour), clock[-2:].lower()
    if half in ("am", "pm"):
        if hours > 12:
            return np.nan
        hours = hours % 12 + (12 if half == "pm" else 0)
    seconds = 3600 * hours + 60 * int(minute) + round(float(f"{second}.{fraction}"))
    return seconds if int(minute) < 60 and int(second) < 60 and seconds <= 86400 else np.nan


def parse_dates(dates: Sequence[str], date_order: str | None, notes: list[str]) -> Times:
    """The midnights of distinct dates, NaT where there is no such day."""
    parts = [_date_parts(date) for date in dates]
    unordered = [date for date, part in zip(dates, parts, strict=True) if not part[3]]
    day_first = _days([(y, m, d) for y, m, d, _ in parts])
    if not unordered:
        return day_first
    month_first = _days([(y, m, d) if ordered else (y, d, m) for y, m, d, ordered in parts])
    order = date_order or _evident_order(unordered, day_first, month_first, notes)
    return day_first if order == "dmy" else month_first


def _date_parts(date: str) -> tuple[int, int, int, bool]:
    """Year, month and day, taking the day first, and whether the spelling settles their order."""
    numbers = [date[:4], date[4:6], date[6:]] if date.isdigit() else re.findall(r"\d+", date)
    if len(numbers[0]) == 4 and len(numbers) == 3:
        return int(numbers[0]), int(numbers[1]), int(numbers[2]), True
    if not has_year(date):
        numbers.append(str(UNDATED_YEAR))
    year = int(numbers[-1])
    if len(numbers[-1]) == 2:
        year += 2000 if year < 70 else 1900
    if len(numbers) == 3:
        return year, int(numbers[1]), int(numbers[0]), False
    return year, month_number(date), int(numbers[0]), True


def month_number(text: str) -> int:
    """That of the month whose name the text holds, or 0."""
    name = re.sub("[^a-z]", "", unicodedata.normalize("NFKD", text.lower()))
    return next((number for number, starts in enumerate(_MONTHS, 1) if re.match(starts, name)), 0)


def has_year(date: str) -> bool:
    parts = re.findall(r"\d+|[^\W\d_]+", date)
    return date.isdigit() or len(parts) > 2


def _days(parts: Sequence[tuple[int, int, int]]) -> Times:
    def midnight(year: int, month: int, day: int) -> datetime | None:
        with suppress(ValueError, OverflowError):
            return datetime(year, month, day) if 1700 <= year <= 2200 else None
        return None

    return np.array([midnight(*part) for part in parts], dtype="datetime64[s]")


def _evident_order(dates: list[str], day_first: Times, month_first: Times, notes: list[str]) -> str:
    if re.fullmatch(r"\d\d[- ]\d\d[- ]\d\d", dates[0]):
        raise InputError(
            f"the date {dates[0]!r} may begin with the year, the month or the day; "
            "give --date-order dmy or mdy, or write the year in full"
        )
    impossible = {"dmy": np.isnat(day_first).sum(), "mdy": np.isnat(month_first).sum()}
    if impossible["dmy"] != impossible["mdy"] or impossible["dmy"] or np.all(day_first == month_first):
        return min(impossible, key=impossible.__getitem__)
    daily = {
        order: len(days) > 1 and bool(np.all(np.diff(np.unique(days)) == np.timedelta64(1, "D")))
        for order, days in (("dmy", day_first), ("mdy", month_first))
    }
    if daily["dmy"] != daily["mdy"]:
        order, reason = "dmy" if daily["dmy"] else "mdy", "only then do the days follow each other"
    elif "." in dates[0]:
        order, reason = "dmy", "they are written with points"
    else:
        raise InputError(f"{dates[0]!r} may be day/month or month/day; give --date-order dmy or mdy")
    first = "day" if order == "dmy" else "month"
    notes.append(f"dates like {dates[0]} were read {first} first, as {reason} (--date-order overrides)")
    return order
