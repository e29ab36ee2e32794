"""A run's summary in words and rows, which the terminal and the report share."""

import math

from opf import CAUSES
from scenarios.base import listing
from scenarios.schema import unit_name
from studies.control import OUR_DISPATCHER
from studies.output import counted, figure, percent
from studies.verdict._commitment import service_facts
from studies.verdict._outcome import only_if
from studies.verdict._promises import suspicious
from studies.verdict._repairs import repair_facts
from studies.verdict._summary import NO_WORST_SLOT, Summary

_LIKELY_LINE_ERROR = 20.0  # %
_OUTGROWN = 100  # beyond it, an amplitude's ratio only says for how long the draws were followed
_NOTABLE_GAP = 0.02  # between a measured and a predicted rate, as a share


def verdict_line(summary: Summary) -> str:
    """A pass states its scope first, so that nothing after it has to take it back."""
    word = summary.verdict.upper()
    if summary.verdict == "fail" and summary.operator_outcome in ("blackout", "shed"):
        return f"{word}: {summary.outcome_in_words}"
    if summary.verdict != "pass":
        return word
    scope = "on lines without dynamics, " if summary.quasi_static_only else ""
    return f"{word}: {scope}{_passing_words(summary)}"


def lost_draws(summary: Summary) -> int:
    return summary.outcomes["unstable"] + summary.outcomes["voltage_collapse"]


def _passing_words(summary: Summary) -> str:
    """A run may pass although it loses a few draws, for the risk levels allow that."""
    claim = ""
    if summary.overloads:
        claim = f"holds {only_if(*summary.overloads)}"
    elif summary.relays:
        claim = summary.outcome_in_words
    if lost := lost_draws(summary):
        draws = f"{lost:,} of {summary.slots * summary.samples:,} draws"
        words = f"every promise held, though the grid was lost in {draws}"
        return f"{words}; and it {claim}" if claim else words
    if claim:
        return f"the grid {claim}"
    if len(summary.cautions) > bool(summary.quasi_static_only):
        return "the grid stayed stable and the draws kept every promise, with cautions"
    if summary.outages_tried:
        return "the grid stayed stable and survived every outage, and every promise held"
    return "the grid stayed stable and every promise held"


def dispatcher_words(summary: Summary) -> str:
    """Like "cc-sc", "load-following" or "plan.csv, repaired"."""
    if summary.controller == OUR_DISPATCHER:
        return summary.method
    return f"{summary.controller}, repaired" if summary.repairs else summary.controller


def reservation(summary: Summary) -> str:
    """What keeps a passing headline from reassuring; empty if nothing does."""
    if summary.overloads:
        return only_if(*summary.overloads)
    return summary.outcome_in_words if summary.relays else summary.quasi_static_only


def lines_fact(abscissa: float, dynamic: bool) -> str:
    known = figure(abscissa, "+.4g", "1/s") if math.isfinite(abscissa) else "unknown"
    return (
        f"dynamic; abscissa {known}"
        if dynamic
        else f"quasi-static; with line dynamics the abscissa is {known}"
    )


def promise_table(summary: Summary) -> tuple[list[str], list[list[str]]]:
    """Each kind of promise by its worst member. The last column appears where it differs."""
    headers = ["Promise", "Kept", "Allowed", "Draws", "95 % interval", "Realised"]
    apart = any(abs(p.realised_rate - p.realised_rate_at_forecast_load) > 0 for p in summary.promises)
    rows = [
        [
            promise.name,
            "yes" if promise.kept else "NO",
            f"{100 * promise.beta:g} %",
            percent(promise.rate),
            f"{100 * promise.rate_low:.2f} - {percent(promise.rate_high)}",
            figure(100 * promise.realised_rate, ".1f", "%"),
        ]
        for promise in summary.promises
    ]
    if apart:
        headers.append("At forecast load")
        for row, promise in zip(rows, summary.promises, strict=True):
            row.append(figure(100 * promise.realised_rate_at_forecast_load, ".1f", "%"))
    return headers, rows


