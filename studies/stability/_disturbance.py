"""One operating point through timed events, and the judgement of what happened."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dynsim import (
    ENVELOPE_TOLERANCE,
    SMALLEST_AMPLITUDE,
    Integrator,
    Metrics,
    Plant,
    Recovery,
    Trajectory,
    Verdict,
    energy,
    follow,
    measure,
)
from opf import Violation, stability_at
from opf.flow import SLACK, security_limits
from scenarios.base import SLOT_SECONDS, SLOTS_PER_DAY, Floats, InputError
from scenarios.plant import Event, fold_events
from studies.experiment import RunOptions
from studies.stability._point import Point

LONGEST_S = SLOT_SECONDS * SLOTS_PER_DAY
_TIME_CONSTANTS = 7  # the slowest mode falls to 0.1 %, well inside the settling band
_GROWTH_CONSTANTS = 20  # an unstable one rises from rounding noise to full size
_AFTER_EVENT_S = 2, 60


@dataclass(frozen=True, eq=False)
class Disturbance:
    events: Sequence[Event]
    duration: float
    path: Trajectory
    metrics: Metrics
    eta: float  # of the equilibrium after the last event; NaN without a stable one
    energy: Floats  # [time] W over its value just after the last event; NaN before, and without Phi
    limits_broken: tuple[Violation, ...]  # at the end; empty if the plant was lost

    @property
    def envelope_kept(self) -> bool | None:
        ratio = self.metrics.envelope_ratio
        return None if math.isnan(ratio) else ratio <= 1 + ENVELOPE_TOLERANCE


def check_simulation(duration: float | None, integrator: Integrator) -> None:
    RunOptions.checked(integrator=integrator)
    if duration is not None and not 1e-6 <= duration <= LONGEST_S:
        raise InputError(f"--duration must be from 1e-06 to {LONGEST_S:,} seconds, not {duration:g}")


def disturb(point: Point, plant: Plant, events: Sequence[Event], duration: float | None) -> Disturbance:
    """From the equilibrium. Without a duration, until the slowest mode after the last event has faded."""
    stability = stability_at(point.steady(fold_events(point.grid.case, events)))
    if duration is None:
        duration = max((event.time_s for event in events), default=0) + _time_to_watch(stability.abscissa)
    path = follow(plant, None, point.set_points, point.load, point.renewable, duration, events)
    held = path.outcome == Verdict.HELD
    # Phi certifies the dispatcher's equilibrium; it says nothing if the plant went to another.
    same = math.isclose(path.abscissa, stability.abscissa, rel_tol=1e-3, abs_tol=1e-6)
    relative = np.full(len(path.t), np.nan)
    if path.recovery and held and same and stability.stable:
        metrics, eta = measure(plant, path, stability.phi, stability.eta), stability.eta
        _fill_energy(relative, path.recovery, stability.phi)
    else:
        metrics, eta = measure(plant, path), np.nan
    return Disturbance(
        events, duration, path, metrics, eta, relative, _broken(point, path, eta) if held else ()
    )


def _time_to_watch(abscissa: float) -> float:
    shortest, longest = _AFTER_EVENT_S
    if math.isnan(abscissa):
        return longest
    constants = _TIME_CONSTANTS if abscissa < 0 else _GROWTH_CONSTANTS
    return float(np.clip(np.ceil(constants / max(abs(abscissa), 1e-9)), shortest, longest))


def _fill_energy(relative: Floats, recovery: Recovery, phi: Floats) -> None:
    if abs(recovery.dx[0]).max() > SMALLEST_AMPLITUDE:
        values = energy(recovery.scaled, phi)
        relative[-len(values) :] = values / values[0]


def _broken(point: Point, path: Trajectory, eta: float) -> tuple[Violation, ...]:
    """Family by family, the worst first. A tripped DG's output is NaN, and breaks nothing."""
    limits, base, eta_max = security_limits(point.grid), point.grid.base_kva, point.grid.case.risk.eta_max
    excess = limits.excess(path.final_power, path.final_bus_voltage, path.final_line_flow)
    scale = np.array([base, base, 1, base])[limits.family]
    unit = np.array(["kW", "kvar", "pu", "kVA"])[limits.family]
    broken = [
        Violation(limits.names[row], float(excess[row] * scale[row]), str(unit[row]))
        for row in np.lexsort((-excess, limits.family))
        if excess[row] > SLACK
    ]
    return (*broken, *[Violation("eta_max", eta - eta_max, "1/s")] * (1 - eta / eta_max > SLACK))
