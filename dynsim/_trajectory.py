"""The record of a continuous run."""

from dataclasses import dataclass, replace

import numpy as np

from dynsim._verdict import Verdict
from scenarios.base import Complexes, Floats
from scenarios.plant import Conditions, States


@dataclass(frozen=True, eq=False)
class Recovery:
    """The deviation from the equilibrium after the last event, on the states of the grid then in service."""

    states: States
    t: Floats  # [time], s since that event
    dx: Floats  # [time, state]

    @property
    def size(self) -> Floats:
        """[time] the largest weighted entry."""
        return np.abs(self.dx * self.states.weight).max(axis=1)

    @property
    def scaled(self) -> Floats:
        return self.dx * self.states.scale


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Per unit, on uneven times that resolve the transient. It ends early if the plant is lost.

    An event's time appears twice, with the values before and after it. A tripped DG's columns are NaN,
    and angles then refer to the first DG in service. While a line or a DG is switched, the loops are
    no longer the case's, and their columns are NaN too.
    """

    states: States
    t: Floats  # [time], s
    x: Floats  # [time, state]
    power: Complexes  # [time, dg]
    bus_voltage: Floats  # [time, bus]
    outcome: Verdict  # never ENVELOPE_BROKEN
    lost_at: float  # s; NaN if held
    reason: str  # empty if held
    cut_off_buses: tuple[int, ...]  # after a split, the buses apart from the first DG in service
    conditions: Conditions  # after all the events given, for the next run to start from
    last_event_at: float  # s, of the last event that took effect; 0 without one
    final_currents: Complexes | None  # [line + dg] under line dynamics: in each line, then each coupling
    final_line_flow: Floats  # [rated line], 0 for an open line
    frequency_min: float  # of any DG at any time, like the next
    frequency_max: float
    voltage_min: float  # of any bus at any time, like the next
    voltage_max: float
    rocof: float  # largest |dw/dt| of any DG, pu/s
    recovery: Recovery | None  # None if the last conditions have no equilibrium
    abscissa: float  # of that equilibrium, 1/s
    limited_s: Floats  # [dg], the time for which each sat at a limit
    network_residual: float
    error_estimate: float

    @property
    def frequency(self) -> Floats:
        """[time, dg]"""
        return self.x[:, self.states.frequencies]

    @property
    def final_power(self) -> Complexes:
        return self.power[-1]

    @property
    def final_bus_voltage(self) -> Floats:
        return self.bus_voltage[-1]

    @property
    def final_frequency(self) -> float:
        """The mean over the DGs in service; NaN if there is no final state."""
        known = self.frequency[-1][np.isfinite(self.frequency[-1])]
        return float(known.mean()) if known.size else np.nan

    def thinned(self, points: int) -> "Trajectory":
        """Exactly `points` of the computed points, first and last included; repeated if there are fewer.

        They are spread by the square of their rank, so the early transient keeps the most detail.
        """
        spare = len(self.t) - points
        share = np.linspace(0, 1, points)
        rank = np.arange(points) + spare * share**2 if spare > 0 else (len(self.t) - 1) * share
        keep = np.rint(rank).astype(int)
        return replace(
            self, t=self.t[keep], x=self.x[keep], power=self.power[keep], bus_voltage=self.bus_voltage[keep]
        )


def extremes(t: Floats, values: Floats) -> tuple[float, float]:
    """The least and the greatest of values [time, signal], between the points too. NaN is skipped."""
    return -_peak(t, -values), _peak(t, values)


def _peak(t: Floats, values: Floats) -> float:
    """The largest value, or top of a parabola through a local maximum and its two neighbours."""
    highest = np.fmax.reduce(values, axis=None)
    middle = values[1:-1]
    row, column = np.nonzero((middle > values[:-2]) & (middle > values[2:]))
    before, after = t[row + 1] - t[row], t[row + 2] - t[row + 1]
    even = (before < 2.5 * after) & (after < 2.5 * before)  # not across an event or a coast
    row, column, before, after = row[even], column[even], before[even], after[even]
    top = middle[row, column]
    rise, fall = (top - values[row, column]) / before, (top - values[row + 2, column]) / after
    slope = (rise * after - fall * before) / (before + after)
    return float((top + slope**2 * (before + after) / (4 * (rise + fall))).max(initial=highest))
