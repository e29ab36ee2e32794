"""The load and renewables of a run, slot by slot, whether measured or synthetic."""

from dataclasses import dataclass

from scenarios.base import Floats, Times
from scenarios.profiles._outlook import Outlook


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
    load_outlook: Outlook | None = None  # kept for a plan across slots, like the next
    renewable_outlook: Outlook | None = None

    def ahead(self, slot: int, periods: int) -> tuple[Floats, Floats]:
        """Load and renewables [period, column] from `slot` on, as they can be forecast at its start."""
        assert self.load_outlook is not None and self.renewable_outlook is not None
        load = self.load_outlook.seen_from(self.load[:slot], self.load_forecast[slot], periods)
        renewable = self.renewable_outlook.seen_from(
            self.renewable[:slot], self.renewable_forecast[slot], periods
        )
        return load, renewable.clip(0, 1)