def facts(summary: Summary) -> dict[str, str]:
    """By their label, without those that have nothing to say."""
    statuses = ", ".join(f"{count} {status}" for status, count in summary.statuses.items())
    stability = f"no stable slot; the bound is {summary.eta_max:g} 1/s"
    if math.isfinite(summary.worst_eta):
        stability = f"eta at most {summary.worst_eta:.5g} 1/s, against a bound of {summary.eta_max:g}"
    plant = (
        f"lost, or without some load, in {counted(summary.plant_lost_slots, 'slot')}"
        if summary.plant_lost_slots
        else "held in every slot"
    )
    frequency = (
        f"{figure(summary.frequency_min_hz, '.4f')} to {figure(summary.frequency_max_hz, '.4f', 'Hz')}"
    )
    costs = {"expected": summary.expected_cost, "realised": summary.realised_cost}
    found = {
        "Misses": _excused_misses(summary),
        "Dispatch": f"{statuses}; open loop" if summary.open_loop else statuses,
        "Cost": ", ".join(f"{cost:,.2f} {what}" for what, cost in costs.items() if math.isfinite(cost)),
        **_equal_charge_fact(summary),
        **repair_facts(summary.repairs, summary.slots),
        **_energy_facts(summary),
        **service_facts(summary.services, summary.fuel_l, summary.all_off_h),
        "Stability": stability,
        "Envelope": _envelope_fact(summary),
        "Decay": _decay_fact(summary),
        "Lines": reassuring_lines_fact(
            summary.abscissa_with_lines, summary.line_dynamics, summary.quasi_static_only
        ),
        **_tolerance_fact(summary),
        "Plant": f"{plant}; {frequency}" if math.isfinite(summary.frequency_min_hz) else plant,
        **_protection_facts(summary),
        **_outage_facts(summary),
        "Worst": "" if summary.worst_slot_reason == NO_WORST_SLOT else summary.worst_slot_reason,
    }
    return {label: text for label, text in found.items() if text}


def _excused_misses(summary: Summary) -> str:
    """Why the table says "yes" beside a realised rate above the allowed one. A likely fault has a caution."""
    excused = [
        promise.name
        for promise in summary.promises
        if promise.kept
        and promise.realised_rate > promise.beta
        and not suspicious(promise.realised_rate, summary.slots, promise.beta)
    ]
    if not excused:
        return ""
    return f"in {counted(summary.slots, 'slot')}, luck can explain the realised rate of {listing(excused)}"


def _envelope_fact(summary: Summary) -> str:
    """Only the energy is promised to decay like e^(eta t). An amplitude may take twice as long."""
    if not math.isfinite(summary.worst_envelope_ratio):
        return ""
    energy = f"energy up to {summary.worst_envelope_ratio:.3f}"
    if summary.worst_amplitude_ratio > _OUTGROWN and not lost_draws(summary):
        return f"{energy} times e^(eta t); the amplitude decays more slowly, as it may"
    return f"{energy}, amplitude up to {figure(summary.worst_amplitude_ratio, '.2f')} times e^(eta t)"


def _decay_fact(summary: Summary) -> str:
    """The two medians may lie apart though most draws agree."""
    measured, predicted = summary.measured_decay_rate, summary.predicted_decay_rate
    if not math.isfinite(measured):
        return ""
    words = f"measured {measured:+.4g} 1/s, predicted {figure(predicted, '+.4g', '1/s')}"
    typically_apart = summary.decay_error > _NOTABLE_GAP
    if not typically_apart and abs(measured - predicted) > _NOTABLE_GAP * abs(predicted):
        return f"{words} at the median; they agree in most draws"
    if math.isfinite(summary.decay_error):
        words += f"; typically {percent(summary.decay_error)} apart"
    if typically_apart and measured < predicted:
        words += "; the draws hardly excite the slowest mode"
    return words


def reassuring_lines_fact(abscissa: float, dynamic: bool, quasi_static_only: str) -> str:
    """Empty if there is no second opinion to give, or if it is a doubt, which has its caution."""
    if dynamic or quasi_static_only or not math.isfinite(abscissa):
        return ""
    return lines_fact(abscissa, dynamic=False)


