"""The twin's equations under diffrax's adaptive solvers."""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dynsim.integrators._segment import NODES, Anchor, Segment, Stepper
from dynsim.integrators._twin import ROUNDING, Instant, Loads, Network, Twin, equations
from dynsim.model import Drive, Models
from scenarios.base import Complexes, Floats, compiled
from scenarios.plant import SETS_KEPT, Grid, LoadLaw

_TOLERANCE = 1e-8  # of a step, relative to the deviation
_FADED = 1e-3  # of the amplitude: down to here the tolerance follows the deviation
_RESOLUTION = 1.0  # rad of the fastest oscillation in a step
_STIFF = 300.0  # the fastest mode's rate times the longest step, from which an implicit solver pays
_MOST_STEPS = 4096


class _Column(NamedTuple):
    """One trajectory's inputs. Those of several have a last axis of columns."""

    anchor: Any  # [state]
    near: Any  # [passive], the anchor's voltages
    setting: Any  # [source, (P*, Q*, V*)]
    loads: Loads
    dx: Any  # [state], at the start
    atol: Any


@partial(compiled, static=["stiff"])
def _solve(
    twin: Twin, t: Array, longest: float, columns: _Column, stiff: bool
) -> tuple[Array, Instant, Array]:
    """The deviations and the plant at the times t, and the number of steps."""
    first = jnp.minimum(t[0], longest)

    def one(column: _Column) -> tuple[Array, Instant, Array]:
        def plant_at(dx: Array) -> Instant:
            return equations(twin, column.setting, column.loads, column.anchor + dx, column.near)

        controller = diffrax.PIDController(
            rtol=_TOLERANCE,
            atol=column.atol,
            norm=lambda error: jnp.abs(error).max(),
            dtmin=1e-4 * first,
            dtmax=longest,
            force_dtmin=False,
        )
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda _, dx, __: plant_at(dx).rate),
            diffrax.Kvaerno5() if stiff else diffrax.Tsit5(),
            t0=0.0,
            t1=t[-1],
            dt0=first,
            y0=column.dx,
            saveat=diffrax.SaveAt(ts=t),
            stepsize_controller=controller,
            max_steps=_MOST_STEPS,
            adjoint=diffrax.ForwardMode(),
            throw=False,
        )
        return solution.ys, jax.vmap(plant_at)(solution.ys), solution.stats["num_accepted_steps"]

    return jax.vmap(one, in_axes=-1, out_axes=-1)(columns)


def twin_stepper(anchor: Anchor) -> Stepper:
    """The tangent only chooses the solver and its longest step."""
    plant, point = anchor.plant, anchor.point
    twin = _twin_of(plant.grid)
    loads = _loads_by_column(anchor.drive)
    setting = np.moveaxis(anchor.drive.settings(point.x.shape[1]), 0, -1)
    near = point.voltage[plant.grid.n_source :]

    modes = anchor.tangent.modes()
    swinging = abs(modes[abs(modes.imag) > -3 * modes.real])  # the others fade within half a swing
    longest = _RESOLUTION / swinging.max(initial=max(abs(modes).min(), 1e-3))
    stiff = bool(abs(modes).max() * longest > _STIFF)
    faded = 1.0 if stiff else _FADED  # an implicit stage cannot be solved so near to rounding

    def take(spacing: float, amplitude: Floats, dx: Floats, steps: int, observe: int) -> Segment:
        t = spacing * np.arange(1, steps * NODES + 1)
        atol = np.maximum(faded * _TOLERANCE * amplitude, ROUNDING) / plant.weight.max()
        columns = _Column(anchor=point.x, near=near, setting=setting, loads=loads, dx=dx, atol=atol)
        solved = _solve(twin, t, longest, columns, stiff)
        path, instants, accepted = jax.tree.map(np.asarray, solved)
        # Each accepted step is within the tolerance; a step that diffrax did not reach is infinitely wrong.
        reached = np.isfinite(path).all(axis=1).reshape(steps, NODES, -1).all(axis=1)
        mismatch = np.nan_to_num(instants.mismatch - ROUNDING, nan=np.inf).clip(0)
        change = np.concatenate([instants.power - point.power, instants.voltage - near], axis=1)
        return Segment(
            dx=path,
            error=np.where(reached, _TOLERANCE * accepted / steps, np.inf),
            residual=mismatch.reshape(steps, NODES, -1).max(axis=1),
            observed=np.stack([change.real, change.imag], axis=1),
        )

    return take


@lru_cache(maxsize=SETS_KEPT)
def _twin_of(grid: Grid) -> Twin:
    """A march asks for it at every anchor."""
    return jax.device_put(Twin(Models.of(grid), Network.of(grid)))


def _loads_by_column(drive: Drive) -> Loads:
    """A law that all columns share is repeated for each."""
    if drive.law is None:
        return Loads(drive.injection, None)

    def repeated(terms: Complexes) -> Complexes:
        return np.broadcast_to(np.atleast_3d(terms), (len(terms), *drive.injection.shape))

    return Loads(drive.injection, LoadLaw(repeated(drive.law.steady), repeated(drive.law.per_slip)))
