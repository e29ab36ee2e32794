"""A run's summary and a dispatch, as an engineer reads them in a terminal."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from scenarios.base import listing
from scenarios.schema import dg_cell
from studies.cli._headline import headline_style, say_head
from studies.cli._terminal import command, quoted, say, say_notes, say_table
from studies.output import counted, figure, percent
from studies.verdict import (
    Summary,
    changed_inputs,
    dispatcher_words,
    facts,
    margin_table,
    next_step,
    promise_table,
    reassuring_lines_fact,
    reservation,
    shown_cautions,
    shown_findings,
    verdict_line,
)

if TYPE_CHECKING:
    from studies.loop import DispatchResult

_MARGINS = 6  # the report and the JSON have them all
_SEQUENCE_LINES = 15  # likewise


def say_summary(summary: Summary) -> None:
    say(verdict_line(summary), headline_style(summary.exit_code, reservation(summary)))
    for finding in shown_findings(summary):
        say(f"  {finding}")
    for caution in shown_cautions(summary):
        say(f"  Caution: {caution}", "yellow")
    for change in changed_inputs(summary):
        say(f"  {change}", "yellow")
    if summary.verdict == "pass" and not summary.passed:
        say("  With --strict, a caution fails the run.", "bold red")
    if step := next_step(summary, quoted(summary.file)):
        say(f"  Next: {step}")
    _say_sequence(summary.sequence)
    if not summary.sequence:
        say()
    slots, draws = counted(summary.slots, "slot"), counted(summary.samples, "draw")
    say(f"{summary.case}, {dispatcher_words(summary)}: {slots} from {summary.start}, {draws} each")
    say(f"Input: {summary.profile}")
    if summary.slots:
        say()
        say_table(*promise_table(summary), left=2)
        say()
        if any(margin.renewables != 1 for margin in summary.margins):
            say_table(*margin_table(summary, _MARGINS), left=1)
            say()
        for label, text in facts(summary).items():
            say(f"{label:<11}{text}")
    say(f"{'Report':<11}{command('report', summary.file)}")
    say_notes(summary.notes)


def _say_sequence(lines: tuple[str, ...]) -> None:
    if not lines:
        return
    say()
    say("Sequence of events")
    for line in lines[:_SEQUENCE_LINES]:
        say(f"  {line}")
    if len(lines) > _SEQUENCE_LINES:
        say(f"  and {len(lines) - _SEQUENCE_LINES:,} more, which the report and --json have")
    say()


def _set_point_cells(p: float, q: float, v: float) -> list[str]:
    return ["off", "", ""] if math.isnan(p) else [f"{p:z.2f}", f"{q:z.2f}", f"{v:.5f}"]


def say_dispatch(result: "DispatchResult") -> None:
    reason = f": {result.reason}" if result.reason else ""
    say_head(f"{result.status.upper()}{reason}", result.exit_code, doubt=result.quasi_static_only)
    effort = counted(result.iterations, "iteration")
    if result.corrections:
        effort += f", {counted(result.corrections, 'correction')}"
    say(f"{result.case}, {result.method}: {effort}")
    say()
    units = zip(result.dg_bus, result.p_set_kw, result.q_set_kvar, result.v_set_pu, strict=True)
    rows = [
        [dg_cell(result.dg_name, i), str(bus), *_set_point_cells(p, q, v)]
        for i, (bus, p, q, v) in enumerate(units)
    ]
    say_table(["DG", "Bus", "P* kW", "Q* kvar", "V* pu"], rows, left=1 if any(result.dg_name) else 0)
    say()
    say(f"Cost       {figure(result.expected_cost_per_h, ',.3f', 'per hour, expected')}")
    if result.abscissa >= 0:
        say(f"Stability  UNSTABLE: a mode grows at {result.abscissa:+.3f} 1/s", "bold red")
    else:
        eta, abscissa = figure(result.eta, ".6g", "1/s"), figure(result.abscissa, ".4g", "1/s")
        say(f"Stability  eta {eta} against {result.eta_max:g}; abscissa {abscissa}")
    if lines := reassuring_lines_fact(
        result.abscissa_with_lines, result.line_dynamics, result.quasi_static_only
    ):
        say(f"Lines      {lines}")
    if result.curtailment > 0:
        say(f"Curtailed  {percent(result.curtailment)} of the renewables")
    if result.binding:
        say(f"Binding    {listing(result.binding)}")
    if result.verification:
        say(f"Verified   {_closest_check(result.verification)}")
    say_notes(result.notes)


def _closest_check(checks: Sequence[dict[str, Any]]) -> str:
    """The limit that uses the most of its risk. The JSON has them all."""
    check = max(checks, key=lambda each: each["violations"] / each["draws"] / each["beta"])
    seen = f"{check['violations']} of {check['draws']:,} nonlinear draws"
    words = f"{check['limit']} is broken in {seen}; {100 * check['beta']:g} % are allowed"
    return f"at worst, {words}" if len(checks) > 1 else words
