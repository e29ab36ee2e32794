"""The load's errors as a few further sites of the mixture.

The first factor is the error of the total. Columns by bus add the principal components of what that leaves.
Each factor stands in the mixture as a site whose forecast follows the total load, far from 0 and 1.
"""

from dataclasses import dataclass

import numpy as np

from scenarios.base import Floats

MOST_FACTORS = 6
_LARGEST = 0.05  # the history's largest error, as a site's: the bounds lie eight times as far or more
# A site's forecast at no load, and at the history's peak. No knot of the curves lies between them: a bend
# would learn the fall after a spike, and take it for a wide spread to both sides.
_LEVELS = 0.45, 0.6
_MOST_ROWS = 1000  # that the components are found from
_NEGLIGIBLE = 1e-6  # of the errors' sum of squares


@dataclass(frozen=True, eq=False)
class LoadFactors:
    """A column is the total or a bus, in shares of its nominal load."""

    level: Floats  # [column], to the total load over the history's peak
    weights: Floats  # [column, factor], from the columns' errors to the factors
    patterns: Floats  # [factor, column], and back

    @classmethod
    def fitted(cls, forecast: Floats, actual: Floats, nominal: Floats) -> "LoadFactors | None":
        """From a history [row, column] and the columns' nominal loads. None if it has no errors."""
        size = abs(nominal) if nominal.any() else np.ones(len(nominal))
        error, total = np.round(actual - forecast, 10), np.where(nominal < 0, -size, size)
        along = np.linalg.lstsq((error @ total)[:, None], error)[0][0]
        spanned = (error - np.outer(error @ total, along)) * size
        axes = np.linalg.svd(spanned[:: 1 + len(error) // _MOST_ROWS], full_matrices=False)[2][
            : MOST_FACTORS - 1
        ].T
        weights = np.column_stack([total, size[:, None] * axes - np.outer(total, along * size @ axes)])
        scores = error @ weights
        kept = (scores**2).sum(axis=0) > _NEGLIGIBLE * ((error * size) ** 2).sum()
        if not kept.any():
            return None
        weights = weights[:, kept] * _LARGEST / abs(scores[:, kept]).max(axis=0)
        level = total / (abs(forecast @ total).max() or 1)
        return cls(level, weights, np.linalg.lstsq(error @ weights, error)[0])

    def __len__(self) -> int:
        return len(self.patterns)

    def by_bus(self, nominal: Floats) -> "LoadFactors":
        """Those of a total, for columns by bus with these nominal loads."""
        share = nominal / nominal.sum() if nominal.sum() else np.full(len(nominal), 1 / len(nominal))
        return LoadFactors(
            self.level * share, np.outer(share, self.weights), self.patterns.repeat(len(share), axis=1)
        )

    def as_sites(self, forecast: Floats, actual: Floats | None = None) -> Floats:
        """[..., factor] the sites' forecast for the load's [..., column]; or with `actual`, their outcome."""
        columns = np.ones(len(self.level))
        level = np.interp(forecast * columns @ self.level, (0, 1), _LEVELS)[..., None].repeat(
            len(self), axis=-1
        )
        return level if actual is None else (level + (actual - forecast) * columns @ self.weights).clip(0, 1)
