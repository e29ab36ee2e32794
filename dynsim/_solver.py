"""A diffrax solver: exponential collocation on five equally spaced nodes, for many samples at once.

The linear part of dx/dt = J dx + N(dx) is propagated exactly, so stiff modes set no limit on the step
and a growing mode grows however long the step is. N is iterated to consistency at the nodes.
"""

from functools import partial
from typing import Any, ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dynsim._compile_cache import use_compile_cache
from dynsim._field import Field, respond
from dynsim._weights import NODES, Weights
from scenarios.base import Floats

STEP_TOLERANCE = 1e-6  # error of one step, relative to the response's amplitude
NETWORK_TOLERANCE = 1e-6  # current mismatch in pu, relative to the same
_ITERATION_SHARE = 0.02  # of the step's tolerance: this error has the same sign step after step
_MOST_ITERATIONS = 8
_FOURTH_DIFFERENCE = np.array([-4.0, 6.0, -4.0, 1.0])[:, None]


class Segment(NamedTuple):
    """Consecutive steps of equal length. Time runs over the nodes after the start."""

    dx: Floats  # [time, state, column]
    error: Floats  # [step, column], estimated, relative to the amplitude
    residual: Floats  # [step, column], pu
    observed: Floats  # [time, 2, dg + passive, column], DG power and voltage deviations; empty unless asked


class _Step(NamedTuple):
    nodes: Array  # [state, node, column]
    error: Array  # [column]
    residual: Array  # [column]


class _Problem(NamedTuple):
    field: Field
    weights: Weights
    norm: Array  # [state, 1], `Plant.weight`
    amplitude: Array  # [column]


def _remainder(t: Any, y: _Step, problem: _Problem) -> _Step:
    """N at the step's nodes, with the network's residual."""
    response = respond(problem.field, y.nodes, NETWORK_TOLERANCE * problem.amplitude)
    return _Step(response.remainder, y.error, response.residual)


class ExponentialCollocation(diffrax.AbstractSolver):
    """Time counts steps: the step's length is in the weights. The solver's state is N at the step's start."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 6

    def func(self, terms: Any, t0: Any, y0: _Step, args: Any) -> _Step:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: _Step, args: Any) -> Array:
        return respond(args.field, y0.nodes[:, -1:], NETWORK_TOLERANCE * args.amplitude).remainder

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: _Step, args: Any, solver_state: Array, made_jump: Any
    ) -> tuple:
        weights, shape = args.weights, y0.nodes.shape
        start = y0.nodes[:, -1:]
        held = (weights.hold @ jnp.concatenate([start, solver_state])[:, 0]).reshape(shape)

        def size(dx: Array) -> Array:
            return jnp.abs(args.norm[:, None] * dx).max(axis=(0, 1)) / args.amplitude

        def unfinished(carry: tuple) -> Array:
            count, y, _, _ = carry
            return (count < _MOST_ITERATIONS) & jnp.any(y.error > _ITERATION_SHARE * STEP_TOLERANCE)

        def iterate(carry: tuple) -> tuple:
            count, y, _, last_change = carry
            slope = terms.vf(t0, y, args)
            varied = weights.vary @ (slope.nodes - solver_state).reshape(-1, shape[-1])
            nodes = held + varied.reshape(shape)
            change = size(nodes - y.nodes)
            still_to_come = change * jnp.where(change < last_change, change / last_change, 1.0)
            return count + 1, slope._replace(nodes=nodes, error=still_to_come), slope.nodes, change

        guess = y0._replace(nodes=held, error=jnp.full_like(y0.error, jnp.inf))
        _, y1, remainder, _ = jax.lax.while_loop(unfinished, iterate, (0, guess, held, size(held - start)))
        difference = solver_state[:, 0] + (_FOURTH_DIFFERENCE * remainder).sum(axis=1)
        y1 = y1._replace(error=y1.error + size((weights.defect @ difference)[:, None]))
        return y1, None, {"y0": y0, "y1": y1}, remainder[:, -1:], diffrax.RESULTS.successful


@partial(jax.jit, static_argnames=("steps", "observe"))
def _solve(problem: _Problem, dx: Array, steps: int, observe: bool) -> tuple[Array, ...]:
    n, columns = dx.shape
    y0 = _Step(jnp.repeat(dx[:, None], NODES, axis=1), jnp.zeros(columns), jnp.zeros(columns))
    # Static times and throw=False leave no error callback, which would defeat the compilation cache.
    saved = diffrax.diffeqsolve(
        diffrax.ODETerm(_remainder),
        ExponentialCollocation(),
        t0=0,
        t1=steps,
        dt0=1,
        y0=y0,
        args=problem,
        saveat=diffrax.SaveAt(steps=True),
        max_steps=steps,
        adjoint=diffrax.ForwardMode(),
        throw=False,
    ).ys
    nodes = saved.nodes.transpose(0, 2, 1, 3).reshape(steps * NODES, n, columns)
    observed = jnp.zeros(0)
    if observe:  # the iteration saw the network only before its last correction
        response = respond(problem.field, nodes.swapaxes(0, 1), NETWORK_TOLERANCE * problem.amplitude)
        observed = jnp.concatenate([response.power, response.voltage], axis=1).transpose(2, 0, 1, 3)
    return nodes, saved.error, saved.residual, observed


def integrate(
    field: Field, weights: Weights, norm: Floats, amplitude: Floats, dx: Floats, steps: int, observe: bool
) -> Segment:
    """Take `steps` steps from dx [state, column]. Call with 64-bit types enabled."""
    use_compile_cache()
    problem = _Problem(field, weights, norm, amplitude)  # type: ignore[arg-type]
    return Segment(*map(np.asarray, _solve(problem, dx, steps, observe)))
