"""One trajectory under a constant drive, however far it goes from equilibrium.

The stored points resolve only the first peaks of a very fast resonance, such as a following inverter's filter
has. The steps' error is held all the same.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import jax
import numpy as np

from dynsim.integrators._endings import (
    DRIFTING,
    HELD,
    NO_RETURN,
    NO_SOLUTION,
    Bounds,
    Ending,
    by_growing_mode,
)
from dynsim.integrators._segment import NETWORK_TOLERANCE, NODES, STEP_TOLERANCE, Anchor, Segment
from dynsim.integrators._stepper import stepper
from dynsim.integrators._verdict import Verdict
from dynsim.model import Drive, Linearised, Plant, Point, find_equilibrium, linearise
from dynsim.signals import extremes, first_positive, reach, refined
from scenarios.base import Bools, Complexes, Floats

_STEPS = 32  # in a segment
_MOST_SEGMENTS = 3000
_SHORTEST_SPACING = 1e-9  # s
_RESOLUTION = 0.5  # rad of the fastest mode between two points
_FADED = 1e-3  # a mode that has decayed to this share no longer has to be resolved
# Of a filter's resonance only the first peaks must show; from then on the steps' error decides the spacing.
_RINGING, _RUNG_OUT = 1000.0, 0.3  # rad/s; the share to which it has then decayed
_ALWAYS_RESOLVED = 5.0  # s, for the slowest modes
_SLOWEST = 1.5  # modes that decay at most this much faster than the abscissa
_KINK = 0.05  # rad of the fastest mode: where so short a spacing still fails, the equations are not smooth
_NEAR = 0.1  # rad or pu; within it the equilibrium's tangent serves
_SETTLED = 1e-12
_NOISE = 1e-8  # moves a plant off an unstable equilibrium, as any real disturbance would
_NEAR_NOSE = 30.0  # the loads' feedback amplifies voltage changes this much only close to collapse
_TOGETHER = 1e-7  # s, within which guards are passed at once

Guards = Callable[
    [Floats, Complexes], Floats
]  # [time, guard] of states [time, state] and outputs [time, source]


class Rest(NamedTuple):
    """An equilibrium."""

    x: Floats  # [state]
    power: Complexes  # [source]
    abscissa: float

    @classmethod
    def of(cls, rest: Linearised) -> "Rest":
        return cls(rest.point.x[:, 0], rest.point.power[:, 0], rest.abscissa)


@dataclass(frozen=True, eq=False)
class Leg:
    """A trajectory that ends at `duration`, or earlier where it was lost or passed a guard."""

    t: Floats  # [time], from 0
    x: Floats  # [time, state]
    power: Complexes  # [time, source]
    voltage: Floats  # [time, node], magnitudes
    final_voltage: Complexes  # [node]
    rest: Rest | None  # the drive's
    outcome: Verdict
    reason: str
    error: float  # the steps' estimates added up, relative to the amplitude
    residual: float  # pu
    rocof: float  # largest |dw/dt| of a DG that forms the grid, pu/s
    limited_s: Floats  # [source], the time at a limit
    passed: Bools | None = None  # [guard], those that ended it

    @classmethod
    def unsolved(cls, plant: Plant, x: Floats) -> "Leg":
        """The leg of states [state, 1] at which the network has no solution."""
        voltage = np.full((1, plant.grid.n_node), complex(np.nan, np.nan))
        return cls(
            t=np.zeros(1),
            x=x.T,
            power=voltage[:, : plant.grid.n_source],
            voltage=voltage.real,
            final_voltage=voltage[0],
            rest=None,
            outcome=NO_SOLUTION.outcome,
            reason=NO_SOLUTION.reason,
            error=0.0,
            residual=0.0,
            rocof=np.nan,
            limited_s=np.zeros(plant.grid.n_source),
        )

    @property
    def final_state(self) -> Floats:
        """[state, 1]"""
        return self.x[-1:].T


def march(
    plant: Plant,
    drive: Drive,
    x: Floats | Point,
    duration: float,
    final: bool = True,
    guards: Guards | None = None,
    may_rest: bool = True,
    origin: Floats | None = None,
) -> Leg:
    """Integrate from x [state, 1] or its point. Unless `final`, the drive changes, so only a loss counts.

    It ends where one of the `guards` rises above 0. Unless it `may_rest`, no equilibrium is looked for.
    A pole slip is counted from the angles `origin`, or else from those of x.
    """
    if isinstance(x, Point):
        start = x
    elif solved := plant.solve_network(x, drive):
        start = solved
    else:
        return Leg.unsolved(plant, x)
    if origin is None:
        origin = start.x[plant.states.all_angles, 0]
    with jax.enable_x64(True), np.errstate(invalid="ignore", over="ignore"):
        return _March(plant, drive, start, duration, final=final, may_rest=may_rest, origin=origin).run(
            guards
        )


def resolved_time(abscissa: float, t: Floats, size: Floats) -> float:
    """For how long a leg's points resolve the slowest mode: until it, or the whole deviation, has faded."""
    faded = min(-np.log(_FADED) / max(abs(abscissa), 1e-9), t[size >= _FADED * size.max()][-1])
    return max(_ALWAYS_RESOLVED, faded)


