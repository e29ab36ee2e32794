"""One slot's CC-SC-OPF (16), and its linearisation (24), (26) at an operating point.

The 3g set points have only 2g - 1 degrees of freedom. The search moves in the coordinates

    x = [P_2..g, Q_2..g, V_1, share]

in which the AC equations fix the rest, and `share` is the part of the renewables that is not curtailed.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from opf._exposure import Exposure, exposure
from opf._options import DispatchOptions
from opf._risk import design_risk, draws_to_verify
from opf._sensitivity import SENSITIVITIES, Subproblem
from opf._steering import UNSTEERED, Steering, cost_scale, cost_terms, ramps
from opf.flow import (
    SLACK,
    Family,
    Limits,
    OperatingPoint,
    PowerFlow,
    anchored,
    excess_at,
    input_response,
    output_response,
    worst_by_family,
)
from opf.small_signal import INDEX_SOLVERS
from scenarios.base import Bools, Complexes, Floats, Ints, random_stream
from scenarios.plant import Draws, Factors, Grid, SetPoints
from scenarios.uncertainty import DISTRIBUTIONS, ForecastErrors

_CLOSE_SIGMAS = 12  # Cantelli: no distribution has 0.7 % of its mass further out
MONTE_CARLO_DRAWS = 1000
_NOISE = 0.02  # the size given to the tolerances' variable: any would do, and this is like an error's
_BINDING, _BINDING_SHARE = -1e-6, 0.01


@dataclass(frozen=True, eq=False)
class Cap:
    """An extra bound sign * z[index] <= bound on the set points z = [P*; Q*; V*]."""

    index: int
    sign: float
    bound: float
    ramp: str = ""  # its name, if it is one


@dataclass(frozen=True, eq=False)
class Iterate:
    """The problem linearised at an anchored operating point. Row k holds if `excess[k] <= 0`.

    The rows are the security limits, then stability (relative to |eta_max|) if it applies, ramps and caps.
    """

    point: OperatingPoint
    x: Floats  # [coordinate]
    set_points: Floats  # [3 dg], z = [P*; Q*; V*]
    set_point_slope: Floats  # [3 dg, coordinate]
    expected_cost: float  # per hour
    objective: float  # the cost at the forecast over `cost_scale`, and the price of curtailing
    error_gradient: Floats  # [coordinate], the part of `gradient` that the errors' mean adds
    gradient: Floats  # [coordinate]
    curvature: Floats  # [coordinate, coordinate], Gauss-Newton
    family: Ints  # [row]
    nominal: Floats  # [row], the excess at the forecast
    margin: Floats  # [row], the errors' quantile for uncurtailed renewables, or else its slope in the share
    offset: Floats  # [row], the rest of that quantile, and what verification added
    slope: Floats  # [row, coordinate]
    by_set_point: Floats  # [chance row, 3 dg], the derivatives of (24) and (26)
    close: Bools  # [row], within reach of the errors
    exposure: Exposure  # of the chance rows

    @property
    def share(self) -> float:
        return float(self.x[-1])

    @property
    def excess(self) -> Floats:
        return self.nominal + self.share * self.margin + self.offset

    @property
    def violation(self) -> Floats:
        return worst_by_family(self.family, self.excess)

    @property
    def binding(self) -> Bools:
        """A margin for more than the renewables moves with the point, so the search ends less close to it."""
        room = 0.0 if self.exposure.renewables_only else _BINDING_SHARE * abs(self.excess - self.nominal)
        return self.excess + room > _BINDING

    @property
    def feasible(self) -> bool:
        return bool(self.excess.max() <= SLACK)


@dataclass(frozen=True, eq=False)
class SlotProblem:
    flow: PowerFlow
    limits: Limits
    options: DispatchOptions
    load: Complexes  # [bus]
    forecast: Floats  # [renewable], per unit, before curtailment
    errors: ForecastErrors  # of the renewables, in shares of rating; then of each pattern of load
    seed: int
    slot: int
    offset: Floats | None = None  # [chance row]
    caps: tuple[Cap, ...] = field(default=())
    may_curtail: bool = True
    steering: Steering = UNSTEERED
    patterns: Complexes = field(default_factory=lambda: np.empty((0, 0), complex))  # [pattern, bus]
    drawn_grids: bool = False  # whether the tolerances count

    @property
    def grid(self) -> Grid:
        return self.flow.grid

    @cached_property
    def names(self) -> tuple[str, ...]:
        """[chance row]"""
        return self.limits.names + ("eta_max",) * self.options.stabilising

    @cached_property
    def beta(self) -> Floats:
        """[chance row]"""
        return np.append(self.limits.beta, [self.grid.case.risk.beta_eta] * self.options.stabilising)

    @cached_property
    def risk(self) -> Floats:
        """[chance row] the violation rate aimed at: beta itself if nothing is to be verified."""
        if self.options.correction == "none":
            return self.beta
        draws = draws_to_verify(self.limits.beta.min(), close=True)
        risk = {beta: design_risk(beta, draws) for beta in set(self.limits.beta)}
        stability = [
            design_risk(b, draws_to_verify(b, close=True)) for b in self.beta[len(self.limits.beta) :]
        ]
        return np.array([risk[beta] for beta in self.limits.beta] + stability)

    @cached_property
    def _costs(self) -> tuple[Floats, float, Floats, float]:
        """The DGs' own terms and their scale; then `Steering.prices`."""
        return (
            cost_terms(self.grid),
            cost_scale(self.grid),
            *self.steering.prices(self.grid, self.forecast.sum()),
        )

    @cached_property
    def ramps(self) -> tuple[Cap, ...]:
        if (previous := self.steering.previous) is None:
            return ()
        reach, places = ramps(self.grid), self.limits.places
        return tuple(
            Cap(i, sign, sign * previous[i] + reach[i], f"ramp_kw_per_min of {places[i]}")
            for i in np.flatnonzero(np.isfinite(previous + reach)).tolist()
            for sign in (1.0, -1.0)
        )

    @property
    def uncertain(self) -> bool:
        return self.drawn_grids or bool(self.errors.covariance.any())

    def certain(self) -> "SlotProblem":
        return replace(self, errors=ForecastErrors.none(self.errors.n_sites), drawn_grids=False)

    def draws(self, share: float, errors: Floats, factors: Factors | None) -> Draws:
        """From errors [draw, site]."""
        renewable, load = np.hsplit(errors, [len(self.forecast)])
        loads = self.load + load @ self.patterns if load.size else None
        return Draws(share * (self.forecast + renewable * self.grid.rated), loads, factors)

    def start(self, setting: SetPoints, share: float, voltage: Complexes | None = None) -> Iterate | None:
        """The iterate on which these set points settle, if there is one."""
        point = self.flow.solve(setting, self.load, share * self.forecast, voltage)
        point = anchored(point)
        return None if point is None else self.linearise(point, share)

    def move(self, here: Iterate, step: Floats) -> Iterate | None:
        moved = here.set_points + here.set_point_slope @ step
        share = float(np.clip(here.share + step[-1], 0, 1))
        return self.start(
            SetPoints(*moved.reshape(3, -1)), 1 if share > 1 - 1e-7 else share, here.point.voltage
        )

    def tightened(self, by: Floats) -> "SlotProblem":
        return replace(self, offset=by if self.offset is None else self.offset + by)

    def linearise(self, point: OperatingPoint, share: float) -> Iterate:
        grid, limits, g = self.grid, self.limits, self.grid.n_dg
        outputs = output_response(input_response(point))
        by_input = np.vstack([outputs[: 2 * g], input_response(point).droop_voltage])
        chart = self._chart(point, by_input)
        z, set_point_slope = (
            np.concatenate([point.setting.p, point.setting.q, point.setting.v]),
            by_input @ chart,
        )

        nominal = excess_at(limits, point.flow, point)
        rows, family = limits.sign[:, None] * outputs[limits.index], limits.family
        spread, by_matrix = None, []
        if self.options.stabilising:
            eta_max = grid.case.risk.eta_max
            cut = SENSITIVITIES[self.options.sensitivity](self._subproblem(point, share))
            nominal = np.append(nominal, (cut.value - eta_max) / -eta_max)
            rows, family = np.vstack([rows, cut.gradient / -eta_max]), np.append(family, Family.STABILITY)
            spread = None if cut.spread is None or share == 0 else cut.spread / -eta_max / share
            by_matrix = [cut.by_matrix / -eta_max]
        exposed = exposure(
            point, limits, rows[:, 3 * g :] * grid.rated, self.patterns, by_matrix, self.drawn_grids
        )
        margin, rest, close = self._margins(nominal, exposed, share)
        if spread is not None and exposed.renewables_only:
            margin[-1] = spread
        slope = rows @ chart
        slope[:, -1] += margin
        offset = rest if self.offset is None else rest + self.offset

        own, scale, (a2, a1, _), curtailing = self._costs
        by_load = exposed.load[(limits.family == Family.ACTIVE_POWER).nonzero()[0][1::2]]
        by_error = np.hstack([share * outputs[:g, 3 * g :] * grid.rated, by_load])
        power, mean = point.power.real, point.power.real + by_error @ self.errors.mean
        variance = ((by_error @ self.errors.covariance) * by_error).sum(axis=1)
        expected = float(own[0] @ (mean**2 + variance) + own[1] @ mean + own[2].sum())
        price, by_x = (2 * a2 * mean + a1) / scale, set_point_slope[:g]
        gradient = price @ by_x
        gradient[-1] -= curtailing

        caps = self.ramps + self.caps
        index, sign = np.array([cap.index for cap in caps], int), np.array([cap.sign for cap in caps])
        none = np.zeros(len(index))
        return Iterate(
            point=point,
            x=np.append(z[self._coordinates], share),
            set_points=z,
            set_point_slope=set_point_slope,
            expected_cost=expected,
            objective=(a2 @ power**2 + a1 @ power) / scale + curtailing * (1 - share),
            error_gradient=2 * a2 * (mean - power) @ by_x / scale,
            gradient=gradient,
            curvature=2 * by_x.T @ (a2[:, None] * by_x) / scale
            + abs(price).mean() * _loss_curvature(point, chart),
            family=np.r_[family, np.where([bool(cap.ramp) for cap in caps], Family.RAMP, index // g)],
            nominal=np.append(nominal, sign * z[index] - [cap.bound for cap in caps]),
            margin=np.append(margin, none),
            offset=np.append(offset, none),
            slope=np.vstack([slope, sign[:, None] * set_point_slope[index]]),
            by_set_point=rows[:, : 3 * g],
            close=np.append(close, none > 0),
            exposure=exposed,
        )

    @cached_property
    def _coordinates(self) -> Ints:
        g = self.grid.n_dg
        return np.concatenate([np.arange(1, g), np.arange(g + 1, 2 * g + 1)])

    def _chart(self, point: OperatingPoint, by_input: Floats) -> Floats:
        """[input, coordinate] the change of P*_2..g, V* and renewables that moves one coordinate."""
        g = self.grid.n_dg
        basis = np.zeros((by_input.shape[1], 2 * g))
        basis[np.concatenate([np.arange(1, g), np.arange(2 * g, 3 * g)]), np.arange(2 * g - 1)] = 1
        basis[3 * g :, -1] = self.forecast
        if self.grid.detailed:  # the frequency acts on the network, so P*_1 must keep it nominal
            basis[0] = -input_response(point).frequency @ basis / input_response(point).frequency[0]
        moves = np.vstack([by_input[self._coordinates] @ basis, np.eye(2 * g)[-1]])
        return basis @ np.linalg.inv(moves)

    def _subproblem(self, point: OperatingPoint, share: float) -> Subproblem:
        def deviations() -> Floats:
            errors = self.errors.sample(random_stream(self.seed, self.slot, "sensitivity"), MONTE_CARLO_DRAWS)
            return self.draws(share, errors, None).renewable - point.renewable

        return Subproblem(point, INDEX_SOLVERS[self.options.index_solver], 1 - self.risk[-1], deviations)

    @cached_property
    def _with_noise(self) -> ForecastErrors:
        return self.errors.with_noise(_NOISE) if self.drawn_grids else self.errors

    def _margins(self, nominal: Floats, exposed: Exposure, share: float) -> tuple[Floats, Floats, Bools]:
        """An iterate's `margin`, the rest of each row's quantile, and `close`.

        Linearised, the tolerances add one independent normal variable to each row.
        """
        if exposed.renewables_only:
            margin, close = self._quantiles(nominal, exposed.renewable)
            return margin, np.zeros(len(nominal)), close
        by_error, variances = exposed.by_error(share), exposed.variances(self.grid, self.errors, share)
        noise = [np.sqrt(variances[2:].sum(axis=0)) / _NOISE] * self.drawn_grids
        quantile, close = self._quantiles(nominal, np.column_stack([by_error, *noise]))
        # Curtailing moves the mean, and the spread about it as it would a normal variable's.
        sites, total = exposed.renewable.shape[1], variances.sum(axis=0)
        along = ((by_error @ self.errors.covariance)[:, :sites] * exposed.renewable).sum(axis=1)
        margin = exposed.renewable @ self.errors.mean[:sites]
        margin += (quantile - by_error @ self.errors.mean) * along / np.where(total > 0, total, 1)
        return margin, quantile - share * margin, close

    def _quantiles(self, nominal: Floats, by_error: Floats) -> tuple[Floats, Bools]:
        """Each row's upper quantile (25). A lower limit's row is negated, so it gets the lower quantile.

        Rows out of the errors' reach cannot bind, and make do with three standard deviations.
        """
        errors = self._with_noise
        deviation = np.sqrt(np.maximum(((by_error @ errors.covariance) * by_error).sum(axis=1), 0))
        mean = by_error @ errors.mean
        margin = mean + 3 * deviation
        close = (nominal + mean + _CLOSE_SIGMAS * deviation > 0) & (deviation > 0)
        if close.any():
            distribution = DISTRIBUTIONS[self.options.distribution]
            margin[close] = distribution.quantile(errors, by_error[close], 1 - self.risk[close])
        return margin, close


def _loss_curvature(point: OperatingPoint, chart: Floats) -> Floats:
    """Losses are V^H (Y + Y^H) V / 2; this is their Hessian but for V's own curvature."""
    shift = point.voltage[:, None] * (input_response(point).move @ chart)
    product = (shift.conj().T @ (point.grid.admittance @ shift)).real
    return product + product.T
