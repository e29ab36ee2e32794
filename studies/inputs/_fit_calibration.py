"""How often the error summed over sites falls where an error model says that it should."""

from dataclasses import dataclass

import numpy as np

from scenarios.base import Bools, Floats, Ints
from scenarios.uncertainty import ErrorModel, thinned_rows

LEVELS = (0.01, 0.05, 0.95, 0.99)
THIRDS = ("low", "middle", "high")
MAX_SCORED_ROWS = 4000  # a 5 % tail is then known to 0.35 points, and scoring takes seconds
_TIE = 1e-9


@dataclass(frozen=True, eq=False)
class Calibration:
    """In shares of one site's rating. An error equal to a quantile, as on a bound, lies inside the band."""

    forecast: Floats  # [row], mean over sites
    error: Floats  # [row], summed over sites
    quantiles: Floats  # [row, level]

    @property
    def beyond(self) -> Bools:
        """[row, level] whether the error is in that level's tail."""
        outward = np.where(np.array(LEVELS) < 0.5, -1, 1)
        return outward * (self.error[:, None] - self.quantiles) > _TIE

    @property
    def thirds(self) -> list[Ints]:
        """The rows with the lowest, middle and highest third of the forecasts."""
        return np.array_split(np.argsort(self.forecast, kind="stable"), len(THIRDS))

    @property
    def coverage(self) -> dict[str, float]:
        tails = self.beyond.mean(axis=0).tolist()
        return {
            str(level): tail if level < 0.5 else 1 - tail for level, tail in zip(LEVELS, tails, strict=True)
        }

    @property
    def misses(self) -> Floats:
        """[third, side] the shares of errors below and above the 5-95 % band."""
        return np.array([self.beyond[rows, 1:3].mean(axis=0) for rows in self.thirds])

    @property
    def band_miss_by_level(self) -> dict[str, float]:
        return dict(zip(THIRDS, self.misses.sum(axis=1).tolist(), strict=True))


def calibration(model: ErrorModel, forecast: Floats, actual: Floats) -> Calibration:
    """Score three or more rows [row, site] by the very quantiles that the dispatcher uses."""
    rows = thinned_rows(len(forecast), MAX_SCORED_ROWS)
    forecast, actual = forecast[rows], actual[rows]
    total, levels = np.ones((len(LEVELS), model.n_sites)), np.array(LEVELS)
    distinct, position = np.unique(forecast, axis=0, return_inverse=True)
    quantiles = np.array([model.at(row).quantile(total, levels) for row in distinct])
    return Calibration(forecast.mean(axis=1), (actual - forecast).sum(axis=1), quantiles[position.ravel()])
