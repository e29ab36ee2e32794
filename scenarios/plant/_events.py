"""Timed disturbances, in the user's units. DGs and renewables are numbered from 1 in file order.

An event may hold the name of a unit or a bus instead, until `numbered` looks it up in a case.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace

from scenarios.base import InputError


@dataclass(frozen=True)
class _Timed:
    time_s: float

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, float) and not math.isfinite(value):
                raise InputError(f"{field.name} must be a finite number, not {value}")
            if field.name == "percent" and value < -100:
                raise InputError(f"percent must be at least -100, not {value:g}")
        if self.time_s < 0:
            raise InputError(f"the time must not be negative, but is {self.time_s:g} s")


@dataclass(frozen=True)
class LoadStep(_Timed):
    """Scale the load by `percent`, then add `kw` and `kvar`. Without a bus, all loads share the step."""

    bus: int | str | None = None
    kw: float = 0.0
    kvar: float = 0.0
    percent: float = 0.0


@dataclass(frozen=True)
class RenewableStep(_Timed):
    """Like a load step. Without a unit, all share it by rating. Output stays within 0 and the rating."""

    unit: int | str | None = None
    kw: float = 0.0
    percent: float = 0.0


@dataclass(frozen=True)
class SetPointChange(_Timed):
    """Add to the set points of one DG, or of each."""

    dg: int | str | None = None
    kw: float = 0.0
    kvar: float = 0.0
    v_pu: float = 0.0


@dataclass(frozen=True)
class _Switching(_Timed):
    from_bus: int | str
    to_bus: int | str
    circuit: int | None = None  # which of several parallel lines, from 1 in file order


@dataclass(frozen=True)
class LineTrip(_Switching):
    """Open a line at both ends."""


@dataclass(frozen=True)
class LineClose(_Switching):
    """Reclose a tripped line, or close one that the case leaves open."""


@dataclass(frozen=True)
class DGTrip(_Timed):
    """Disconnect a DG. Load at its bus stays."""

    dg: int | str


@dataclass(frozen=True)
class DGClose(_Timed):
    """Reconnect a tripped DG, synchronised with its bus."""

    dg: int | str


@dataclass(frozen=True)
class RenewableTrip(_Timed):
    """Disconnect a renewable."""

    unit: int | str


@dataclass(frozen=True)
class RenewableClose(_Timed):
    """Reconnect a tripped renewable, at the power that it has then."""

    unit: int | str


Step = LoadStep | RenewableStep | SetPointChange
OfDG = SetPointChange | DGTrip | DGClose
OfRenewable = RenewableStep | RenewableTrip | RenewableClose
Event = LoadStep | OfDG | OfRenewable | LineTrip | LineClose


def events_between(events: Iterable[Event], start_s: float, end_s: float) -> tuple[Event, ...]:
    """The events from `start_s` up to but excluding `end_s`, with their times counted from `start_s`."""
    return tuple(replace(e, time_s=e.time_s - start_s) for e in events if start_s <= e.time_s < end_s)
