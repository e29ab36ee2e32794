"""A user's table of load and renewables, and the runs and histories that it yields."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import tzinfo
from operator import attrgetter
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from scenarios.base import SLOT, Bools, Floats, InputError, Times, check_slots, format_time
from scenarios.profiles._columns import assign_columns
from scenarios.profiles._outlook import PAST_SLOTS, Outlook
from scenarios.profiles._powers import read_numbers, read_powers, with_role_units
from scenarios.profiles._reading import Reading, parse_reading
from scenarios.profiles._row_times import place_rows
from scenarios.profiles._synthetic import HISTORY_SLOTS, synthetic_load, synthetic_renewables
from scenarios.profiles._timeline import Timeline
from scenarios.profiles._tracks import Track, build_tracks
from scenarios.profiles._window import choose_window
from scenarios.schema import Case
from scenarios.tables import Marks, listed, read_clock, read_table, utc_to_local, widened, with_unit_columns


@dataclass(frozen=True)
class Layout:
    headers: tuple[str, ...]  # [column]; of a long table, those that it became
    time_columns: tuple[int, ...]
    unit_columns: tuple[int, ...]
    marks: Marks  # which end of its reading a time is
    step_seconds: int  # between most rows


@dataclass(frozen=True, eq=False)
class Profile:
    """A whole file at 15 minutes, in shares of nominal load and of rating."""

    path: Path
    case: Case | None
    time: Times  # [slot], UTC
    zone: tzinfo  # of the file's clock, and of a --start that names none
    tracks: tuple[Track, ...]
    notes: tuple[str, ...]
    layout: Layout
    reading: Reading

    @property
    def sites(self) -> tuple[str, ...]:
        """The headers of the renewable columns, in the order of `history`."""
        return tuple(track.header for track in self._renewables)

    def history(self) -> tuple[Floats, Floats]:
        """Forecast and actual [row, site] of the whole file, without the pairs that involve a gap."""
        if not self._renewables:
            raise InputError(f"{self.path}: {self._lack_of_renewables()}")
        rows = self._paired
        forecast = np.column_stack([track.forecast[rows] for track in self._renewables])
        return forecast, np.column_stack([track.actual[rows] for track in self._renewables])

    def timeline(
        self, slots: int, start: str | None = None, seed: int = 0, error_percent: float = 3.0
    ) -> Timeline:
        """`slots` slots from `start`, or the last usable ones. The seed and the error size are those of
        the synthetic series that stand in for renewables without a column."""
        if self.case is None:
            raise ValueError("a timeline needs a profile that was read with a case")
        check_slots(slots)
        absent = np.isnan([track.actual for track in self.tracks])
        try:
            window = choose_window(self.time, absent.sum(axis=0) == 0, slots, start, self.zone)
        except InputError as error:
            counts = absent.sum(axis=1)
            emptiest = f" (column {self.tracks[counts.argmax()].header!r} has the fewest values)"
            raise InputError(f"{self.path}: {error}{emptiest if np.ptp(counts) else ''}") from None
        notes = [*self.notes, *self._window_notes(window), *self._load_notes(self.case)]
        forecast, actual = self._renewable(self.case, window, seed, error_percent, notes)
        stand_ins = " and ".join(self.synthetic_parts(self.case))
        load_outlook, renewable_outlook = self._outlooks(self.case, window, forecast[-slots:])
        return Timeline(
            time=self.time[window],
            load=self._load(self.case, window, attrgetter("actual")),
            load_forecast=self._load(self.case, window, attrgetter("forecast")),
            renewable=actual[-slots:],
            renewable_forecast=forecast[-slots:],
            history_actual=actual[:-slots],
            history_forecast=forecast[:-slots],
            label=self.path.name + (f" with synthetic {stand_ins}" if stand_ins else ""),
            notes=tuple(notes),
            load_outlook=load_outlook,
            renewable_outlook=renewable_outlook,
        )

    @property
    def _renewables(self) -> list[Track]:
        return [track for track in self.tracks if not track.feed.is_load]

    @property
    def _loads(self) -> list[Track]:
        return [track for track in self.tracks if track.feed.is_load]

    @property
    def _paired(self) -> Bools:
        return np.all([track.paired for track in self._renewables], axis=0)

    def _unfed_sites(self, case: Case) -> list[int]:
        fed = {site for track in self._renewables for site in track.feed.targets}
        return [site for site in range(len(case.renewable)) if site not in fed]

    def _lack_of_renewables(self) -> str:
        """Names the kinds, since a file of PV beside a case of wind looks complete to its owner."""
        if self.case is None or not self.case.renewable:
            return "the case has no renewables, so there are no forecast errors"
        unfed = [self.case.renewable[site] for site in self._unfed_sites(self.case)]
        kinds = " and ".join(sorted({unit.kind for unit in unfed}))
        is_meant = any(name.startswith((unfed[0].kind, "renewable")) for name in self.reading.roles)
        cure = (
            "" if is_meant else f" (give --column {unfed[0].kind}=HEADER, or change their kind in the case)"
        )
        buses = listed([unit.bus for unit in unfed])
        return f"no column feeds the case's {kinds} renewables at buses {buses}{cure}"

    def synthetic_parts(self, case: Case) -> list[str]:
        """What a run takes from the synthetic series: load, or kinds of renewables."""
        kinds = sorted({case.renewable[site].kind for site in self._unfed_sites(case)})
        return ["load"] * (not self._loads) + list(kinds)

    def _window_notes(self, window: slice) -> Iterator[str]:
        time = self.time[window]
        yield f"the run covers {format_time(time[0])} to {format_time(time[-1] + SLOT)}"
        if gappy := [track for track in self.tracks if not track.measured[window].all()]:
            filled = np.any([~track.measured[window] for track in gappy], axis=0)
            yield (
                f"{filled.sum()} slot(s) of the run, the first at {format_time(time[filled.argmax()])}, lack "
                f"values of {listed([track.header for track in gappy], 6)} and hold the last one"
            )
        if any(track.feed.forecast is None and not track.paired[window.start] for track in self.tracks):
            yield "the slot before the run was not measured in full, so the first forecast may be stale"
        if count := np.any([track.unforeseen[window] for track in self.tracks], axis=0).sum():
            yield f"nothing is known before the first {count} slot(s), so the actual is their forecast"

    def _load(self, case: Case, rows: slice, series: Callable[[Track], Floats]) -> Floats:
        """[slot, 1 or bus] from one of each track's series."""
        if not self._loads:
            return synthetic_load(utc_to_local(self.time[rows], self.zone))[:, None]
        given = np.array([series(track)[rows] for track in self._loads])
        if all(track.feed.role.bus is None for track in self._loads):
            return given[0, :, None]
        weights = np.array([abs(track.feed.base_kw or 0) for track in self._loads])
        mean = np.average(given, axis=0, weights=weights if weights.any() else None)
        load = np.repeat(mean[:, None], len(case.network.bus), axis=-1)
        for track, shares in zip(self._loads, given, strict=True):
            # 0 kW of 0 kW says nothing about a bus's reactive load
            if track.feed.base_kw or np.nan_to_num(track.actual).any():
                load[:, list(track.feed.targets)] = shares[:, None]
        return load

    def _load_notes(self, case: Case) -> Iterator[str]:
        if not self._loads:
            yield "the file has no load column, so the load is the synthetic daily shape"
        if all(track.feed.role.bus is None for track in self._loads):
            return
        for track in self._loads:
            if track.feed.role.bus is None:
                yield f"buses without a column of their own follow {track.header!r}"
        fed = {target for track in self._loads for target in track.feed.targets}
        buses = enumerate(case.network.bus)
        if unfed := [bus.id for i, bus in buses if (bus.load_kw or bus.load_kvar) and i not in fed]:
            yield f"buses {listed(unfed)} have no column and follow the share of the other buses' total"

    def _outlooks(self, case: Case, window: slice, renewable_forecast: Floats) -> tuple[Outlook, Outlook]:
        """Of the load, and of the renewables, whose synthetic stand-ins keep their forecasts."""
        past = slice(max(window.start - PAST_SLOTS, 0), window.start)
        given, before = (
            renewable_forecast.copy(),
            np.full((past.stop - past.start, len(case.renewable)), np.nan),
        )
        for track in self._renewables:
            sites = list(track.feed.targets)
            given[:, sites], before[:, sites] = track.given[window, None], track.actual[past, None]
        load = self._load(case, window, attrgetter("given")), self._load(case, past, attrgetter("actual"))
        return Outlook(*load), Outlook(given, before)

    def _renewable(
        self, case: Case, window: slice, seed: int, error_percent: float, notes: list[str]
    ) -> tuple[Floats, Floats]:
        """Forecast and actual [row, renewable]: the history, and then the run."""
        past = np.arange(window.start - HISTORY_SLOTS, window.start)
        if self._renewables:
            past = np.flatnonzero(self._paired[: window.start])
        rows = np.concatenate([past, np.arange(window.start, window.stop)])
        forecast: Floats = np.zeros((len(rows), len(case.renewable)))
        actual: Floats = forecast.copy()
        if self._unfed_sites(case):
            clock = utc_to_local(self.time[0] + SLOT * rows, self.zone)
            kinds = [unit.kind for unit in case.renewable]
            forecast, actual = synthetic_renewables(kinds, clock, seed, error_percent)
            notes.append(f"{self._lack_of_renewables()}, so they are synthetic")
        for track in self._renewables:
            sites = list(track.feed.targets)
            forecast[:, sites], actual[:, sites] = track.forecast[rows, None], track.actual[rows, None]
            if len(sites) > 1:
                notes.append(f"{len(sites)} renewables follow {track.header!r}, so their errors coincide")
        return forecast, actual


