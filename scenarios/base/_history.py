"""Forecasts and outcomes, oldest first: what an error model is fitted on, adapts to and is scored by."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scenarios.base._arrays import Floats
from scenarios.base._input_error import InputError

_DECIMALS = 10  # far below any meter, far above the rounding of a change of units


@dataclass(frozen=True, eq=False)
class History:
    forecast: Floats  # [row, renewable], shares of rating
    actual: Floats
    load: tuple[Floats, Floats] | None = None  # forecast and actual [row, column], shares of nominal
    nominal: Floats | None = None  # [column], where there are several
    delay: int = 0  # for so many later rows a reading has not ended: 3 for hourly ones

    def __len__(self) -> int:
        return len(self.forecast)

    def __getitem__(self, rows: Any) -> "History":
        load = self.load and (self.load[0][rows], self.load[1][rows])
        return replace(self, forecast=self.forecast[rows], actual=self.actual[rows], load=load)


def checked_rows(forecast: Floats, actual: Floats) -> tuple[Floats, Floats]:
    if np.ndim(forecast) != 2 or np.shape(forecast) != np.shape(actual):
        raise InputError(
            f"forecasts and outcomes must be [row, site], not {np.shape(forecast)} and {np.shape(actual)}"
        )
    history = np.round(np.array([forecast, actual], dtype=float), _DECIMALS)
    for name, values in zip(("forecast", "outcome"), history, strict=True):
        for row, site in np.argwhere(~((values >= 0) & (values <= 1)))[:1]:
            raise InputError(
                f"the {name} in row {row + 1} of site {site + 1} is {values[row, site]:g}, "
                "not a share of the rating from 0 to 1"
            )
    return history[0], history[1]
