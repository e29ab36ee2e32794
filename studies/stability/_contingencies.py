"""`simulate --contingencies`: every single outage of a DG, a line or a renewable, the worst first."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dynsim.model import Integrator, Plant
from scenarios.plant import DGTrip, Event, LineTrip, RenewableTrip, event_text
from scenarios.schema import Case
from studies.experiment import CaseLike, Progress
from studies.output import check_ending, check_outputs, write_csv
from studies.stability._disturbance import SURVIVED, check_simulation, disturb
from studies.stability._point import Point, choose_point
from studies.stability._sequence import Happening, relay_records
from studies.stability._simulate import start_findings
from studies.store import RunLike
from studies.verdict import Overload, actor, overload_words, shed_kw

if TYPE_CHECKING:
    import pandas as pd

_GRAVITY = {
    "blackout": 0,
    "voltage_collapse": 1,
    "frequency_collapse": 2,
    "unstable": 3,
    "numerical_failure": 4,
    "undecided": 5,
    "split": 6,
    "shed": 6,  # like a split it loses load, so the kW decide
    "tripped": 7,
    "held": 8,
}


@dataclass(frozen=True)
class Outage:
    """The figures are those of `Simulation`."""

    event: str  # as `simulate` takes it
    outcome: str
    reason: str
    lost_at_s: float
    cut_off_load_kw: float  # apart from the first DG, whether it is served or not
    frequency_min_hz: float
    frequency_max_hz: float
    rocof_hz_per_s: float
    v_min_pu: float
    v_max_pu: float
    settling_time_s: float
    abscissa: float
    eta: float
    envelope_ratio: float
    limits_broken: int
    first_limit: str  # the worst of the first family: power, then voltage, ratings and eta_max
    limited_s: float  # the longest that a source sat at a limit
    islands: int  # that have a DG
    not_served_kw: float
    name: str | None = None  # of the unit that is lost, if it has one
    outcome_in_words: str = ""
    shed_kw: float = 0.0
    actions: str = ""  # of the relays, like "stage 1 at 0.183 s; harbour battery at 2.055 s"
    relays: tuple[dict[str, Any], ...] = ()
    sequence: tuple[Happening, ...] = ()
    overloads: tuple[Overload, ...] = ()


@dataclass(frozen=True)
class Contingencies:
    case: str
    source: str
    outcomes: dict[str, int]  # outages by their outcome
    findings: tuple[str, ...]  # what else makes the result negative
    outages: tuple[Outage, ...]  # ranked
    notes: tuple[str, ...]
    files: tuple[str, ...]

    @property
    def exit_code(self) -> int:
        if self.findings or self.outcomes.keys() - {*SURVIVED, "numerical_failure"}:
            return 1
        return 3 if "numerical_failure" in self.outcomes else 0

    @property
    def table(self) -> "pd.DataFrame":
        import pandas as pd

        ranks = pd.RangeIndex(1, len(self.outages) + 1, name="rank")
        table = pd.DataFrame(map(asdict, self.outages), ranks).drop(columns=["relays", "sequence"])
        table["overloads"] = ["; ".join(map(overload_words, outage.overloads)) for outage in self.outages]
        table = table.rename(columns={"overloads": "holds_only_if"})
        return table if any(outage.name for outage in self.outages) else table.drop(columns="name")


def contingencies(
    case: CaseLike | None = None,
    *,
    duration: float | None = None,
    from_run: RunLike | None = None,
    slot: int | None = None,
    set_points: str | Path | None = None,
    plant: CaseLike | None = None,
    integrator: Integrator = "exponential",
    strict: bool = False,
    out: str | Path | None = None,
    force: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Contingencies:
    """Simulate each single outage from one operating point, chosen as for `simulate`. `out` is a CSV file."""
    check_simulation(duration, integrator)
    paths = [] if out is None else [Path(out)]
    for path in paths:
        check_ending(path, [".csv"], "--out")
    point = choose_point(case, from_run=from_run, slot=slot, set_points=set_points, plant=plant, **options)
    check_outputs(paths, force, point.inputs)
    studied, simulator, outages = point.grid.case, Plant(point.grid, integrator), []
    events = list(_single_outages(studied, point.conditions.tripped_dgs))
    report = progress or (lambda *_: None)
    report(0, len(events))
    for event in events:
        outages.append(_outage(point, simulator, event, duration))
        report(len(outages), len(events))
    outages.sort(key=lambda outage: _rank(outage, studied.frequency_hz))
    findings = start_findings(point)[1]
    if strict and (outside := sum(outage.limits_broken > 0 for outage in outages)):
        findings.append(f"{outside} of the outages that are survived end outside a limit.")
    if strict and (tripped := sum(outage.outcome == "tripped" for outage in outages)):
        findings.append(f"In {tripped} of the outages that are survived, a relay trips another unit.")
    result = Contingencies(
        case=studied.name,
        source=point.source,
        outcomes=dict(Counter(outage.outcome for outage in outages)),
        findings=tuple(findings),
        outages=tuple(outages),
        notes=(*studied.notes, *point.notes),
        files=tuple(map(str, paths)),
    )
    for path in paths:
        write_csv(result.table.reset_index(), path)
    return result


def _single_outages(case: Case, off: frozenset[int]) -> Iterator[Event]:
    yield from (DGTrip(0, i + 1) for i in range(len(case.dg)) if i not in off)
    if case.protection is not None:
        yield from (RenewableTrip(0, i + 1) for i in range(len(case.renewable)))
    ends = [frozenset((line.from_bus, line.to_bus)) for line in case.network.line]
    parallel, seen = Counter(ends), Counter[frozenset[int]]()
    for line, pair in zip(case.network.line, ends, strict=True):
        seen[pair] += 1
        if line.in_service:
            yield LineTrip(0, line.from_bus, line.to_bus, seen[pair] if parallel[pair] > 1 else None)


def _outage(point: Point, plant: Plant, event: Event, duration: float | None) -> Outage:
    run = disturb(point, plant, [event], duration)
    case, path = point.grid.case, run.path
    cut_off = np.isin([bus.id for bus in case.network.bus], path.cut_off_buses)
    figures = {name: value for name, value in vars(run.metrics).items() if name in Outage.__annotations__}
    return Outage(
        event=event_text(event),
        name=_unit_name(case, event),
        outcome=run.outcome,
        outcome_in_words=run.in_words,
        reason=run.reason,
        shed_kw=shed_kw(path.actions),
        actions="; ".join(f"{actor(case, action)} at {action.at_s:.3f} s" for action in path.actions),
        relays=relay_records(path.actions),
        sequence=run.sequence,
        overloads=run.overloads,
        lost_at_s=path.lost_at,
        cut_off_load_kw=float(point.load.real[cut_off].sum() * point.grid.base_kva),
        abscissa=path.abscissa,
        eta=run.eta,
        limited_s=float(path.limited_s.max()),
        limits_broken=len(run.limits_broken),
        first_limit=str(run.limits_broken[0]) if run.limits_broken else "",
        islands=len(path.fates),
        not_served_kw=run.not_served_kw,
        **figures,
    )


def _unit_name(case: Case, event: Event) -> str | None:
    if isinstance(event, DGTrip):
        return case.names("dg")[int(event.dg) - 1]
    if isinstance(event, RenewableTrip):
        return case.names("renewable")[int(event.unit) - 1]
    return None


def _rank(outage: Outage, nominal_hz: float) -> tuple[float, ...]:
    """By outcome; then more load not served, the earlier loss, more limits, the wider frequency swing."""
    swing = max(nominal_hz - outage.frequency_min_hz, outage.frequency_max_hz - nominal_hz)
    keys = [-outage.not_served_kw, outage.lost_at_s, -outage.limits_broken, -swing]
    return _GRAVITY[outage.outcome], *np.nan_to_num(keys).tolist()