class _Frame:
    """An anchor, and the steps around it."""

    def __init__(self, plant: Plant, drive: Drive, anchor: Linearised, at_rest: bool) -> None:
        self.anchor = anchor
        self.at_rest = at_rest
        self.stepper = cache(partial(stepper, Anchor(plant, drive, anchor.point, anchor.tangent), at_rest))

    def resolving_spacing(self, elapsed: float, thrifty: bool) -> float:
        """The power of 2^(1/2) that resolves every mode which has not yet faded."""
        modes = self.anchor.modes
        faded = np.where(thrifty & (abs(modes) > _RINGING), _RUNG_OUT, _FADED)
        alive = modes.real * elapsed > np.log(faded)
        if elapsed < _ALWAYS_RESOLVED:
            alive |= modes.real > _SLOWEST * self.anchor.abscissa
        fastest = np.abs(modes[alive]).max(initial=1e-9)
        return float(2 ** (np.floor(2 * np.log2(_RESOLUTION / fastest)) / 2))


class _Points(NamedTuple):
    t: Floats  # [time]
    x: Floats  # [time, state]
    power: Complexes  # [time, source]
    voltage: Complexes  # [time, node]

    @classmethod
    def at(cls, time: float, point: Point) -> "_Points":
        return cls(np.array([time]), point.x.T, point.power.T, point.voltage.T)

    def first(self, count: int) -> "_Points":
        return _Points(self.t[:count], self.x[:count], self.power[:count], self.voltage[:count])

    def last(self) -> "_Points":
        return _Points(self.t[-1:], self.x[-1:], self.power[-1:], self.voltage[-1:])


