"""The one description of the plant's states: names, owners, units, scales and positions."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scenarios.base import Floats, Ints
from scenarios.schema import Case

_TYPICAL_RATE = 20.0  # rad/s; a frequency deviation counts as the angle that it sweeps in 1 / this


class State(NamedTuple):
    kind: str
    number: int  # from 1
    unit: str
    owner: int  # the DG's position, from 0


@dataclass(frozen=True)
class States:
    """x = [alpha_2..g, w_1..g, V_1..g]. Angles are relative to the first DG, which so has none.

    Descriptions are equal if their positions are, so that grids of one size share compiled code.
    """

    n_dg: int
    _frequency_scale: Floats = field(compare=False)  # [dg]
    _w_base: float = field(compare=False)

    @classmethod
    def of(cls, case: Case) -> "States":
        w_base, corners = 2 * np.pi * case.frequency_hz, np.array([dg.filter_p_rad_s for dg in case.dg])
        per_unit = case.risk.state_scaling == "per-unit"
        return cls(len(case.dg), np.ones(len(corners)) if per_unit else w_base / corners, w_base)

    @cached_property
    def _listed(self) -> list[State]:
        kinds = {"alpha": "rad", "w": "pu", "v": "pu"}
        return [State(kind, i + 1, unit, i) for kind, unit in kinds.items() for i in range(self.n_dg)][1:]

    def __len__(self) -> int:
        return len(self._listed)

    @property
    def angles(self) -> slice:
        return slice(0, self.n_dg - 1)

    @property
    def frequencies(self) -> slice:
        return slice(self.angles.stop, self.angles.stop + self.n_dg)

    @property
    def voltages(self) -> slice:
        return slice(self.frequencies.stop, self.frequencies.stop + self.n_dg)

    @property
    def droops(self) -> slice:
        """The frequencies and then the voltages: the states that [P; Q] drive."""
        return slice(self.frequencies.start, self.voltages.stop)

    @property
    def names(self) -> list[str]:
        return [f"{state.kind}_{state.number}" for state in self._listed]

    @property
    def units(self) -> str:
        """Such as "rad (alpha), pu (w, v)"."""
        kinds = {state.kind: state.unit for state in self._listed}
        by_unit = {unit: [kind for kind in kinds if kinds[kind] == unit] for unit in kinds.values()}
        return ", ".join(f"{unit} ({', '.join(names)})" for unit, names in by_unit.items())

    @property
    def owners(self) -> Ints:
        return np.array([state.owner for state in self._listed])

    @cached_property
    def scale(self) -> Floats:
        """[state] factors to the states that eta and Phi refer to."""
        return self.filled(1.0, frequencies=self._frequency_scale)

    @cached_property
    def weight(self) -> Floats:
        """[state] factors that make deviations comparable in size, whatever the case's scaling."""
        return self.filled(1.0, frequencies=self._w_base / _TYPICAL_RATE)

    def filled(self, others: float, **groups: Floats | float) -> Floats:
        """[state] with these values for the groups named, such as `voltages=`."""
        values = np.full(len(self), others)
        for group, value in groups.items():
            values[getattr(self, group)] = value
        return values

    def joined(self, angles: Any, frequencies: Any, voltages: Any, xp: Any = np) -> Any:
        """[state, ...] from its groups, in NumPy or in the array library `xp`."""
        return xp.concatenate([angles, frequencies, voltages])

    def dg_angles(self, x: Floats) -> Floats:
        """[..., dg] of x [..., state], with the reference's zero."""
        return np.insert(x[..., self.angles], 0, 0.0, axis=-1)

    def taken(self, x: Floats, whole: "States", dgs: list[int]) -> Floats:
        """[state] of a grid that has only these `dgs` of the `whole` one, whose state is x."""
        angles = whole.dg_angles(x)[dgs]
        frequencies, voltages = x[whole.frequencies][dgs], x[whole.voltages][dgs]
        return self.filled(np.nan, angles=angles[1:] - angles[0], frequencies=frequencies, voltages=voltages)

    def given(self, x: Floats, whole: "States", dgs: list[int]) -> Floats:
        """The reverse, for x [time, state]: NaN for the DGs that are not among `dgs`."""
        groups = np.full((3, whole.n_dg, len(x)), np.nan)
        groups[:, dgs] = self.dg_angles(x).T, x.T[self.frequencies], x.T[self.voltages]
        return np.ascontiguousarray(whole.joined(groups[0, 1:], *groups[1:]).T)
