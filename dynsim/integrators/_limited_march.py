"""One trajectory under a constant drive, within the sources' ceilings and floors: a march for each regime.

A regime ends where the plant passes a guard by a dead band. That instant is found on cubics through the
computed points, and the plant is then integrated up to it. A swing about a bound would end a regime twice in
each cycle, so the band widens with further passes, and shrinks again in quiet times. The plant is unstable if
by then its equilibrium within the bounds is, or if it passes one guard too often. These endings do not wait
for a relay that might have acted later.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dynsim.integrators._endings import DRIFTING, HELD, Ending, by_growing_mode
from dynsim.integrators._hunting import grows, swings
from dynsim.integrators._march import Leg, Rest, march
from dynsim.integrators._regime import WIDEST_SLIP, Limits, Position, Regime
from dynsim.integrators._verdict import Verdict
from dynsim.model import CEILING, FLOOR, Drive, Linearised, Plant, Point, find_equilibrium
from scenarios.base import Bools, Floats

_DEAD_BAND = 1e-6  # pu: by so much a guard must be passed
_EXACT_PASSES = 12  # of one guard; each further one doubles the dead band
_WIDEST_BAND = 0.02  # of the DGs' mean capacity
_QUIET_S = 2.0  # without a switch, after which a widened band shrinks fourfold
_MOST_PASSES = 60  # of one guard
_MOST_STEPS = 3  # from regime to regime at one instant
_YOUNG_S = 10.0  # of a regime, in which a run that is continued need not be judged
_HUNTING = Ending(Verdict.UNSTABLE, "a DG keeps swinging against its ceiling or its floor")
_GROWING = Ending(Verdict.UNSTABLE, "the DGs swing ever harder against their ceilings or floors")


class Outlook(NamedTuple):
    """What follows the end of a march."""

    final: bool  # whether the drive stays as it is
    continued: bool  # whether the plant will be followed further all the same


@dataclass(frozen=True, eq=False)
class Limiting:
    """What the limiters did in a leg. Each is [side, dg]."""

    reached_at: Floats  # s, when each first held its source; NaN if it did not
    held_s: Floats
    wound: Floats  # u at the end


class _Entry(NamedTuple):
    regime: Regime
    start: Floats | Point  # its plant's states [state, 1], or their point
    beyond: Floats  # [guard], how far the plant is past each already, which is excused


class _Piece(NamedTuple):
    start: float  # s
    regime: Regime
    leg: Leg


def limited_march(
    plant: Plant, drive: Drive, limits: Limits, at: Position, duration: float, outlook: Outlook
) -> tuple[Leg, Limiting]:
    """As `march`. Until a limiter acts the plant is the one given, and every number is that of `march`."""
    regime = Regime.free(plant, drive, limits)
    if np.isinf(limits.bounds).all() and np.isnan(limits.band).all():
        pieces = [_Piece(0.0, regime, march(plant, drive, at.x[:, None], duration, outlook.final))]
        return pieces[0].leg, _limiting(pieces)
    pieces = _pieces(_entered(regime.resumed(at), at, _DEAD_BAND), duration, outlook.final)
    leg = _joined(pieces, duration)
    last = pieces[-1]
    if outlook.final and leg.t[-1] == duration and not _rests_within(last):
        rest, ending = _prospect(last)
        if outlook.continued and duration - last.start < _YOUNG_S:
            ending = HELD  # a relay may yet save it, and else the next run finds the loss
        leg = replace(leg, rest=rest, outcome=ending.outcome, reason=ending.reason)
    return leg, _limiting(pieces)


def limited_rest(plant: Plant, drive: Drive, limits: Limits, free: Linearised) -> Position:
    """The equilibrium within the limits, given that without them, which also serves if there is none."""
    unlimited = Position(free.point.x[:, 0], np.zeros(limits.bounds.shape))
    regime, rest = _resting(Regime.free(plant, drive, limits), free, unlimited)
    return unlimited if rest is None else regime.position(rest.point.x[:, 0])


def _pieces(entry: _Entry, duration: float, final: bool) -> list[_Piece]:
    pieces: list[_Piece] = []
    now = 0.0
    band = _DEAD_BAND
    passes: dict[int, list[float]] = defaultdict(list)  # the times, by guard
    origin = _angles(entry)
    while True:
        regime, left = entry.regime, duration - now
        length = left if band == _DEAD_BAND else min(left, _QUIET_S)
        leg = _within(entry, band, length, final and length == left, origin)
        passed = [] if leg.passed is None else np.flatnonzero(leg.passed).tolist()
        for guard in passed:
            passes[guard].append(now + leg.t[-1])
        passed_at = max((passes[guard] for guard in passed), key=len, default=[])
        repeated = len(passed_at)
        if leg.passed is not None and regime.named(leg.passed).collapse.any():
            leg = _ended(leg, _collapse(regime, leg))
        elif repeated > _MOST_PASSES:
            leg = _ended(leg, _HUNTING)
        elif repeated == _EXACT_PASSES:
            leg = _ended_if_unstable(_Piece(now, regime, leg))
        elif repeated > _EXACT_PASSES and _grows([*pieces, _Piece(now, regime, leg)], passed_at):
            leg = _ended(leg, _GROWING)
        pieces.append(_Piece(now, regime, leg))
        if leg.outcome != Verdict.HELD or leg.t[-1] == left:
            return pieces
        now += leg.t[-1]
        if leg.passed is None:
            band = max(band / 4, _DEAD_BAND)
            entry = _entered(regime, regime.position(leg.x[-1]), band)
            continue
        if repeated > _EXACT_PASSES:
            band = min(2 * band, _WIDEST_BAND / regime.plant.grid.n_dg)
        entry = _switched(regime, leg, leg.passed)


def _angles(entry: _Entry) -> Floats:
    x = entry.start.x if isinstance(entry.start, Point) else entry.start
    return x[entry.regime.plant.states.all_angles, 0]


def _within(entry: _Entry, band: float, duration: float, final: bool, origin: Floats) -> Leg:
    regime, level = entry.regime, entry.beyond + band
    return march(
        regime.plant,
        regime.drive,
        entry.start,
        duration,
        final,
        guards=lambda x, power: regime.guards(x, power) - level,
        may_rest=regime.may_rest,
        origin=origin,
    )


def _switched(before: Regime, leg: Leg, passed: Bools) -> _Entry:
    """The instant was located only so well, and that error must not undo the switch."""
    at = before.position(leg.x[-1])
    regime = before.after(passed, at)
    x = regime.placed(at)
    return _Entry(regime, x, beyond=regime.guards(x.T, leg.power[-1:])[0].clip(min=0))


def _entered(regime: Regime, at: Position, band: float, steps: int = _MOST_STEPS) -> _Entry:
    """Into the regime in which the plant really is, as after an event."""
    x = regime.placed(at)
    point = regime.plant.solve_network(x, regime.drive)
    if point is None:
        return _Entry(regime, x, beyond=np.zeros(1))
    beyond = regime.guards(x.T, point.power.T)[0]
    passed = beyond > band
    if steps and passed[:-1].any():
        at = regime.position(x[:, 0])
        return _entered(regime.after(passed, at), at, band, steps - 1)
    return _Entry(regime, point, beyond.clip(0, band))


def _ended(leg: Leg, ending: Ending) -> Leg:
    return replace(leg, outcome=ending.outcome, reason=ending.reason, rest=None)


def _ended_if_unstable(piece: _Piece) -> Leg:
    """A swing about an unstable equilibrium will not die out, and is dear to follow."""
    rest, ending = _prospect(piece)
    if rest is None or rest.abscissa <= 0:
        return piece.leg
    return _ended(piece.leg, Ending(ending.outcome, f"{ending.reason}; {_HUNTING.reason}"))


def _grows(pieces: list[_Piece], passed_at: list[float]) -> bool:
    t = np.concatenate([piece.start + piece.leg.t for piece in pieces])
    n_dg = pieces[0].regime.plant.grid.n_dg
    power = np.concatenate([piece.leg.power.real[:, :n_dg] for piece in pieces])
    return grows(swings(t, power, passed_at), n_dg)


def _collapse(regime: Regime, leg: Leg) -> Ending:
    grid = regime.layout.narrow.grid
    falling = regime.plant.equations.slip(leg.final_state)[0] < 0
    hz = grid.case.frequency_hz * (1 - WIDEST_SLIP if falling else 1 + WIDEST_SLIP)
    return _ran_out(falling, f"fell to {hz:g} Hz" if falling else f"rose to {hz:g} Hz")


def _ran_out(falling: bool, what: str) -> Ending:
    cause = "the DGs cannot give what the load takes" if falling else "the DGs cannot take in the surplus"
    side = "ceilings" if falling else "floors"
    return Ending(Verdict.FREQUENCY_COLLAPSE, f"{cause}: they are at their {side}, and the frequency {what}")


def _rests_within(piece: _Piece) -> bool:
    """Whether its own march could judge it: its equilibrium, if any, is one of the limited plant."""
    rest = piece.leg.rest
    if rest is None:
        return piece.regime.idle
    return bool(piece.regime.guards(rest.x[None], rest.power[None]).max() <= 2 * _DEAD_BAND)


def _prospect(last: _Piece) -> tuple[Rest | None, Ending]:
    """Where a plant that has not got there will end."""
    free = Regime.free(last.regime.layout.narrow, last.regime.given, last.regime.limits)
    at = last.regime.position(last.leg.x[-1])
    regime, rest = _resting(free, _equilibrium(free, at), at)
    if rest is not None:
        ending = by_growing_mode(rest, None) if rest.abscissa > 0 else HELD
        return _narrowed(regime, Rest.of(rest)), ending
    if regime.all_at(CEILING):
        return None, _ran_out(True, "keeps falling")
    if regime.all_at(FLOOR):
        return None, _ran_out(False, "keeps rising")
    return None, DRIFTING


def _equilibrium(regime: Regime, near: Position) -> Linearised | None:
    if not regime.may_rest:
        return None
    plant, drive = regime.plant, regime.drive
    start = plant.solve_network(regime.placed(near), drive)
    return find_equilibrium(plant, drive, start) or find_equilibrium(plant, drive)


def _resting(regime: Regime, rest: Linearised | None, near: Position) -> tuple[Regime, Linearised | None]:
    """From the free equilibrium, pass the guard that is furthest behind, until none is."""
    for _ in range(2 * (regime.grip.size + regime.zone.size)):
        if rest is not None:
            beyond = regime.guards(rest.point.x.T, rest.point.power.T)[0]
            if beyond.max() <= _DEAD_BAND:
                return regime, rest
            if beyond[:-1].max() <= _DEAD_BAND:  # at rest, but beyond a collapse
                break
            near = Position(regime.narrowed(rest.point.x[:, 0]), np.zeros(regime.grip.shape))
            regime = regime.after(np.arange(len(beyond)) == beyond[:-1].argmax(), near)
        elif regime.exhausted and (further := regime.drifted()):
            regime = further
        else:
            break
        rest = _equilibrium(regime, near)
    return regime, None


def _narrowed(regime: Regime, rest: Rest | None) -> Rest | None:
    return rest and rest._replace(x=regime.narrowed(rest.x))


def _joined(pieces: list[_Piece], duration: float) -> Leg:
    """On the narrow plant's states."""
    last = pieces[-1]
    if len(pieces) == 1 and last.regime.idle:
        return last.leg
    legs = [piece.leg for piece in pieces]
    t = np.concatenate([piece.start + piece.leg.t for piece in pieces]).clip(max=duration)
    if last.leg.t[-1] == duration - last.start:
        t[-1] = duration
    distinct = np.append(np.diff(t) > 0, True)  # a switch is the end of one piece and the start of the next
    return replace(
        last.leg,
        t=t[distinct],
        x=np.concatenate([piece.regime.narrowed(piece.leg.x) for piece in pieces])[distinct],
        power=np.concatenate([leg.power for leg in legs])[distinct],
        voltage=np.concatenate([leg.voltage for leg in legs])[distinct],
        rest=_narrowed(last.regime, last.leg.rest),
        error=sum(leg.error for leg in legs),
        residual=max(leg.residual for leg in legs),
        rocof=float(np.fmax.reduce([leg.rocof for leg in legs])),
        limited_s=np.sum([leg.limited_s for leg in legs], axis=0),
        passed=None,
    )


def _limiting(pieces: list[_Piece]) -> Limiting:
    last = pieces[-1]
    return Limiting(
        reached_at=np.fmin.reduce([np.where(each.regime.holding, each.start, np.nan) for each in pieces]),
        held_s=np.sum([each.regime.holding * each.leg.t[-1] for each in pieces], axis=0),
        wound=last.regime.position(last.leg.x[-1]).wound,
    )