def _equal_charge_fact(summary: Summary) -> dict[str, str]:
    if not (any(map(math.isfinite, summary.soc_start)) and math.isfinite(summary.cost_at_equal_charge)):
        return {}
    words = f"cost {summary.cost_at_equal_charge:,.2f}"
    if math.isfinite(summary.fuel_at_equal_charge_l):
        words += f" and fuel {summary.fuel_at_equal_charge_l:,.1f} l"
    words += ", with the batteries brought back to their first charge"
    if summary.cost_at_equal_charge < 0:
        words += "; what they gained is worth more than the run cost"
    return {"Refilled": words}


def _protection_facts(summary: Summary) -> dict[str, str]:
    if summary.overloads:
        outputs = (f"{each.name} at {each.kw:,.1f} kW, {each.percent:.0f} %" for each in summary.overloads)
        return {"Overload": f"beyond its rating: {'; '.join(outputs)}"}
    if not summary.relays:
        return {}
    return {"Relays": f"{counted(summary.relay_actions, 'action')}; at worst {summary.outcome_in_words}"}


def _energy_facts(summary: Summary) -> dict[str, str]:
    amounts = {
        "served": summary.served_kwh,
        "not served": summary.not_served_kwh,
        "curtailed": summary.curtailed_kwh,
    }
    energy = ", ".join(f"{kwh:z,.1f} kWh {what}" for what, kwh in amounts.items() if abs(kwh) >= 0.05)
    if math.isfinite(summary.renewable_share):
        energy += f"; renewables generated {100 * summary.renewable_share:.1f} %"
    levels = zip(summary.soc_start, summary.soc_end, summary.soc_lowest, summary.soc_highest, strict=True)
    charges = "; ".join(
        "{} from {:.0f} to {:.0f} %, between {:.0f} and {:.0f} %".format(
            unit_name(summary.dg_name, i), *(100 * soc for soc in own)
        )
        for i, own in enumerate(levels)
        if math.isfinite(own[0])
    )
    return {"Energy": energy.removeprefix("; ")} | ({"Charge": charges} if charges else {})


def _outage_facts(summary: Summary) -> dict[str, str]:
    if short := summary.headroom_shortfall:
        words = (
            f"not secured: the others lack up to {short.missing_kw:,.0f} kW of headroom for the loss of "
            f"{short.outage}, in {short.slots} of {summary.slots} slots; `--outages dg,renewable` secures it"
        )
        return {"Outages": words}
    tried = [each for each in summary.outages if each.tried_slots]
    if not tried:
        return {}
    worst, trials, survived = tried[0], summary.outages_tried, summary.outages_survived
    if worst.failed_slots:  # a blackout may come before the frequency has moved
        fate = f"which fails in {counted(worst.failed_slots, 'slot')}"
    else:
        fate = f"down to {figure(worst.f_min_hz, '.2f', 'Hz')}"
    words = f"{survived:,} of {trials:,} survived; the worst is {worst.outage}, {fate}"
    facts = {"Outages": f"{words}; dispatched unsecured" if summary.unsecured else words}
    if stranding := [f"{each.outage} ({each.stranded_kw:,.0f} kW)" for each in tried if each.stranded_kw]:
        facts["Stranded"] = f"whatever the dispatch, load is cut off by {listing(stranding)}"
    return facts


def survival_words(survived: float, tried: float) -> str:
    return f"{survived:,.0f} of {tried:,.0f}" if tried > 0 else "-"


def _tolerance_fact(summary: Summary) -> dict[str, str]:
    """A dispatch on its bound leaves that with any error at all, so only instability is worth a line."""
    error = summary.line_error_to_instability_percent
    if summary.tolerances or not 0 < error <= _LIKELY_LINE_ERROR:
        return {}
    words = f"line impedances that are {error:.2g} % off can make it unstable; `[tolerance]` allows for that"
    return {"Tolerance": words}


def margin_table(summary: Summary, most: int | None = None) -> tuple[list[str], list[list[str]]]:
    """The binding margins by cause."""
    rows = [
        [
            each.limit,
            f"{each.slots:,}",
            f"{each.margin:.3g} {each.unit}",
            *(f"{100 * getattr(each, cause):z.0f} %" for cause in CAUSES),
        ]
        for each in summary.margins[:most]
    ]
    return ["Binding", "Slots", "Margin", *map(str.capitalize, CAUSES)], rows
