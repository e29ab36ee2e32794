"""Many plants of one shape as one, with a column for each: so their equilibria are found together."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np

from dynsim.model._plant import Plant


class _ByColumn:
    """Matrices, or row vectors, of which each multiplies its own column."""

    def __init__(self, each: Sequence[np.ndarray]) -> None:
        self._each = np.array(each)

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        if self._each.ndim == 2:
            return np.einsum("ci,ic->c", self._each, columns)
        return (self._each @ columns.T[..., None])[..., 0].T


def side_by_side(plants: Sequence[Plant]) -> Plant:
    """For `sweep` and `point` alone. Sources with a model of their own get the first plant's keys."""

    def joined(parts: Sequence[Any], names: Sequence[str]) -> Any:
        whole = copy(parts[0])
        for name in (name for name in names if hasattr(whole, name)):
            setattr(whole, name, _ByColumn([getattr(part, name) for part in parts]))
        return whole

    plant = joined(plants, ("droop", "gain", "slip_shares"))
    plant.network = joined(
        [each.network for each in plants], ("transfer", "impedance", "drag", "reduced", "gather")
    )
    return plant
