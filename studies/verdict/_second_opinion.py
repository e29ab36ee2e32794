"""Whether a finding on a quasi-static network survives line dynamics."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from opf import abscissa_with_lines, obstacle_to_lines
from opf.flow import OperatingPoint
from scenarios.plant import Grid

_UNDAMPED = 1e-8  # 1/s
_KEPT = 0.5  # of the rightmost mode's rate of decay


class SecondOpinion(NamedTuple):
    abscissa_with_lines: float  # the largest; NaN if there is none
    quasi_static_only: str  # what the lines do, and what to run next; empty unless they spoil a stable point
    obstacle: str  # why this grid cannot have line dynamics
    gaps: str  # says so if other points lack their figure

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.obstacle, self.gaps)))


def second_opinion(grid: Grid, abscissa: ArrayLike, with_lines: ArrayLike) -> SecondOpinion:
    """From the abscissas of one operating point or of many, without line dynamics and with them."""
    own, other = np.atleast_1d(abscissa), np.atleast_1d(with_lines)
    doubt = obstacle = gaps = ""
    if (spoilt := np.flatnonzero((own < 0) & (other > _KEPT * own))).size:
        worst = spoilt[other[spoilt].argmax()]
        effect = f"the slowest mode decays at {other[worst]:.3g} 1/s, not {own[worst]:.3g}"
        effect = f"a mode grows at {other[worst]:+.3g} 1/s" if other[worst] >= 0 else effect
        if abs(other[worst]) < _UNDAMPED:
            effect = "a mode is undamped, like the current round a ring without resistance"
        doubt = f"with line dynamics {effect}; run `tune --line-dynamics` next"
    if (lacking := np.isfinite(own) & np.isnan(other)).any():
        if cause := obstacle_to_lines(grid):
            obstacle = f"There is no second opinion with line dynamics: {cause}."
        else:
            where = f" in {lacking.sum()} of {len(own)} slots" if len(own) > 1 else ""
            gaps = f"No second opinion with line dynamics was computed{where}; --line-dynamics studies them."
    return SecondOpinion(float(np.fmax.reduce(other, initial=np.nan)), doubt, obstacle, gaps)


def second_opinion_at(grid: Grid, point: OperatingPoint | None, abscissa: float) -> SecondOpinion:
    return second_opinion(grid, abscissa, abscissa_with_lines(point))


def lines_effect(quasi_static_only: str) -> str:
    """As a sentence, without what to run next."""
    return f"{quasi_static_only.partition('; ')[0].capitalize()}."
