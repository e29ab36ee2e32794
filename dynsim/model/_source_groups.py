"""The sources' own equations on NumPy arrays, whose first axis is one of columns.

They are compiled for each group of like sources, and not for each plant. So all the plants that outages and
commitment make of one case share that code.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dynsim.model._limiters import corrected, limited_rates
from dynsim.model._sources import Models
from scenarios.base import Bools, Complexes, Floats, Ints
from scenarios.plant import Grid, Sources, batched
from scenarios.sources import SourceModel


def _rates(source: Sources, x: Array, power: Array, w_s: Array, setting: Array) -> Array:
    """A plant with limiters has their pieces after the set points."""
    law = limited_rates if len(setting) > 3 else Sources.free_rates
    return law(source, x, power, w_s, setting)


def _limited(source: Sources, x: Array, power: Array, w_s: Array, setting: Array) -> Array | None:
    handed = corrected(source, x, power, w_s, setting) if len(setting) > 3 else source.handed(x, setting)
    return source.limited(x, power, w_s, handed)


def _slopes(source: Sources, x: Array, power: Array, w_s: Array, setting: Array) -> tuple[Array, Array]:
    """The rates by (its states, P, Q, w_s), and e by its states."""

    def both(z: Array) -> tuple[Array, Array]:
        return _rates(source, z[:-3], z[-3] + 1j * z[-2], z[-1], setting), source.voltage(z[:-3])

    rates, e = jax.jacfwd(both)(jnp.append(x, jnp.array([power.real, power.imag, w_s])))
    return rates, e[:-3]


_all_rates, _all_limited, _all_slopes = (
    batched(jax.vmap(each, (0, 0, 0, None, 0))) for each in (_rates, _limited, _slopes)
)
_all_voltages, _all_rests = batched(jax.vmap(Sources.voltage)), batched(jax.vmap(Sources.rest))


class _Group(NamedTuple):
    sources: Sources
    members: Ints  # [source]
    places: Ints  # [source, its state]; the first DG's angle stands after all states


class SourceGroups:
    """States are [column, state], outputs [column, source] and set points [column, source, ...]."""

    def __init__(self, grid: Grid) -> None:
        self.models = models = Models.of(grid)
        self._states = grid.states
        self._groups = [
            _Group(replace(group, dgs=()), np.array(group.dgs), grid.states.of_sources(np.array(group.dgs)))
            for group in models.groups
        ]

    @cached_property
    def _host_voltages(self) -> list[Callable[[np.ndarray], np.ndarray] | None]:
        return [group.sources.host_voltage() for group in self._groups]

    @cached_property
    def _with_limits(self) -> list[_Group]:
        """A model's `limited` may say that it has none with these keys."""
        x, power = self._states.filled(1.0)[None], np.zeros((1, self._states.n_source), complex)
        setting = np.ones((*power.shape, 3))
        candidates = [
            group for group in self._groups if group.sources.model.limited is not SourceModel.limited
        ]
        return [
            each for each in candidates if _all_limited(*self._given(each, x, power, setting)) is not None
        ]

    def _given(self, group: _Group, x: Floats, power: Complexes, setting: Floats) -> tuple:
        w_s = x[:, self._states.frequencies] @ self.models.shares
        return group.sources, _own(group, x), power[:, group.members], w_s, setting[:, group.members]

    def voltages(self, x: Floats) -> Complexes:
        e = np.empty((len(x), self._states.n_source), complex)
        for group, on_host in zip(self._groups, self._host_voltages, strict=True):
            own = _own(group, x)
            if on_host:
                e[:, group.members] = on_host(own.transpose(2, 0, 1))
            else:
                e[:, group.members] = _all_voltages(group.sources, own)
        return e

    def rates(self, x: Floats, power: Complexes, setting: Floats) -> Floats:
        """dx/dt, but for the loops."""
        rates, w = np.zeros(x.shape), x[:, self._states.all_frequencies]
        rates[:, self._states.all_angles] = self.models.w_base * (w[:, 1:] - w[:, :1])
        for group in self._groups:
            rates[:, group.places[:, 1:]] = _all_rates(*self._given(group, x, power, setting))
        return rates

    def limited(self, x: Floats, power: Complexes, setting: Floats) -> Bools | None:
        """[column, source] which sit at a limit; None if none has one."""
        if not self._with_limits:
            return None
        found = np.zeros(power.shape, bool)
        for group in self._with_limits:
            found[:, group.members] = _all_limited(*self._given(group, x, power, setting))
        return found

    def slopes(self, x: Floats, power: Complexes, setting: Floats) -> tuple[Floats, Floats, Complexes]:
        """For one column: the rates by x [state, state] and by [P; Q] [state, 2 source], and e by x."""
        states, n, count = self._states, x.shape[1], power.shape[1]
        by_x, by_power, by_w_s = np.zeros((n, n + 1)), np.zeros((n, 2 * count)), np.zeros(n)
        de = np.zeros((count, n + 1), complex)
        for group in self._groups:
            (own,), (of_e,) = _all_slopes(*self._given(group, x, power, setting))
            rates, members = group.places[:, 1:], group.members[:, None]
            by_x[rates[..., None], group.places[:, None]] = own[..., :-3]
            by_power[rates, members], by_power[rates, count + members] = own[..., -3], own[..., -2]
            by_w_s[rates] = own[..., -1]
            de[members, group.places] = of_e
        by_x[:, states.frequencies] += np.outer(by_w_s, self.models.shares)
        by_x[states.all_angles, states.all_frequencies[1:]] = self.models.w_base
        by_x[states.all_angles, states.frequencies.start] = -self.models.w_base
        return by_x[:, :n], by_power, de[:, :n]

    def unloaded(self, x: Floats, setting: Floats) -> Floats:
        """x with the sources' own states as they would rest without a current."""
        x = x.copy()
        for group in self._groups:
            own = _own(group, x)
            e, w = own[..., 2] + 0j, own[..., 1]
            rest = _all_rests(group.sources, e, 0 * e, w, setting[:, group.members, :3])
            x[:, group.places[:, 3 : rest.shape[2]]] = rest[..., 3:]
        return x


def _own(group: _Group, x: Floats) -> Floats:
    """[column, source, its state]"""
    own = x.take(group.places, axis=1, mode="clip")
    own[:, group.members == 0, 0] = 0
    return own
