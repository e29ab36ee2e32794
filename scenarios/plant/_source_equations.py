"""The source models' equations as JAX functions of flat states, for the dispatcher and the simulator alike.

A source's vector is (alpha, w, V, its own states). Voltages, currents and powers are on the grid's base, and
phasors in the first DG's frame. Call everything here with 64-bit types enabled.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scenarios.base import Floats, compiled, use_compile_cache
from scenarios.plant._branches import inductance
from scenarios.plant._conditions import SETS_KEPT
from scenarios.plant._grid import Grid
from scenarios.plant._states import own_names
from scenarios.sources import SourceModel, Terminal, host_keys, made_isochronous

_COLUMNS = 128
_NEWTON_STEPS = 4


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["keys", "per_unit", "w_base", "inductance", "reference_s"],
    meta_fields=["model", "fixed", "names", "renewable", "dgs"],
)
@dataclass(frozen=True)
class Sources:
    """DGs that share one compiled model. Their numbers are variables, so other gains need no compiling.

    The arrays are over `dgs`. The methods are for one DG: map them with `jax.vmap`.

    With `isochronous = true` a last state takes the place of P*. It follows the power, so the droop fades and
    the frequency returns. Unlike an integral of the frequency's error, it cannot wind up at a ceiling:

        isochronous_s dp_ref/dt = P - p_ref
    """

    model: type[SourceModel]
    fixed: tuple[tuple[str, Any], ...]  # the keys that are no floats
    names: tuple[str, ...]  # of the model's own states
    renewable: bool  # whether they are renewables
    dgs: tuple[int, ...]  # positions among the grid's sources
    keys: dict[str, Any]
    per_unit: Any  # from the grid's power base to the DG's
    w_base: Any
    inductance: Any  # the part of `coupling_x_pu` that follows the frequency
    reference_s: Any  # `isochronous_s`; None unless they are made isochronous

    @property
    def _dg(self) -> SourceModel:
        return self.model.model_construct(**dict(self.fixed), **self.keys)

    @property
    def governor(self) -> int | None:
        """Where its `governor_state` stands in its vector."""
        if self.model.governor_state not in self.names:
            return None
        return self._position_after(self.names[: self.names.index(self.model.governor_state)])

    @property
    def dormant(self) -> list[int]:
        """Where its dormant states stand in its vector."""
        return [
            position
            for k, name in enumerate(self.names)
            if name in self.model.dormant_states
            for position in range(
                self._position_after(self.names[:k]), self._position_after(self.names[: k + 1])
            )
        ]

    def _position_after(self, names: tuple[str, ...]) -> int:
        return 3 + sum(2 if name in self.model.phasors else 1 for name in names)

    def scaled(self, factors: dict[str, Array]) -> "Sources":
        """With factors on those of these keys that it has."""
        return replace(self, keys={key: value * factors.get(key, 1) for key, value in self.keys.items()})

    def _named(self, x: Array | np.ndarray) -> SimpleNamespace:
        rest, named = iter(x[3:]), dict.fromkeys(self.model.line_states, 0.0) | {"w": x[1], "v": x[2]}
        for name in self.names:
            named[name] = next(rest) + 1j * next(rest) if name in self.model.phasors else next(rest)
        return SimpleNamespace(**named)

    def _flat(self, named: dict[str, Any], names: tuple[str, ...], method: str) -> list[Array]:
        if set(named) - set(self.model.line_states).difference(names) != set(names):
            raise ValueError(
                f"`{method}` gives {', '.join(named) or 'nothing'}, not {', '.join(names) or 'nothing'}"
            )
        parts = []
        for name in names:
            value = jnp.asarray(named[name]) + 0.0
            if value.ndim or (jnp.iscomplexobj(value) and name not in self.model.phasors):
                raise ValueError(
                    f"`{method}` must give one number for {name}, and a real one unless it is in `phasors`"
                )
            parts += [value.real, value.imag] if name in self.model.phasors else [value]
        return parts

    def _terminal(self, voltage: Array, power: Array, w_s: Array, setting: Array) -> Terminal:
        power, (p_set, q_set) = power * self.per_unit, setting[:2] * self.per_unit
        current = jnp.conj(power / voltage)
        reactance = self.keys["coupling_x_pu"] + (w_s - 1) * self.inductance
        return Terminal(
            voltage=voltage,
            current=current,
            p=power.real,
            q=power.imag,
            p_set=p_set,
            q_set=q_set,
            v_set=setting[2],
            w_s=w_s,
            w_base=self.w_base,
            terminal_voltage=voltage - (self.keys["coupling_r_pu"] + 1j * reactance) * current,
        )

    def handed(self, x: Array, setting: Array) -> Array:
        """(P*, Q*, V*) as its model is given them, for those that were dispatched."""
        if self.reference_s is None:
            return setting[:3]
        return setting[:3].at[0].set(x[self._position_after(self.names)] / self.per_unit)

    def voltage(self, x: Array) -> Array:
        return self._dg.voltage(self._named(x)) * jnp.exp(1j * x[0])

    def host_voltage(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """`voltage` of all of them on NumPy's arrays [state, ..., dg], where that needs no JAX."""
        if (
            self.model.voltage is not SourceModel.voltage
            and self.model.__module__.split(".")[0] != "scenarios"
        ):
            return None  # another's code may call JAX
        dg = jax.tree.map(np.asarray, self)._dg
        return lambda x: dg.voltage(self._named(x)) * np.exp(1j * x[0])

    def rates(self, x: Array, power: Array, w_s: Array, handed: Array) -> Array:
        """Of all its states but the angle, under the set points that it is `handed`."""
        dg, named = self._dg, self._named(x)
        at = self._terminal(dg.voltage(named), power, w_s, handed)
        rates = self._flat(dg.rates(named, at), ("w", "v", *self.names), "rates")
        if self.reference_s is not None:
            rates.append((at.p - x[self._position_after(self.names)]) / self.reference_s)
        return jnp.stack(rates)

    def free_rates(self, x: Array, power: Array, w_s: Array, setting: Array) -> Array:
        """The same where no ceiling acts, under the set points that were dispatched."""
        return self.rates(x, power, w_s, self.handed(x, setting))

    def limited(self, x: Array, power: Array, w_s: Array, handed: Array) -> Array | None:
        dg, named = self._dg, self._named(x)
        return dg.limited(named, self._terminal(dg.voltage(named), power, w_s, handed))

    def rest(self, e: Array, current: Array, w: Array, setting: Array) -> Array:
        """Its vector at the equilibrium with this voltage, current and frequency."""
        dg, power = self._dg, e * jnp.conj(current)
        if self.reference_s is not None:
            setting = setting.at[0].set(power.real)
        frame = dg.rest_frame(self._terminal(e, power, w, setting))
        x, alpha = SimpleNamespace(w=w, v=jnp.abs(frame)), jnp.angle(frame)
        own = dict(dg.rest(x, self._terminal(e * jnp.exp(-1j * alpha), power, w, setting)))
        states = [alpha, w, own.pop("v", x.v), *self._flat(own, self.names, "rest")]
        if self.reference_s is not None:
            states.append(power.real * self.per_unit)
        return jnp.stack(states)

    def laws(self, given: Array) -> Array:
        """Its two laws at rest, its angle ahead of e, and its V, for (|e|, P, Q, w, P*, Q*, V*)."""
        e, power, w, setting = given[0] + 0j, given[1] + 1j * given[2], given[3], given[4:]
        x = self.rest(e, jnp.conj(power / e), w, setting)
        at = self._terminal(e * jnp.exp(-1j * x[0]), power, w, self.handed(x, setting))
        laws = [jnp.asarray(law) + 0.0 for law in self._dg.rest_laws(self._named(x), at)]
        if len(laws) != 2 or any(law.ndim or jnp.iscomplexobj(law) for law in laws):
            raise ValueError("`rest_laws` must give two real numbers")
        return jnp.stack([*laws, x[0], x[2]])


