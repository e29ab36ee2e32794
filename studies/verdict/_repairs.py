"""What `--repair` changed in another controller's decisions, and what that cost.

The cost sums each changed slot against the same slot as it was asked for, at equal charge.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from scenarios.base import SLOT_HOURS
from studies.experiment import Experiment
from studies.verdict._energy import Reader

CAUSE_MARK = ": for "  # in a slot's words, between what was changed and why


@dataclass(frozen=True)
class Repairs:
    slots: int  # in which it changed who runs, a set point or the curtailment
    cost: float  # of those changes, each against the slot as it was asked for, and at equal charge
    started_h: float  # summed over the DGs that ran though they were not asked to; like the next
    stopped_h: float
    causes: dict[str, int]  # the slots by their cause, the commonest first
    first: str  # the first such slot, and its changes


def repairs(experiment: Experiment, read: Reader) -> Repairs | None:
    if not (experiment.control and experiment.options.repair):
        return None
    words, asked, ran = read("slots/repair"), np.isfinite(read("slots/asked_p_kw")), read("slots/running") > 0
    changed = [slot for slot, text in enumerate(words) if text]
    causes = Counter(words[slot].rpartition(CAUSE_MARK)[2] for slot in changed)
    overruled = np.array([bool(text) for text in words], bool)[:, None]
    return Repairs(
        slots=len(changed),
        cost=float(np.nansum(read("slots/repair_cost"))),
        started_h=float((ran & ~asked).sum() * SLOT_HOURS),
        stopped_h=float((asked & ~ran & overruled).sum() * SLOT_HOURS),
        causes=dict(causes.most_common()),
        first=f"{experiment.slot_name(changed[0])}, {words[changed[0]]}" if changed else "",
    )


def repair_facts(done: Repairs | None, slots: int) -> dict[str, str]:
    if done is None:
        return {}
    if not done.slots:
        return {"Repair": "no slot needed a change"}
    words = f"changed {done.slots:,} of {slots:,} slots, at a cost of {done.cost:z,.2f}"
    changes = {"more": done.started_h, "less": done.stopped_h}
    if hours := [f"{each:,g} h {how}" for how, each in changes.items() if each]:
        words += f"; ran DGs {', and '.join(hours)}"
    causes = "; ".join(f"{cause} in {count:,}" for cause, count in done.causes.items())
    return {"Repair": words, "Causes": causes, "First": done.first}
