"""A user's table of load and renewables, and the runs and histories that it yields."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import partial
from operator import attrgetter
from pathlib import Path

import numpy as np

from scenarios.base import (
    SLOT,
    SLOT_SECONDS,
    SLOTS_PER_DAY,
    Floats,
    History,
    InputError,
    Ints,
    Times,
    check_slots,
    format_time,
)
from scenarios.profiles._leads import find_leads
from scenarios.profiles._outlook import PAST_SLOTS, Outlook
from scenarios.profiles._reading import Reading
from scenarios.profiles._synthetic import (
    HISTORY_SLOTS,
    synthetic_load,
    synthetic_renewables,
    with_load_errors,
)
from scenarios.profiles._timeline import Timeline
from scenarios.profiles._tracks import RAMP_DAYS, Track
from scenarios.profiles._window import choose_window
from scenarios.schema import Case
from scenarios.tables import Marks, Station, listed, utc_to_local

_MOST_LOADS = 10**7  # values of a history by bus


@dataclass(frozen=True)
class Layout:
    """Of one file."""

    path: Path
    headers: tuple[str, ...]  # [column]; of a long table, those that it became
    time_columns: tuple[int, ...]
    unit_columns: tuple[int, ...]
    summed_columns: tuple[int, ...]
    helper_columns: Mapping[int, str]  # the NAME of each that refines an irradiance
    marks: Marks  # which end of its reading a time is
    step_seconds: int  # between most rows
    zone: tzinfo
    offset_seconds: int  # of its clock from UTC, at its first reading
    station: Station | None  # of a file that pvlib read


@dataclass(frozen=True)
class _StandIns:
    """What decides the synthetic series that stand in for missing columns."""

    seed: int
    error_percent: float
    load_error_percent: float
    forecast_lead: float | None  # hours


@dataclass(frozen=True, eq=False)
class Profile:
    """A whole file at 15 minutes, in shares of nominal load and of rating."""

    case: Case | None
    time: Times  # [slot], UTC
    zone: tzinfo  # of the file's clock, and of a --start that names none
    tracks: tuple[Track, ...]
    notes: tuple[str, ...]
    layouts: tuple[Layout, ...]  # its own, and that of any weather beside it
    reading: Reading

    @property
    def layout(self) -> Layout:
        return self.layouts[0]

    @property
    def path(self) -> Path:
        return self.layout.path

    @property
    def name(self) -> str:
        return " and ".join(layout.path.name for layout in self.layouts)

    @property
    def sites(self) -> tuple[str, ...]:
        """The headers of the renewable columns, in the order of `history`."""
        return tuple(track.header for track in self._renewables)

    def history(self, static: bool = False) -> History:
        """The whole file, without the rows that involve a gap. Unless `static`, with its total load."""
        loads = (
            [] if static else [track for track in self._loads if track.feed.role.bus is None] or self._loads
        )
        if not (self._renewables or loads):
            raise InputError(f"{self.path}: {self._lack_of_renewables()}")
        rows = np.flatnonzero(np.all([track.paired for track in (*self._renewables, *loads)], axis=0))

        def columns(tracks: list[Track], series: str) -> Floats:
            return (
                np.array([getattr(track, series)[rows] for track in tracks]).reshape(len(tracks), len(rows)).T
            )

        renewable = columns(self._renewables, "forecast"), columns(self._renewables, "actual")
        if not loads:
            return History(*renewable, delay=self._delay)
        forecast, actual = (
            columns(loads, series).mean(axis=1, keepdims=True) for series in ("ramped", "actual")
        )
        return History(*renewable, (forecast, actual), delay=self._delay)

    def timeline(
        self,
        slots: int,
        start: str | None = None,
        seed: int = 0,
        error_percent: float = 3.0,
        load_error_percent: float = 0.0,
        static: bool = False,
        *,
        forecast_lead: float | None = None,
        hindsight: bool = False,
    ) -> Timeline:
        """`slots` slots from `start`, or the last usable ones.

        The seed and the errors' sizes are those of the synthetic series that stand in for missing columns. If
        `static`, the load's forecast is plain persistence, and the history leaves the load out. The last two
        arguments are --forecast-lead and `Timeline.hindsight`.
        """
        if self.case is None:
            raise ValueError("a timeline needs a profile that was read with a case")
        check_slots(slots)
        absent = np.isnan([track.actual for track in self.tracks])
        try:
            window = choose_window(self.time, absent.sum(axis=0) == 0, slots, start, self.zone)
        except InputError as error:
            counts = absent.sum(axis=1)
            emptiest = f" (column {self.tracks[counts.argmax()].header!r} has the fewest values)"
            hint = f"; {self.tracks[counts.argmax()].gap_hint}" if counts.any() else ""
            raise InputError(f"{self.path}: {error}{emptiest if np.ptp(counts) else ''}{hint}") from None
        stand_ins = _StandIns(seed, error_percent, load_error_percent, forecast_lead)
        if hindsight:
            timeline = self._cut(window, stand_ins, static)
            return replace(timeline, delay=self._nominal_delay, unfinished_rows=0, hindsight=True)
        leads = find_leads(self.tracks, self.time[window.start], window, forecast_lead)
        known = replace(self, tracks=leads.tracks, notes=(*self.notes, *leads.notes))
        return replace(known._cut(window, stand_ins, static), plan_notes=leads.plan_notes)

    def _cut(self, window: slice, made_up: _StandIns, static: bool) -> Timeline:
        assert self.case is not None
        slots = window.stop - window.start
        notes = [*self.notes, *self._window_notes(window), *self._load_notes(self.case)]
        past, with_load = self._past(self.case, window.start, static)
        rows = np.concatenate([past, np.arange(window.start, window.stop)])
        forecast, actual = self._renewable(self.case, rows, made_up, notes)
        with_load |= bool(made_up.load_error_percent) and not self._loads
        rows = rows if with_load else rows[-slots:]
        load, load_forecast = (
            self._load(self.case, rows, attrgetter(name))
            for name in ("actual", "forecast" if static else "ramped")
        )
        if not self._loads:
            time = self.time[0] + SLOT * rows
            load = with_load_errors(load_forecast, time, made_up.seed, made_up.load_error_percent)
        elif not static and any((track.ramped != track.forecast)[window].any() for track in self._loads):
            notes.append(
                f"the load's persistence adds the last {RAMP_DAYS} days' mean change at that time of day"
            )
        stand_ins = " and ".join(self.synthetic_parts(self.case))
        return Timeline(
            time=self.time[window],
            load=load[-slots:],
            load_forecast=load_forecast[-slots:],
            renewable=actual[-slots:],
            renewable_forecast=forecast[-slots:],
            history_actual=actual[:-slots],
            history_forecast=forecast[:-slots],
            label=self.name + (f" with synthetic {stand_ins}" if stand_ins else ""),
            notes=tuple(notes),
            load_outlook=self._load_outlook(self.case, window, made_up),
            renewable_outlook=self._renewable_outlook(self.case, window, forecast[-slots:], made_up),
            history_load=load[:-slots] if with_load else None,
            history_load_forecast=load_forecast[:-slots] if with_load else None,
            delay=self._delay,
            measured_renewables=bool(self._renewables),
            unfinished_rows=self._unfinished_rows(past, window.start, with_load),
        )

    @property
    def _renewables(self) -> list[Track]:
        return [track for track in self.tracks if not track.feed.is_load]

    @property
    def _loads(self) -> list[Track]:
        return [track for track in self.tracks if track.feed.is_load]

    @property
    def _delay(self) -> int:
        return max((track.delay for track in self.tracks), default=0)

    @property
    def _nominal_delay(self) -> int:
        """That of readings which begin with a slot."""
        longest = max((step for track in self.tracks for step in track.sources[0].series.steps), default=0)
        return max(-(-longest // SLOT_SECONDS) - 1, 0)

    def _unfinished_rows(self, past: Ints, start: int, with_load: bool) -> int:
        """How many of the history's last slots hold a reading that has not ended at the start."""
        first = start
        for track in self.tracks if with_load else self._renewables:
            unfinished = np.flatnonzero(track.sources[0].series.known_from[:start] > start)
            first = int(unfinished.min(initial=first))
        return int(np.count_nonzero(past >= first))

    def _past(self, case: Case, start: int, static: bool) -> tuple[Ints, bool]:
        """The slots of the history, and whether it has the load. That takes a day of rows with both."""
        paired = np.all([np.ones(start, bool), *(track.paired[:start] for track in self._renewables)], axis=0)
        alone = np.flatnonzero(paired) if self._renewables else np.arange(start - HISTORY_SLOTS, start)
        if static or not self._loads:
            return alone, False
        both = np.flatnonzero(np.all([paired, *(track.paired[:start] for track in self._loads)], axis=0))
        if len(both) < SLOTS_PER_DAY <= len(alone) and self._renewables:
            return alone, False
        by_bus = any(track.feed.role.bus is not None for track in self._loads)
        return both[-(_MOST_LOADS // len(case.network.bus) if by_bus else len(both)) :], True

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
        return list(kinds) if self._loads else ["load", *kinds]

    def _window_notes(self, window: slice) -> Iterator[str]:
        time = self.time[window]
        covers = f"the run covers {format_time(time[0])} to {format_time(time[-1] + SLOT)}"
        local = utc_to_local(time[:1], self.zone)[0]
        if local != time[0]:
            covers += f", and begins at {local.item():%Y-%m-%d %H:%M} in {self.zone}"
        yield covers
        if gappy := [track for track in self.tracks if not track.measured[window].all()]:
            filled = np.any([~track.measured[window] for track in gappy], axis=0)
            yield (
                f"{filled.sum()} slot(s) of the run, the first at {format_time(time[filled.argmax()])}, lack "
                f"values of {listed([track.header for track in gappy], 6)} and hold the last one; "
                f"{gappy[0].gap_hint}"
            )
        if any(track.feed.forecast is None and not track.paired[window.start] for track in self.tracks):
            yield "the slot before the run was not measured in full, so the first forecast may be stale"
        if count := np.any([track.unforeseen[window] for track in self.tracks], axis=0).sum():
            yield f"nothing is known before the first {count} slot(s), so the actual is their forecast"

    def _load(self, case: Case, rows: Ints, series: Callable[[Track], Floats]) -> Floats:
        """[slot, 1 or bus] from one of each track's series."""
        if not self._loads:
            return synthetic_load(utc_to_local(self.time[0] + SLOT * rows, self.zone))[:, None]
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

    def _load_outlook(self, case: Case, window: slice, made_up: _StandIns) -> Outlook:
        given = self._load(case, np.r_[window], attrgetter("given"))
        before = self._load(case, _week_before(window), attrgetter("actual"))
        if not self._loads:
            return Outlook.alike(given, before, made_up.forecast_lead)
        lead = np.full(given.shape[1], np.inf)
        for track in self._loads:  # a bus that follows several columns waits for the last of them
            marked = self._load(case, np.array([0]), partial(_marked, track))[0]
            lead = np.where(np.isnan(marked), np.minimum(lead, track.lead), lead)
        return Outlook(given, before, lead)

    def _renewable_outlook(self, case: Case, window: slice, forecast: Floats, made_up: _StandIns) -> Outlook:
        past = _week_before(window)
        before = np.full((len(past), len(case.renewable)), np.nan)
        if made_up.forecast_lead is not None and len(past):  # else the stand-ins need no past
            before = self._renewable(case, past, made_up, [])[1]
        outlook = Outlook.alike(forecast.copy(), before, made_up.forecast_lead)
        for track in self._renewables:
            sites = list(track.feed.targets)
            outlook.given[:, sites] = track.given[window, None]
            outlook.before[:, sites] = track.actual[past, None]
            outlook.lead[sites] = track.lead
        return outlook

    def _renewable(
        self, case: Case, rows: Ints, made_up: _StandIns, notes: list[str]
    ) -> tuple[Floats, Floats]:
        """Forecast and actual [row, renewable]."""
        forecast: Floats = np.zeros((len(rows), len(case.renewable)))
        actual: Floats = forecast.copy()
        if self._unfed_sites(case):
            clock = utc_to_local(self.time[0] + SLOT * rows, self.zone)
            kinds = [unit.kind for unit in case.renewable]
            forecast, actual = synthetic_renewables(kinds, clock, made_up.seed, made_up.error_percent)
            notes.append(f"{self._lack_of_renewables()}, so they are synthetic")
        for track in self._renewables:
            sites = list(track.feed.targets)
            forecast[:, sites], actual[:, sites] = track.forecast[rows, None], track.actual[rows, None]
            if len(sites) > 1:
                notes.append(f"{len(sites)} renewables follow {track.header!r}, so their errors coincide")
        return forecast, actual


def _week_before(window: slice) -> Ints:
    return np.arange(max(window.start - PAST_SLOTS, 0), window.start)


def _marked(chosen: Track, track: Track) -> Floats:
    """[1] a series that is NaN for one track alone, and so shows where that track goes."""
    return np.array([np.nan if track is chosen else 0.0])
