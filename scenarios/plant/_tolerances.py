"""Whole grids drawn within a case's `[tolerance]`."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scenarios.base import Complexes, Floats, Ints
from scenarios.plant._branches import wired
from scenarios.plant._grid import Grid
from scenarios.plant._island import Island
from scenarios.schema import Case, short_circuits
from scenarios.sources import SourceModel

CONTROL_KEYS = ("kp_percent", "kq_percent", "filter_p_rad_s", "filter_q_rad_s")
_LEAST_FACTOR = 0.05  # 4.75 standard deviations at the widest tolerance


def deviations(case: Case) -> tuple[Floats, Floats]:
    """The factors' standard deviations: of R and X, and of the `CONTROL_KEYS`."""
    given = case.tolerance
    controls = np.repeat([given.gain_percent, given.filter_percent], 2)
    return np.array([given.line_r_percent, given.line_x_percent]) / 100, controls / 100


class Factors(NamedTuple):
    """On the case's values. There may be a first axis of draws."""

    lines: Floats  # [..., (R, X), line]
    controls: Floats  # [..., control, dg]

    @classmethod
    def drawn(cls, case: Case, rng: np.random.Generator, count: int) -> "Factors | None":
        """None without tolerances."""
        if not case.tolerance.any:
            return None
        sizes = zip(deviations(case), (len(case.network.line), len(case.dg)), strict=True)
        return cls(
            *(
                (1 + sd[:, None] * rng.standard_normal((count, len(sd), n))).clip(_LEAST_FACTOR)
                for sd, n in sizes
            )
        )

    def of(self, draws: Any) -> "Factors":
        return Factors(self.lines[draws], self.controls[draws])

    def within(self, island: Island) -> "Factors":
        return Factors(self.lines[..., island.lines], self.controls[..., island.dgs])

    def dgs(self, case: Case) -> tuple[SourceModel, ...]:
        """Of one draw, like `case`."""
        return tuple(
            dg.model_copy(
                update={
                    key: value * factor
                    for key, factor in zip(CONTROL_KEYS, own, strict=True)
                    if (value := getattr(dg, key))
                }
            )
            for dg, own in zip(case.dg, self.controls.T.tolist(), strict=True)
        )

    def case(self, case: Case) -> Case:
        """The plain way to a drawn grid, of which `Lines.grid` is the fast one."""
        lines = tuple(
            line.model_copy(update={"r_pu": r * line.r_pu, "x_pu": x * line.x_pu})
            for line, (r, x) in zip(case.network.line, self.lines.T.tolist(), strict=True)
        )
        return case.model_copy(
            update={"dg": self.dgs(case), "network": case.network.model_copy(update={"line": lines})}
        )


@dataclass(frozen=True, eq=False)
class Lines:
    """The lines that are in service and join two nodes, which are also the first of the branches."""

    nominal: Grid
    positions: Ints  # [line], in the case
    impedance: Complexes  # [line]
    dynamic: Floats  # [line], 1 where X follows the frequency
    incidence: sparse.csr_array  # [line, node]
    ends: sparse.csr_array  # [2 * rated line, line], series currents to those that enter each end

    @staticmethod
    @lru_cache(maxsize=8)
    def of(grid: Grid) -> "Lines":
        case, network = grid.case, grid.case.network
        shorted = short_circuits(case, grid.base_kva)
        kept = [k for k, line in enumerate(network.line) if line.in_service and k not in shorted]
        node = dict(zip((bus.id for bus in network.bus), grid.bus_node.tolist(), strict=True))
        impedance, _, incidence, ends = wired(
            case, kept, [], grid.rated_line, node, grid.base_kva, grid.n_node
        )
        dynamic = grid.branches.reactance[: len(kept)] > 0 if grid.branches else np.zeros(len(kept))
        return Lines(grid, np.array(kept, int), impedance, dynamic.astype(float), incidence, ends)

    def at(self, factors: Floats, slip: Any) -> Complexes:
        """[..., line] the impedances under factors [..., (R, X), line] and at frequencies 1 + slip [...]."""
        frequency = 1 + np.multiply.outer(slip, self.dynamic)
        return (
            self.impedance.real * factors[..., 0, :]
            + 1j * self.impedance.imag * factors[..., 1, :] * frequency
        )

    def added_admittance(self, factors: Factors, slip: Any) -> Complexes:
        """[line, ...] what the factors add to each series admittance."""
        own = factors.lines[..., self.positions]
        return (1 / self.at(own, slip) - 1 / self.at(np.ones(own.shape[-2:]), slip)).T

    @cached_property
    def _entries(self) -> sparse.csr_array:
        """[entry, line] how each series admittance enters the stored entries of the admittance matrix."""
        stored = self.nominal.admittance.tocoo()
        return sparse.csr_array(
            self.incidence[:, stored.row].conj().multiply(self.incidence[:, stored.col]).T
        )

    def admittances(self, factors: Factors) -> Complexes:
        """[draw, node, node] dense."""
        stored, added = self.nominal.admittance.tocoo(), self._entries @ self.added_admittance(factors, 0.0)
        dense = np.zeros((added.shape[1], *stored.shape), complex)
        dense[:, stored.row, stored.col] = stored.data + added.T
        return dense

    def grid(self, factors: Factors) -> Grid:
        """One drawn grid. Its `case` keeps the nominal lines."""
        grid, added = self.nominal, self.added_admittance(factors, 0.0)
        y, changes = grid.admittance, dict[str, Any](drawn_from=grid)
        changes["admittance"] = sparse.csr_array(
            (y.data + self._entries @ added, y.indices, y.indptr), y.shape
        )
        if len(grid.rated_line):
            changes["end_admittance"] = grid.end_admittance + self.ends @ self.incidence.multiply(
                added[:, None]
            )
        if grid.branches:
            changes["branches"] = grid.branches.with_lines(self.at(factors.lines[:, self.positions], 0.0))
        varied = replace(grid, **changes)
        return varied.with_dgs(factors.dgs(grid.case)) if (factors.controls != 1).any() else varied
