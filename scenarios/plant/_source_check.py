"""The test of a source model: does it rest where its laws say, and are its derivatives finite?

Each fault says what was expected, and how to mend the model.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scenarios.base import Bools, Floats, compiled, raised
from scenarios.plant._grid import Grid
from scenarios.plant._source_equations import Sources, source_groups
from scenarios.plant._states import POWER_REFERENCE, dormant_states, own_states
from scenarios.sources import SourceModel, has_own_laws, is_isochronous, made_isochronous

# Voltage, output on the DG's own base, and slip: at no load, and on either side of the set points
_TRIALS = np.array([[1, 0, 0], [0.97 + 0.1j, 0.3 + 0.1j, -0.002], [1.03 - 0.2j, 0.1 - 0.2j, 0.001]])
_Q_SET = 0.05
_RESTING = 1e-9  # of the largest derivative of a rate
_EXPLAINED = 0.05  # of the rates: what a change of some values may leave of them, since it is a linear guess
_NEWTON_STEPS = 8
_W, _SETTING = 3, slice(4, 7)  # among the inputs of `Sources.laws`
_OWN = slice(3, -6)  # among those of `_Trial.slopes`


class _Trial(NamedTuple):
    """A source at an equilibrium of its laws, per unit on its own base."""

    x: Any  # [state]
    setting: Any  # (P*, Q*, V*)
    laws: Any  # [law], what is left of them
    law_slopes: Any  # [law, (|e|, P, Q, w, P*, Q*, V*)]
    rates: Any  # [rate]
    slopes: Any  # [rate, (its states, P, Q, w_s, P*, Q*, V*)]
    by_state: Any  # [state], whether its `voltage` depends on it
    voltage: Any  # in its own frame, like the next
    expected_voltage: Any
    limited: Any


class _Unit(NamedTuple):
    model: SourceModel
    states: tuple[str, ...]  # its own, as real numbers


def model_faults(grid: Grid) -> list[str]:
    """What is wrong with the equations of each model in use."""
    faults = []
    for group in source_groups(grid):
        try:
            found = next(_faults(grid, group), None)
        except Exception as error:  # noqa: BLE001 - whatever another's code raises
            found = group.dgs[0], f"its equations raise {raised(error)}"
        if found:
            source, fault = found
            faults.append(f"{grid.case.source_name(source)}, model {grid.sources[source].model}: {fault}")
    return faults


def _trial(source: Sources, e: Array, power: Array, slip: Array) -> _Trial:
    w, to_grid = 1 + slip.real, 1 / source.per_unit
    of_setting = jnp.array([to_grid, to_grid, 1])

    def laws(given: Array) -> Array:
        return source.laws(given * jnp.append(jnp.array([1, to_grid, to_grid, 1]), of_setting))[:2]

    def closer(_: int, last: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        given, left, slopes = last
        given = given.at[_SETTING].add(-jnp.linalg.pinv(slopes[:, _SETTING]) @ left)
        slopes, left = jax.jacfwd(lambda at: (laws(at),) * 2, has_aux=True)(given)
        return given, left, slopes

    def rates(z: Array) -> Array:
        return source.free_rates(z[:-6], (z[-6] + 1j * z[-5]) * to_grid, z[-4], z[-3:] * of_setting)

    guess = jnp.array([abs(e), power.real, power.imag, w, power.real, _Q_SET, abs(e)])
    start = guess, jnp.zeros(2), jnp.zeros((2, len(guess)))
    given, left, law_slopes = jax.lax.fori_loop(0, _NEWTON_STEPS, closer, start)
    setting = given[_SETTING] * of_setting
    x = source.rest(e, jnp.conj(power * to_grid / e), w, setting)
    z = jnp.append(x, given[1:])
    limited = source.limited(x, power * to_grid, w, source.handed(x, setting))
    return _Trial(
        x=x,
        setting=given[_SETTING],
        laws=left,
        law_slopes=law_slopes,
        rates=rates(z),
        slopes=jax.jacfwd(rates)(z),
        by_state=jax.jacfwd(source.voltage)(x) != 0,
        voltage=source.voltage(x) * jnp.exp(-1j * x[0]),
        expected_voltage=e * jnp.exp(-1j * x[0]),
        limited=jnp.asarray(False if limited is None else limited),
    )


_trials = compiled(jax.vmap(jax.vmap(_trial, (None, 0, 0, 0)), (0, None, None, None)), light=True)


def _faults(grid: Grid, group: Sources) -> Iterator[tuple[int, str]]:
    e, power, slip = _TRIALS.T
    with jax.enable_x64(True):
        results = _trials(group, e, power, 0 * slip if is_isochronous(grid.sources[group.dgs[0]]) else slip)
    for i, *values in zip(group.dgs, *map(np.asarray, results), strict=True):
        unit, trials = _Unit(grid.sources[i], tuple(own_states(grid.sources[i], grid.case))), _Trial(*values)
        for check in (_declarations, _finite, _laws, _voltage, _resting, _dormancy):
            yield from ((i, fault) for fault in check(unit, trials))


def _rate_names(unit: _Unit) -> np.ndarray:
    return np.array(["w", "v", *unit.states])


def _declarations(unit: _Unit, _: _Trial) -> Iterator[str]:
    taken = [name for name in unit.states if re.fullmatch("alpha|w|v|zeta_(re|im)", name)]
    if made_isochronous(unit.model) and POWER_REFERENCE in unit.model.scales():
        taken.append(POWER_REFERENCE)
    for name in taken:
        yield f"the name {name} is taken; give that state another"
    for name, scale in unit.model.scales().items():
        if not 0 < scale < np.inf:
            yield f"the scale of every state must be a positive number, but that of {name} is {scale:g}"
    for name in unit.model.dormant_states:
        if name not in unit.model.scales():
            known = ", ".join(unit.model.scales()) or "none"
            yield f"`dormant_states` has {name!r}, but its own states are {known}; give a tuple of those"


def _finite(unit: _Unit, trials: _Trial) -> Iterator[str]:
    remedy = "look for a division by 0, or a square root or an absolute value of 0"
    if not (np.isfinite(trials.laws).all() and np.isfinite(trials.law_slopes).all()):
        yield f"its laws at rest, or a derivative of them, are not finite; {remedy}"
    finite = np.isfinite(trials.slopes).all(axis=(0, 2)) & np.isfinite(trials.rates).all(axis=0)
    if not finite.all():
        which = ", ".join(_rate_names(unit)[~finite])
        yield f"the rate of {which}, or a derivative of it, is not finite at rest; {remedy}"


def _laws(unit: _Unit, trials: _Trial) -> Iterator[str]:
    slopes = trials.law_slopes[1]
    steered = np.linalg.matrix_rank(slopes[:, _SETTING])
    fixes_frequency = (slopes[:, _W].astype(bool) & ~np.delete(slopes, _W, axis=1).any(axis=1)).any()
    if fixes_frequency and not is_isochronous(unit.model):
        yield "its `rest_laws` fix the frequency, whatever its power; say so with `holds_frequency = True`"
    if is_isochronous(unit.model) and steered > 1:
        yield "it is isochronous, but both its `rest_laws` depend on set points; one must be x.w - 1"
    if unit.model.follows_grid and abs(slopes[:, _W]).max() > _RESTING * abs(slopes).max():
        yield "it follows the grid, but its `rest_laws` depend on the frequency; leave out `follows_grid`"
    if not unit.model.follows_grid and not slopes[:, _W].any():
        yield "its `rest_laws` lack the frequency; if it forms no grid, set `follows_grid = True`"
    if not is_isochronous(unit.model) and not (steered == 2 and slopes[:, _SETTING][:, 0].any()):
        yield "the dispatch cannot steer it: one of its `rest_laws` needs p_set, and the other v_set or q_set"
    left = abs(trials.laws) / abs(trials.law_slopes).max(axis=2).clip(1e-300)
    if left.max() > _RESTING or not steered:
        trial = int(left.max(axis=1).argmax())
        first, second = trials.laws[trial]
        yield (
            f"no set points satisfy its `rest_laws` {_where(trial)}: they give {first:.3g} and {second:.3g}, "
            "where 0 is expected; let them depend on p_set, and on v_set or q_set"
        )


def _voltage(unit: _Unit, trials: _Trial) -> Iterator[str]:
    miss = abs(trials.voltage - trials.expected_voltage)
    if not miss.max() < _RESTING:
        trial = int(miss.argmax())
        yield (
            f"at rest its `voltage` is {miss.max():.3g} pu away from the power flow's: {_where(trial)} it is "
            f"{trials.voltage[trial]:.4f}, where {trials.expected_voltage[trial]:.4f} is expected; "
            "let `rest` give the states that make it `at.voltage`"
        )


def _resting(unit: _Unit, trials: _Trial) -> Iterator[str]:
    excess = abs(trials.rates) * ~trials.limited[:, None] / (1 + abs(trials.slopes).max(axis=2))
    if (moving := excess.max(axis=0) > _RESTING).any():
        laws = "its laws" if has_own_laws(unit.model) else "the droop laws"
        which, worst = ", ".join(_rate_names(unit)[moving]), abs(trials.rates[~trials.limited]).max()
        trial = int(excess.max(axis=1).argmax())
        remedy = _why_it_moves(unit, _Trial(*(each[trial] for each in trials)))
        yield (
            f"it does not rest where {laws} say: {which} moves at up to {worst:.3g} pu/s, where 0 is "
            f"expected; {_where(trial)}, {remedy}"
        )


def _why_it_moves(unit: _Unit, trial: _Trial) -> str:
    """Other values of its own states may stop it; or else other set points, or another frequency too."""
    names, own = _rate_names(unit)[2:], trial.slopes[:, _OWN] * ~trial.by_state[3:]
    if (change := _stopping(trial, own)) is not None:
        worst = int(abs(change).argmax())
        given = trial.x[3 + worst]
        return (
            f"`rest` gives {names[worst]} = {given:.4g}, but `rates` expect {given + change[worst]:.4g}; "
            "correct one of the two"
        )
    remedy = (
        "correct `rest_laws` or `rates`" if has_own_laws(unit.model) else "state its own laws in `rest_laws`"
    )
    if (change := _stopping(trial, np.hstack([own, trial.slopes[:, [-3, -1]]]))) is not None:
        worst = int(abs(change[-2:]).argmax())
        name, given = ("p_set", "v_set")[worst], trial.setting[2 * worst]
        expected = given + change[-2:][worst]
        return f"the laws ask for {name} = {given:.4g}, but `rates` expect {expected:.4g}; {remedy}"
    by_frequency = trial.slopes[:, [1]] + trial.slopes[:, [-4]]
    change = _stopping(trial, np.hstack([own, trial.slopes[:, [-1]], by_frequency]))
    if change is not None and abs(trial.x[1] + change[-1] - 1) < _EXPLAINED * abs(trial.x[1] - 1):
        return (
            f"the laws ask for w = {trial.x[1]:.4g}, but `rates` expect 1; "
            "an isochronous governor needs `holds_frequency = True`"
        )
    return f"no state or set point near by stops it; {remedy}, or say by `limited` that it is at a limit"


def _stopping(trial: _Trial, slopes: Floats) -> Floats | None:
    """The change along these `slopes` [rate, value] that brings all rates to 0, if there is one."""
    size = 1 + abs(trial.slopes).max(axis=1)
    matrix, rates = slopes / size[:, None], trial.rates / size
    change = np.linalg.lstsq(matrix, -rates)[0]
    return change if abs(rates + matrix @ change).max() <= _EXPLAINED * abs(rates).max() else None


def _dormancy(unit: _Unit, trials: _Trial) -> Iterator[str]:
    """Only the loaded trials count, for at no load many a slope is 0."""
    free: Bools = ~trials.limited
    free[0] = False
    if not free.any():
        return
    slopes = trials.slopes[free]
    for k, name in enumerate(unit.states):
        rate, state = 2 + k, 3 + k
        own = slopes[:, rate, state]
        moved = np.delete(slopes[:, rate], state, axis=1).any(axis=1)
        moving = np.delete(slopes[:, :, state], rate, axis=1).any(axis=1) | trials.by_state[free, state]
        idle = ~(moved & moving) & (own <= 0)
        if name in dormant_states(unit.model) and not idle.any():
            yield (
                f"{name} is in `dormant_states`, but at rest it takes part in the dynamics, so J would miss "
                "a mode; take it off that list, or say by `limited` that its limiter acts"
            )
        if name not in dormant_states(unit.model) and (idle & (own == 0)).all():
            yield (
                f"{name} is idle at rest, which gives J an eigenvalue of 0 where a negative one is expected; "
                "if it belongs to a limiter, list it in `dormant_states`"
            )


def _where(trial: int) -> str:
    e, power, _ = _TRIALS[trial]
    return f"at P = {power.real:g}, Q = {power.imag:g} and {abs(e):.4g} pu"
