"""After an outage the island rests on a stable equilibrium, clear of the relays of voltage and current.

Each of these rows costs a power flow and an eigenproblem at every iterate, so only the outages that come near
them get any.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from opf.constraints._constraint import Constraint, Tangent, Trial
from opf.constraints._kind import Trouble
from opf.constraints._outage_power import OutageKind
from opf.constraints._rows import Rows
from opf.flow import Equilibria, Neighbourhood, OperatingPoint, Response, input_response
from opf.outages import Aftermath, Given
from opf.small_signal import abscissa_gradient, linearised, state_matrices
from scenarios.base import Complexes, Floats, Ints
from scenarios.plant import Draws, Grid
from scenarios.schema import UNIT_KINDS

_LEAST_DECAY = 0.1  # of |eta_max|
# What is kept clear of a relay, for the swing on the way to rest
_VOLTAGE_CLEARANCE = 0.02  # pu
_CURRENT_CLEARANCE = 0.1  # of the threshold
_WIDEST_ANGLE = 0.6  # rad between any two nodes: the first swing may be twice that, and must stay in step
_NO_EQUILIBRIUM = 1.0  # as an excess


class OutageStability(OutageKind):
    name = "stability after an outage"
    unit = "1/s"

    def unit_size(self, grid: Grid) -> float:
        return -grid.case.risk.eta_max

    def cause(self, trouble: Trouble) -> str:
        row = max(trouble.failing, key=trouble.failing.__getitem__)
        return f"security: no dispatch keeps the {row.name}"


class OutageRelays(OutageStability):
    name = "voltage, current and angle after an outage"
    unit = "pu"

    def unit_size(self, grid: Grid) -> float:
        return 1.0


OUTAGE_STABILITY, OUTAGE_RELAYS = OutageStability(), OutageRelays()


@dataclass(frozen=True, eq=False)
class _Thresholds:
    """sign * [node |V|; DG current; widest angle][index] <= bound. Of like relays the first counts."""

    names: list[str]
    index: Ints
    sign: Floats
    bound: Floats

    @classmethod
    @lru_cache(maxsize=256)
    def of(cls, grid: Grid) -> "_Thresholds":
        case, tightest = grid.case, dict[tuple[str, int, float], float]()
        node = dict(zip((bus.id for bus in case.network.bus), grid.bus_node.tolist(), strict=True))
        for kind in UNIT_KINDS:
            for position, unit in enumerate(getattr(case, kind)):
                for relay in case.relays(kind, position):
                    if relay.condition in ("v_below_pu", "v_above_pu"):
                        sign = 1.0 if relay.condition == "v_above_pu" else -1.0
                        key = f"{relay.condition} at bus {unit.bus}", node[unit.bus], sign
                        bound = sign * relay.threshold - _VOLTAGE_CLEARANCE
                    elif relay.condition == "current_above_pu" and kind == "dg":
                        key = f"current_above_pu at bus {unit.bus}", grid.n_node + position, 1.0
                        bound = relay.threshold * (1 - _CURRENT_CLEARANCE)
                    else:
                        continue
                    tightest[key] = min(bound, tightest.get(key, np.inf))
        tightest["a loss of synchronism", grid.n_node + grid.n_dg, 1.0] = _WIDEST_ANGLE
        return cls(
            names=[name for name, _, _ in tightest],
            index=np.array([index for _, index, _ in tightest], int),
            sign=np.array([sign for _, _, sign in tightest]),
            bound=np.array(list(tightest.values())),
        )


@dataclass(frozen=True, eq=False)
class RestAfterOutage(Constraint):
    """Stability is its first row."""

    rows: Rows
    aftermath: Aftermath
    thresholds: _Thresholds

    kinked = True  # where the rightmost mode changes

    @classmethod
    def of(cls, aftermath: Aftermath, place: int, beta: float) -> "RestAfterOutage":
        thresholds, outage = _Thresholds.of(aftermath.island.grid), aftermath.outage
        rows = [OUTAGE_STABILITY.after(outage, "grid stable", beta, place)]
        rows += [
            OUTAGE_RELAYS.after(outage, f"grid clear of {name}", beta, place) for name in thresholds.names
        ]
        return cls(Rows(tuple(rows)), aftermath, thresholds)

    def excess_at(self, rest: OperatingPoint | None) -> Floats:
        """[row] at the aftermath's own equilibrium."""
        if rest is None:
            return np.full(len(self.rows), _NO_EQUILIBRIUM)
        matrices = linearised(rest).matrix[None]
        return self._excess(matrices, rest.voltage[:, None], rest.power[:, None])[:, 0]

    def tangent(self, trial: Trial, risk: Floats) -> Tangent:
        if (rest := self.aftermath.rest(trial.point)) is None:
            return self._towards_an_equilibrium(trial.point)
        by_matrix = abscissa_gradient(linearised(rest).matrix)

        def along(before: Response) -> Floats:
            response = self._carried_over(before, rest)
            of_abscissa = linearised(rest).input_gradient(by_matrix, response) / self._decay_unit
            of_measures = _measure_slopes(response)[self.thresholds.index]
            return np.vstack([of_abscissa, self.thresholds.sign[:, None] * of_measures])

        return Tangent(self.excess_at(rest), along(input_response(trial.point)), along)

    def excess_of(self, near: OperatingPoint, solved: Equilibria) -> Floats:
        """Droop alone shares out the errors, although some sources may be at their ceilings."""
        after, given = self.aftermath, Given.drawn(near, solved)
        if (rest := after.rest(near)) is None:
            return np.full((len(self.rows), len(solved.draws)), _NO_EQUILIBRIUM)
        factors = solved.draws.factors and solved.draws.factors.within(after.island)
        equilibria = Neighbourhood(rest).equilibria(Draws(after.injected(given), after.load(given), factors))
        matrices = state_matrices(linearised(rest), equilibria)
        excess = self._excess(np.nan_to_num(matrices), equilibria.voltage, equilibria.power)
        return np.where(np.isfinite(equilibria.voltage[0]), excess, _NO_EQUILIBRIUM)

    def _towards_an_equilibrium(self, point: OperatingPoint) -> Tangent:
        """Without one there is no slope. So the search is drawn to outputs that go with the ratings."""
        ratings = self.aftermath.pickup.ceiling / (self.aftermath.pickup.ceiling.sum() or 1)

        def excess(given: Given) -> Floats:
            outputs = self.aftermath.outputs(given)
            unevenness = np.linalg.norm(outputs - outputs.sum(axis=1, keepdims=True) * ratings, axis=1)
            return np.outer(_NO_EQUILIBRIUM + unevenness, np.ones(len(self.rows)))

        def along(response: Response) -> Floats:
            return Given.slopes(excess, response)

        return Tangent(excess(Given.at(point))[0], along(input_response(point)), along)

    @property
    def _decay_unit(self) -> float:
        return OUTAGE_STABILITY.unit_size(self.aftermath.before)

    def _excess(self, matrices: Floats, voltage: Complexes, power: Complexes) -> Floats:
        """[row, column], from J [column, ...], voltages [node, column] and outputs [dg, column]."""
        grid, thresholds = self.aftermath.island.grid, self.thresholds
        abscissa = np.linalg.eigvals(matrices).real.max(axis=1)
        current = abs(power / voltage[: grid.n_dg]) * _per_unit(grid)[:, None]
        measures = np.vstack([abs(voltage), current, np.ptp(_angles(grid, voltage), axis=0)])[
            thresholds.index
        ]
        of_relays = thresholds.sign[:, None] * measures - thresholds.bound[:, None]
        return np.vstack([abscissa / self._decay_unit + _LEAST_DECAY, of_relays])

    def _carried_over(self, before: Response, rest: OperatingPoint) -> Response:
        """How the aftermath's own inputs follow those before the outage. Tolerances are left to the draws."""
        after, dgs = self.aftermath, self.aftermath.island.dgs
        _, q_set, v_set = np.split(before.setting, 3)
        setting = np.vstack([Given.slopes(after.outputs, before), q_set[dgs], v_set[dgs]])
        return Response(rest, setting, Given.slopes(after.injected, before), Given.slopes(after.load, before))


def _per_unit(grid: Grid) -> Floats:
    """[dg] from the grid's base to each one's own."""
    return grid.base_kva / np.array([dg.droop_base_kva for dg in grid.case.dg])


def _angles(grid: Grid, voltage: Complexes) -> Floats:
    """[node, column] without the transformers' shifts."""
    return np.angle(voltage * np.exp(-1j * grid.flat_angle)[:, None])


def _measure_slopes(response: Response) -> Floats:
    """[node + dg + 1, input] of the voltages' sizes, the DGs' currents |S| / |e|, and the widest angle."""
    point, g = response.point, response.point.grid.n_dg
    size, by_rho = abs(point.voltage)[:, None], response.move.real
    of_apparent = (np.exp(-1j * np.angle(point.power))[:, None] * response.power).real
    of_current = (of_apparent - abs(point.power)[:, None] * by_rho[:g]) / size[:g]
    angles = _angles(point.grid, point.voltage[:, None])
    of_angle = (response.move[angles.argmax()] - response.move[angles.argmin()]).imag
    return np.vstack([size * by_rho, of_current * _per_unit(point.grid)[:, None], of_angle])
