"""How a study's first lines are shown: the verdict, why, and what to do next."""

from collections.abc import Sequence

from studies.cli._terminal import say
from studies.verdict import lines_effect

_TUNE_FOR_LINES = "`tune --line-dynamics` finds gains that hold."


def headline_style(exit_code: int, doubt: str = "") -> str:
    return "bold red" if exit_code else "bold yellow" if doubt else "bold green"


def head_lines(headline: str, findings: Sequence[str] = (), doubt: str = "", step: str = "") -> list[str]:
    """`doubt` is a study's `quasi_static_only`. It narrows a headline such as "STABLE: ..." at its start."""
    rest = list(findings)
    if doubt:
        word, colon, claim = headline.partition(": ")
        headline, step = f"{word} on lines without dynamics{colon}{claim}", _TUNE_FOR_LINES
        rest.append(f"Caution: {lines_effect(doubt)}")
    if step:
        rest.append(f"Next: {step}")
    return [headline, *(f"  {line}" for line in rest)]


def say_head(
    headline: str,
    exit_code: int,
    findings: Sequence[str] = (),
    doubt: str = "",
    step: str = "",
    cautious: bool = False,
) -> None:
    """A negative result needs no `doubt`, and a `cautious` headline holds its own."""
    first, *rest = head_lines(headline, findings, "" if exit_code else doubt, step)
    say(first, headline_style(exit_code, headline if cautious else doubt))
    for line in rest:
        say(line)
