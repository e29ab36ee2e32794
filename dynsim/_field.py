"""The nonlinear vector field in JAX, written in deviations from an anchor.

An anchor is any point that solves the network. No term is dropped, and none is a difference of large
numbers, so a deviation of 1e-12 is integrated as accurately as one of 1e-2.

Complex arrays carry a leading axis [Re, Im]: XLA's real kernels are several times faster.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dynsim._plant import Plant, Point, Tangent, as_real
from scenarios.base import Complexes, Floats
from scenarios.plant import States

_MOST_SWEEPS = 12


class Field(NamedTuple):
    """The arrays of the vector field. The anchor's have one column a sample; the matrices are shared."""

    states: States
    direction: Array  # [2, dg, 1, column], e / |e|
    magnitude: Array  # [dg, 1, column]
    source_current: Array  # [2, dg, 1, column]
    voltage: Array  # [2, passive, 1, column]
    current: Array  # [2, passive, 1, column]
    rate: Array  # [state, 1, column]
    load_slope: Array  # [2, passive, 1, 1]
    from_sources: Array  # [2 passive, 2 dg]
    from_currents: Array  # [2 passive, 2 passive]
    reduced: Array  # [2 dg, 2 dg]
    gather: Array  # [2 dg, 2 passive]
    gain: Array  # [2, dg, 1, 1]
    coupling: Array  # [state, state], the Jacobian's part that passes through the network


class Response(NamedTuple):
    """What the network does at deviations [state, node in time, column]."""

    remainder: Array  # [state, time, column], N = dx/dt - J dx
    power: Array  # [2, dg, time, column], deviation
    voltage: Array  # [2, passive, time, column], deviation
    residual: Array  # [column], largest current mismatch, pu


def build_field(plant: Plant, anchor: Point, tangent: Tangent, at_rest: bool) -> Field:
    """Call with 64-bit types enabled. `at_rest` says that the anchor's rate is only rounding."""
    g = plant.grid.n_dg
    magnitude = anchor.x[plant.states.voltages]

    def pair(values: Complexes) -> Floats:
        return np.stack([values.real, values.imag])[:, :, None]

    arrays = (
        pair(anchor.voltage[:g] / magnitude),
        magnitude[:, None],
        pair(anchor.current[:g]),
        pair(anchor.voltage[g:]),
        pair(anchor.current[g:]),
        (np.zeros_like(anchor.rate) if at_rest else anchor.rate)[:, None],
        pair(tangent.load_slope[:, None]),
        tangent.from_sources,
        plant.loaded_impedance(tangent),
        as_real(plant.reduced),
        as_real(plant.gather),
        np.diag(plant.gain[plant.states.droops]).reshape(2, g, 1, 1),
        tangent.jacobian - plant.droop,
    )
    return Field(plant.states, *jax.device_put(arrays))


def respond(field: Field, dx: Array, tolerance: ArrayLike) -> Response:
    """Solve the network at deviations dx, to a current mismatch of `tolerance` [column]."""
    states = field.states
    angle = jnp.concatenate([jnp.zeros_like(dx[:1]), dx[states.angles]])
    magnitude = field.magnitude + dx[states.voltages]
    # e^(j angle) - 1 = 2 t (j - t) / (1 + t^2) with t = tan(angle / 2)
    half = jnp.tan(angle / 2)
    chord = 2 * half / (1 + half**2) * magnitude
    de = _times(field.direction, jnp.stack([dx[states.voltages] - chord * half, chord]))
    dv, di, residual = _solve_network(field, de, tolerance)
    d_current = _apply(field.reduced, de) + _apply(field.gather, di)
    power = _times_conjugate(de, field.source_current + d_current)
    power += _times_conjugate(field.direction * field.magnitude, d_current)
    by_p, by_q = field.gain * power
    forcing = states.joined(jnp.zeros_like(dx[states.angles]), by_p, by_q, jnp)
    return Response(field.rate + forcing - jnp.tensordot(field.coupling, dx, 1), power, dv, residual)


def _solve_network(field: Field, de: Array, tolerance: ArrayLike) -> tuple[Array, Array, Array]:
    """Z-bus sweeps on the part of the loads' current that the tangent misses: Newton with a kept matrix.

    dv = from_sources de + from_currents excess solves the linear network exactly for the currents
    load_slope conj(dv) + excess, so the change of `excess` in a sweep is the current mismatch.
    """
    predicted = _apply(field.from_sources, de)

    def linear_current(dv: Array) -> Array:
        return _times_conjugate(field.load_slope, dv)

    def measure(dv: Array, assumed: ArrayLike) -> tuple[Array, Array, Array]:
        # conj(s / (v + dv)) - conj(s / v) = -i conj(dv / (v + dv))
        v = field.voltage + dv
        di = -_times(field.current, _times_conjugate(v, dv)) / (v[0] ** 2 + v[1] ** 2)
        excess = di - linear_current(dv)
        return dv, excess, jnp.abs(excess - assumed).max(axis=(0, 1, 2), initial=0.0)

    def unfinished(carry: tuple) -> Array:
        sweeps, _, _, residual = carry
        return (sweeps < _MOST_SWEEPS) & jnp.any(residual > tolerance)

    def sweep(carry: tuple) -> tuple:
        sweeps, _, excess, _ = carry
        return sweeps + 1, *measure(predicted + _apply(field.from_currents, excess), excess)

    _, dv, excess, residual = jax.lax.while_loop(unfinished, sweep, (0, *measure(predicted, 0.0)))
    return dv, linear_current(dv) + excess, residual


def _times(a: Array, b: Array) -> Array:
    return jnp.stack([a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]])


def _times_conjugate(a: Array, b: Array) -> Array:
    return jnp.stack([a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]])


def _apply(matrix: Array, z: Array) -> Array:
    columns = z.shape[2] * z.shape[3]
    return (matrix @ z.reshape(matrix.shape[1], columns)).reshape(2, len(matrix) // 2, *z.shape[2:])