def read_profile(
    path: str | Path,
    case: Case | None,
    columns: Mapping[str, str] = MappingProxyType({}),
    timezone: str | None = None,
    units: str | None = None,
    date_order: str | None = None,
    *,
    with_load: bool = False,
    **flags: Any,
) -> Profile:
    """Read a table. `columns` is --column, and the arguments after it are the flags of their names.

    Without a case only the renewables are read, unless `with_load`.
    """
    reading = parse_reading(columns, timezone, units, date_order, **flags)
    notes: list[str] = []
    try:
        table = read_table(Path(path), reading.time.named.values(), notes, timed=not reading.time.first_time)
        clock = read_clock(table, reading.time, notes)
        table, unit_columns = with_unit_columns(table, reading.unit, clock.columns)
        if wide := widened(table, clock, reading.site, unit_columns, notes):
            (table, clock), unit_columns = wide, []
        feeds = assign_columns(table, case, reading, {*clock.columns, *unit_columns}, with_load, notes)
        values, stated = read_numbers(table, feeds, notes)
        stated = with_role_units(stated, feeds, reading.role_units)
        times = place_rows(table, clock, np.column_stack(list(values.values())), reading.time.zone, notes)
        powers = read_powers(table, feeds, values, stated, times, reading, notes)
        time, tracks = build_tracks(table, feeds, powers, reading, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    layout = Layout(
        tuple(table.headers), clock.columns, tuple(unit_columns), times.marks or "start", times.step
    )
    return Profile(
        Path(path), case, time, times.zone, tuple(tracks), tuple(dict.fromkeys(notes)), layout, reading
    )
