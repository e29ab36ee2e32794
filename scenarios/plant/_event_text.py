"""Events as text: `TIME ACTION key=value ...`, such as `1.0 load bus=18 kw=+20`."""

import re
from dataclasses import fields, replace

from scenarios.base import InputError
from scenarios.plant._events import (
    DGClose,
    DGTrip,
    Event,
    LineClose,
    LineTrip,
    LoadStep,
    OfDG,
    OfRenewable,
    RenewableClose,
    RenewableStep,
    RenewableTrip,
    SetPointChange,
)
from scenarios.schema import BUS_NUMBER, Case, Names

_STEPS: dict[str, type[LoadStep | RenewableStep | SetPointChange]] = {
    "load": LoadStep,
    "renewable": RenewableStep,
    "set": SetPointChange,
}
_UNITS = ("dg", "unit", "renewable")
_NUMBERED = ("circuit", *_UNITS)
_NAMED = ("bus", "line", *_UNITS)
_LINE_END = r"-?\d+|[^-]+"
_NUMBER = re.compile(r"[+-]?[\d_.,]+")
# A value may stand in either kind of quotes, within which that quote is doubled.
_QUOTED = re.compile(r""" "(?:[^"]|"")*" | '(?:[^']|'')*' """, re.VERBOSE)
_WORD = re.compile(rf"\w+=(?:{_QUOTED.pattern})(?!\S) | \S+", re.VERBOSE)
_SECONDS = {"s": 1, "min": 60, "h": 3600}


def parse_event(text: str) -> Event:
    """The event that `text` describes. `fold_events` checks it against a case."""
    try:
        return _parse(_WORD.findall(text))
    except InputError as error:
        raise InputError(f"event {text!r}: {error}") from None


def event_text(event: Event, case: Case | None = None) -> str:
    """The text that `parse_event` turns back into this event. With a case, a unit goes by its name."""
    if case and isinstance(event, OfDG):
        event = replace(event, dg=_named(case.names("dg"), event.dg))  # type: ignore[arg-type]
    if case and isinstance(event, OfRenewable):
        event = replace(event, unit=_named(case.names("renewable"), event.unit))  # type: ignore[arg-type]
    time = _shortest(event.time_s)
    action = "trip" if isinstance(event, LineTrip | DGTrip | RenewableTrip) else "close"
    if isinstance(event, DGTrip | DGClose):
        return f"{time} {action} dg={_quoted(event.dg)}"
    if isinstance(event, RenewableTrip | RenewableClose):
        return f"{time} {action} renewable={_quoted(event.unit)}"
    if isinstance(event, LineTrip | LineClose):
        circuit = "" if event.circuit is None else f" circuit={event.circuit}"
        ends = _quoted(f"{event.from_bus}-{event.to_bus}")
        return f"{time} {action} line={ends}{circuit}"
    action = next(name for name, kind in _STEPS.items() if isinstance(event, kind))
    (target, which), *amounts = ((f.name, getattr(event, f.name)) for f in fields(event)[1:])
    where = [] if which is None else [f"{target}={_quoted(which)}"]
    changes = [f"{key}={_signed(value)}" for key, value in amounts if value]
    return " ".join([time, action, *where, *(changes or ["kw=0"])])


def _named(names: Names, which: int | str | None) -> int | str | None:
    return dict(enumerate(names, 1)).get(which) or which  # type: ignore[arg-type]


def _quoted(which: int | str) -> str:
    if re.fullmatch(r"[\w.-]+", text := str(which)):
        return text
    return '"{}"'.format(text.replace('"', '""'))


def _signed(value: float) -> str:
    return f"+{_shortest(value)}" if value > 0 else _shortest(value)


def _shortest(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _parse(words: list[str]) -> Event:
    if len(words) < 2:
        raise InputError("write a time, an action and its settings, such as '1.0 load bus=18 kw=+20'")
    time, action, settings = _time(words[0]), words[1].lower(), _settings(words[2:])
    if action in _STEPS:
        target, *amounts = (field.name for field in fields(_STEPS[action])[1:])
        _allow(action, settings, [target, *amounts])
        if settings.keys().isdisjoint(amounts):
            raise InputError(f"say by how much, with {' or '.join(f'{key}=' for key in amounts)}")
        if settings.get(target, "").lower() == "all":
            del settings[target]
        return _STEPS[action](time, **{key: _value(key, value) for key, value in settings.items()})  # type: ignore[arg-type]
    if action not in ("trip", "close", "reclose"):
        raise InputError(f"unknown action {words[1]!r}; use load, renewable, set, trip or close")
    if "dg" in settings:
        _allow(f"a DG {action}", settings, ["dg"])
        return (DGTrip if action == "trip" else DGClose)(time, _unit("dg", settings["dg"]))
    if "renewable" in settings:
        _allow(f"a renewable's {action}", settings, ["renewable"])
        unit = _unit("renewable", settings["renewable"])
        return (RenewableTrip if action == "trip" else RenewableClose)(time, unit)
    _allow(action, settings, ["line", "circuit", "dg", "renewable"])
    line = settings.get("line", "")
    ends = re.fullmatch(f"({_LINE_END})-({_LINE_END})", line)
    if not ends and line.count("-") > 1:
        raise InputError("name a line by its two buses, and give the number of one whose name has a hyphen")
    if not ends:
        raise InputError("name a line by its two buses, such as line=6-7, or a unit: dg=1 or renewable=1")
    circuit = int(_number("circuit", settings["circuit"])) if "circuit" in settings else None
    return (LineTrip if action == "trip" else LineClose)(time, _bus(ends[1]), _bus(ends[2]), circuit)


def _time(word: str) -> float:
    unit = next((unit for unit in _SECONDS if word.endswith(unit)), "")
    try:
        return float(word.removesuffix(unit)) * _SECONDS.get(unit, 1)
    except ValueError:
        raise InputError(f"it must start with a time, such as 0.5, 90s, 15min or 6h, not {word!r}") from None


def _settings(words: list[str]) -> dict[str, str]:
    settings: dict[str, str] = {}
    key = ""
    for word in words:
        if "=" not in word and key in _NAMED and not re.fullmatch(r"[\d_.,+-]+", settings[key]):
            settings[key] += f" {word}"  # the rest of a name whose quotes the shell has taken
            continue
        key, _, value = word.partition("=")
        key = key.lower()
        if _QUOTED.fullmatch(value):
            value = value[1:-1].replace(2 * value[0], value[0])
        if not key or not value:
            raise InputError(f"{word!r} is not of the form key=value, without spaces")
        if key in settings:
            raise InputError(f"{key} is given twice")
        settings[key] = value
    return settings


def _allow(action: str, settings: dict[str, str], keys: list[str]) -> None:
    for key in settings:
        if key not in keys:
            raise InputError(f"{action} takes {', '.join(keys)}, but not {key!r}")


def _value(key: str, text: str) -> float | str:
    if key == "bus":
        return _bus(text)
    return _unit(key, text) if key in _UNITS else _number(key, text)


def _bus(text: str) -> int | str:
    """Unlike a unit's name, a bus's may look much like a number, as 632_1 does."""
    return int(text) if re.fullmatch(BUS_NUMBER, text) else text.strip()


def _unit(key: str, text: str) -> int | str:
    return int(_number(key, text)) if _NUMBER.fullmatch(text) else text


def _number(key: str, text: str) -> float:
    try:
        return int(text) if key in _NUMBERED else float(text)
    except ValueError:
        kind = "a whole number" if key in _NUMBERED else "a number"
        raise InputError(f"{key} must be {kind}, not {text!r}") from None
