"""What follows a run's verdict on the screen: its findings and cautions, and the step to take next."""

from scenarios.profiles import OF_ANOTHER_SIZE
from scenarios.schedules import AVERAGED
from studies.control import OUR_DISPATCHER
from studies.verdict._cautions import line_caution
from studies.verdict._second_opinion import lines_effect
from studies.verdict._summary import Summary
from studies.verdict._words import lost_draws

_OF_STABILITY = ("promised envelope", "stability index")
_CHANGES = {  # by the words of their notes
    OF_ANOTHER_SIZE: "The profile was scaled to the case's size. `--shapes never` keeps its values.",
    AVERAGED: "The schedule was averaged over each slot, so what it asks within one is not judged.",
}


def shown_findings(summary: Summary) -> list[str]:
    """Without the promises of stability that only the lost draws broke, for those have their own finding."""
    if all(promise.kept for promise in summary.promises if promise.name == "promised envelope"):
        return list(summary.findings)
    implied = tuple(
        f"{promise.limit} is broken in"
        for promise in summary.promises
        if promise.name in _OF_STABILITY and promise.violations <= lost_draws(summary)
    )
    return [finding for finding in summary.findings if not finding.startswith(implied)]


def shown_cautions(summary: Summary) -> list[str]:
    """That of the lines comes without its remedy, which is the next step."""
    of_lines = line_caution(summary.abscissa_with_lines)
    return [
        lines_effect(summary.quasi_static_only) if each == of_lines else each for each in summary.cautions
    ]


def changed_inputs(summary: Summary) -> list[str]:
    """Where something other than the user's numbers was judged. It may pass where they would not."""
    return [words for mark, words in _CHANGES.items() if any(mark in note for note in summary.notes)]


def next_step(summary: Summary, file: str) -> str:
    """Empty where the findings say it already, or nothing needs doing. `file` is what to call the run."""
    if summary.verdict == "pass" and summary.quasi_static_only:
        return "`run --plant-line-dynamics` simulates that, and `tune --line-dynamics` finds gains that hold."
    if summary.verdict != "fail":
        return ""
    if summary.controller != OUR_DISPATCHER and summary.repairs is None:
        return "`run --repair` shows the nearest dispatch that passes, and what it costs."
    if summary.unsecured and summary.outages_survived < summary.outages_tried:
        return "Without `--unsecured`, the dispatch guards against these outages."
    broken = [promise.name for promise in summary.promises if not promise.kept]
    if broken and summary.method in ("opf", "sc") and set(broken).isdisjoint(_OF_STABILITY):
        return "`--method cc-sc` keeps a margin for the forecast errors."
    if set(broken).isdisjoint(_OF_STABILITY):
        return ""
    if summary.method != "cc-sc":
        return "`--method cc-sc` keeps the stability bound under the forecast errors."
    modes = f"`modes --from {file} --slot {summary.worst_slot}`"
    return f"{modes} shows what swings, and `tune` finds gains that hold."
