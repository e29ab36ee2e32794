"""A source model of your own: give `--plugin examples/oscillator.py`, and `model = "oscillator"` in a DG.

Its voltage is the amplitude of a Hopf oscillator, which is drawn to the droop's target.
"""

from typing import Any

import jax.numpy as jnp
from pydantic import Field

from scenarios import SourceModel, register_source


@register_source("oscillator")
class Oscillator(SourceModel):
    """The keys that every DG has are inherited; these are the model's own."""

    filter_p_rad_s: float = Field(gt=0)
    amplitude_rad_s: float = Field(default=60.0, gt=0)

    def scales(self) -> dict[str, float]:
        """Its own states. The factor makes the measured reactive power a voltage."""
        return {"q_seen": self.kq_percent / 100}

    def rest(self, x: Any, at: Any) -> dict[str, Any]:
        return {"q_seen": at.q}

    def rates(self, x: Any, at: Any) -> dict[str, Any]:
        target = at.v_set + self.kq_percent / 100 * (at.q_set - x.q_seen)
        return {
            "w": self.filter_p_rad_s * (self.kp_percent / 100 * (at.p_set - at.p) - (x.w - 1)),
            "v": self.amplitude_rad_s * x.v * (1 - jnp.square(x.v / target)) / 2,
            "q_seen": self.filter_q_rad_s * (at.q - x.q_seen),
        }
