"""What the ceilings and relays did to a run's realised plant, or would have done.

Files from before format 4 have no peaks, so each slot's mean and last output stand in for them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dynsim import Action
from scenarios.base import SLOT_HOURS, SLOT_SECONDS, Bools, listing
from scenarios.plant import event_text, numbered
from scenarios.schema import Case, unit_name
from studies.experiment import Experiment, Relayed, read_relayed
from studies.verdict._energy import Reader
from studies.verdict._outcome import Overload, action_words, actor, operator_outcome, outcome_words, overloads

LOST = "lost"  # a slot's outcome if the plant, or some load, was lost in another way than by a relay
_GRAVEST_FIRST = ("blackout", LOST, "shed", "tripped", "held")
# Of its rating. A DG that is dispatched near 0 kW dips below that, as the risk level of its p_min allows.
_DIP_PERCENT = 10


@dataclass(frozen=True, eq=False)
class ProtectionLog:
    experiment: Experiment
    read: Reader
    outcomes: np.ndarray  # [slot]
    acted: list[tuple[Relayed, ...]]  # [slot]
    out: list[tuple[Relayed, ...]]  # [slot], from earlier slots

    @classmethod
    def of(cls, experiment: Experiment, read: Reader) -> "ProtectionLog":
        acted = [read_relayed(text) for text in read("plant/relays")]
        out = [read_relayed(text) for text in read("plant/still_out")]
        return cls(experiment, read, read("plant/operator_outcome"), acted, out)

    @property
    def case(self) -> Case:
        """The plant, whose relays they are."""
        return self.experiment.plant or self.experiment.case

    @property
    def outcome(self) -> str:
        return next((name for name in _GRAVEST_FIRST if name in self.outcomes), "held")

    @property
    def dark(self) -> Bools:
        """[slot]"""
        return self.outcomes == "blackout"

    @property
    def shedding(self) -> Bools:
        """[slot] in which a stage has load out, whatever else happened."""
        slots = range(len(self.outcomes))
        return np.array([operator_outcome(self._in_force(k), False) == "shed" for k in slots], bool)

    def figures(self) -> dict[str, Any]:
        """Fields of a `Summary`."""
        return {
            "protection": self.case.protection is not None,
            "operator_outcome": self.outcome,
            "outcome_in_words": self._words(self.outcome),
            "relays": tuple(each for slot in self.acted for each in slot),
            "sequence": tuple(self._sequence()),
            "relay_actions": sum(map(len, self.acted)),
            "shed_kw": float(self.read("plant/shed_kw").max(initial=0)),
            "shed_kwh": float(self.read("plant/shed_kwh").sum()),
            "blackout_slots": int(self.dark.sum()),
            "overloads": self._overloads(),
        }

    def failures(self) -> Iterator[str]:
        if self.dark.any():
            slot = int(self.dark.argmax())
            after_s, reason = self.read("plant/lost_at_s")[slot], self.read("plant/reason")[slot]
            yield f"There is a blackout in {self._where(self.dark)} after {after_s:.3g} s: {reason}."
        if (shedding := self.shedding).any():
            most_kw, kwh = self.read("plant/shed_kw").max(), self.read("plant/shed_kwh").sum()
            amount = f"up to {most_kw:,.1f} kW, and {kwh:,.1f} kWh in all"
            yield f"Load is shed in {self._where(shedding)}: {amount}."

    def doubts(self) -> Iterator[str]:
        """Only a longer run can tell what becomes of a relay that is timing, or of a DG beyond its bounds."""
        if self.case.protection is None or len(self.outcomes) < self.experiment.options.slots:
            return
        last_kw = self.read("plant/p_kw")[-1]
        for each in overloads(self.case.model_copy(update={"protection": None}), last_kw, last_kw)[:1]:
            yield (
                f"The run ends with {each.name} at {each.kw:,.1f} kW, which it cannot keep up; "
                "give more --hours."
            )
        pending = read_relayed(self.read("plant/pending_relays")[-1])
        if pending:
            first = pending[0].action
            verb = "shed load" if first.kind == "shed" else "trip"
            yield (
                f"The run ends {first.at_s - SLOT_SECONDS:.3g} s before {actor(self.case, first)} would "
                f"{verb}, as its relay is timing; give more --hours."
            )

    def cautions(self) -> Iterator[str]:
        trips = [each for slot in self.acted for each in slot if each.action.kind != "shed"]
        if trips:
            first = trips[0]
            later = f" There were {len(trips)} trips in all." if len(trips) > 1 else ""
            when = f"{first.at_s:.3g} s into {self.experiment.slot_name(first.slot)}"
            yield f"{when}, {action_words(self.case, first.action)}.{later}"
        # No floor is named: a DG that is dispatched near 0 kW touches it within its risk level.
        reached = np.isfinite(self.read("plant/ceiling_at_s"))
        if self.case.protection is not None and reached.any():
            dgs = [self._dg(i) for i in np.flatnonzero(reached.any(axis=0)).tolist()]
            where = self._where(reached.sum(axis=1) > 0)
            yield f"{listing(dgs)} reached the ceiling in {where}; the envelope is void there."

    def worst_slot(self) -> tuple[int, str] | None:
        """The first in which relays brought about the run's outcome, if they did."""
        for slot in np.flatnonzero(self.outcomes == self.outcome).tolist():
            if self.acted[slot] or self.dark[slot]:
                words = "lost" if self.outcome == LOST else self._words_of(slot)
                return slot, f"{self.experiment.slot_name(slot)}: {words}"
        return None

    def _words_of(self, slot: int) -> str:
        return outcome_words(self.case, self._in_force(slot), self.dark[slot])

    def _in_force(self, slot: int) -> list[Action]:
        return [each.action for each in (*self.out[slot], *self.acted[slot])]

    def _where(self, slots: Bools) -> str:
        first = self.experiment.slot_name(int(slots.argmax()))
        return f"{slots.sum()} of {len(slots)} slots, first in {first}"

    def _dg(self, position: int) -> str:
        return unit_name(self.case.names("dg"), position)

    def _words(self, outcome: str) -> str:
        """Those of the slot with that outcome in which the most is out."""
        if outcome not in ("shed", "tripped"):
            return outcome
        slots = np.flatnonzero(self.outcomes == outcome).tolist()
        shed_kw = self.read("plant/shed_kw")
        acting = [slot for slot in slots if self.acted[slot]] or slots
        worst = max(acting, key=lambda slot: (shed_kw[slot], len(self._in_force(slot))))
        return self._words_of(worst)

    def _overloads(self) -> tuple[Overload, ...]:
        """Not of a plant that was lost. A slot of an earlier format has only its last and mean output."""
        mean_kw = self.read("plant/energy_kwh") / SLOT_HOURS
        by_slot = [mean_kw, *(self.read(f"plant/{name}_kw") for name in ("peak", "least", "p"))]
        alive = np.isfinite(self.read("plant/frequency_hz"))
        outputs = np.vstack([each[alive] for each in by_slot])
        highest = np.fmax.reduce(outputs, initial=np.nan)
        lowest = np.fmin.reduce(outputs, initial=np.nan)
        found = overloads(self.case, highest, lowest)
        return tuple(each for each in found if each.kw > 0 or each.percent > _DIP_PERCENT)

    def _sequence(self) -> Iterator[str]:
        """All that happened in each slot in which a relay acted or something returned."""
        taken: tuple[Relayed, ...] = ()
        bounds_at = {side: self.read(f"plant/{side}_at_s") for side in ("ceiling", "floor")}
        blackout_at = self.read("plant/blackout_at_s")
        lost_at = self.read("plant/lost_at_s")
        reasons = self.read("plant/reason")
        for slot, (out, acted) in enumerate(zip(self.out, self.acted, strict=True)):
            returned = dict.fromkeys(actor(self.case, each.action) for each in taken if each not in out)
            taken = (*out, *acted)
            lines = [(0.0, f"the relays released {listing(returned)}")] if returned else []
            if acted:
                lines += self._events_in(slot)
                for side, times in bounds_at.items():
                    reached = np.flatnonzero(np.isfinite(times[slot])).tolist()
                    lines += [(times[slot, i], f"{self._dg(i)} reached its {side}") for i in reached]
                lines += [(each.at_s, action_words(self.case, each.action)) for each in acted]
                if np.isfinite(blackout_at[slot]):
                    lines.append((blackout_at[slot], "blackout"))
                if self.outcomes[slot] == LOST:
                    lines.append((lost_at[slot], f"lost: {reasons[slot]}"))
            for at_s, words in sorted(lines, key=lambda line: line[0]):
                yield f"slot {slot}, {at_s:.3f} s: {words}"

    def _events_in(self, slot: int) -> Iterator[tuple[float, str]]:
        for event in self.experiment.options.timed_events:
            if event.time_s // SLOT_SECONDS == slot:
                deed = event_text(numbered(self.case, event), self.case).partition(" ")[2]
                yield event.time_s % SLOT_SECONDS, f"event: {deed}"
