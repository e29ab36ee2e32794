"""An inverter that follows the grid: a phase-locked loop (PLL), a PI loop for its power, and an LC filter.

Its frame is the PLL's, and `w` the PLL's frequency. The filter's voltage is vc = v + j vq, and s is the
measured P + jQ. `pll` is the integral of the PLL, and a that of the power's loop.

As a renewable it stays on the grid at no power, until it trips. When it closes again it locks first, and its
power then rises within a few tenths of a second.
"""

from types import SimpleNamespace
from typing import Annotated, Any

import jax.numpy as jnp
from pydantic import Field

from scenarios.base import ADDED
from scenarios.sources._filter import allowed_current, beyond_the_limit, filter_at_rest, filter_rates
from scenarios.sources._model import SourceModel, Terminal
from scenarios.sources._registry import register_source


@register_source("grid-following")
class GridFollowing(SourceModel):
    """The defaults are tuned for a grid of inverters, and are no product's."""

    needs_line_dynamics = True
    follows_grid = True
    phasors = ("s", "a", "il", "b")

    kp_percent: Annotated[float, ADDED] = Field(default=1.0, gt=0)  # these three are not used
    kq_percent: Annotated[float, ADDED] = Field(default=0.0, ge=0)
    filter_q_rad_s: Annotated[float, ADDED] = Field(default=20.0, gt=0)
    coupling_r_pu: float = Field(default=0.01, ge=0)
    coupling_x_pu: float = Field(default=0.06, ge=0)
    filter_r_pu: float = Field(default=0.005, ge=0)
    filter_x_pu: float = Field(default=0.08, gt=0)
    filter_b_pu: float = Field(default=0.05, gt=0)
    current_kp: float = Field(default=0.5, gt=0)
    current_ki: float = Field(default=10.0, gt=0)
    voltage_feedforward: float = 1.0
    current_max_pu: float | None = Field(default=None, gt=0)
    power_kp: float = Field(default=2.0, gt=0)
    power_ki: float = Field(default=30.0, gt=0)
    filter_p_rad_s: float = Field(default=41.469, gt=0)
    pll_kp: float = Field(default=0.282843, gt=0)
    pll_ki: float = Field(default=12.5664, gt=0)
    pll_filter_rad_s: float = Field(default=414.69, gt=0)

    def scales(self) -> dict[str, float]:
        """The slow states, which drive the fast ones, weigh most. That brings eta nearest to the abscissa."""
        return {"vq": 0.1, "pll": 3.0, "s": 2.0, "a": 2.0, "il": 0.5, "b": 10.0}

    def voltage_scale(self) -> float:
        return self.scales()["vq"]

    def frequency_corner(self) -> float:
        return self.pll_filter_rad_s

    def voltage(self, x: SimpleNamespace) -> Any:
        return x.v + 1j * x.vq

    def rest(self, x: SimpleNamespace, at: Terminal) -> dict[str, Any]:
        """s is P* + jQ*. So one that joins the grid starts without an error, and its power rises smoothly."""
        of_filter = filter_at_rest(self, x.w, at)
        return of_filter | {"vq": 0.0, "pll": x.w - 1, "s": at.p_set + 1j * at.q_set, "a": of_filter["il"]}

    def _power_loop(self, x: SimpleNamespace, at: Terminal) -> tuple[Any, Any]:
        """Its error, and the current that it asks for."""
        error = jnp.conj(at.p_set + 1j * at.q_set - x.s)
        return error, self.power_kp * error + x.a

    def rates(self, x: SimpleNamespace, at: Terminal) -> dict[str, Any]:
        error, wanted = self._power_loop(x, at)
        allowed = allowed_current(self, wanted)
        of_filter = filter_rates(self, x, at, allowed)
        sensed = (x.w - 1 - x.pll) / self.pll_kp  # vq after the PLL's low-pass
        return {
            "w": self.pll_kp * self.pll_filter_rad_s * (x.vq - sensed) + self.pll_ki * sensed,
            "v": of_filter["vc"].real,
            "vq": of_filter["vc"].imag,
            "pll": self.pll_ki * sensed,
            "s": self.filter_p_rad_s * (at.p + 1j * at.q - x.s),
            # Against wind-up, a integrates the error that would have asked for the allowed current.
            "a": self.power_ki * (error + (allowed - wanted) / self.power_kp),
            "il": of_filter["il"],
            "b": of_filter["b"],
        }

    def limited(self, x: SimpleNamespace, at: Terminal) -> Any:
        return beyond_the_limit(self, self._power_loop(x, at)[1])
