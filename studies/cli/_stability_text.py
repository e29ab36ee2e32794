"""The stability studies, as an engineer reads them in a terminal."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from scenarios.schema import Names, dg_cell, dg_listing, unit_name
from studies.cli._headline import say_head
from studies.cli._terminal import say, say_notes, say_table
from studies.output import figure
from studies.stability import GAINS, GainChange, Lever, LoopChange
from studies.verdict import limit_words, only_if, overload_words, reassuring_lines_fact

if TYPE_CHECKING:
    from studies.stability import Contingencies, Mode, Modes, Outage, Part, Simulation, Tuning

_LISTED = 4  # limits, or levers of each kind
_TUNING_HEADLINES = {
    "tuned": "TUNED: every slot is feasible, and a run in the time domain confirms it",
    "already_feasible": "ALREADY FEASIBLE: the gains need no change, and a run confirms it",
    "unconfirmed": "UNCONFIRMED: every slot is feasible with these gains, but their run does not pass",
    "impossible": "IMPOSSIBLE within the bounds on the gains",
    "other_cause": "INFEASIBLE for another cause than stability, so the gains were not tuned",
}
_TUNING_STEPS = {
    "impossible": "Widen the ranges of the gains, such as `--kp-range` and `--kq-range`, or relax eta_max.",
    "other_cause": "Mend that first; `case check` and `dispatch` show the limits that fail.",
}


def _say_facts(facts: dict[str, str], notes: Sequence[str]) -> None:
    if any(facts.values()):
        say()
    for label, text in facts.items():
        if text:
            say(f"{label:<11}{text}")
    say_notes(notes)


def say_simulation(result: "Simulation") -> None:
    say_head(
        _simulation_headline(result),
        result.exit_code,
        [*_unfinished(result), *result.findings],
        step=_step_after(result),
        cautious=bool(result.overloads or result.relays or result.picked_up),
    )
    say(f"{result.case}: {result.source}")
    if any(each.kind in ("ceiling", "floor", "shed", "trip") for each in result.sequence):
        say()
        for each in result.sequence:
            say(f"{each.at_s:9.3f} s  {each.text}")
    facts = {"Events": f"{'; '.join(result.named_events) or 'none'} (run of {result.duration_s:g} s)"}
    if result.cut_off_buses:
        facts |= {
            f"Island {number}": _island(part, result.dg_name) for number, part in enumerate(result.islands, 1)
        }
    if result.outcome == "split" or result.not_served_kw:
        facts["Not served"] = (
            f"{result.not_served_kw:,.1f} kW at the end, {result.not_served_kwh:.3g} kWh in all"
        )
        if result.shed_kw and not math.isclose(result.shed_kw, result.not_served_kw):
            facts["Not served"] += f"; the relays shed {result.shed_kw:,.1f} kW"
    if math.isfinite(result.v_min_pu):
        facts |= _swings(result)
    if math.isfinite(result.final_frequency_hz):
        facts |= _ending(result)
    if any(result.limited_s):
        facts["At a limit"] = (
            f"{limit_words(result.limited_s, result.dg_name)}; the envelope is void meanwhile"
        )
    _say_facts(facts | {"Files": ", ".join(result.files)}, result.notes)


def _simulation_headline(result: "Simulation") -> str:
    if result.outcome == "undecided":
        return f"UNDECIDED at {result.duration_s:g} s: {result.reason}"
    if result.outcome not in ("held", "tripped", "shed"):
        headline = f"{result.outcome_in_words.upper()} at {result.lost_at_s:.4g} s: {result.reason}"
        if result.overloads:
            headline += f"; the rest holds {only_if(*result.overloads)}"
        return headline
    ending = "the grid ends stable"
    if len(result.islands) > 1:
        ending += f" in {len(result.islands)} islands"
    if result.limits_broken:
        ending += ", outside its limits"
    if result.overloads:
        return f"HELD {only_if(*result.overloads)}. Without ceilings {ending}"
    return f"HELD{result.outcome_in_words.removeprefix('held')}: {ending}"


def _step_after(result: "Simulation") -> str:
    if result.outcome == "undecided":
        return "Without `--duration`, it is followed to its end, for up to a day."
    if result.start_abscissa > 0:
        return "`modes` shows what swings, and `tune` finds gains that hold."
    return ""


def _unfinished(result: "Simulation") -> list[str]:
    """What a run that was cut short leaves open."""
    lines = [
        "A relay of {name} has picked up. It acts at {at_s:.3f} s, if by then {cause}.".format(**each)
        for each in result.picked_up
    ]
    if result.sequel and result.outcome != "undecided":
        lines.append(f"It is not over: {result.sequel}.")
    if result.picked_up and not result.sequel:
        lines.append("In a longer run it drops out again.")
    return lines


def _island(part: "Part", names: Names) -> str:
    ending = (
        f"held at {part.final_frequency_hz:.4f} Hz"
        if part.outcome == "held"
        else part.outcome.replace("_", " ")
    )
    buses = f"{len(part.buses)} {'buses' if len(part.buses) > 1 else 'bus'}"
    dgs = dg_listing(names, [number - 1 for number in part.dgs])
    return f"{ending}; {dgs}, {buses}, {part.load_kw:,.1f} kW of load"


def _swings(result: "Simulation") -> dict[str, str]:
    frequency = f"nadir {result.frequency_min_hz:.5f} Hz, peak {result.frequency_max_hz:.5f} Hz"
    if math.isfinite(result.final_frequency_hz):
        frequency += f", {result.final_frequency_hz:.5f} Hz at the end"
    rocof = f"{figure(result.rocof_hz_per_s, '.3g', 'Hz/s')} at most"
    if math.isfinite(result.windowed_rocof_hz_per_s):
        rocof += f", {result.windowed_rocof_hz_per_s:.3g} Hz/s over 0.5 s"
    return {
        "Frequency": frequency,
        "RoCoF": rocof,
        "Voltage": f"{result.v_min_pu:.5f} to {result.v_max_pu:.5f} pu",
    }


def _ending(result: "Simulation") -> dict[str, str]:
    settling = f"{result.settling_time_s:.3g} s after the last event, to 2 %"
    envelope = (
        f"{'kept' if result.envelope_kept else 'BROKEN'}: the energy peaks at {result.envelope_ratio:.3f} "
        f"times e^(eta t); eta {result.eta:.5g} 1/s against {result.eta_max:g}"
    )
    if result.envelope_kept is None:
        envelope = "no certificate"
    if result.envelope_void and math.isnan(result.eta):
        envelope = f"void, like eta: {result.envelope_void}"
    elif result.envelope_void:
        envelope = (
            f"void: {result.envelope_void}; at rest, eta {result.eta:.5g} 1/s against {result.eta_max:g}"
        )
    broken = [f"{each['limit']} by {each['excess']:.3g} {each['unit']}" for each in result.limits_broken]
    more = f" and {len(broken) - _LISTED} more" if len(broken) > _LISTED else ""
    return {
        "Settling": settling
        if math.isfinite(result.settling_time_s)
        else "not seen; give a longer --duration",
        "Decay": f"measured {figure(result.decay_rate, '+.4g', '1/s')}, "
        f"abscissa {figure(result.abscissa, '+.4g', '1/s')}",
        "Envelope": envelope,
        "Limits": f"broken at the end: {', '.join(broken[:_LISTED])}{more}"
        if broken
        else "all met at the end",
    }


def say_contingencies(result: "Contingencies") -> None:
    counts = ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in result.outcomes.items())
    headline = f"{len(result.outages)} single outages: {counts}"
    overloaded = [outage for outage in result.outages if outage.overloads]
    if overloaded:
        worst = max(overloaded, key=lambda outage: outage.overloads[0].percent)
        headline += (
            f"; {len(overloaded)} with a DG beyond its ceiling or floor. Without {_outage_name(worst)} "
            f"the grid holds {only_if(worst.overloads[0])}"
        )
    cautious = bool(overloaded) or "tripped" in result.outcomes
    say_head(headline, result.exit_code, result.findings, cautious=cautious)
    say(f"{result.case}: {result.source}")
    ranked = list(enumerate(result.outages, 1))
    _say_lost([(rank, each) for rank, each in ranked if each.outcome != "held"])
    running = ("held", "tripped", "shed", "split")
    _say_held([(rank, each) for rank, each in ranked if each.outcome in running and each.islands])
    _say_facts({"Files": ", ".join(result.files)}, result.notes)


def _say_lost(ranked: Sequence[tuple[int, "Outage"]]) -> None:
    headers = ["Rank", "Outage", "Outcome", "How"]
    rows = [_lost_row(rank, outage) for rank, outage in ranked]
    if any(outage.relays for _, outage in ranked):
        headers += ["Relays", "Shed kW", "Nadir Hz"]
        for row, (_, outage) in zip(rows, ranked, strict=True):
            row += [
                outage.actions or "none",
                f"{outage.shed_kw:,.1f}",
                figure(outage.frequency_min_hz, ".3f"),
            ]
    if rows:
        say()
        say_table(headers, rows, left=5)


def _say_held(ranked: Sequence[tuple[int, "Outage"]]) -> None:
    words = ["Rank", "Held", "Broken at the end"]
    figures = ["Nadir Hz", "RoCoF Hz/s", "V min", "V max", "Settles s", "eta 1/s"]
    rows = [_held_row(rank, outage) for rank, outage in ranked]
    if any(outage.overloads for _, outage in ranked):
        for row, (_, outage) in zip(rows, ranked, strict=True):
            row.insert(len(words), overload_words(outage.overloads[0]) if outage.overloads else "")
        words.append("Only if")
    if rows:
        say()
        say_table([*words, *figures], rows, left=len(words))


def _outage_name(outage: "Outage") -> str:
    return outage.name or outage.event.removeprefix("0 trip ")


def _lost_row(rank: int, outage: "Outage") -> list[str]:
    outcome = outage.outcome_in_words
    if outage.outcome not in ("split", "undecided") and math.isfinite(outage.lost_at_s):
        outcome += f", at {outage.lost_at_s:.3g} s"
    if outage.outcome in ("split", "blackout"):
        outcome += f", {outage.not_served_kw:,.1f} kW not served"
    return [str(rank), _outage_name(outage), outcome, outage.reason]


def _held_row(rank: int, outage: "Outage") -> list[str]:
    name = _outage_name(outage)
    if outage.islands > 1:
        name += f", {outage.islands} islands"
    if outage.outcome != "held":
        name += ", what is left"
    broken = outage.first_limit
    if outage.limits_broken > 1:
        broken += f" and {outage.limits_broken - 1} more"
    return [
        str(rank),
        name,
        broken or "nothing",
        f"{outage.frequency_min_hz:.4f}",
        figure(outage.rocof_hz_per_s, ".3g"),
        f"{outage.v_min_pu:.4f}",
        f"{outage.v_max_pu:.4f}",
        figure(outage.settling_time_s, ".3g"),
        figure(outage.eta),
    ]


def say_modes(result: "Modes") -> None:
    headline = {
        "stable": f"STABLE: abscissa {result.abscissa:.4g} 1/s; eta {figure(result.eta, '.5g', '1/s')} "
        f"against {result.eta_max:g}",
        "unstable": f"UNSTABLE: a mode grows at {result.abscissa:+.4g} 1/s",
        "no_equilibrium": "NO EQUILIBRIUM: the power flow has no solution, so there are no modes",
    }[result.status]
    step = "`tune` finds the least change of gains that holds." if result.status == "unstable" else ""
    say_head(headline, result.exit_code, result.findings, result.quasi_static_only, step)
    say(f"{result.case}: {result.source}")
    if result.modes:
        say()
        rows = [_mode_row(mode, result) for mode in result.modes if mode.imag >= 0]
        say_table(
            ["Mode", "Participation", "States", "Real 1/s", "Imag rad/s", "Hz", "Damping %"], rows, left=3
        )
        _say_levers(result)
    lines = reassuring_lines_fact(result.abscissa_with_lines, result.line_dynamics, result.quasi_static_only)
    _say_facts({"Lines": lines, "Files": ", ".join(result.files)}, result.notes)


def _mode_row(mode: "Mode", result: "Modes") -> list[str]:
    parts = {unit_name(result.dg_name, i): share for i, share in enumerate(mode.participation)}
    parts |= mode.renewable_participation
    parts[f"lines ({', '.join(list(mode.leading_lines)[:2])})".removesuffix(" ()")] = mode.line_participation
    shares = sorted(parts.items(), key=lambda pair: -pair[1])[:3]
    name = str(mode.mode)
    if mode.imag > 0:  # one row for the conjugate pair
        name += f", {mode.mode + 1}"
        if mode.mode == result.least_damped_mode:
            name += " (least damped)"
    return [
        name,
        ", ".join(f"{name} {100 * share:.0f} %" for name, share in shares if share >= 0.05),
        " ".join(list(mode.leading_states)[:3]),
        f"{mode.real:+.4f}",
        f"+/-{mode.imag:.3f}" if mode.imag else "0",
        f"{mode.frequency_hz:.3f}",
        f"{100 * mode.damping_ratio:.2f}",
    ]


def _say_levers(result: "Modes") -> None:
    """In one table, if the same levers lead for the mode and for eta."""
    of_mode = _leading_levers(result.levers, lambda lever: lever.d_real)
    of_eta = _leading_levers(result.levers, lambda lever: lever.d_eta)
    tables = {f"mode {result.mode}": of_mode, "eta": of_eta}
    if set(of_mode) == set(of_eta):
        tables = {f"mode {result.mode} and eta": of_mode}
    for what, levers in tables.items():
        if levers:
            say()
            headers = [f"What moves {what} most", "Value", "Step", "Real 1/s", "Imag rad/s", "eta 1/s"]
            say_table(headers, map(_lever_row, levers))


def _leading_levers(levers: Sequence[Lever], slope: Callable[[Lever], float]) -> list[Lever]:
    """Some gains, and then some set points."""
    known = [lever for lever in levers if math.isfinite(slope(lever))]
    ranked = sorted(known, key=lambda lever: -abs(slope(lever) * lever.step))
    gains = [lever for lever in ranked if lever.parameter in GAINS]
    set_points = [lever for lever in ranked if lever.parameter not in GAINS]
    return gains[:_LISTED] + set_points[:_LISTED]


def _lever_row(lever: Lever) -> list[str]:
    effects = (figure(each * lever.step, "+z.3g") for each in (lever.d_real, lever.d_imag, lever.d_eta))
    return [f"{lever.parameter} of {lever.unit}", f"{lever.value:z.5g}", f"{lever.step:+.3g}", *effects]


def say_tuning(result: "Tuning") -> None:
    screened = ", ".join(map(str, result.screened_slots))
    subject = f"{result.case}: {result.slots} slots against eta_max = {result.eta_max:g}; screened {screened}"
    reasons = [f"{result.reason[:1].upper()}{result.reason[1:]}."] if result.reason else []
    step = _TUNING_STEPS.get(result.status, "")
    say_head(_TUNING_HEADLINES[result.status], result.exit_code, reasons, result.quasi_static_only, step)
    say(subject)
    facts = _say_gains(result) if result.changes else {}
    if result.prices:
        _say_prices(result)
    if (run := result.confirmation) is not None:
        facts["Run"] = (
            f"{run.verdict}: {run.slots} slots of {run.samples:,} draws; eta at most "
            f"{figure(run.worst_eta, '.5g', '1/s')}; expected cost {figure(run.expected_cost, ',.2f')}"
        )
        facts["Lines"] = reassuring_lines_fact(
            run.abscissa_with_lines, run.line_dynamics, run.quasi_static_only
        )
    unwritten = ["No case was written."] if result.exit_code else []
    _say_facts(facts | {"Files": ", ".join(result.files)}, [*result.notes, *unwritten])


def _say_gains(result: "Tuning") -> dict[str, str]:
    def cells(old: float, new: float) -> list[str]:
        return [f"{old:.6g}", f"{new:.6g}", f"{100 * (new / old - 1) if old else 0:+z.2f}"]

    def effect(each: "GainChange | LoopChange") -> list[str]:
        return [f"{100 * each.share:.1f}", f"{each.eta_without:.4g}" if each.eta_without < 0 else "unstable"]

    rows = [
        [
            dg_cell(result.dg_name, each.dg - 1),
            str(each.bus),
            *cells(each.kp_percent, each.tuned_kp_percent),
            *cells(each.kq_percent, each.tuned_kq_percent),
            *effect(each),
        ]
        for each in sorted(result.changes, key=lambda each: -each.share)
    ]
    say()
    gains = [name for gain in ("Kp %", "Kq %") for name in (gain, "Tuned", "Change %")]
    left = 1 if any(result.dg_name) else 0
    say_table(["DG", "Bus", *gains, "Share %", "eta without it"], rows, left)
    if any(
        (each.tuned_virtual_r_pu, each.tuned_virtual_x_pu) != (each.virtual_r_pu, each.virtual_x_pu)
        for each in result.changes
    ):
        say()
        rows = [_virtual_row(each, result.dg_name) for each in result.changes]
        say_table(["DG", "Virtual impedance, pu", "Tuned"], rows, left)
    if result.loop_changes:
        say()
        rows = [
            [f"{each.key} of {each.unit}", str(each.bus), *cells(each.value, each.tuned_value), *effect(each)]
            for each in sorted(result.loop_changes, key=lambda each: -each.share)
        ]
        say_table(["Gain", "Bus", "Value", "Tuned", "Change %", "Share %", "eta without it"], rows)
    uniform = f"every free gain would have to change by {100 * result.uniform_change:+.2f} %"
    return {
        "Change": f"{100 * result.rms_change:.2f} % RMS, {100 * result.largest_change:.2f} % at most "
        f"(least in the {result.norm} norm, with {result.margin_percent:g} % of headroom on eta_max)",
        "Uniform": uniform
        if math.isfinite(result.uniform_change)
        else "no common factor in the bounds does it",
    }


def _virtual_row(each: "GainChange", names: Names) -> list[str]:
    pairs = (each.virtual_r_pu, each.virtual_x_pu), (each.tuned_virtual_r_pu, each.tuned_virtual_x_pu)
    return [dg_cell(names, each.dg - 1), *(f"{r:.4g} + j{x:.4g}" for r, x in pairs)]


def _say_prices(result: "Tuning") -> None:
    free = result.prices[0]

    def cells(cost: float, unconstrained: float) -> list[str]:
        extra = 100 * (cost - unconstrained) / abs(unconstrained) if unconstrained else math.nan
        return [f"{cost:,.3f}", figure(extra, "+z.3f")] if math.isfinite(cost) else ["infeasible", "-"]

    headers = ["eta_max 1/s", "Cost per hour", "Extra %"]
    if result.changes:
        headers += ["Tuned", "Extra %"]
    rows = []
    for price in result.prices:
        bound = f"{price.eta_max:g}"
        if price is free:
            bound = "none"
        elif math.isclose(price.eta_max, result.eta_max):
            bound += " (the case's)"
        row = [bound, *cells(price.original_cost_per_h, free.original_cost_per_h)]
        if result.changes:
            row += cells(price.tuned_cost_per_h, free.tuned_cost_per_h)
        rows.append(row)
    say()
    say_table(headers, rows)
