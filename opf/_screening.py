"""Deciding most draws by their linear prediction, so that only those near a limit are solved exactly.

The prediction's error grows with a draw's size s, about as s + s^2. An audit measures it, on the first
draws, which are as random as any, and on the largest. Every other draw gets a band of several times the worst
that the audit saw, and is solved if a limit lies within. Should one of those leave its band, all are solved.
"""

from collections.abc import Callable

import numpy as np

from opf.flow import SLACK
from scenarios.base import Bools, Floats, Ints

_AUDITED, _LARGEST = 40, 0.008  # so many of the first draws, and this share of the largest
_WIDTH = 3.0
_ROUNDING = 3e-7  # of an excess: the exact index knows no better


class Screened:
    """`excess` [row, draw] is exact where a draw was solved, and elsewhere on the right side of the limit."""

    def __init__(
        self, predicted: Floats, size: Floats, exact: Callable[[Ints], Floats], most: float = np.inf
    ) -> None:
        """`size` [draw] is about 1 for a usual draw. `exact` gives some draws' excess, `most` at most."""
        count, self._exact, predicted = len(size), exact, predicted.clip(max=most)
        self.excess, self._band = predicted.copy(), np.zeros_like(predicted)
        self.solved: Bools = np.zeros(count, bool)
        audit = np.arange(count) < _AUDITED
        audit[np.argsort(size)[count - int(np.ceil(_LARGEST * count)) :]] = True
        self._solve(audit)
        weight = size + size**2 + 1e-3
        ratio = (self.excess - predicted)[:, audit] / weight[audit]
        bias = np.median(ratio, axis=1, keepdims=True)
        spread = abs(ratio - bias).max(axis=1, keepdims=True)
        if not np.isfinite(spread).all():  # some draw has no equilibrium, which no line foretells
            self.complete()
            return
        self.excess = np.where(audit, self.excess, (predicted + bias * weight).clip(max=most))
        self._band = (_WIDTH * spread * weight + _ROUNDING) * ~audit
        self._refine((abs(self.excess - SLACK) <= self._band).any(axis=0))

    def complete(self) -> None:
        self._solve(~self.solved)

    def quantile(self, row: int, level: float) -> float:
        """Exactly. A draw without an equilibrium counts as infinite."""
        ends = [self.excess[row] + side * self._band[row] for side in (-1, 1)]
        low, high = (_quantile(end, level) for end in ends)
        self._refine((ends[1] >= low) & (ends[0] <= high))
        return _quantile(self.excess[row], level)

    def _refine(self, draws: Bools) -> None:
        draws = draws & ~self.solved
        expected, band = self.excess[:, draws], self._band[:, draws]
        self._solve(draws)
        if not (abs(self.excess[:, draws] - expected) <= band).all():
            self.complete()

    def _solve(self, draws: Bools) -> None:
        if draws.any():
            self.excess[:, draws], self._band[:, draws] = self._exact(np.flatnonzero(draws)), 0
            self.solved |= draws


def _quantile(values: Floats, level: float) -> float:
    return float(np.quantile(np.nan_to_num(values, nan=np.inf, posinf=np.inf), level, method="higher"))
