"""A sweep's outcome in a terminal."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from studies.cli._terminal import say, say_notes, say_table
from studies.output import counted, figure, percent
from studies.sweeps import Sweep, compares_controllers, described, shown
from studies.verdict import survival_words

_SHOWN_ROWS = 40
_SHOWN_REASONS = 8
_Cells = dict[str, Callable[[dict[str, Any]], str]]
_OF_STABILITY: _Cells = {
    "Expected cost": lambda row: figure(row["expected_cost"], ",.2f"),
    "Worst eta": lambda row: figure(row["worst_eta"], ".5g"),
    "Decay 1/s": lambda row: figure(row["measured_decay_rate"], "+.4g"),
    "Beyond eta_max": lambda row: percent(row["stability_violation_rate"]),
}
_OF_CONTROLLERS: _Cells = {
    "Cost, refilled": lambda row: figure(row["cost_at_equal_charge"], ",.2f"),
    "Fuel l, refilled": lambda row: figure(row["fuel_at_equal_charge_l"], ",.1f"),
    "Not served kWh": lambda row: figure(row["not_served_kwh"], "z,.1f"),
    "Outages survived": lambda row: survival_words(row["outages_survived"], row["outages_tried"]),
}


def say_sweep(sweep: Sweep) -> None:
    counts = Counter(row["verdict"] for row in sweep.points)
    reused = f" ({sweep.reused:,} finished before)" if sweep.reused else ""
    tally = ", ".join(f"{count:,} {verdict}" for verdict, count in counts.most_common())
    say(
        f"{counted(len(sweep.points), 'run')}: {tally}{reused}",
        "bold red" if sweep.exit_code else "bold green",
    )
    say()
    columns = _OF_CONTROLLERS if compares_controllers(sweep.grid) else _OF_STABILITY
    columns = {name: cell for name, cell in columns.items() if any(cell(row) != "-" for row in sweep.points)}
    headers = [*sweep.grid, "Verdict", *columns]
    rows = [
        [*(shown(row[key]) for key in sweep.grid), row["verdict"], *(cell(row) for cell in columns.values())]
        for row in sweep.points[:_SHOWN_ROWS]
    ]
    say_table(headers, rows, left=len(sweep.grid) + 1)
    if len(sweep.points) > _SHOWN_ROWS:
        say(f"and {len(sweep.points) - _SHOWN_ROWS:,} more rows")
    say()
    troubled = sorted((row for row in sweep.points if row["reason"]), key=lambda row: row["verdict"])
    for row in troubled[:_SHOWN_REASONS]:
        point = described({key: row[key] for key in sweep.grid})
        say(f"{row['verdict'].upper()} at {point}: {row['reason'].partition('. ')[0]}")
    if len(troubled) > _SHOWN_REASONS:
        say(f"The table gives the reasons of {len(troubled) - _SHOWN_REASONS:,} more.")
    if unsafe := sum(row["verdict"] == "pass" and row["abscissa_with_lines"] >= 0 for row in sweep.points):
        say(
            f"Caution: {unsafe:,} of the passes are unstable with line dynamics; add line_dynamics = true.",
            "yellow",
        )
    say_notes(sweep.notes)
    say(f"Folder  {sweep.folder}: table.csv, table.h5, plots and runs")
