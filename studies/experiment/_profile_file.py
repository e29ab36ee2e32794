"""A profile's file, with the flags that settle its reading."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING

from scenarios.profiles import Timeline
from scenarios.schema import Case
from studies.experiment._options import RunOptions

if TYPE_CHECKING:
    from scenarios.profiles import Profile


@dataclass(frozen=True)
class ProfileFile:
    """A table of load and renewables, and what settles its reading where the file does not."""

    path: str | Path
    columns: Mapping[str, str] = field(default_factory=dict)
    timezone: str | None = None
    units: str | None = None
    date_order: str | None = None

    def _read(self, case: Case | None) -> "Profile":
        from scenarios.profiles import read_profile  # pandas is slow to import

        return read_profile(self.path, case, self.columns, self.timezone, self.units, self.date_order)

    def _timeline(self, case: Case, options: RunOptions) -> Timeline:
        return self._read(case).timeline(options.slots, options.start, options.seed, options.error_percent)


READING = tuple(each.name for each in fields(ProfileFile) if each.name != "path")