class _March:
    now: float  # s
    x: Floats  # [state, 1], at that time

    def __init__(
        self,
        plant: Plant,
        drive: Drive,
        start: Point,
        duration: float,
        final: bool,
        may_rest: bool,
        origin: Floats,
    ) -> None:
        self.plant = plant
        self.drive = drive
        self.duration = duration
        self.final = final
        self.may_rest = may_rest
        self.rest = None
        if may_rest and (duration or final):  # the instant before an event at t = 0 needs none
            self.rest = find_equilibrium(plant, drive, start) or find_equilibrium(plant, drive)
        self.guards: Guards | None = None
        self.passed: Bools | None = None

        self.kept: list[_Points] = []
        self.keep(_Points.at(0.0, start))
        if self.rest and self.rest.abscissa > 0 and self.distance() < _NOISE:
            values, vectors = np.linalg.eig(self.rest.tangent.jacobian)
            mode = vectors[:, [values.real.argmax()]].real
            self.x = self.x + _NOISE * mode / plant.size(mode)
        self.bounds = Bounds(plant, origin, self.rest, first_distance=self.distance(), final=final)

        self.amplitude = float(np.clip(self.distance(), plant.least_amplitude, _NEAR))
        self.swing = np.inf  # the largest deviation in the last segment
        self.frame: _Frame | None = None
        self.spacing = np.inf  # the longest that the last segment's error allows
        self.network_failed = False
        self.plain = self.at_a_limit(start.x, start.power)  # whether diffrax takes the next segment
        self.error = 0.0
        self.residual = 0.0

    def keep(self, points: _Points) -> None:
        """Add points to the leg, and move on to the last of them."""
        self.kept.append(points)
        self.now = float(points.t[-1])
        self.x = points.x[-1, :, None]

    def at_a_limit(self, x: Floats, power: Complexes) -> bool:
        return bool(np.any(self.plant.limited(x, power, self.drive)))

    def distance(self) -> float:
        return float(self.plant.size(self.x - self.rest.point.x)[0]) if self.rest else np.inf

    def run(self, guards: Guards | None) -> Leg:
        self.guards = guards
        for _ in range(_MOST_SEGMENTS):
            if self.now == self.duration or self.coast():
                return self.leg(None)
            if ending := self.advance():
                return self.leg(ending)
        reason = f"the integration needs over {_MOST_SEGMENTS * _STEPS} steps"
        return self.leg(Ending(Verdict.NUMERICAL_FAILURE, reason))

    def leg(self, ending: Ending | None) -> Leg:
        plant = self.plant
        t, x, power, voltage = map(np.concatenate, zip(*self.kept, strict=True))
        ending = self.conclude(ending, t, x)
        rate = plant.equations.source_rate(x.T, power.T, self.drive)
        falling, rising = extremes(t, rate[plant.states.frequencies][plant.grid.forming].T)
        limited = plant.limited(x.T, power.T, self.drive)
        if limited is None:
            limited_s = np.zeros(plant.grid.n_source)
        else:
            limited_s = np.asarray(np.trapezoid(limited.astype(float), t, axis=0))
        return Leg(
            t=t,
            x=x,
            power=power,
            voltage=np.abs(voltage),
            final_voltage=voltage[-1].copy(),
            rest=Rest.of(self.rest) if self.rest else None,
            outcome=ending.outcome,
            reason=ending.reason,
            error=self.error,
            residual=self.residual,
            rocof=max(-falling, rising),
            limited_s=limited_s,
            passed=self.passed if self.now == self.duration else None,
        )

    def coast(self) -> bool:
        """Jump to the end if the plant has settled on a stable equilibrium."""
        if not self.rest or self.rest.abscissa >= 0 or self.distance() > _SETTLED:
            return False
        self.keep(_Points.at(self.duration, self.rest.point))
        return True

    def choose_frame(self) -> _Frame | None:
        """The equilibrium's frame where it serves, else one by Newton's method at the present state."""
        if self.rest and self.distance() < _NEAR and not self.network_failed:
            if self.frame and self.frame.at_rest:
                return self.frame
            return _Frame(self.plant, self.drive, self.rest, at_rest=True)
        if self.frame and (self.frame.anchor.point.x is self.x or self.still_serves(self.frame)):
            return self.frame
        point = self.plant.solve_network(self.x, self.drive)
        if point is None:
            return None
        return _Frame(self.plant, self.drive, linearise(self.plant, self.drive, point), at_rest=False)

    def still_serves(self, frame: _Frame) -> bool:
        if not self.plant.thrifty or frame.at_rest or self.network_failed:
            return False
        return bool(self.plant.size(self.x - frame.anchor.point.x)[0] < _NEAR)

    def advance(self) -> Ending | None:
        """Try one segment, keep its accurate steps, and choose the next spacing."""
        self.frame = frame = self.choose_frame()
        if frame is None:
            return NO_SOLUTION
        to_end = (self.duration - self.now) / (_STEPS * NODES)
        spacing = min(self.spacing, self.resolving_spacing(frame), to_end)
        dx = self.x - frame.anchor.point.x
        take = frame.stepper(self.plain)
        segment = take(spacing, np.array([self.amplitude]), dx, _STEPS, observe=1)

        accurate = self.accept(segment, spacing)
        if accurate < _STEPS and self.spacing < _SHORTEST_SPACING:
            return self.stalled(frame)
        if not accurate:
            if self.plant.models and not self.plain and spacing * abs(frame.anchor.modes).max() < _KINK:
                self.plain = True
                self.spacing = np.inf
            return None
        self.error += segment.error[:accurate].sum()
        self.residual = max(self.residual, segment.residual[:accurate].max())
        t = self.now + spacing * np.arange(1, accurate * NODES + 1)
        if spacing == to_end and accurate == _STEPS:
            t[-1] = self.duration
        return self.record(frame.anchor.point, t, segment)

    def resolving_spacing(self, frame: _Frame) -> float:
        faded = frame.at_rest and frame.anchor.abscissa < 0 and self.swing < _FADED * self.amplitude
        if faded and self.now >= _ALWAYS_RESOLVED:
            return np.inf
        return frame.resolving_spacing(self.now, self.plant.thrifty)

    def accept(self, segment: Segment, spacing: float) -> int:
        """The number of its first steps that are accurate. The next spacing follows from them."""
        error = segment.error[:, 0]
        solved = segment.residual[:, 0] <= NETWORK_TOLERANCE * self.amplitude
        accurate = int(np.cumprod(solved & (error <= STEP_TOLERANCE)).sum())
        self.network_failed = accurate < _STEPS and not solved[accurate]
        if accurate < _STEPS:
            self.spacing = spacing / (2 if accurate else 4)
        else:
            doublings = int(np.log2(STEP_TOLERANCE / max(error.max(), 1e-16)) / 5)
            self.spacing = spacing * 2.0**doublings
        return accurate

    def stalled(self, frame: _Frame) -> Ending:
        feedback = self.plant.loaded_impedance(frame.anchor.tangent)
        if feedback.size and np.abs(feedback).max() > _NEAR_NOSE * np.abs(self.plant.network.impedance).max():
            return NO_SOLUTION
        return Ending(Verdict.NUMERICAL_FAILURE, f"the step fell below {NODES * _SHORTEST_SPACING:g} s")

    def record(self, anchor: Point, t: Floats, segment: Segment) -> Ending | None:
        """Keep the segment's points at the times t, up to the first one at which the plant is lost."""
        g = self.plant.grid.n_source
        dx = segment.dx[: len(t), :, 0]
        observed = segment.observed[: len(t), ..., 0]
        change = observed[:, 0] + 1j * observed[:, 1]
        x = anchor.x.T + dx
        sources = self.plant.equations.sources(x.T).T
        passive = anchor.voltage[g:].T + change[:, g : len(anchor.voltage)]
        points = _Points(t, x, power=anchor.power.T + change[:, :g], voltage=np.hstack([sources, passive]))
        if self.passed is not None:  # the way from the last point to the guard needs no more
            points = points.last()
        elif self.guards:
            points = self.before_a_guard(points, self.guards)
        if not len(points.t):
            return None
        loss = self.bounds.first_loss(points.t, points.x)
        if loss:
            points = points.first(loss.point + 1)
        self.keep(points)
        self.plain = self.at_a_limit(points.x.T, points.power.T)
        self.swing = self.plant.size(dx.T).max()
        self.amplitude = max(self.amplitude, min(self.swing, _NEAR))
        return loss.ending if loss else None

    def before_a_guard(self, points: _Points, guards: Guards) -> _Points:
        """If the plant passes a guard among these points, the march is to end at that instant."""
        last = self.kept[-1].last()
        values = guards(np.vstack([last.x, points.x]), np.vstack([last.power, points.power]))
        near = reach(values)[1] > 0
        if not near.any():
            return points
        times = np.full(len(near), np.nan)
        times[near] = first_positive(*refined(np.append(last.t, points.t), values[:, near]))
        if np.isnan(times).all():
            return points
        self.duration = float(np.nanmin(times))
        self.passed = times <= self.duration + _TOGETHER
        self.final = False
        return points.first(int((points.t < self.duration).sum()))

    def conclude(self, ending: Ending | None, t: Floats, x: Floats) -> Ending:
        """Name the cause of a loss; without one, say whether the plant can stay as it is."""
        if ending is None and not self.final:
            return HELD
        sought = ending is None and self.rest is None and self.may_rest
        if sought and (last := self.plant.solve_network(self.x, self.drive)):
            self.rest = find_equilibrium(self.plant, self.drive, last)
        if self.rest is None:
            return ending or DRIFTING
        if self.rest.abscissa > 0:
            return by_growing_mode(self.rest, ending)
        if ending is None and self.rest.abscissa * self.duration < -20:
            distance = self.plant.size(x.T - self.rest.point.x)
            if distance[t >= 0.75 * self.duration].max() > max(0.1 * distance.max(), _NOISE):
                return NO_RETURN
        return ending or HELD
