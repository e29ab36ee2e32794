"""The verdict on a run, from its stored results alone."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from dynsim import VERDICTS, Verdict
from opf import FAILED_STATUSES
from opf.constraints import CHARGE, KINDS, promised_rows
from scenarios.base import SLOT_HOURS, Bools, Floats, format_time
from scenarios.plant import event_notes
from scenarios.schema import Names
from studies.control import OUR_DISPATCHER
from studies.experiment import Experiment, Relayed
from studies.verdict._breaches import breaches, ramps_left_to_droop
from studies.verdict._cautions import limit_cautions, line_cautions
from studies.verdict._commitment import Service, commitment_cautions, commitment_figures, commitment_notes
from studies.verdict._cost_notes import cost_notes
from studies.verdict._energy import (
    Reader,
    energy_figures,
    only_recovering,
    spent_batteries,
    strayed_batteries,
    unplanned_slots,
)
from studies.verdict._equal_charge import equal_charge_figures
from studies.verdict._margins import Margin, margins
from studies.verdict._outages import (
    OutageFigures,
    Shortfall,
    headroom_shortfall,
    outage_cautions,
    outage_figures,
    outage_findings,
    outage_promise,
)
from studies.verdict._outcome import Overload
from studies.verdict._promises import Promise, cautions, evidence_against, interval
from studies.verdict._protection import ProtectionLog
from studies.verdict._realised import Realised
from studies.verdict._repairs import Repairs, repairs
from studies.verdict._second_opinion import second_opinion

RunVerdict = Literal["pass", "fail", "inconclusive", "unfinished"]
NO_WORST_SLOT = "none: no draw breaks a limit in any slot"


@dataclass(frozen=True)
class Summary:
    """NaN marks a figure that does not exist, such as eta of an unstable run."""

    verdict: RunVerdict
    findings: tuple[str, ...]  # why it is not "pass", the gravest first
    cautions: tuple[str, ...]  # about promises that the draws kept; they do not change the verdict
    case: str
    method: str
    profile: str
    start: str
    slots: int  # finished
    planned_slots: int
    samples: int  # in each slot
    seed: int
    statuses: dict[str, int]  # slots by the status of their dispatch
    outcomes: dict[str, int]  # samples by their verdict
    plant_lost_slots: int  # wholly, or only some of its load
    expected_cost: float
    realised_cost: float  # NaN if the plant was lost in any slot
    curtailed_kwh: float
    promises: tuple[Promise, ...]
    eta_max: float
    worst_eta: float  # at the forecast
    measured_decay_rate: float  # medians over the samples, 1/s, like the next
    predicted_decay_rate: float
    decay_error: float  # the median of |measured / predicted - 1|
    worst_envelope_ratio: float
    worst_amplitude_ratio: float
    frequency_min_hz: float
    frequency_max_hz: float
    worst_slot: int | None
    worst_slot_reason: str
    notes: tuple[str, ...]
    file: str
    line_dynamics: bool  # whether the simulated plant had them
    abscissa_with_lines: float  # the largest of any slot's dispatch
    quasi_static_only: str  # the caution that line dynamics spoil it, in short; else empty
    limited_s: tuple[float, ...]  # [dg], for how long each sat at a limit in the realised plant
    limited_draws: int  # in which a source reached one
    strict: bool  # whether cautions count against the run
    open_loop: bool
    served_kwh: float
    not_served_kwh: float
    renewable_share: float  # of the energy generated; a battery generates none
    soc_start: tuple[float, ...]  # [dg], NaN for a DG that is no battery; like the next three
    soc_end: tuple[float, ...]
    soc_lowest: tuple[float, ...]  # at the end of any slot
    soc_highest: tuple[float, ...]
    event_slots: int  # with an event that their dispatch did not know of
    event_slots_outside: int  # those of them that ended outside a limit
    margins: tuple[Margin, ...]
    tolerances: bool  # whether the case has any
    line_error_to_bound_percent: float  # the least of any slot's `line_error_to_bound`, like the next
    line_error_to_instability_percent: float
    outages: tuple[OutageFigures, ...]  # those of `[security]`, the worst first
    unsecured: bool  # whether they were kept from the dispatcher
    headroom_shortfall: Shortfall | None  # of a run without `[security]`
    dg_name: Names = ()  # [dg], None for one without a name
    renewable_name: Names = ()
    protection: bool = False  # whether the simulated plant has `[protection]`
    operator_outcome: str = "held"  # the gravest of any slot: blackout, lost, shed, tripped or held
    outcome_in_words: str = "held"  # like "held after shedding 52.0 kW"
    relays: tuple[Relayed, ...] = ()  # in order of time
    relay_actions: int = 0  # their number
    sequence: tuple[str, ...] = ()  # the same as lines, among the events, ceilings and returns around them
    shed_kw: float = 0.0  # the most in any slot
    shed_kwh: float = 0.0  # a part of `not_served_kwh`
    blackout_slots: int = 0
    overloads: tuple[Overload, ...] = ()  # without `[protection]`, the DGs beyond the ceilings it would give
    fuel_l: float = np.nan  # of the DGs that have a `fuel_l`
    running_h: float = np.nan  # summed over the DGs that are no batteries
    starts: int = 0
    all_off_h: float = np.nan  # with every switchable DG off; NaN if there is none
    services: tuple[Service, ...] = ()
    controller: str = OUR_DISPATCHER
    cost_at_equal_charge: float = np.nan  # the realised one, with the batteries brought back to their start
    fuel_at_equal_charge_l: float = np.nan
    outages_tried: int = 0  # over all slots, from the forecast; like the next
    outages_survived: int = 0
    repairs: Repairs | None = None  # under `--repair`

    @property
    def passed(self) -> bool:
        return self.exit_code == 0

    @property
    def exit_code(self) -> int:
        return {"pass": int(self.strict and bool(self.cautions)), "inconclusive": 3}.get(self.verdict, 1)


def summarise(experiment: Experiment, read: Reader, path: Path, strict: bool = False) -> Summary:
    case, options, timeline = experiment.case, experiment.options, experiment.timeline
    status, verdicts, outcome = read("slots/status"), read("samples/verdict"), read("plant/outcome")
    measured, predicted, slots = read("samples/decay_rate"), read("samples/abscissa"), len(status)
    realised = Realised.of(experiment, read, promised_rows(experiment.case, experiment.limits).beta)
    promises = tuple(_promises(experiment, read, realised)) if slots else ()
    log = ProtectionLog.of(experiment, read)
    survival = tuple(outage_promise(experiment, read, realised)) if slots else ()
    verdict, findings = _judged(experiment, read, promises, survival, log)
    worst_slot, worst_reason = _worst_slot(experiment, read, log) if slots else (None, "")
    lines = second_opinion(experiment.grid, read("slots/abscissa"), read("slots/abscissa_with_lines"))
    if simulated := (experiment.plant or case).network.line_dynamics:  # the run itself is the better opinion
        lines = lines._replace(quasi_static_only="", obstacle="", gaps="")
    limited, limited_draws = (
        np.nansum(read("plant/limited_s"), axis=0),
        int((read("samples/limited_s") > 0).sum()),
    )
    void = list(limit_cautions(limited, limited_draws, verdicts.size, case.names("dg")))
    switching = list(commitment_cautions(experiment, read))
    warnings = [
        *log.cautions(),
        *line_cautions(lines),
        *void,
        *switching,
        *ramps_left_to_droop(experiment, read),
        *strayed_batteries(experiment, read),
        *unplanned_slots(experiment, read),
        *outage_cautions(survival, int(realised.counted.sum())),
        *realised.event_cautions(experiment, read("slots/limit")),
        *_promise_cautions(experiment, read, promises, int(realised.counted.sum())),
    ]
    commitment = commitment_figures(experiment, read)
    tried = read("outages/tried") > 0
    return Summary(
        verdict=verdict,
        findings=(*findings, *void, *switching) if verdict == "fail" else findings,
        cautions=() if verdict == "fail" else tuple(warnings),
        case=case.name,
        dg_name=case.names("dg"),
        renewable_name=case.names("renewable"),
        method=options.method,
        profile=timeline.label,
        start=format_time(timeline.time[0]),
        slots=slots,
        planned_slots=options.slots,
        samples=options.samples,
        seed=options.seed,
        statuses=dict(Counter(status.tolist())),
        outcomes={name: int((verdicts == code).sum()) for code, name in enumerate(VERDICTS)},
        plant_lost_slots=int(((outcome != Verdict.HELD) | log.shedding).sum()),
        expected_cost=float(read("slots/expected_cost_per_h").sum() * SLOT_HOURS),
        realised_cost=float(read("plant/cost").sum()),
        promises=promises + survival,
        outages=outage_figures(experiment, read),
        unsecured=options.unsecured,
        headroom_shortfall=headroom_shortfall(experiment, read),
        eta_max=case.risk.eta_max,
        worst_eta=_of_known(np.max, read("slots/eta")),
        measured_decay_rate=_of_known(np.median, measured),
        predicted_decay_rate=_of_known(np.median, predicted),
        decay_error=_of_known(np.median, abs(measured / predicted - 1)),
        worst_envelope_ratio=_of_known(np.max, read("samples/envelope_ratio")),
        worst_amplitude_ratio=_of_known(np.max, read("samples/amplitude_ratio")),
        frequency_min_hz=_of_known(np.min, read("plant/frequency_min_hz")),
        frequency_max_hz=_of_known(np.max, read("plant/frequency_max_hz")),
        worst_slot=worst_slot,
        worst_slot_reason=worst_reason,
        notes=(
            *case.notes,
            *cost_notes(case),
            *timeline.notes,
            *(experiment.control.notes if experiment.control else ()),
            *experiment.code_notes,
            *event_notes(case, options.timed_events),
            *commitment_notes(experiment, read),
            *filter(None, [lines.gaps]),
        ),
        file=str(path),
        line_dynamics=simulated,
        abscissa_with_lines=lines.abscissa_with_lines,
        quasi_static_only=lines.quasi_static_only,
        limited_s=tuple(limited.tolist()),
        limited_draws=limited_draws,
        strict=strict,
        open_loop=options.open_loop,
        event_slots=int(realised.eventful.sum()),
        event_slots_outside=int(realised.broken[realised.eventful].any(axis=1).sum()),
        margins=margins(experiment, read),
        tolerances=case.tolerance.any,
        line_error_to_bound_percent=_of_known(np.min, read("slots/line_error_to_bound")),
        line_error_to_instability_percent=_of_known(np.min, read("slots/line_error_to_instability")),
        **energy_figures(experiment, read),
        **log.figures(),
        **commitment,
        **equal_charge_figures(experiment, read, commitment["fuel_l"]),
        controller=experiment.controller_name,
        outages_tried=int(tried.sum()),
        outages_survived=int((read("outages/survived")[tried] > 0).sum()),
        repairs=repairs(experiment, read),
    )


def _promise_cautions(
    experiment: Experiment, read: Reader, promises: Iterable[Promise], slots: int
) -> Iterator[str]:
    """Forecast errors are blamed only if there were any, and not for a battery on its way back."""
    timeline = experiment.timeline
    renewables_erred = bool(
        (timeline.renewable != timeline.renewable_forecast).any() and experiment.case.renewable
    )
    for promise in promises:
        if promise.name == CHARGE.name and only_recovering(experiment, read):
            cause = "a battery that is outside its band takes time to return"
            yield from cautions(promise, slots, cause, renewables_erred=False)
        else:
            yield from cautions(promise, slots, _uncovered(experiment), renewables_erred=renewables_erred)


def _uncovered(experiment: Experiment) -> str:
    if experiment.case.tolerance.any:
        return "the plant is one draw within the tolerances, and may be an unlucky one"
    if experiment.load_errs_from < experiment.options.slots and experiment.feedback.measures:
        return "the load strayed more than the error model expects; test it with `fit`"
    load_erred = (experiment.timeline.load != experiment.timeline.load_forecast).any()
    if load_erred or experiment.options.events:
        return "the dispatch keeps no margin for errors of the load or for events"
    return "the plant did not rest where the dispatcher's model expected it"


def _judged(
    experiment: Experiment,
    read: Reader,
    promises: tuple[Promise, ...],
    survival: tuple[Promise, ...],
    log: ProtectionLog,
) -> tuple[RunVerdict, tuple[str, ...]]:
    negative = [*log.failures(), *_negative_findings(experiment, read, promises, log.dark)]
    negative += outage_findings(experiment, read, survival)
    negative += [*_broken_promises(promises), *breaches(experiment, read)]
    doubts = [*log.doubts(), *_doubts(read, promises)]
    findings = (*negative, *doubts)
    if (slots := len(read("slots/status"))) < (planned := experiment.options.slots):
        rest = f"Only {slots} of {planned} slots are finished; `run --resume` does the rest."
        return "fail" if negative else "unfinished", (*findings, rest)
    return "fail" if negative else "inconclusive" if doubts else "pass", findings


def _doubts(read: Reader, promises: tuple[Promise, ...]) -> Iterator[str]:
    endings = np.append(read("samples/verdict"), read("plant/outcome"))
    if failures := np.count_nonzero(endings == Verdict.NUMERICAL_FAILURE):
        yield f"The simulator failed numerically on {failures:,} trajectories, which prove nothing."
    for promise in promises:
        if promise.kept and promise.violations == promise.draws:
            yield (
                f"{promise.limit} is broken in {promise.draws} of {promise.draws} draws, "
                "too few to rule out luck; give more --samples."
            )


def _of_known(statistic: Callable[[Floats], np.floating], values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(statistic(known)) if known.size else np.nan


def _promises(experiment: Experiment, read: Reader, happened: Realised) -> Iterator[Promise]:
    rows = promised_rows(experiment.case, experiment.limits)
    names, counts, binding = read("slots/limit"), read("slots/violations"), read("slots/binding") > 0
    realised = [happened.rates, read("plant/violated_at_forecast_load").mean(axis=0)]
    verdicts, samples = read("samples/verdict"), experiment.options.samples
    judged = verdicts != Verdict.NUMERICAL_FAILURE
    # The two envelopes are further members, with the risk level of the stability bound.
    envelopes = np.column_stack(
        [
            ((read("samples/promise_kept") == 0) & judged).sum(axis=1),
            (verdicts == Verdict.ENVELOPE_BROKEN).sum(axis=1),
        ]
    )
    first = len(names)
    names = np.append(names, ["W(t) under e^(eta_max t)", "W(t) under e^(eta t)"])
    counts, binding = np.hstack([counts, envelopes]), np.hstack([binding, binding[:, [-1, -1]]])
    realised = [np.append(rates, [np.nan, np.nan]) for rates in realised]
    kinds = {"promised envelope": np.array([first])}
    if np.isfinite(read("samples/eta")).any():  # an unstable draw has no envelope of its own
        kinds["own envelope"] = np.array([first + 1])
    kinds |= {kind.name: np.flatnonzero(rows.of(kind)) for kind in KINDS if kind in rows.kinds}
    for name, members in kinds.items():
        allowed = float(rows.beta[min(members[0], first - 1)])
        worst, evidence = evidence_against(
            counts[:, members], binding[:, members], samples, allowed, len(names)
        )
        count, draws = int(counts[:, members[worst]].sum()), len(counts) * samples
        low, high = interval(count, draws)
        plant, wind = (float(rates[members].max()) for rates in realised)
        limit = str(names[members[worst]]) if count or len(members) == 1 else "every limit"
        member, seen = happened.evidence(members) if members[0] < first else (0, "")
        finding = ""
        if seen:
            finding = (
                f"What really happened broke {names[member]} in {seen}; {100 * allowed:g} % are allowed."
            )
        kept = not (evidence or seen)
        yield Promise(
            name, limit, allowed, count, draws, count / draws, low, high, kept, evidence, plant, wind, finding
        )


def _negative_findings(
    experiment: Experiment, read: Reader, promises: tuple[Promise, ...], dark: Bools
) -> Iterator[str]:
    """`dark` [slot] are the blackouts, which have a finding of their own."""
    verdicts, status, outcome = read("samples/verdict"), read("slots/status"), read("plant/outcome")

    def where(slots: np.ndarray) -> str:
        return f"{slots.sum()} of {len(slots)} slots, first in {experiment.slot_name(int(slots.argmax()))}"

    if any(not promise.kept for promise in promises if promise.name == "promised envelope"):
        if (unstable := verdicts == Verdict.UNSTABLE).any():
            growth = _of_known(np.median, read("samples/decay_rate")[unstable])
            rate = f": the oscillation grows at {growth:+.2f} 1/s" if growth > 0 else ""
            yield f"The grid is unstable in {unstable.sum():,} of {unstable.size:,} simulated draws{rate}."
        if (collapsed := verdicts == Verdict.VOLTAGE_COLLAPSE).any():
            yield f"The voltage collapses in {collapsed.sum():,} of {collapsed.size:,} simulated draws."
    yield from spent_batteries(experiment, read)
    for name in FAILED_STATUSES:
        if (slots := status == name).any():
            yield f"The dispatch is {name} in {where(slots)}: {read('slots/reason')[slots.argmax()]}."
    harmed, alive = (
        ~np.isin(outcome, (Verdict.HELD, Verdict.NUMERICAL_FAILURE)) & ~dark,
        np.isfinite(read("plant/frequency_hz")),
    )
    for what, lost in (
        ("The realised plant is lost", harmed & ~alive),
        ("Load is not served", harmed & alive),
    ):
        if lost.any():
            slot = lost.argmax()
            how = f"after {read('plant/lost_at_s')[slot]:.3g} s: {read('plant/reason')[slot].rstrip('.')}"
            yield f"{what} in {where(lost)} {how}."
    eta = read("slots/eta")
    if (mismatch := np.isfinite(eta) & (read("slots/probe_agrees") == 0)).any():
        slot = mismatch.argmax()
        yield (
            f"The plant does not match the dispatcher's eta in {where(mismatch)}: the probe measures "
            f"{read('slots/probe_slope')[slot]:.4g} 1/s against {eta[slot]:.4g}."
        )


def _broken_promises(promises: tuple[Promise, ...]) -> Iterator[str]:
    for promise in promises:
        if promise.evidence:
            yield f"{promise.limit} is broken in {promise.evidence}; {100 * promise.beta:g} % are allowed."
    yield from filter(None, (promise.realised_evidence for promise in promises))


def _worst_slot(experiment: Experiment, read: Reader, log: ProtectionLog) -> tuple[int, str]:
    """The first of: a cascade, a lost plant, a failed dispatch or outage, the limit most often broken."""
    if (found := log.worst_slot()) is not None:
        return found
    lost, status = read("plant/outcome") != Verdict.HELD, read("slots/status")
    counts = read("slots/violations")
    beta = promised_rows(experiment.case, experiment.limits).beta
    undispatched = np.isin(status, FAILED_STATUSES)
    fatal = read("outages/survived") == 0
    slot = int(np.lexsort((-(counts / beta).max(axis=1), -fatal.sum(axis=1), ~undispatched, ~lost))[0])
    limit = int((counts[slot] / beta).argmax())
    if lost[slot]:
        what = "load is cut off" if np.isfinite(read("plant/frequency_hz")[slot]) else "the plant is lost"
        why = f"{what} after {read('plant/lost_at_s')[slot]:.3g} s"
    elif undispatched[slot]:
        why = str(status[slot])
    elif experiment.outages and fatal[slot].any():
        why = f"{experiment.outages.each[fatal[slot].argmax()].words} is not survived"
    elif counts[slot, limit]:
        name, samples = read("slots/limit")[limit], experiment.options.samples
        why = f"{name} broken in {counts[slot, limit]} of {samples} draws"
    else:
        return slot, NO_WORST_SLOT
    return slot, f"{experiment.slot_name(slot)}: {why}"
