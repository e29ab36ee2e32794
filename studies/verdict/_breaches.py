"""Where another controller asked a DG for what its keys forbid, whatever the plant then made of it.

A switch or a step that a trip forced is not held against the controller.
"""

from collections.abc import Iterator

import numpy as np

from opf.constraints import ramps
from scenarios.base import SLOT_HOURS, Bools, Floats
from scenarios.plant import Switchables
from scenarios.schema import unit_name
from studies.experiment import Experiment, read_relayed
from studies.verdict._energy import Reader

_ROUNDING = 1e-3  # of a DG's range of power
_FAR_BEYOND = 2  # times a ramp; forecast errors move the output a little beyond it under any controller


def breaches(experiment: Experiment, read: Reader) -> Iterator[str]:
    """A finding for each DG and key. Under `--repair` the plant was not given what was asked."""
    if experiment.control is None or experiment.options.repair:
        return
    asked, excused = read("slots/asked_p_kw"), _disturbed(experiment, read)
    for dg in range(len(experiment.case.dg)):
        name = unit_name(experiment.case.names("dg"), dg)
        for broken, figures, words in _rules(experiment, dg, asked[:, dg], excused[:, dg]):
            if broken.any():
                first = int(broken.argmax())
                where = f"in {broken.sum()} of {len(broken)} slots, first in {experiment.slot_name(first)}"
                yield f"The controller {words.format(name=name, figure=figures[first])}: {where}."


def ramps_left_to_droop(experiment: Experiment, read: Reader) -> Iterator[str]:
    """Cautions. A ramp binds P*, so a controller that leaves the balance to droop could get round it."""
    reach = ramps(experiment.grid) * experiment.grid.base_kva
    if experiment.control is None or np.isnan(reach).all():
        return
    steps = abs(np.diff(read("plant/p_kw"), axis=0, prepend=np.nan))
    far = (steps > _FAR_BEYOND * reach) & ~_disturbed(experiment, read)
    for dg in np.flatnonzero(far.any(axis=0)).tolist():
        name = unit_name(experiment.case.names("dg"), dg)
        slot = int(np.where(far[:, dg], steps[:, dg], 0).argmax())
        yield (
            f"The output of {name} moved by {steps[slot, dg]:,.1f} kW in "
            f"{experiment.slot_name(slot)}, where its ramp allows its set point {reach[dg]:,.1f}."
        )


def _rules(
    experiment: Experiment, dg: int, asked: Floats, excused: Bools
) -> Iterator[tuple[Bools, Floats, str]]:
    """For each rule the slots that break it, a figure for each slot, and the words for both."""
    unit, keys = experiment.case.dg[dg], Switchables.of(experiment.case)
    on, output = np.isfinite(asked), np.nan_to_num(asked)
    rounding = _ROUNDING * max(unit.p_max_kw, -unit.p_min_kw)
    was_on = np.append(True, on[:-1])
    stops, starts = was_on & ~on & ~excused, ~was_on & on & ~excused
    if keys.present[dg]:
        slots = _slots_before_a_switch(on != was_on)
        up, down = keys.up_slots[dg], keys.down_slots[dg]
        words = f"after {{figure:g}} h, within its min_up_h of {up * SLOT_HOURS:g}"
        yield stops & (slots < up), slots * SLOT_HOURS, f"stops {{name}} {words}"
        words = f"after {{figure:g}} h, within its min_down_h of {down * SLOT_HOURS:g}"
        yield starts & (slots < down), slots * SLOT_HOURS, f"starts {{name}} {words}"
    else:
        yield ~on & ~excused, output, "stops {name}, which is not switchable"

    reach = ramps(experiment.grid)[dg] * experiment.grid.base_kva
    before = np.append(np.nan, output[:-1])
    # A DG may stop from its minimum load, and one that starts may rise to it at its ramp.
    step = np.where(on, abs(output - before), before - max(unit.p_min_kw, 0))
    words = f"moves {{name}} by {{figure:,.1f}} kW, where its ramp allows {reach:,.1f}"
    yield (step > reach + rounding) & ~excused, step, words
    least = np.fmin(unit.p_min_kw, np.where(excused, 0, before) + reach)
    for beyond, words in (
        (output < least - rounding, f"below its p_min_kw of {unit.p_min_kw:g}"),
        (output > unit.p_max_kw + rounding, f"above its p_max_kw of {unit.p_max_kw:g}"),
    ):
        yield on & beyond, output, f"asks {{name}} for {{figure:,.1f}} kW, {words}"


def _slots_before_a_switch(switches: Bools) -> Floats:
    """[slot] at each switch, the slots since the one before; infinite at the first, and between them."""
    slots, at = np.full(len(switches), np.inf), np.flatnonzero(switches)
    slots[at[1:]] = np.diff(at)
    return slots


def _disturbed(experiment: Experiment, read: Reader) -> Bools:
    """[slot, dg] out of service at the slot's start, or taken off the grid in the slot before."""
    lost = (read("slots/running") > 0) & np.isnan(read("plant/p_kw"))
    disturbed = np.zeros(lost.shape, bool)
    disturbed[1:] = lost[:-1]
    for slot, out in enumerate(read("plant/still_out")):
        disturbed[slot, list(experiment.known(slot, read_relayed(out)).of_case.tripped_dgs)] = True
        disturbed[slot, experiment.tripped_before(slot)] = True
    return disturbed
