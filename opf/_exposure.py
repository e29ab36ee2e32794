"""How each chance constraint moves with all that is uncertain: renewables, loads, lines and gains."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from opf.flow import Limits, LineChanges, OperatingPoint, Response, output_response
from opf.small_signal import Stability, abscissa_gradient, control_gradient, linearised
from scenarios.base import Complexes, Floats
from scenarios.plant import CONTROL_KEYS, Factors, Grid, Lines, deviations
from scenarios.uncertainty import ForecastErrors

_COLUMNS = 256  # lines whose response is solved for at once


@dataclass(frozen=True, eq=False)
class Exposure:
    """The slopes of the rows' excess."""

    renewable: Floats  # [row, renewable], by its error as a share of the rating, before curtailment
    load: Floats  # [row, pattern]
    lines: Floats | None = None  # [row, (R, X), line], by their factors; None without tolerances
    controls: Floats | None = None  # [row, control, dg]

    @property
    def renewables_only(self) -> bool:
        return not self.load.size and self.lines is None

    def by_error(self, share: float) -> Floats:
        """[row, site]"""
        return np.hstack([share * self.renewable, self.load])

    def tolerance_variances(self, grid: Grid) -> Floats:
        """[(lines, gains), row]"""
        if self.lines is None or self.controls is None:
            return np.zeros((2, len(self.load)))
        slopes = zip((self.lines, self.controls), deviations(grid.case), strict=True)
        return np.array([(each**2).sum(axis=2) @ deviation**2 for each, deviation in slopes])

    def variances(self, grid: Grid, errors: ForecastErrors, share: float) -> Floats:
        """[cause, row] each cause's covariance with the row. They add up to its variance."""
        by_error = self.by_error(share)
        renewable, load = np.hsplit((by_error @ errors.covariance) * by_error, [self.renewable.shape[1]])
        return np.vstack([renewable.sum(axis=1), load.sum(axis=1), self.tolerance_variances(grid)])

    def predicted(self, share: float, errors: Floats, factors: Factors | None) -> Floats:
        """[row, draw] the change under errors [draw, site] and factors."""
        change = self.by_error(share) @ errors.T
        if factors and self.lines is not None and self.controls is not None:
            for slopes, drawn in zip((self.lines, self.controls), factors, strict=True):
                change += np.tensordot(slopes, drawn - 1, ((1, 2), (1, 2)))
        return change


def exposure(
    point: OperatingPoint,
    limits: Limits,
    by_renewable: Floats,
    patterns: Complexes,
    by_matrix: Sequence[Floats],
    drawn: bool,
) -> Exposure:
    """For the limits, and a last row if `by_matrix` holds its gradient in J. `drawn` adds tolerances."""
    grid = point.grid
    load = (
        _slopes(Response.to_loads(point, patterns), limits, by_matrix)
        if len(patterns)
        else by_renewable[:, :0]
    )
    if not drawn:
        return Exposure(by_renewable, load)
    (of_lines, of_controls), rows = deviations(grid.case), len(by_renewable)
    controls = np.zeros((rows, len(CONTROL_KEYS), grid.n_dg))
    if by_matrix and of_controls.any():
        controls[-1] = control_gradient(linearised(point), by_matrix[0])
    return Exposure(by_renewable, load, line_slopes(point, limits, by_matrix, of_lines > 0), controls)


def line_slopes(
    point: OperatingPoint, limits: Limits | None, by_matrix: Sequence[Floats], wanted: np.ndarray
) -> Floats:
    """[row, (R, X), line] by the factors on R and on X, where those are `wanted`."""
    lines = Lines.of(point.grid)
    rows = (len(limits.names) if limits else 0) + len(by_matrix)
    slopes = np.zeros((rows, 2, len(point.grid.case.network.line)))
    of_x, line = np.nonzero(np.outer(wanted, np.ones(len(lines.positions))))
    for first in range(0, len(line), _COLUMNS):
        changes = LineChanges(lines, line[first : first + _COLUMNS], of_x[first : first + _COLUMNS])
        slopes[:, changes.of_x, lines.positions[changes.line]] = _slopes(
            Response.to_lines(point, changes), limits, by_matrix
        )
    return slopes


def _slopes(response: Response, limits: Limits | None, by_matrix: Sequence[Floats]) -> Floats:
    rows = [limits.sign[:, None] * output_response(response)[limits.index]] if limits else []
    return np.vstack(rows + [linearised(response.point).input_gradient(each, response) for each in by_matrix])


def bearable_line_errors(point: OperatingPoint | None, stability: Stability) -> Floats:
    """The deviations of each R and X at which beta_eta of the grids break eta_max, and are unstable.

    Both are linear estimates, in per cent, that leave the forecast errors aside. NaN for an unstable point.
    """
    if point is None or not stability.stable:
        return np.full(2, np.nan)
    risk, gradients = point.grid.case.risk, (stability.gradient, abscissa_gradient(linearised(point).matrix))
    spreads = np.sqrt((line_slopes(point, None, gradients, np.ones(2)) ** 2).sum(axis=(1, 2)))
    with np.errstate(divide="ignore", invalid="ignore"):
        return (
            100
            * np.array([max(risk.eta_max - stability.eta, 0), -stability.abscissa])
            / (-ndtri(risk.beta_eta) * spreads)
        )
