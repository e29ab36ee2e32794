"""An inverter with an LC filter, PI loops for its voltage and current, and a current limit.

il is the filter's current and vc its voltage; a and b are the integrals of the two loops.

The limit acts on the current's reference, so the current itself overshoots for some milliseconds.
"""

from types import SimpleNamespace
from typing import Any

from pydantic import Field

from scenarios.sources._droop import Droop
from scenarios.sources._filter import allowed_current, beyond_the_limit, filter_at_rest, filter_rates
from scenarios.sources._model import Terminal
from scenarios.sources._registry import register_source


@register_source("cascaded")
class Cascaded(Droop):
    needs_line_dynamics = True
    phasors = ("il", "vc", "a", "b")

    filter_r_pu: float = Field(ge=0)
    filter_x_pu: float = Field(gt=0)
    filter_b_pu: float = Field(gt=0)
    voltage_kp: float = Field(gt=0)
    voltage_ki: float = Field(gt=0)
    current_kp: float = Field(gt=0)
    current_ki: float = Field(gt=0)
    current_feedforward: float = 0.0
    voltage_feedforward: float = 0.0
    virtual_r_pu: float = 0.0
    virtual_x_pu: float = 0.0
    current_max_pu: float | None = Field(default=None, gt=0)

    def scales(self) -> dict[str, float]:
        return {"il": self.filter_x_pu, "vc": 1.0, "a": self.filter_x_pu, "b": 1.0}

    def virtual_impedance(self) -> complex:
        return self.virtual_r_pu + 1j * self.virtual_x_pu

    def voltage(self, x: SimpleNamespace) -> Any:
        return x.vc

    def rest(self, x: SimpleNamespace, at: Terminal) -> dict[str, Any]:
        a = (1 - self.current_feedforward) * at.current
        return filter_at_rest(self, x.w, at) | {"vc": at.voltage, "a": a}

    def _voltage_loop(self, x: SimpleNamespace, at: Terminal) -> tuple[Any, Any]:
        """Its error, and the current that it asks for."""
        ev = x.v - (self.virtual_r_pu + 1j * x.w * self.virtual_x_pu) * at.current - x.vc
        ahead = 1j * x.w * self.filter_b_pu * x.vc + self.current_feedforward * at.current
        return ev, self.voltage_kp * ev + x.a + ahead

    def rates(self, x: SimpleNamespace, at: Terminal) -> dict[str, Any]:
        ev, wanted = self._voltage_loop(x, at)
        allowed = allowed_current(self, wanted)
        # Against wind-up, a integrates the error that would have asked for the allowed current.
        integrating = self.voltage_ki * (ev + (allowed - wanted) / self.voltage_kp)
        return super().rates(x, at) | filter_rates(self, x, at, allowed) | {"a": integrating}

    def limited(self, x: SimpleNamespace, at: Terminal) -> Any:
        return beyond_the_limit(self, self._voltage_loop(x, at)[1])
