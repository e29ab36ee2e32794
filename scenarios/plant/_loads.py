"""How loads depend on voltage and frequency."""

from typing import Any, NamedTuple

import numpy as np

from scenarios.base import Complexes, Floats, Ints
from scenarios.schema import Case


class LoadLaw(NamedTuple):
    """What the nodes inject beyond their nominal power: sum_m u^m (steady[m] + slip per_slip[m])."""

    steady: Complexes  # [m, node], or [m, node, column]
    per_slip: Complexes  # [m, node], or [m, node, column]

    def at(self, u: Any, slip: Any, by_u: int = 0, by_slip: bool = False, nodes: slice = slice(None)) -> Any:
        """[node, ...] for voltages u [node, ...] and slips [...], or its derivative of these orders."""
        steady, per_slip = (each[:, nodes, *[None] * (u.ndim + 1 - each.ndim)] for each in self)
        c = per_slip if by_slip else steady + slip * per_slip
        return (c[0] + u * (c[1] + u * c[2]), c[1] + 2 * u * c[2], 2 * c[2] + 0 * u)[by_u]

    def column(self, index: int) -> "LoadLaw":
        return self if self.steady.ndim == 2 else LoadLaw(self.steady[..., index], self.per_slip[..., index])


class LoadShares(NamedTuple):
    """Axes: [(P, Q), bus, ...]."""

    by_power: Floats  # [2, bus, m], the shares that go with u^m
    per_frequency: Floats  # [2, bus]

    @classmethod
    def of(cls, case: Case) -> "LoadShares | None":
        """None if every load draws constant power."""

        def each(key: str) -> list[Any]:
            own = (getattr(bus, key) for bus in case.network.bus)
            return [getattr(case.loads, key) if value is None else value for value in own]

        by_power = np.array([each("zip_p"), each("zip_q")], dtype=float)[..., ::-1]
        per_frequency = np.array([each("p_per_frequency"), each("q_per_frequency")], dtype=float)
        return cls(by_power, per_frequency) if by_power[..., 1:].any() or per_frequency.any() else None

    def law(self, load: Complexes, bus_node: Ints, nodes: int) -> LoadLaw:
        """For load [bus] or [column, bus]."""
        parts = -np.stack([load.real, 1j * load.imag], axis=-2)[..., None] * self.by_power
        by_bus = (
            parts.sum(axis=-3) + load[..., None] * [1, 0, 0],
            (parts * self.per_frequency[..., None]).sum(axis=-3),
        )
        terms = np.zeros((2, nodes, 3, *load.shape[:-1]), dtype=complex)
        for total, each in zip(terms, by_bus, strict=True):
            np.add.at(total, bus_node, np.moveaxis(each, (-2, -1), (0, 1)))
        return LoadLaw(*terms.swapaxes(1, 2))
