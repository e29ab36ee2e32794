"""The tables of a schedule, with their times. PyPSA keeps the times of a network's folder in a file apart."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from scenarios.base import SLOT_SECONDS, InputError, about
from scenarios.profiles import Reading
from scenarios.tables import Clock, Table, TimeFlags, read_clock, read_table

if TYPE_CHECKING:
    import pandas as pd

_PYPSA_POWERS = ("generators-p.csv", "storage_units-p.csv", "stores-p.csv")
_PYPSA_TIMES = "snapshots.csv"
Writer = Literal["pypsa", "export", "other"]


@dataclass(frozen=True, eq=False)
class Source:
    path: Path
    table: Table
    clock: Clock
    writer: Writer
    idle: tuple[str, ...] = ()  # the units that PyPSA left out, for they are at 0 throughout


def sources(paths: Iterable[Path], reading: Reading, notes: list[str]) -> Iterator[Source]:
    for path in paths:
        files = [path]
        if path.is_dir():
            files = [path / name for name in _PYPSA_POWERS if (path / name).is_file()]
            if not files:
                raise InputError(f"{path}: is a folder without PyPSA's {_PYPSA_POWERS[0]}; name a table")
        for file in files:
            with about(file):
                source = _of_pypsa(file, reading, notes) or _of_table(file, reading, notes)
            yield source


def _of_table(path: Path, reading: Reading, notes: list[str]) -> Source:
    table = read_table(path, reading.time.named.values(), (), notes, timed=not reading.time.first_time)
    writer: Writer = "pypsa" if table.headers[0] == "snapshot" else "other"
    flags = reading.time
    if table.headers[:2] == ["slot", "start"] and "plant_outcome" in table.headers:
        writer, flags = "export", replace(flags, named={"time": "start"}, marks="start")
        _refuse_without_shares(table)
    return Source(path, table, _of_a_lone_row(table, flags) or read_clock(table, flags, notes), writer)


def _refuse_without_shares(table: Table) -> None:
    """An earlier version exported only the curtailment of all renewables together."""
    if "curtailment" in table.headers and not any(header.startswith("share_") for header in table.headers):
        cells = table.columns[table.headers.index("curtailment")]
        if any(cell.strip("0.,") for cell in cells):
            raise InputError("lacks each renewable's share of its curtailment; export the run again")


def _of_a_lone_row(table: Table, flags: TimeFlags) -> Clock | None:
    """A clock is told from how its times change, so a single one must be in ISO 8601."""
    for column, cells in enumerate(table.columns if len(table.lines) == 1 else ()):
        with suppress(ValueError):
            stepped = replace(flags, first_time=datetime.fromisoformat(cells[0]), step_seconds=SLOT_SECONDS)
            return replace(read_clock(table, stepped, []), columns=(column,))
    return None


def _of_pypsa(path: Path, reading: Reading, notes: list[str]) -> Source | None:
    """A file of `export_to_csv_folder`, whose first column counts the snapshots."""
    if path.name not in _PYPSA_POWERS or not (times := path.with_name(_PYPSA_TIMES)).is_file():
        return None
    try:
        powers, snapshots = _cells(path), _cells(times)
        # A kind of component that never gave anything has no table of powers at all.
        kinds = [each for each in map(path.with_name, _PYPSA_POWERS) if each == path or not each.is_file()]
        lists = [each.with_name(each.name.replace("-p", "")) for each in kinds]
        names = [name for each in lists if each.is_file() for name in _cells(each).iloc[:, 0]]
    except (OSError, ValueError) as error:
        raise InputError(f"is not as PyPSA writes it: {str(error).strip()}") from None
    if "snapshot" not in snapshots or len(powers) != len(snapshots):
        raise InputError(f"does not have one row for each snapshot of {_PYPSA_TIMES}, in a single period")
    powers = powers.iloc[:, 1:]
    columns = [tuple(snapshots["snapshot"]), *(tuple(powers[header]) for header in powers)]
    table = Table(["snapshot", *powers.columns], columns, list(range(2, len(powers) + 2)), "", ",")
    idle = tuple(name for name in names if name not in powers)
    return Source(path, table, read_clock(table, reading.time, notes), "pypsa", idle)


def _cells(path: Path) -> "pd.DataFrame":
    import pandas as pd

    return pd.read_csv(path, dtype=str, na_filter=False)
