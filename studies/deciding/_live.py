"""Which parts of the whole grid lie in an island that has a DG."""

from collections.abc import Sequence
from dataclasses import dataclass

from scenarios.base import Bools
from scenarios.plant import Grid, Island, gathered


@dataclass(frozen=True, eq=False)
class Live:
    dgs: Bools  # [dg]
    buses: Bools  # [bus]
    sites: Bools  # [renewable]

    @classmethod
    def of(cls, grid: Grid, islands: Sequence[Island]) -> "Live":
        return cls(
            dgs=gathered(grid.n_dg, [(island.dgs, True) for island in islands], False),
            buses=gathered(len(grid.bus_node), [(island.buses, True) for island in islands], False),
            sites=gathered(len(grid.rated), [(island.renewables, True) for island in islands], False),
        )
