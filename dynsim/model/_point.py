"""What acts on the plant, where it stands, and how it reacts there."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from dynsim.model._network import Slopes
from scenarios.base import Complexes, Floats, Ints
from scenarios.plant import LoadLaw


@dataclass(frozen=True, eq=False)
class Drive:
    """What acts on the plant. Each column is one sample."""

    setting: Floats  # [source, (P*, Q*, V*)]; with limiters, their `Pieces` follow
    offered: Complexes  # [modelled renewable, column], their P* + jQ*, which `setting` leaves at 0
    set_state: Floats  # [state, 1], x*: nominal frequencies, and the voltages V*
    injection: Complexes  # [node, column], at nominal voltage and frequency
    law: LoadLaw | None

    @cached_property
    def set_power(self) -> Complexes:
        """[dg, 1] P* + jQ*."""
        return self.setting[:, :1] + 1j * self.setting[:, 1:2]

    def as_bytes(self) -> bytes:
        """All its numbers."""
        arrays = self.setting, self.offered, self.set_state, self.injection, *(self.law or ())
        return b"".join(each.tobytes() for each in arrays)

    def column(self, index: int) -> "Drive":
        law = self.law.column(index) if self.law else None
        return replace(self, offered=self.offered[:, [index]], injection=self.injection[:, [index]], law=law)

    def settings(self, columns: int) -> Floats:
        """[column, source, (P*, Q*, V*)]"""
        settings = np.broadcast_to(self.setting, (columns, *self.setting.shape))
        if count := len(self.offered):
            settings = settings.copy()
            settings[:, -count:, 0], settings[:, -count:, 1] = self.offered.real.T, self.offered.imag.T
        return settings

    def power(self, voltage: Complexes, slip: Floats, nodes: slice) -> Complexes:
        """[node, column] what these nodes inject at their voltages."""
        nominal = self.injection[nodes]
        return nominal + self.law.at(abs(voltage), slip, nodes=nodes) if self.law else nominal


@dataclass(frozen=True, eq=False)
class Point:
    """States with the voltages, currents and rates that belong to them."""

    x: Floats  # [state, column]
    voltage: Complexes  # [node, column]
    current: Complexes  # [node, column], injected
    power: Complexes  # [source, column]
    rate: Floats  # [state, column], dx/dt

    @classmethod
    def beside(cls, points: Sequence["Point"]) -> "Point":
        return cls(*(np.hstack([getattr(each, field.name) for each in points]) for field in fields(cls)))

    def column(self, index: int) -> "Point":
        return Point(*(getattr(self, field.name)[:, [index]] for field in fields(self)))


@dataclass(frozen=True, eq=False)
class Tangent:
    """The plant's linearisation at one point. Real matrices act on [Re; Im]."""

    jacobian: Floats  # [state, state]
    slopes: Slopes
    slip: float
    from_ports: Floats  # [2 passive, 2 port], du to dv; in a detailed plant, the slip's column follows
    idle: Ints  # the dormant states that take no part here, so that each has a mode of its own, often at 0

    def modes(self) -> Complexes:
        """1/s, without those of the idle states."""
        awake = np.delete(np.delete(self.jacobian, self.idle, axis=0), self.idle, axis=1)
        return np.linalg.eigvals(awake).astype(complex)

    def pinned(self) -> Floats:
        """The Jacobian for Newton's method, in which each idle state's rate stands for its step."""
        matrix = self.jacobian.copy()
        matrix[self.idle] = 0
        matrix[self.idle, self.idle] = -1
        return matrix


def idle_states(jacobian: Floats, dormant: Ints) -> Ints:
    """Those that nothing else moves or that move nothing else, and that do not grow."""
    own = jacobian[dormant, dormant]
    moved = np.count_nonzero(jacobian[dormant], axis=1) > (own != 0)
    moving = np.count_nonzero(jacobian[:, dormant], axis=0) > (own != 0)
    return dormant[~(moved & moving) & (own <= 0)]
