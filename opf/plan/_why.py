"""Why each switchable DG runs, and what else there is to say of a commitment."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from opf.constraints import ACTIVE_POWER, CHARGE, STABILITY, Kind, OutageRow, Row
from opf.options import BROKEN_TIME, SOLVER_FAILED, STOPPED_EARLY
from opf.slot import Dispatch, output_range

if TYPE_CHECKING:  # they bring HiGHS
    from opf.plan._choice import Attempt, Choice
    from opf.plan._programme import Programme

_PLAIN_NAMES: dict[Kind, str] = {ACTIVE_POWER: "power", CHARGE: "energy", STABILITY: "stability"}


def why_running(programme: Programme, choice: Choice) -> list[str]:
    """[dg] empty for one that is off, or not switchable."""
    asked = choice.chosen.running & programme.duty.keys.present
    return [_why(programme, choice, dg) if asked[dg] else "" for dg in range(len(asked))]


def remarks(programme: Programme, choice: Choice) -> list[str]:
    said = {
        SOLVER_FAILED: choice.solver_failed,
        STOPPED_EARLY: choice.chosen.proposal.stopped_early,
        BROKEN_TIME: programme.duty.broken_by(choice.chosen.running).any(),
    }
    return [remark for remark, holds in said.items() if holds]


def _why(programme: Programme, choice: Choice, dg: int) -> str:
    """The first cause that holds. A minimum time counts only if the DG is not needed anyway."""
    others = choice.chosen.running.copy()
    others[dg] = False
    without_it = [each for each in choice.rejected if not each.running[dg]]
    for attempt in without_it:
        if (attempt.running == others).all():
            return rejection(attempt)
    if choice.solver_failed:
        return "no plan"
    if output_range(programme.grid)[1] @ others < _demand(programme):
        return "power"
    if not others.any():
        return "forming the grid"
    if programme.outages and (fatal := programme.outages.fatal(others)):
        return fatal.words
    if without_it:
        return rejection(without_it[-1])
    if _energy_needed(programme, choice.chosen, dg):
        return "energy"
    if programme.duty.must_run[dg] > 0:
        return "minimum time"
    if programme.duty.too_loaded[dg]:
        return "ramp"
    return "cost"


def rejection(attempt: Attempt) -> str:
    """Why its set of DGs was not accepted."""
    kind = attempt.rejected_by
    if kind is None:
        return "power" if attempt.dispatch.point is None else "verification"
    return _cause(attempt.worst_row(kind))


def binding_cause(dispatch: Dispatch) -> str:
    """What holds a dispatch back: an outage if one binds, else its first limit."""
    rows = [dispatch.rows[row] for row in dispatch.binding]
    rows.sort(key=lambda row: (not isinstance(row, OutageRow), row.kind not in _PLAIN_NAMES))
    return _cause(rows[0]) if rows else "the balance of power"


def _cause(row: Row) -> str:
    return row.outage if isinstance(row, OutageRow) else _PLAIN_NAMES.get(row.kind, row.kind.name)


def _demand(programme: Programme) -> float:
    """What the DGs must be able to give in this slot."""
    now = programme.prospect
    return float(now.load[0] + now.losses[0] + now.margin[0] - now.renewable[0].sum())


def _energy_needed(programme: Programme, chosen: Attempt, dg: int) -> bool:
    """Whether the batteries would fall short of the plan's reserve or final charge if it stopped now.

    The other generators that the plan runs make up what they can, and so does power that it curtails.
    """
    if not programme.grid.case.has_storage:
        return False
    plan, prospect = chosen.proposal, programme.prospect
    generators = np.array([not each.storage_kwh for each in programme.grid.case.dg])
    generators[dg] = False
    room = (plan.time_on * output_range(programme.grid)[1] - plan.output)[:, generators].sum(axis=1)
    this_run = np.cumprod(plan.on[:, dg])
    lacking = 0.0
    for period, slots in enumerate(prospect.slots):
        made_up = room[period] + plan.curtailed[period]
        lacking = max(lacking + slots * (this_run[period] * plan.output[period, dg] - made_up), 0.0)
        if lacking > max(plan.spare_energy[period], 0.0):
            return True
    return False
