"""Which DGs ran, for how long, why, and on how much fuel."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from opf import BROKEN_TIME, SOLVER_FAILED, STOPPED_EARLY
from scenarios.base import SLOT_HOURS, Bools, Floats
from scenarios.plant import Batteries, Switchables
from scenarios.schema import unit_name
from scenarios.sources import host_keys
from studies.experiment import Experiment
from studies.output import counted
from studies.verdict._energy import Reader


@dataclass(frozen=True)
class Service:
    """Of one DG that is switchable or has a `fuel_l`."""

    dg: int  # from 1
    name: str
    running_h: float
    starts: int
    fuel_l: float  # NaN without `fuel_l`
    why_h: dict[str, float]  # the hours for which it was dispatched, by cause; the longest first


def commitment_figures(experiment: Experiment, read: Reader) -> dict[str, Any]:
    """Fields of a `Summary`."""
    case = experiment.case
    switchable = Switchables.of(case).present
    on_grid = _on_grid(read)
    starts, why = read("plant/started").sum(axis=0), read("slots/why_running")
    litres = _litres(experiment, read, on_grid)
    services = [
        Service(
            dg=i + 1,
            name=unit_name(case.names("dg"), i),
            running_h=float(on_grid[:, i].sum() * SLOT_HOURS),
            starts=int(starts[i]),
            fuel_l=float(litres[i]),
            why_h={cause: count * SLOT_HOURS for cause, count in Counter(why[:, i]).most_common() if cause},
        )
        for i in np.flatnonzero(switchable | np.isfinite(litres)).tolist()
    ]
    all_off = ~on_grid[:, switchable].any(axis=1)
    return {
        "fuel_l": float(np.nansum(litres)) if np.isfinite(litres).any() else np.nan,
        "running_h": float(on_grid[:, ~Batteries.of(experiment.grid).present].sum() * SLOT_HOURS),
        "starts": int(starts.sum()),
        "all_off_h": float(all_off.sum() * SLOT_HOURS) if switchable.any() else np.nan,
        "services": tuple(services),
    }


def commitment_cautions(experiment: Experiment, read: Reader) -> Iterator[str]:
    yield from _remarked(experiment, read, SOLVER_FAILED)
    yield from _remarked(experiment, read, BROKEN_TIME)


def commitment_notes(experiment: Experiment, read: Reader) -> Iterator[str]:
    """An early stop costs money at most, so it is no caution."""
    return _remarked(experiment, read, STOPPED_EARLY)


def service_facts(services: tuple[Service, ...], fuel_l: float, all_off_h: float) -> dict[str, str]:
    facts = {}
    if np.isfinite(fuel_l):
        each = (f"{own.name} {own.fuel_l:,.1f}" for own in services if own.fuel_l > 0)
        facts["Fuel"] = f"{fuel_l:,.1f} l: {', '.join(each)}" if fuel_l else "none"
    if np.isfinite(all_off_h):
        each = (_hours_and_starts(own) for own in services if own.running_h)
        facts["Running"] = "; ".join(each)
        facts["All off"] = f"{all_off_h:,g} h without any switchable DG" if all_off_h else ""
    reasons = [f"{own.name} for {_hours_by_cause(own)}" for own in services if own.why_h]
    if reasons:
        facts["Why"] = "; ".join(reasons)
    return facts


def _hours_and_starts(service: Service) -> str:
    hours = f"{service.name} {service.running_h:,g} h"
    return f"{hours}, {counted(service.starts, 'start')}" if service.starts else hours


def _hours_by_cause(service: Service) -> str:
    return ", ".join(f"{cause} {hours:,g} h" for cause, hours in service.why_h.items())


def _on_grid(read: Reader) -> Bools:
    """[slot, dg] dispatched, and not tripped all through the slot. An earlier format knows only the first."""
    energy = read("plant/energy_kwh")
    absent = np.isnan(read("plant/p_kw")) & (energy == 0)
    return (read("slots/running") > 0) & ~absent


def _litres(experiment: Experiment, read: Reader, on_grid: Bools) -> Floats:
    """[dg] at each slot's mean output. A `--plant`'s own `fuel_l` comes before the case's."""
    mean_kw = read("plant/energy_kwh") / SLOT_HOURS
    plant = experiment.plant or experiment.case
    litres = np.full(len(plant.dg), np.nan)
    for i, (real, modelled) in enumerate(zip(plant.dg, experiment.case.dg, strict=True)):
        if terms := host_keys(real).get("fuel_l") or host_keys(modelled).get("fuel_l"):
            a2, a1, a0 = terms
            per_hour = a2 * mean_kw[:, i] ** 2 + a1 * mean_kw[:, i] + a0 * on_grid[:, i]
            litres[i] = per_hour.sum() * SLOT_HOURS
    return litres


def _remarked(experiment: Experiment, read: Reader, remark: str) -> Iterator[str]:
    remarks = read("slots/commitment_remarks")
    slots = [slot for slot, said in enumerate(remarks) if remark in said]
    if slots:
        yield f"In {len(slots)} of {len(remarks)} slots, first in {experiment.slot_name(slots[0])}, {remark}."
