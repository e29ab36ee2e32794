"""The plain twin of the plant: the paper's equations as they read, under diffrax's adaptive solvers.

It takes nothing from the fast path's vector field, so that each checks the other.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dynsim._network import DetailedNetwork
from dynsim._plant import Plant
from dynsim._point import Drive, Point, Tangent
from dynsim._segment import NODES, Segment, Stepper
from dynsim._sources import Models
from scenarios.base import Floats
from scenarios.plant import LoadLaw, States

_TOLERANCE = 1e-8  # of a step, relative to the deviation
_FADED = 1e-3  # of the amplitude: down to here the tolerance follows the deviation
_ROUNDING = 1e-14  # pu: absolute states and voltages know no better
_RESOLUTION = 1.0  # rad of the fastest oscillation in a step
_STIFF = 300.0  # the fastest mode's rate times the longest step, from which an implicit solver pays
_MOST_SWEEPS, _MOST_STEPS = 20_000, 4096


class Lines(NamedTuple):
    a: Array  # [branch, node], the incidence
    r: Array  # [branch]
    x: Array  # [branch]
    b: Array  # [branch, loop]
    h: Array  # [branch, passive], the paths of load current
    through: Array  # [branch, dg + loop]; just [0, B] unless a loop has no inductance
    shunt: Array  # [node]
    shares: Array  # [dg], of w_s


class Model(NamedTuple):
    states: States
    w_b: float
    kp: Array
    kq: Array
    fp: Array
    fq: Array
    p_set: Array
    q_set: Array
    v_set: Array
    y: Array  # [node, node], the sources first
    z: Array  # [passive, passive], the inverse of y among the other nodes
    lines: Lines | None
    law: LoadLaw | None
    models: Models | None  # if any source is no droop source


def equations(m: Model, x: Array, s: Array, near: Array) -> tuple[Array, Array, Array, Array]:
    """dx/dt, the DGs' power, the other nodes' voltages and their mismatch, under injections s [node]."""
    g, w, volt = m.states.n_dg, x[m.states.frequencies], x[m.states.voltages]
    e = m.models.voltages(x) if m.models else volt * jnp.exp(1j * jnp.append(0.0, x[m.states.angles]))

    def injected(v: Array, nodes: slice) -> Array:
        return (
            s[nodes] + m.law.at(jnp.abs(v), m.lines.shares @ w - 1, nodes=nodes)
            if m.law and m.lines
            else s[nodes]
        )

    if m.lines:
        current, d_zeta, v, mismatch = _detailed_network(
            m.lines, m.w_b, e, w, m.states.zeta(x), injected, near
        )
    else:
        v, mismatch = _settled(lambda v: m.z @ (jnp.conj(s[g:] / v) - m.y[g:, :g] @ e), near)
        current, d_zeta = m.y[:g] @ jnp.append(e, v), jnp.zeros(0)
    power = e * jnp.conj(current) - injected(e, slice(g))
    if m.models:
        rates = m.models.rates(x, power, jnp.stack([m.p_set, m.q_set, m.v_set], axis=1))
        return rates.at[m.states.loops].set(jnp.append(d_zeta.real, d_zeta.imag)), power, v, mismatch

    d_alpha = m.w_b * (w[1:] - w[0])
    d_w = m.fp * (m.kp * (m.p_set - power.real) - (w - 1))
    d_volt = m.fq * (m.kq * (m.q_set - power.imag) - (volt - m.v_set))
    return m.states.joined(d_alpha, d_w, d_volt, d_zeta.real, d_zeta.imag, xp=jnp), power, v, mismatch


def _detailed_network(
    n: Lines,
    w_b: float,
    e: Array,
    w: Array,
    zeta: Array,
    injected: Callable[[Array, slice], Array],
    near: Array,
) -> tuple[Array, Array, Array, Array]:
    g, w_s = len(e), n.shares @ w

    def i(v: Array) -> Array:
        return n.through @ jnp.append(e, zeta) + n.h @ (
            jnp.conj(injected(v, slice(g, None)) / v) - n.shunt[g:] * v
        )

    v, mismatch = _settled(lambda v: n.h.conj().T @ ((n.r + 1j * w_s * n.x) * i(v) - n.a[:, :g] @ e), near)
    inductance = n.b.conj().T * n.x @ n.b
    d_zeta = w_b * (
        jnp.linalg.solve(inductance, n.b.conj().T @ (n.a[:, :g] @ e - n.r * i(v))) - 1j * w[0] * zeta
    )
    return n.a[:, :g].conj().T @ i(v) + n.shunt[:g] * e, d_zeta, v, mismatch


def _settled(sweep: Callable[[Array], Array], near: Array) -> tuple[Array, Array]:
    """The fixed point of Z-bus sweeps, and their last change. NaN if they move away again: a collapse."""

    def closing_in(carry: tuple) -> Array:
        count, _, change, least = carry
        return (count < _MOST_SWEEPS) & (change > _ROUNDING) & (change < 2 * least)

    def again(carry: tuple) -> tuple:
        count, v, _, least = carry
        change = jnp.abs(jax.lax.stop_gradient((swept := sweep(v)) - v)).max(initial=0.0)
        return count + 1, swept, change, jnp.minimum(change, least)

    _, v, change, _ = jax.lax.while_loop(closing_in, again, (0, near, jnp.ones(()), jnp.ones(())))
    return jnp.where(change <= _ROUNDING, sweep(v), jnp.nan), change


@partial(jax.jit, static_argnames="stiff")
def _solve(m: Model, t: Array, longest: float, columns: tuple, stiff: bool) -> tuple[Array, ...]:
    def one(anchor: Array, s: Array, near: Array, dx: Array, atol: Array) -> tuple[Array, ...]:
        def norm(error: Array) -> Array:
            return jnp.abs(error).max()

        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda _, dx, __: equations(m, anchor + dx, s, near)[0]),
            diffrax.Kvaerno5() if stiff else diffrax.Tsit5(),
            t0=0.0,
            t1=t[-1],
            dt0=jnp.minimum(t[0], longest),
            y0=dx,
            saveat=diffrax.SaveAt(ts=t),
            stepsize_controller=diffrax.PIDController(
                _TOLERANCE,
                atol,
                norm,
                dtmin=1e-4 * jnp.minimum(t[0], longest),
                dtmax=longest,
                force_dtmin=False,
            ),
            max_steps=_MOST_STEPS,
            adjoint=diffrax.ForwardMode(),
            throw=False,
        )
        _, *network = jax.vmap(lambda dx: equations(m, anchor + dx, s, near))(solution.ys)
        return solution.ys, *network, solution.stats["num_accepted_steps"]

    return jax.vmap(one, in_axes=-1, out_axes=-1)(*columns)


def twin_model(plant: Plant, drive: Drive) -> Model:
    grid, target, y = plant.grid, drive.set_points, plant.grid.admittance.toarray()
    gains, z = (grid.kp, grid.kq, grid.filter_p, grid.filter_q), np.linalg.inv(y[grid.n_dg :, grid.n_dg :])
    lines, network = None, plant.network
    if (own := grid.branches) and isinstance(network, DetailedNetwork):
        wiring = own.incidence.toarray(), own.static, own.reactance, own.loops, network.paths, network.through
        lines = Lines(*jax.device_put((*wiring, own.shunt, grid.frequency_shares)))
    return Model(
        grid.states,
        grid.w_base,
        *jax.device_put((*gains, target.p, target.q, target.v, y, z, lines, drive.law, plant.models)),
    )


def twin_stepper(plant: Plant, drive: Drive, anchor: Point, tangent: Tangent) -> Stepper:
    """The tangent only chooses the solver and its longest step."""
    model, near, modes = (
        twin_model(plant, drive),
        anchor.voltage[plant.grid.n_dg :],
        np.linalg.eigvals(tangent.jacobian),
    )
    swinging = abs(modes[abs(modes.imag) > -3 * modes.real])  # the others fade within half a swing
    longest = _RESOLUTION / swinging.max(initial=max(abs(modes).min(), 1e-3))
    stiff = bool(abs(modes).max() * longest > _STIFF)
    faded = 1.0 if stiff else _FADED  # an implicit stage cannot be solved so near to rounding

    def take(spacing: float, amplitude: Floats, dx: Floats, steps: int, observe: bool) -> Segment:
        t, atol = (
            spacing * np.arange(1, steps * NODES + 1),
            np.maximum(faded * _TOLERANCE * amplitude, _ROUNDING),
        )
        columns = anchor.x, drive.injection, near, dx, atol / plant.weight.max()
        solved = _solve(model, t, longest, columns, stiff)
        path, power, voltage, mismatch, count = map(np.asarray, solved)
        # Each accepted step is within the tolerance; a step that diffrax did not reach is infinitely wrong.
        reached = np.isfinite(path).all(axis=1).reshape(steps, NODES, -1).all(axis=1)
        error = np.where(reached, _TOLERANCE * count / steps, np.inf)
        residual = (
            np.nan_to_num(mismatch - _ROUNDING, nan=np.inf).clip(0).reshape(steps, NODES, -1).max(axis=1)
        )
        change = np.concatenate([power - anchor.power, voltage - near], axis=1)
        return Segment(path, error, residual, np.stack([change.real, change.imag], axis=1))

    return take
