"""What the dispatcher hands to the simulator for one slot: plain arrays, which can cross processes."""

from dataclasses import dataclass

from opf import Certificates, WarmStart
from opf.small_signal import Stability
from scenarios.base import Floats
from scenarios.plant import SetPoints
from studies.store import Dispatched


@dataclass(frozen=True, eq=False)
class Claim:
    slot: int
    set_points: SetPoints
    share: float  # of the renewables, after curtailment
    state: Floats | None  # [state], the equilibrium at the forecast, if there is one
    stability: Stability  # of that equilibrium
    draws: Floats  # [sample, renewable], injected, as shares of rating
    certificates: Certificates  # of each draw
    dispatched: Dispatched
    warm: WarmStart | None  # what the dispatcher needs to go on from this slot
