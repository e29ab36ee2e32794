"""The distribution of forecast errors as a function of the forecast."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from scenarios._arrays import Floats
from scenarios._mixture import ForecastErrors


@dataclass(frozen=True, eq=False)
class ErrorModel:
    weights: Floats
    means: Floats
    covariances: Floats
    scale: Floats  # [2, site]: the spread is scale[0] + scale[1] * forecast

    @property
    def n_sites(self) -> int:
        return self.means.shape[1]

    def at(self, forecast: Floats) -> ForecastErrors:
        s = self.scale[0] + self.scale[1] * forecast
        return ForecastErrors(
            self.weights, self.means * s, self.covariances * np.outer(s, s), -forecast, 1 - forecast
        )


def fit_error_model(
    forecast: Floats,
    actual: Floats,
    components: int | Literal["auto"] = 10,
    conditional: bool = True,
    seed: int = 0,
) -> ErrorModel:
    from sklearn.mixture import GaussianMixture

    n = forecast.shape[1]
    if n == 0:
        return ErrorModel(np.ones(1), np.zeros((1, 0)), np.zeros((1, 0, 0)), np.zeros((2, 0)))
    scale = np.outer([1e-3, 0.03] if conditional else [0.03, 0], np.ones(n))
    mixture = GaussianMixture(10 if components == "auto" else components, random_state=seed)
    mixture.fit((actual - forecast) / (scale[0] + scale[1] * forecast))
    return ErrorModel(mixture.weights_, mixture.means_, mixture.covariances_, scale)
