"""The paper's inverter: an ideal voltage source with filtered droop."""

from types import SimpleNamespace
from typing import Any

from pydantic import Field

from scenarios.sources._model import SourceModel, Terminal
from scenarios.sources._registry import register_source


@register_source("droop")
class Droop(SourceModel):
    filter_p_rad_s: float = Field(gt=0)

    def frequency_corner(self) -> float:
        return self.filter_p_rad_s

    def rates(self, x: SimpleNamespace, at: Terminal) -> dict[str, Any]:
        return {
            "w": self.filter_p_rad_s * (self.kp_percent / 100 * (at.p_set - at.p) - (x.w - 1)),
            "v": self.voltage_droop(x, at),
        }
