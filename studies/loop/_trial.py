"""What a slot's draws and outages start from: plain arrays, which can cross processes."""

from dataclasses import dataclass

from dynsim import Memory, Trajectory
from scenarios.base import Complexes, Floats
from scenarios.plant import Conditions, SetPoints
from studies.loop._claim import Claim


@dataclass(frozen=True, eq=False)
class SlotEnd:
    """The realised plant at its slot's end, as `follow` would take it up."""

    set_points: SetPoints
    conditions: Conditions
    charge: Floats
    state: Floats
    currents: Complexes | None
    memory: Memory

    @classmethod
    def of(cls, path: Trajectory) -> "SlotEnd | None":
        """None if the plant was lost."""
        if not path.alive:
            return None
        return cls(
            set_points=path.set_points,
            conditions=path.conditions,
            charge=path.ledger.charge,
            state=path.x[-1].copy(),
            currents=path.final_currents,
            memory=path.memory,
        )


@dataclass(frozen=True, eq=False)
class Trial:
    claim: Claim
    charge: Floats | None  # [dg] at the slot's start; None for the case's own
    end: SlotEnd | None
