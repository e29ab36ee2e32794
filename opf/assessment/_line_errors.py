"""How wrong lines move a limit, and how wrong they may be."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from opf.flow import LineChanges, OperatingPoint, Response
from opf.small_signal import Stability, abscissa_gradient, linearised
from scenarios.base import Bools, Floats
from scenarios.plant import Lines

_BATCH_VALUES = 750_000  # nodes x lines whose response is solved for at once


def line_slopes(
    point: OperatingPoint, along: Callable[[Response], Floats], rows: int, wanted: Bools
) -> Floats:
    """[row, (R, X), line] by the factors on R and on X, where those are `wanted`.

    `along` gives the rows' slopes [row, input] in the inputs of any response.
    """
    lines = Lines.of(point.grid)
    slopes = np.zeros((rows, 2, len(point.grid.case.network.line)))
    of_x, line = np.nonzero(np.outer(wanted, np.ones(len(lines.positions))))
    size = _BATCH_VALUES // point.grid.n_node
    for first in range(0, len(line), size):
        batch = slice(first, first + size)
        changes = LineChanges(lines, line[batch], of_x[batch])
        slopes[:, changes.of_x, lines.positions[changes.line]] = along(Response.to_lines(point, changes))
    return slopes


def bearable_line_errors(point: OperatingPoint | None, stability: Stability) -> Floats:
    """The deviations of each R and X at which beta_eta of the grids break eta_max, and are unstable.

    Both are linear estimates, in per cent, that leave the forecast errors aside. NaN for an unstable point.
    """
    if point is None or not stability.stable:
        return np.full(2, np.nan)
    risk, model = point.grid.case.risk, linearised(point)
    by_matrix = [stability.gradient, abscissa_gradient(model.matrix)]

    def along(response: Response) -> Floats:
        return np.vstack([model.input_gradient(each, response) for each in by_matrix])

    slopes = line_slopes(point, along, rows=len(by_matrix), wanted=np.ones(2, bool))
    spread = np.sqrt((slopes**2).sum(axis=(1, 2)))
    room = np.array([max(risk.eta_max - stability.eta, 0), -stability.abscissa])
    with np.errstate(divide="ignore", invalid="ignore"):
        return 100 * room / (-ndtri(risk.beta_eta) * spread)