@lru_cache(maxsize=SETS_KEPT)
def source_groups(grid: Grid) -> tuple[Sources, ...]:
    use_compile_cache()
    members: dict[tuple, list[int]] = {}
    for i, dg in enumerate(grid.sources):
        fixed = [
            (key, _frozen(value))
            for key, value in dg
            if key not in ("bus", "cost", *host_keys(dg)) and not _is_float(dg, key)
        ]
        kind = type(dg), tuple(fixed), own_names(dg, grid.case), made_isochronous(dg), i >= grid.n_dg
        members.setdefault(kind, []).append(i)

    def group(kind: tuple, dgs: list[int]) -> Sources:
        own = [grid.sources[i] for i in dgs]
        keys = {
            key: np.array([getattr(dg, key) for dg in own], float)
            for key, _ in own[0]
            if _is_float(own[0], key) and key not in host_keys(own[0])
        }
        model, fixed, names, isochronous, renewable = kind
        return Sources(
            model=model,
            fixed=fixed,
            names=names,
            renewable=renewable,
            dgs=tuple(dgs),
            keys=keys,
            per_unit=grid.base_kva / keys["droop_base_kva"],
            w_base=np.full(len(dgs), grid.w_base),
            inductance=inductance(grid.case, keys["coupling_r_pu"] + 1j * keys["coupling_x_pu"]),
            reference_s=np.array([dg.isochronous_s for dg in own]) if isochronous else None,
        )

    with jax.enable_x64(True):  # or every call would send each of their numbers again
        return jax.device_put(tuple(group(kind, dgs) for kind, dgs in members.items()))


