"""Single precision, for corrections whose result is checked in double."""

import numpy as np

from scenarios.base import Floats


def in_single_precision(values: Floats) -> np.ndarray:
    """Without the rounding noise, whose products would be subnormal: those take twenty times as long."""
    return np.ascontiguousarray(values * (abs(values) > 1e-12), dtype=np.float32)
