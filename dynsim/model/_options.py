"""The simulator's choices. This module is light, so that `--help` can list them."""

from typing import Literal

Integrator = Literal["exponential", "diffrax"]  # our own fast method, and its plain twin
