"""An observation as a bounded vector, and a bounded vector as a decision."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scenarios.base import SLOT_HOURS
from scenarios.plant import Switchables
from scenarios.schema import Case, unit_name
from studies.control import Decision, Observation

Vector = NDArray[np.float32]
BOUND = 2.0  # of each figure of an observation
_DEVIATION = 0.02  # of the frequency, which counts as 1


class Coding:
    def __init__(self, case: Case, lookahead_h: float) -> None:
        self._case = case
        self._p_min, self._p_max = np.array([(dg.p_min_kw, dg.p_max_kw) for dg in case.dg]).T
        self._rating = np.array([max(dg.p_max_kw, -dg.p_min_kw) or dg.droop_base_kva for dg in case.dg])
        self._switchable = Switchables.of(case).present
        self._stores = np.array([bool(dg.storage_kwh) for dg in case.dg])
        self._hours = np.arange(max(int(np.ceil(lookahead_h)), 1))
        dgs = [unit_name(case.names("dg"), i) for i in range(len(case.dg))]
        sites = [unit_name(case.names("renewable"), i, "renewable") for i in range(len(case.renewable))]
        self.action_names = (*dgs, *sites)
        self.observation_names = (
            "sine of the time of day",
            "cosine of the time of day",
            *(f"{what} in {hours} h" for what in ("load", "renewables") for hours in self._hours),
            *(f"charge of {name}" for name, stores in zip(dgs, self._stores, strict=True) if stores),
            *(f"{name} {what}" for what in ("runs", "must run", "must rest", "gave") for name in dgs),
            "deviation of the frequency",
        )

    def vector(self, now: Observation) -> Vector:
        """The forecasts are shares of all DGs' ratings, and what a DG gave is one of its own."""
        angle = 2 * np.pi * (now.time.hour + now.time.minute / 60) / 24
        steps = (self._hours / SLOT_HOURS).astype(int).clip(max=len(now.load_kw) - 1)
        forecasts = np.append(now.load_kw[steps], now.renewable_kw[steps].sum(axis=1)) / self._rating.sum()
        gave, deviation = np.zeros(len(self._rating)), 0.0
        if now.measured:
            gave = now.measured.p_kw / self._rating
            deviation = (now.measured.frequency_hz / self._case.frequency_hz - 1) / _DEVIATION
        parts: list[ArrayLike] = [np.sin(angle), np.cos(angle), forecasts, now.charge[self._stores]]
        parts += [now.running, now.must_run, now.must_rest, gave, deviation]
        return np.nan_to_num(np.hstack(parts)).clip(-BOUND, BOUND).astype(np.float32)

    def decision(self, action: ArrayLike) -> Decision:
        """From -1 to 1 a DG goes from p_min to p_max, and a renewable from nothing to all that it has.

        A switchable DG is off up to 0, and has its whole range above.
        """
        try:
            values = np.asarray(action, dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.shape != (len(self.action_names),) or np.isnan(values).any():
            raise ValueError(
                f"an action is {len(self.action_names)} numbers from -1 to 1, not {action!r:.80}"
            )
        of_dgs, of_sites = np.split(values.clip(-1, 1), [len(self._rating)])
        level = np.where(self._switchable, of_dgs, (of_dgs + 1) / 2)
        p_kw = self._p_min + level * (self._p_max - self._p_min)
        return Decision(p_kw, running=~self._switchable | (of_dgs > 0), share=(of_sites + 1) / 2)
