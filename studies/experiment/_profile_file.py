"""A profile's file, with the flags that settle its reading."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING

from scenarios.profiles import Timeline
from scenarios.schema import Case
from studies.experiment._options import RunOptions
from studies.experiment._progress import stage

if TYPE_CHECKING:
    from scenarios.profiles import Profile


@dataclass(frozen=True)
class ProfileFile:
    """A table of load and renewables, and what settles its reading where the file does not."""

    path: str | Path | None  # None if there is only `weather`
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)  # several headers are added up
    timezone: str | None = None
    units: str | None = None
    date_order: str | None = None
    time_marks: str | None = None
    year: str | int | None = None
    first_time: str | None = None
    step: str | int | None = None
    counters: str | None = None
    shapes: str | None = None
    decimal_mark: str | None = None
    gaps: str | None = None
    weather: str | Path | None = None
    wind_height: str | float | None = None
    weather_timezone: str | None = None
    weather_time_marks: str | None = None

    @property
    def _files(self) -> list[Path]:
        return [Path(each) for each in (self.path, self.weather) if each is not None]

    def _read(self, case: Case | None, with_load: bool = False) -> "Profile":
        from scenarios.profiles import read_profile  # a synthetic run needs no reader

        flags = {name: getattr(self, name) for name in READING}
        with stage("Reading the profile"):
            return read_profile(self.path, case, with_load=with_load, weather=self.weather, **flags)

    def _timeline(self, case: Case, options: RunOptions, hindsight: bool = False) -> Timeline:
        return window_of(self._read(case), options, hindsight)


def window_of(profile: "Profile", options: RunOptions, hindsight: bool = False) -> Timeline:
    sizes = options.error_percent, options.load_error_percent
    return profile.timeline(
        options.slots,
        options.start,
        options.seed,
        *sizes,
        options.static_errors,
        forecast_lead=options.forecast_lead,
        hindsight=hindsight,
    )


READING = tuple(each.name for each in fields(ProfileFile) if each.name not in ("path", "weather"))
