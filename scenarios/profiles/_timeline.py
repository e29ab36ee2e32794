"""The load and renewables of a run, slot by slot, whether measured or synthetic."""

from dataclasses import dataclass

from scenarios.base import Floats, Times


@dataclass(frozen=True, eq=False)
class Timeline:
    """What is forecast and what then occurs in each slot, and the past that the error model learns from."""

    time: Times  # [slot], datetime64[s], UTC starts 15 minutes apart
    load: Floats  # [slot, 1 or bus], shares of nominal load
    load_forecast: Floats  # [slot, 1 or bus]
    renewable: Floats  # [slot, renewable], shares of rating in 0..1
    renewable_forecast: Floats  # [slot, renewable]
    history_actual: Floats  # [row, renewable], before the first slot, without filled gaps; may be empty
    history_forecast: Floats  # [row, renewable]
    label: str  # "synthetic ..." or the file's name
    notes: tuple[str, ...]  # what was assumed, filled, resampled, clipped or scaled