def _is_float(dg: SourceModel, key: str) -> bool:
    return isinstance(getattr(dg, key), float) or type(dg).model_fields[key].annotation is float


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def batched(function: Callable[..., Any]) -> Callable[..., Any]:
    """function(shared, *arrays), compiled, for NumPy arrays with a further first axis of any length.

    JAX compiles for each shape, so they go in one at a time or padded to blocks of one size.
    """

    def each_row(shared: Any, *arrays: Array) -> Any:
        return jax.vmap(partial(function, shared))(*arrays)

    of_one, of_a_block = compiled(each_row, light=True), compiled(each_row)

    def call(shared: Any, *arrays: np.ndarray) -> Any:
        count = len(arrays[0])
        with jax.enable_x64(True):
            if count == 1:
                return jax.tree.map(np.array, of_one(shared, *arrays))
            padded = np.minimum(np.arange(_COLUMNS * math.ceil(count / _COLUMNS)), count - 1)
            rows = padded.reshape(-1, _COLUMNS)
            blocks = [of_a_block(shared, *(each[block] for each in arrays)) for block in rows]
        return jax.tree.map(
            lambda *parts: np.concatenate([np.asarray(part) for part in parts])[:count], *blocks
        )

    return call


def _idle_v_set(source: Sources, voltage: Array) -> Array:
    def closer(_: int, v_set: Array) -> Array:
        def laws(v_set: Array) -> Array:
            return source.laws(jnp.array([voltage, 0, 0, 1, 0, 0, v_set]))[:2]

        left, slope = jax.jvp(laws, (v_set,), (1.0,))
        return v_set - left @ slope / jnp.maximum(slope @ slope, 1e-300)

    return jax.lax.fori_loop(0, _NEWTON_STEPS, closer, voltage)


_idle_v_sets = batched(jax.vmap(_idle_v_set))


def idle_v_sets(grid: Grid, voltage: Floats) -> Floats:
    """[dg] the V* at which each carries no current on this `voltage` [dg] of its bus, where P* = Q* = 0."""
    v_set = np.array(voltage, float)
    for group in source_groups(grid):
        if group.dgs[0] in grid.own_laws:
            dgs = list(group.dgs)
            (v_set[dgs],) = _idle_v_sets(replace(group, dgs=()), v_set[None, dgs])
    return v_set
