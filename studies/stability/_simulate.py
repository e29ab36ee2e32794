"""`simulate`: a disturbance study of one operating point."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dynsim import VERDICTS, Fate
from dynsim.model import Integrator, Plant
from opf import stability_at
from scenarios.base import InputError
from scenarios.plant import Event, event_notes, event_text, numbered, parse_event
from scenarios.schema import Names, battery_name
from studies.experiment import CaseLike, stage
from studies.output import check_outputs, plain
from studies.stability._disturbance import SURVIVED, Disturbance, check_simulation, disturb
from studies.stability._duration import LONGEST_S
from studies.stability._point import Point, choose_point
from studies.stability._sequence import Happening, relay_records
from studies.store import RunLike
from studies.verdict import Overload, actor, limit_words, shed_kw

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

DEFAULT_EVENT = "0.5 load percent=+1"
_PLOTS = (".png", ".pdf", ".svg")


@dataclass(frozen=True)
class Part:
    """An island at the end."""

    dgs: tuple[int, ...]
    buses: tuple[int, ...]
    outcome: str
    load_kw: float
    final_frequency_hz: float  # NaN unless it held
    abscissa: float


@dataclass(frozen=True)
class Simulation:
    """Extremes are over the whole run; from `settling_time_s` on, figures are for after the last event.

    NaN marks a figure that does not exist, such as the settling time of an unstable run. After a split
    each figure is that of the island for which it is worst.
    """

    # held, unstable, voltage_collapse, frequency_collapse, split (load is lost) or numerical_failure;
    # under [protection] also tripped, shed, blackout or undecided (the duration was too short)
    outcome: str
    reason: str  # empty if held
    findings: tuple[str, ...]  # what else makes the result negative
    case: str
    source: str
    events: tuple[str, ...]
    duration_s: float
    lost_at_s: float
    cut_off_buses: tuple[int, ...]
    start_abscissa: float
    frequency_min_hz: float
    frequency_max_hz: float
    final_frequency_hz: float
    rocof_hz_per_s: float
    windowed_rocof_hz_per_s: float  # over 0.5 s
    v_min_pu: float
    v_max_pu: float
    settling_time_s: float  # to 2 % of the largest deviation
    decay_rate: float  # of the amplitude, fitted from the trajectory
    abscissa: float
    eta: float
    eta_max: float
    envelope_ratio: float  # max W(t) / (W(0) e^(eta t))
    envelope_kept: bool | None  # None without a certificate
    limits_broken: tuple[dict[str, Any], ...]  # limit, excess and unit, at the end
    notes: tuple[str, ...]
    files: tuple[str, ...]
    limited_s: tuple[float, ...]  # [dg], for how long each sat at a limit, which voids the envelope
    islands: tuple[Part, ...]
    not_served_kw: float  # the load that is shed or without a DG at the end
    not_served_kwh: float
    soc: tuple[float, ...]  # [dg] at the end; NaN for a DG that is no battery
    _point: Point = field(repr=False, compare=False)
    _disturbance: Disturbance = field(repr=False, compare=False)
    dg_name: Names = ()  # [dg], None for one without a name
    renewable_name: Names = ()
    named_events: tuple[str, ...] = ()  # `events`, with names for numbers
    outcome_in_words: str = ""  # like "held after shedding 52.0 kW"
    relays: tuple[dict[str, Any], ...] = ()  # what and at_s, of each that acted
    shed_kw: float = 0.0
    sequence: tuple[Happening, ...] = ()  # events, ceilings, relays and losses
    picked_up: tuple[dict[str, Any], ...] = ()  # what, at_s, name and cause, of each relay timing at the end
    sequel: str = ""  # what a longer run would add
    envelope_void: str = ""  # why a ceiling leaves no envelope
    overloads: tuple[Overload, ...] = ()  # without [protection], the worst first

    @property
    def exit_code(self) -> int:
        if self.outcome == "numerical_failure":
            return 3
        return int(self.outcome not in SURVIVED or bool(self.findings))

    @property
    def trajectory(self) -> "xr.Dataset":
        """Every computed point, over time, dg and bus: what the HDF5 file holds."""
        from studies.stability._trajectory_data import trajectory_dataset

        return trajectory_dataset(self._point, self._disturbance, plain(self))

    def plot(self) -> "Figure":
        """Frequency, voltage, power and the envelope against time."""
        from studies.stability._plots import trajectory_figure

        return trajectory_figure(self.trajectory, self._point.grid.case, self._disturbance)


def simulate(
    case: CaseLike | None = None,
    *,
    events: Sequence[str] | None = None,
    duration: float | None = None,
    from_run: RunLike | None = None,
    slot: int | None = None,
    set_points: str | Path | None = None,
    plant: CaseLike | None = None,
    integrator: Integrator = "exponential",
    strict: bool = False,
    out: str | Path | None = None,
    force: bool = False,
    **options: Any,
) -> Simulation:
    """Take one operating point through events such as "1 trip dg=2". `options` are those of `dispatch`.

    Without `events` the load steps by 1 %; an empty list leaves the grid undisturbed. With `strict`, a broken
    limit or envelope, or a unit that a relay tripped, is a negative finding too. `out` names an HDF5 file,
    a CSV file and a plot.
    """
    timed = _parsed(events)
    check_simulation(duration, integrator)
    paths = [] if out is None else _paths(Path(out))
    point = choose_point(case, from_run=from_run, slot=slot, set_points=set_points, plant=plant, **options)
    check_outputs(paths, force, point.inputs)
    with stage("Compiling and simulating"):
        disturbance = disturb(point, Plant(point.grid, integrator), timed, duration)
    result = _judged(point, timed, disturbance, strict)
    if events is None:
        note = "No event was given, so the load steps by 1 %. `--event none` leaves the grid undisturbed."
        result = replace(result, notes=(*result.notes, note))
    if paths:
        _write(result, *paths)
    return replace(result, files=tuple(map(str, paths)))


@stage("Writing the files")
def _write(result: Simulation, hdf5: Path, csv: Path, plot: Path) -> None:
    from studies.output import save_figure
    from studies.stability._trajectory_data import write_trajectory

    write_trajectory(result.trajectory, hdf5, csv)
    save_figure(result.plot(), plot)


def _parsed(events: Sequence[str] | None) -> list[Event]:
    texts = [DEFAULT_EVENT] if events is None else [events] if isinstance(events, str) else list(events)
    if [text.strip().lower() for text in texts] == ["none"]:
        return []
    timed = sorted(map(parse_event, texts), key=lambda event: event.time_s)
    if timed and timed[-1].time_s >= LONGEST_S:
        raise InputError(f"event {event_text(timed[-1])!r}: a simulation lasts a day at most")
    return timed


def _paths(out: Path) -> list[Path]:
    """NAME.h5, NAME.csv and the plot, whichever of their endings `out` has."""
    if out.is_dir():
        raise InputError(f"{out}: is a folder; name a file")
    ending = out.suffix.lower()
    stem = out.stem if ending in (".h5", ".csv", *_PLOTS) else out.name
    endings = ".h5", ".csv", ending if ending in _PLOTS else ".png"
    return [out.with_name(stem + each) for each in endings]


def start_findings(point: Point) -> tuple[float, list[str]]:
    """The abscissa before any event, and what is wrong already then."""
    abscissa = stability_at(point.steady()).abscissa
    findings = [point.fault] if point.fault else []
    if abscissa > 0:
        findings.append(
            f"The operating point is unstable before any event: a mode grows at {abscissa:+.3g} 1/s."
        )
    return abscissa, findings


def _judged(point: Point, events: list[Event], run: Disturbance, strict: bool) -> Simulation:
    case, path = point.grid.case, run.path
    start_abscissa, findings = start_findings(point)
    for dg in np.flatnonzero(np.isfinite(stopped := path.ledger.stopped_at)):
        state = "empty and could give" if path.ledger.ran_empty[dg] else "full and could take"
        battery = battery_name(case.names("dg"), int(dg))
        findings.append(f"{battery} was {state} no more from {stopped[dg]:.4g} s.")
    if strict and run.outcome == "tripped":
        findings.append("With --strict, a unit that trips is a failure.")
    if strict and run.void:
        findings.append(f"The envelope is void: {run.void}.")
    if strict and run.limits_broken:
        findings.append(f"The run ends outside its limits, first {run.limits_broken[0]}.")
    if strict and path.limited_s.any():
        findings.append(f"The envelope is void: {limit_words(path.limited_s, case.names('dg'))}.")
    if strict and run.envelope_kept is False:
        findings.append(f"The energy rises to {run.metrics.envelope_ratio:.4g} times its envelope.")
    return Simulation(
        outcome=run.outcome,
        outcome_in_words=run.in_words,
        reason=run.reason,
        relays=relay_records(path.actions),
        shed_kw=shed_kw(path.actions),
        sequence=run.sequence,
        picked_up=tuple(
            {"what": each.what, "at_s": each.at_s, "name": actor(case, each), "cause": each.cause}
            for each in path.pending
        ),
        sequel=run.sequel,
        envelope_void=run.void,
        overloads=run.overloads,
        findings=tuple(findings),
        case=case.name,
        source=point.source,
        events=tuple(event_text(numbered(case, event)) for event in events),
        named_events=tuple(event_text(numbered(case, event), case) for event in events),
        dg_name=case.names("dg"),
        renewable_name=case.names("renewable"),
        duration_s=run.duration,
        lost_at_s=path.lost_at,
        cut_off_buses=path.cut_off_buses,
        start_abscissa=start_abscissa,
        final_frequency_hz=case.frequency_hz * path.final_frequency if path.alive else np.nan,
        abscissa=path.abscissa,
        eta=run.eta,
        eta_max=case.risk.eta_max,
        envelope_kept=run.envelope_kept,
        limits_broken=tuple(map(asdict, run.limits_broken)),
        notes=(*case.notes, *point.notes, *event_notes(case, events)),
        files=(),
        limited_s=tuple(path.limited_s.tolist()),
        islands=tuple(_part(point, run, fate) for fate in path.fates),
        not_served_kw=run.not_served_kw,
        not_served_kwh=path.ledger.not_served * point.grid.base_kva,
        soc=tuple(path.ledger.charge.tolist()),
        _point=point,
        _disturbance=run,
        **asdict(run.metrics),
    )


def _part(point: Point, run: Disturbance, fate: Fate) -> Part:
    island, grid = fate.island, point.grid
    return Part(
        dgs=tuple((island.dgs + 1).tolist()),
        buses=tuple(bus.id for bus in island.grid.case.network.bus),
        outcome=VERDICTS[fate.outcome],
        load_kw=float(run.path.conditions.load(grid, point.load).real[island.buses].sum() * grid.base_kva),
        final_frequency_hz=np.nan if fate.outcome else grid.case.frequency_hz * fate.frequency,
        abscissa=fate.abscissa,
    )
