"""The case study's findings, for the terminal."""

from typing import Any

from studies.cli._terminal import say, say_table
from studies.output import figure


def say_reproduction(summary: dict[str, Any]) -> None:
    columns = ("source", "claim", "paper", "ours", "verdict")
    say_table(
        [c.capitalize() for c in columns], ([row[c] for c in columns] for row in summary["claims"]), left=5
    )
    say()
    headers = ("Case", "Cost per h", "eta broken", "Worst limit broken", "Held", "Decay (1/s)", "Whole slot")
    say_table(headers, map(_outcome, summary["time_domain"]))
    say()
    say(f"Tables and figures are in {summary['folder']}; claims.csv gives the rule behind each verdict.")


def _outcome(row: dict[str, Any]) -> list[str]:
    lost = "" if row["slot_outcome"] == "held" else f" at {figure(row['lost_at_s'], '.1f', 's')}"
    return [
        str(row["case"]),
        figure(row["expected_cost_per_h"], ".4f"),
        figure(row["eta_broken_percent"], ".2f", "%"),
        figure(row["limit_broken_percent"], ".2f", "%"),
        f"{row['held']} of {row['trajectories']}",
        figure(row["decay_rate"], "+.3f"),
        row["slot_outcome"].replace("_", " ") + lost,
    ]
