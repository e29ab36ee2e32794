"""A schedule as a controller: in each slot it asks for that slot's row, whatever it is told."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from scenarios.base import Bools, Floats, InputError, Times, format_time
from scenarios.schema import Case, unit_name
from studies.control._control import Control
from studies.control._decision import Decision, is_off_at
from studies.control._observation import Observation

if TYPE_CHECKING:
    from scenarios.schedules import Schedule


@dataclass(frozen=True)
class ScheduleFile:
    """A table of set points, or several, and what settles its reading where the file does not."""

    path: str | Path | Sequence[str | Path]
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)  # -HEADER is taken away
    units: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    time_marks: str | None = None
    year: str | int | None = None
    first_time: str | None = None
    step: str | int | None = None
    decimal_mark: str | None = None

    @property
    def _files(self) -> list[Path]:
        return [Path(each) for each in ([self.path] if isinstance(self.path, str | Path) else self.path)]

    def _read(self, case: Case) -> "Schedule":
        from scenarios.schedules import read_schedule  # other runs need no reader

        flags = {each.name: getattr(self, each.name) for each in fields(self)[2:]}
        return read_schedule(self._files, case, self.columns, **flags)


ScheduleLike = ScheduleFile | str | Path | Sequence[str | Path]


def as_schedule_file(schedule: ScheduleLike) -> ScheduleFile:
    found = schedule if isinstance(schedule, ScheduleFile) else ScheduleFile(schedule)
    if not (isinstance(found.path, str | Path | Sequence) and found.path):
        raise InputError(f"a schedule is a file or a list of files, not {found.path!r:.60}")
    return found


def scheduled(schedule: "Schedule", time: Times) -> Control:
    """For the slots that begin at these times."""
    values, case = schedule.in_slots(time), schedule.case
    running = np.isfinite(values["p"]) & ~is_off_at(values["p"], case)
    if "q" in values:
        _require(schedule, time, "Q*", missing=running & np.isnan(values["q"]))
    if "v" in values:
        _require(schedule, time, "V*", missing=running & (np.nan_to_num(values["v"]) == 0))
    tables: dict[str, Floats | None] = {
        "p_kw": values["p"],
        "running": running.astype(float),
        "q_kvar": values.get("q"),
        "v_pu": values.get("v"),
        "cap_kw": np.nan_to_num(values["cap"].clip(min=0), nan=np.inf) if "cap" in values else None,
        "share": np.nan_to_num(values["share"], nan=1.0) if "share" in values else None,
    }
    rows = _Rows({name: table for name, table in tables.items() if table is not None})
    digest = hashlib.sha256(b"".join(np.round(table, 6).tobytes() for table in rows.tables.values()))
    return Control(schedule.label, digest.hexdigest(), rows, schedule.notes)


def _require(schedule: "Schedule", time: Times, quantity: str, missing: Bools) -> None:
    """`missing` is [slot, dg]."""
    if missing.any():
        slot, dg = np.argwhere(missing)[0]
        name, when = unit_name(schedule.case.names("dg"), dg), format_time(time[slot])
        raise InputError(f"{schedule.label}: {name} runs at {when}, and its {quantity} is missing")


@dataclass(frozen=True, eq=False)
class _Rows:
    tables: Mapping[str, Floats]  # [slot, unit], by the field of a `Decision`

    def __call__(self, observation: Observation) -> Decision:
        return Decision(**{name: table[observation.slot] for name, table in self.tables.items()})
