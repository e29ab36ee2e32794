"""The plant's responses to steps from the forecast, on the case's own grid or on drawn ones."""

from dataclasses import dataclass

import numpy as np

from dynsim._batch import integrate_batch
from dynsim._march import march
from dynsim._segment import Anchor
from dynsim._verdict import Verdict
from dynsim.model import Drive, Linearised, Plant, Point, linearise, neighbouring_equilibria
from scenarios.base import Complexes, Floats, Ints
from scenarios.plant import Draws, SetPoints


@dataclass(frozen=True, eq=False)
class Responses:
    anchors: list[Anchor]  # one for all samples, or one for each
    rest: Point
    x: Floats  # [time, state, sample], from `rest` where there is one, else absolute
    outcome: Ints  # [sample], HELD unless the trajectory was lost
    limited_s: Floats  # [sample]
    error: float
    residual: float

    @property
    def line_flow(self) -> Floats:
        """[sample, rated line] at rest."""
        return np.hstack([plant.line_flow(at.x, at.voltage, drive) for plant, drive, at, _ in self.anchors]).T

    def abscissa(self, sample: int) -> float:
        """Of its own equilibrium; NaN without one."""
        rest = self.rest.column(sample)
        if len(self.anchors) > 1 and np.isfinite(rest.x).all():
            return float(np.linalg.eigvals(self.anchors[sample].tangent.jacobian).real.max())
        return linearise(*_own(self.anchors, sample), rest).abscissa if np.isfinite(rest.x).all() else np.nan


def _own(anchors: list[Anchor], sample: int) -> tuple[Plant, Drive]:
    return anchors[sample][:2] if len(anchors) > 1 else (anchors[0].plant, anchors[0].drive.column(sample))


def respond_to(
    draws: Draws,
    plant: Plant,
    at_forecast: tuple[SetPoints, Complexes, Floats],
    nominal: Linearised,
    t: Floats,
) -> Responses:
    """Integrate the samples together, then those that left the batch one by one."""
    if draws.factors:
        each = [_on_drawn_grid(draws[[k]], plant, at_forecast, nominal) for k in range(len(draws))]
        anchors, origin = [anchor for anchor, _ in each], np.hstack([x for _, x in each])
    else:
        drive = plant.drive(at_forecast[0], draws.load_or(at_forecast[1]), draws.renewable)
        anchors = [Anchor(plant, drive, neighbouring_equilibria(plant, drive, nominal), nominal.tangent)]
        origin = np.repeat(nominal.point.x, len(draws), axis=1)
    rest = Point.beside([anchor.point for anchor in anchors])
    start = origin - rest.x
    start[:, plant.size(start) < plant.least_amplitude] = 0
    batch = integrate_batch(anchors, start, t[-1])
    x, error, residual = batch.dx, batch.error, batch.residual
    outcome, limited_s = np.full(len(error), Verdict.HELD, dtype=np.int8), np.zeros(len(error))
    for column in np.flatnonzero(~batch.finished).tolist():
        from scipy.interpolate import make_interp_spline  # slow to import, and seldom needed

        x[:, :, column], error[column], residual[column] = np.nan, 0, 0
        own, drive = _own(anchors, column)
        if not np.isfinite(drive.injection).all():
            outcome[column] = Verdict.NUMERICAL_FAILURE
            continue
        leg = march(own, drive, origin[:, [column]], t[-1])
        outcome[column], error[column], residual[column] = leg.outcome, leg.error, leg.residual
        limited_s[column] = np.max(leg.limited_s)
        path = leg.x - np.nan_to_num(rest.x[:, column])
        if len(leg.t) > 1:
            x[:, :, column] = make_interp_spline(leg.t, path, k=min(5, len(leg.t) - 1))(t, extrapolate=False)
        x[0, :, column] = path[0]
    return Responses(anchors, rest, x, outcome, limited_s, float(error.max()), float(residual.max()))


def _on_drawn_grid(
    draw: Draws, case: Plant, at_forecast: tuple[SetPoints, Complexes, Floats], nominal: Linearised
) -> tuple[Anchor, Floats]:
    """One sample's anchor, and its start [state, 1]: that grid's own equilibrium at the forecast."""
    plant, (set_points, load, forecast) = Plant(draw.grid(case.grid, 0), case.integrator), at_forecast
    drives = plant.drive(
        set_points, np.vstack([load, draw.load_or(load)]), np.vstack([forecast, draw.renewable])
    )
    both, drive = neighbouring_equilibria(plant, drives, nominal), drives.column(1)
    origin, rest = both.x[:, :1], both.column(1)
    tangent = plant.tangent(rest, drive) if np.isfinite(rest.x).all() else nominal.tangent
    return Anchor(plant, drive, rest, tangent), origin if np.isfinite(origin).all() else nominal.point.x
