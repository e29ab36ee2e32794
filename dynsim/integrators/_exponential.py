"""Our own integrator: exponential collocation on five equally spaced nodes, for many samples at once.

The linear part of dx/dt = J dx + N(dx) is propagated exactly, so stiff modes set no limit on the step
and a growing mode grows however long the step is. N is iterated to consistency at the nodes.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dynsim.integrators._field import Field, build_field, respond
from dynsim.integrators._segment import NETWORK_TOLERANCE, NODES, STEP_TOLERANCE, Anchor, Segment, Stepper
from dynsim.integrators._weights import Weights, step_weights
from dynsim.model import Tangent
from scenarios.base import Floats, compiled

_ITERATION_SHARE = 0.02  # of the step's tolerance: this error has the same sign step after step
_MOST_ITERATIONS = 8
_LARGE = 20_000  # entries of an array
_FOURTH_DIFFERENCE = np.array([-4.0, 6.0, -4.0, 1.0])[:, None]


class _Step(NamedTuple):
    nodes: Array  # [state, node, column]
    error: Array  # [column]
    residual: Array  # [column]


class _Problem(NamedTuple):
    field: Field
    weights: Weights
    norm: Array  # [state, 1], `Plant.weight`
    amplitude: Array  # [column]


def _step(problem: _Problem, start: Array, first: Array) -> tuple[_Step, Array]:
    """One step from dx [state, 1, column], where N is `first`; and N at its end."""
    weights = problem.weights
    shape = (len(start), NODES, start.shape[-1])
    held = jnp.matmul(weights.hold, jnp.concatenate([start, first])[:, 0]).reshape(shape)

    def size(dx: Array) -> Array:
        return jnp.abs(problem.norm[:, None] * dx).max(axis=(0, 1)) / problem.amplitude

    def unfinished(carry: tuple) -> Array:
        count, y, _, _ = carry
        return (count < _MOST_ITERATIONS) & jnp.any(y.error > _ITERATION_SHARE * STEP_TOLERANCE)

    def iterate(carry: tuple) -> tuple:
        count, y, _, last_change = carry
        response = respond(problem.field, y.nodes, NETWORK_TOLERANCE * problem.amplitude)
        nodes = held + (weights.vary @ (response.remainder - first).reshape(-1, shape[-1])).reshape(shape)
        change = size(nodes - y.nodes)
        still_to_come = change * jnp.where(change < last_change, change / last_change, 1.0)
        return count + 1, _Step(nodes, still_to_come, response.residual), response.remainder, change

    # Without its type the loop would be traced twice.
    guess = _Step(held, jnp.full(shape[-1], jnp.inf, dtype=held.dtype), jnp.zeros(shape[-1]))
    _, y, remainder, _ = jax.lax.while_loop(unfinished, iterate, (0, guess, held, size(held - start)))
    difference = first[:, 0] + (_FOURTH_DIFFERENCE * remainder).sum(axis=1)
    return y._replace(error=y.error + size((weights.defect @ difference)[:, None])), remainder[:, -1:]


def _integrate(problem: _Problem, dx: Array, steps: int, observe: int) -> tuple[Array, ...]:
    n, columns = dx.shape

    def advance(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], _Step]:
        step, last = _step(problem, *carry)
        return (step.nodes[:, -1:], last), step

    first = respond(problem.field, dx[:, None], NETWORK_TOLERANCE * problem.amplitude).remainder
    _, saved = jax.lax.scan(advance, (dx[:, None], first), length=steps)
    nodes = saved.nodes.transpose(0, 2, 1, 3).reshape(steps * NODES, n, columns)
    observed = jnp.zeros(0)
    if observe:  # the iteration saw the network only before its last correction
        seen = nodes[observe - 1 :: observe].swapaxes(0, 1)
        response = respond(problem.field, seen, NETWORK_TOLERANCE * problem.amplitude)
        observed = jnp.concatenate([response.power, response.voltage], axis=1).transpose(2, 0, 1, 3)
    return nodes, saved.error, saved.residual, observed


def _sent_if_large(leaf: Any) -> Any:
    """Sending an array ahead costs more than passing a small one with every call."""
    return jax.device_put(leaf) if isinstance(leaf, np.ndarray) and leaf.size > _LARGE else leaf


@lru_cache(maxsize=6)
def _weights(tangent: Tangent, spacing: float) -> Weights:
    return jax.tree.map(_sent_if_large, step_weights(tangent.jacobian, spacing))


def exponential_stepper(anchor: Anchor, at_rest: bool) -> Stepper:
    field = jax.tree.map(_sent_if_large, build_field(anchor, at_rest))
    norm = anchor.plant.weight

    def take(spacing: float, amplitude: Floats, dx: Floats, steps: int, observe: int) -> Segment:
        problem = _Problem(field, _weights(anchor.tangent, spacing), norm, amplitude)  # type: ignore[arg-type]
        return Segment(*map(np.asarray, _solve(problem, dx, steps, observe)))

    return take


def _integrate_each(problems: _Problem, dx: Array, steps: int, observe: int) -> tuple[Array, ...]:
    """For stacked problems of one column each. Taken in turn, each one's matrices stay in cache."""
    solved = jax.lax.map(lambda one: _integrate(one[0], one[1][:, None], steps, observe), (problems, dx.T))
    return tuple(jnp.moveaxis(each[..., 0], 0, -1) if each.size else each for each in solved)


_solve = compiled(_integrate, static=("steps", "observe"))
_solve_each = compiled(_integrate_each, static=("steps", "observe"))


def _stacked(*leaves: Floats) -> Floats:
    """Compressed matrices may differ in rank, which zeros make up for."""
    if len(shapes := {np.shape(leaf) for leaf in leaves}) == 1:
        return np.stack(leaves)
    largest = np.max(list(shapes), axis=0)
    return np.stack([np.pad(leaf, [(0, more) for more in largest - leaf.shape]) for leaf in leaves])


def exponential_stepper_of_each(anchors: Sequence[Anchor]) -> Stepper:
    def stacked(trees: list) -> Any:
        return jax.device_put(jax.tree.map(_stacked, *trees))

    fields = stacked([build_field(each, at_rest=True) for each in anchors])
    norms = stacked([each.plant.weight for each in anchors])
    jacobians = np.array([each.tangent.jacobian for each in anchors])
    weights = cache(lambda spacing: jax.device_put(step_weights(jacobians, spacing)))

    def take(spacing: float, amplitude: Floats, dx: Floats, steps: int, observe: int) -> Segment:
        problems = _Problem(fields, weights(spacing), norms, amplitude[:, None])  # type: ignore[arg-type]
        return Segment(*map(np.asarray, _solve_each(problems, dx, steps, observe)))

    return take
