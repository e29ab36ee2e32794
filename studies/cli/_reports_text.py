"""What `report` and `export` print."""

from typing import TYPE_CHECKING, Any

from studies.cli._headline import headline_style
from studies.cli._terminal import say, say_notes
from studies.verdict import reservation, verdict_line

if TYPE_CHECKING:
    from studies.reports import Report


def say_report(written: "Report") -> None:
    for summary in written.summaries:
        say(
            f"{verdict_line(summary)} ({summary.file})",
            headline_style(summary.exit_code, reservation(summary)),
        )
    say(f"Report     {written.page} (open it in a browser)")
    if written.figures:
        say(f"Figures    {len(written.figures)} PDF and PNG files in {written.figures[0].parent}")
    say_notes(written.notes)


def say_export(written: dict[str, Any]) -> None:
    say(f"Wrote {written['rows']:,} slots in {len(written['columns'])} columns to {written['file']}")
