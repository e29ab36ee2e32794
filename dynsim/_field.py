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

from dynsim._network import DynamicNetwork, as_real
from dynsim._plant import Plant, Point, Tangent
from scenarios.base import Complexes, Floats
from scenarios.plant import States

_MOST_SWEEPS = 12


class Lines(NamedTuple):
    """What line dynamics add to a `Field`."""

    w_base: Array
    zeta: Array  # [2, loop, 1, column]
    first_frequency: Array  # [1, column]
    shares: Array  # [state], of w_s
    shunt: Array  # [2, passive, 1, 1]
    from_slip: Array  # [2, passive, 1, 1]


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
    from_ports: Array  # [2 passive, 2 port]
    from_currents: Array  # [2 passive, 2 passive], or twice as wide with `lines`
    reduced: Array  # [2 port, 2 port]
    gather: Array  # [2 port, 2 passive]
    gain: Array  # [2, dg, 1, 1]
    coupling: Array  # [state, state], the Jacobian's part that passes through the network
    lines: Lines | None


class Response(NamedTuple):
    """What the network does at deviations [state, node in time, column]."""

    remainder: Array  # [state, time, column], N = dx/dt - J dx
    power: Array  # [2, dg, time, column], deviation
    voltage: Array  # [2, passive, time, column], deviation
    residual: Array  # [column], largest current mismatch, pu


def build_field(plant: Plant, anchor: Point, tangent: Tangent, at_rest: bool) -> Field:
    """Call with 64-bit types enabled. `at_rest` says that the anchor's rate is only rounding."""
    g, network = plant.grid.n_dg, plant.network
    magnitude = anchor.x[plant.states.voltages]

    def pair(values: Complexes) -> Floats:
        return np.stack([values.real, values.imag])[:, :, None]

    arrays = (
        pair(anchor.voltage[:g] / magnitude),
        magnitude[:, None],
        pair(anchor.current[:g]),
        pair(anchor.voltage[g:]),
        pair(plant.load_current(anchor)),
        (np.zeros_like(anchor.rate) if at_rest else anchor.rate)[:, None],
        pair(tangent.load_slope[:, None]),
        tangent.from_ports[:, : 2 * len(network.reduced)],
        plant.loaded_impedance(tangent),
        as_real(network.reduced),
        as_real(network.gather),
        np.diag(plant.gain[plant.states.droops]).reshape(2, g, 1, 1),
        tangent.jacobian - plant.droop,
    )
    lines = None
    if isinstance(network, DynamicNetwork):
        zeta, first = pair(plant.states.zeta(anchor.x)), anchor.x[plant.states.frequencies][:1]
        own = pair(network.shunt[:, None]), tangent.from_ports[:, -1].reshape(2, -1, 1, 1)
        lines = Lines(*jax.device_put((plant.grid.w_base, zeta, first, plant.slip_shares, *own)))
    return Field(plant.states, *jax.device_put((*arrays, lines)))


def respond(field: Field, dx: Array, tolerance: ArrayLike) -> Response:
    """Solve the network at deviations dx, to a current mismatch of `tolerance` [column]."""
    states = field.states
    angle = jnp.concatenate([jnp.zeros_like(dx[:1]), dx[states.angles]])
    magnitude = field.magnitude + dx[states.voltages]
    # e^(j angle) - 1 = 2 t (j - t) / (1 + t^2) with t = tan(angle / 2)
    half = jnp.tan(angle / 2)
    chord = 2 * half / (1 + half**2) * magnitude
    de = _times(field.direction, jnp.stack([dx[states.voltages] - chord * half, chord]))
    du, dzeta = de, dx[states.loops].reshape(2, states.n_loop, *dx.shape[1:])
    if field.lines:
        du = jnp.concatenate([de, dzeta], axis=1)
    dv, dj, residual = _solve_network(field, du, dx, tolerance)

    out = _apply(field.reduced, du) + _apply(field.gather, dj)
    d_current, loops = out[:, : states.n_dg], []
    if lines := field.lines:
        first = dx[states.frequencies.start]
        re, im = (lines.first_frequency + first) * dzeta + first * lines.zeta  # the change of w_1 zeta
        loops = [lines.w_base * (out[0, states.n_dg :] + im), lines.w_base * (out[1, states.n_dg :] - re)]
    power = _times_conjugate(de, field.source_current + d_current)
    power += _times_conjugate(field.direction * field.magnitude, d_current)
    by_p, by_q = field.gain * power
    forcing = states.joined(jnp.zeros_like(dx[states.angles]), by_p, by_q, *loops, xp=jnp)
    return Response(field.rate + forcing - jnp.tensordot(field.coupling, dx, 1), power, dv, residual)


def _solve_network(field: Field, du: Array, dx: Array, tolerance: ArrayLike) -> tuple[Array, Array, Array]:
    """Z-bus sweeps on the part of the loads' current that the tangent misses: Newton with a kept matrix.

    dv = from_ports du + from_currents excess solves the linear network exactly for the currents
    load_slope conj(dv) + excess, so the change of `excess` in a sweep is the current mismatch. Under line
    dynamics the product of the changes of slip and current is a further excess.
    """
    predicted, lines, m = _apply(field.from_ports, du), field.lines, field.voltage.shape[1]
    if lines:
        slip = jnp.tensordot(lines.shares, dx, 1)
        predicted += lines.from_slip * slip

    def linear_current(dv: Array) -> Array:
        current = _times_conjugate(field.load_slope, dv)
        return current - _times(lines.shunt, dv) if lines else current

    def measure(dv: Array, assumed: ArrayLike) -> tuple[Array, Array, Array]:
        # conj(s / (v + dv)) - conj(s / v) = -i conj(dv / (v + dv))
        v = field.voltage + dv
        di = -_times(field.current, _times_conjugate(v, dv)) / (v[0] ** 2 + v[1] ** 2)
        excess = di - _times_conjugate(field.load_slope, dv)
        if lines:
            excess = jnp.concatenate([excess, slip * (linear_current(dv) + excess)], axis=1)
        return dv, excess, jnp.abs(excess - assumed).max(axis=(0, 1, 2), initial=0.0)

    def unfinished(carry: tuple) -> Array:
        sweeps, _, _, residual = carry
        return (sweeps < _MOST_SWEEPS) & jnp.any(residual > tolerance)

    def sweep(carry: tuple) -> tuple:
        sweeps, _, excess, _ = carry
        return sweeps + 1, *measure(predicted + _apply(field.from_currents, excess), excess)

    _, dv, excess, residual = jax.lax.while_loop(unfinished, sweep, (0, *measure(predicted, 0.0)))
    return dv, linear_current(dv) + excess[:, :m], residual


def _times(a: Array, b: Array) -> Array:
    return jnp.stack([a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]])


def _times_conjugate(a: Array, b: Array) -> Array:
    return jnp.stack([a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]])


def _apply(matrix: Array, z: Array) -> Array:
    columns = z.shape[2] * z.shape[3]
    return (matrix @ z.reshape(matrix.shape[1], columns)).reshape(2, len(matrix) // 2, *z.shape[2:])
