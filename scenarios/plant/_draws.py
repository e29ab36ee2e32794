"""What sets each of many draws apart from the forecast."""

from dataclasses import dataclass
from typing import Any

from scenarios.base import Complexes, Floats
from scenarios.plant._grid import Grid
from scenarios.plant._island import Island
from scenarios.plant._tolerances import Factors, Lines


@dataclass(frozen=True, eq=False)
class Draws:
    """Per unit."""

    renewable: Floats  # [draw, renewable], injected
    load: Complexes | None = None  # [draw, bus]; None if it is as forecast
    factors: Factors | None = None  # None if the grid is the case's

    @classmethod
    def of(cls, given: "Draws | Floats") -> "Draws":
        return given if isinstance(given, Draws) else cls(given)

    def __len__(self) -> int:
        return len(self.renewable)

    def __getitem__(self, draws: Any) -> "Draws":
        load = None if self.load is None else self.load[draws]
        return Draws(self.renewable[draws], load, self.factors and self.factors.of(draws))

    def within(self, island: Island) -> "Draws":
        load = None if self.load is None else self.load[:, island.buses]
        return Draws(
            self.renewable.take(island.renewables, axis=1), load, self.factors and self.factors.within(island)
        )

    def load_or(self, forecast: Complexes) -> Complexes:
        return forecast if self.load is None else self.load

    def grid(self, nominal: Grid, draw: int) -> Grid:
        return Lines.of(nominal).grid(self.factors.of(draw)) if self.factors else nominal
