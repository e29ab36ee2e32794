"""The variables, rows and costs of the commitment: a mixed-integer linear programme on one bus.

Power is per unit, energy per unit times slots, and cost in units of one such energy at the dearest DG.
"""

import numpy as np

from opf.constraints import ramps
from opf.plan._affine import Affine, Row
from opf.plan._duty import Duty, output_before_stop
from opf.plan._milp import Milp
from opf.plan._needs import Needs
from opf.plan._outage_rows import OutageRows, with_reserves
from opf.plan._prospect import Prospect, rounded
from opf.plan._worth import FINAL, LEFT_OVER, RESERVE, RESERVED_SLOTS, WEAR
from opf.slot import cost_scale, cost_terms, output_range
from scenarios.base import SLOT_HOURS, Bools, Floats
from scenarios.plant import Batteries, Outages

# Prices of energy, in the order in which the programme gives things up after the reserve and the final charge
_INSECURITY, _MARGIN, _IMBALANCE = 20.0, 30.0, 300.0
TANGENTS = 4  # to each convex cost
_DISTANCE = 2.0
_WHOLE_SLOTS = 16  # beyond them, batteries let a DG run for a share of a period

_GAP_A_SLOT, _WIDEST_GAP = 2e-4, 5e-3  # a plan that is proved to be so close to the best is taken
_LEAST_START = 1.5  # gaps. Were a start free, equally good DGs would take turns for nothing.


class Formulation:
    """If `greedy`, nothing is kept in the batteries for later.

    To add a kind of constraint, write a method that returns its rows, and name it in the list below. Rows
    that may not be able to hold take a slack, which `pay` prices.
    """

    def __init__(
        self, prospect: Prospect, duty: Duty, needs: Needs | None, outages: Outages | None, greedy: bool
    ) -> None:
        self.prospect = prospect
        self.duty = duty
        self.grid = duty.grid
        self._needs = needs
        self._greedy = greedy
        self._keys = duty.keys
        self._batteries = Batteries.of(with_reserves(self.grid, outages))
        self.outages = OutageRows(self.grid, outages, prospect) if outages and outages.each else None
        self._switched = np.flatnonzero(self._keys.present)
        self._stores = np.flatnonzero(self._batteries.present)
        self._p_min, self._p_max = output_range(self.grid)
        self.scale = self._dearest()
        self.gap = min(_GAP_A_SLOT * float(prospect.slots.sum()), _WIDEST_GAP)
        periods = len(prospect.slots)
        shape = (periods, self.grid.n_dg)

        # What a further constraint may build on. All are [period, dg], unless they say otherwise.
        self.milp = milp = Milp()
        self.on = self._commitment()
        self.output = milp.variable(shape)
        self.curtailment = milp.variable((periods,), 0, 1)  # [period], one share for all sites
        self.energy = milp.variable((periods, len(self._stores)))  # [period, battery], at its end
        self._started = milp.variable(shape, 0, 1)
        self._stopped = milp.variable(shape, 0, 1)
        self.imbalance = milp.variable((periods,))  # [period]
        self.kept = np.zeros(periods)  # [period], the energy that the batteries are to keep

        self.costs: list[Affine] = []
        self.rows = [
            *self._balance(),
            *self._output_limits(),
            *self._margins(),
            *self._a_source_forms_the_grid(),
            *self._starts_and_stops(),
            *self._minimum_times(),
            *self._ramps(),
            *self._storage(),
            *self._needs_of_the_network(),
            *self._security(),
            *self._fuel(),
        ]

    @property
    def curtailed(self) -> Affine:
        """[period] the power."""
        return self.prospect.renewable.sum(axis=1) * self.curtailment

    def pay(self, price: float, power: Affine) -> None:
        """Add the cost of a `power` [period, ...] that lasts through its period."""
        self.costs.append(price * (self.prospect.slots @ power))

    def stay_near(self, running: Bools, output: Floats) -> None:
        """Put the distance from another controller's wish [dg] before the fuel."""
        self.pay(_DISTANCE, self.milp.magnitude(self.output - output))
        self.pay(
            _DISTANCE,
            self.milp.magnitude(self.on - running, most=self._keys.present | ~running) @ self._p_max,
        )
        self.pay(_DISTANCE, self.curtailed)

    def times_left_broken(self) -> Affine:
        """The slots by which the minimum times that are under way are cut short, and stops beyond a ramp."""
        duty, prospect = self.duty, self.prospect
        must_run = np.maximum(duty.must_run, duty.too_loaded & self._keys.present)
        slots, first = prospect.slots[:, None], prospect.first[:, None]
        to_run = slots * (first < must_run)
        to_rest = slots * (first < duty.must_rest)
        return (to_run * (1 - self.on) + to_rest * self.on).sum()

    # The constraints

    def _balance(self) -> list[Row]:
        prospect = self.prospect
        renewable = prospect.renewable.sum(axis=1) * (1 - self.curtailment)
        self.pay(_IMBALANCE, self.milp.magnitude(self.imbalance))
        # None is taken on now to save a later one.
        self.costs.append(_IMBALANCE * self.milp.magnitude(self.imbalance[0]))
        supply = self.output.sum(axis=1) + renewable + self.imbalance
        return [supply.equals(prospect.load + prospect.losses)]

    def _output_limits(self) -> list[Row]:
        """A DG whose ramp is too slow to reach p_min in a slot rises to it at that ramp."""
        prospect, reach = self.prospect, ramps(self.grid)
        middle = prospect.first + (prospect.slots + 1) / 2
        since_start = middle[:, None] - prospect.first[None, :]  # [period, period of the start], in slots
        rows = [self.output <= self.on * self._p_max]
        for dg, p_min in enumerate(self._p_min):
            least = p_min * self.on[:, dg]
            if reach[dg] < p_min:
                least -= np.tril((p_min - reach[dg] * since_start).clip(min=0)) @ self._started[:, dg]
            if self.duty.running[dg] and self.duty.previous[dg] + reach[dg] < p_min:
                least -= (p_min - rounded(self.duty.previous[dg]) - reach[dg] * middle).clip(min=0)
            rows.append(self.output[:, dg] >= least)
        return [*rows, self.output >= self.on * self._p_min.clip(max=0)]

    def _margins(self) -> list[Row]:
        """The running DGs can follow the forecast errors both ways, and the peak within a period."""
        prospect = self.prospect
        of_renewables = prospect.margin - prospect.margin_of_load
        margin = prospect.margin - of_renewables * self.curtailment
        total = self.output.sum(axis=1)
        missing = self.milp.variable(prospect.slots.shape, low=0)
        self.pay(_MARGIN, missing)
        return [
            total + margin <= self.on @ self._p_max + missing,
            total - margin >= self.on @ self._p_min - missing,
            total - self.curtailed + prospect.peak + margin <= self.on @ self._p_max + missing,
        ]

    def _a_source_forms_the_grid(self) -> list[Row]:
        forming = self.grid.forming
        return [self.on @ forming.astype(float) >= 1] if self._keys.present[forming].all() else []

    def _starts_and_stops(self) -> list[Row]:
        prices = np.maximum(self._keys.start_cost / (self.scale * SLOT_HOURS), _LEAST_START * self.gap)
        self.costs.append((1 - self.prospect.discount) @ self._started @ prices)
        return [(self.on - _before(self.on, self.duty.running)).equals(self._started - self._stopped)]

    def _minimum_times(self) -> list[Row]:
        """A DG that started within its minimum time is on, and one that stopped within it is off."""
        first = self.prospect.first
        ago = first[:, None] - first[None, :]  # [period, period], in slots
        rows = []
        for dg in self._switched:
            within_up = (ago >= 0) & (ago < max(self._keys.up_slots[dg], 1))
            within_down = (ago >= 0) & (ago < max(self._keys.down_slots[dg], 1))
            rows.append(within_up @ self._started[:, dg] <= self.on[:, dg])
            rows.append(within_down @ self._stopped[:, dg] <= 1 - self.on[:, dg])
        return rows

    def _ramps(self) -> list[Row]:
        """Between the periods' middles. A DG starts from nothing, and stops from near its p_min."""
        reach, slots, duty = ramps(self.grid), self.prospect.slots, self.duty
        before_stop = output_before_stop(self.grid)
        earlier_slots = np.append(1, slots[:-1])
        rows = []
        for dg in np.flatnonzero(np.isfinite(reach)):
            step = reach[dg] * (earlier_slots + slots) / 2
            after_start = reach[dg] * (slots + 1) / 2
            last_output = before_stop[dg] + reach[dg] * (earlier_slots - 1) / 2
            last_output[0] = self._p_max[dg]  # `times_left_broken` has the stop that is due now
            if duty.running[dg] and np.isnan(duty.previous[dg]):
                step[0] = self._p_max[dg] + abs(self._p_min[dg])
            last = np.clip(np.nan_to_num(duty.previous[dg]), min(self._p_min[dg], 0), self._p_max[dg])
            rise = self.output[:, dg] - _before(self.output[:, dg], rounded(last))
            staying = step * (self.on[:, dg] - self._started[:, dg])
            taking = abs(min(self._p_min[dg], 0)) * (self._started[:, dg] + self._stopped[:, dg])
            rows.append(rise <= staying + after_start * self._started[:, dg] + taking)
            rows.append(-rise <= staying + last_output * self._stopped[:, dg] + taking)
        return rows

    def _storage(self) -> list[Row]:
        """A battery outside its window must not stray further."""
        if not self._stores.size:
            return []
        batteries, stores, slots = self._batteries, self._stores, self.prospect.slots
        charge = rounded(self.duty.charge)

        def energy_at(level: Floats) -> Floats:
            return (level * batteries.capacity)[stores] / SLOT_HOURS

        giving = self.milp.variable(self.energy.shape, low=0)
        taking = self.milp.variable(self.energy.shape, low=0)
        gain = taking * batteries.charging[stores] - giving * (1 / batteries.discharging[stores])
        self.pay(WEAR, giving + taking)

        low, full = energy_at(batteries.low), energy_at(np.maximum(batteries.high, charge))
        empty = energy_at(np.minimum(batteries.low, charge))
        always = np.flatnonzero(~self._keys.present)
        weights = self.grid.load_weights(always)
        shares = weights[np.isin(always, stores)] / (weights.sum() or 1)  # of an error, with all others off
        for_errors = np.outer(self.prospect.margin, shares / batteries.discharging[stores])
        middle = (low + full) / 2
        lacking = self.milp.positive_part
        floor = np.minimum(empty + for_errors, middle)
        below_floor = lacking(floor - self.energy)
        self.costs.append(FINAL * below_floor)
        self.kept[:] = low.sum()
        if not self._greedy:
            reserve = np.minimum(low + RESERVED_SLOTS * for_errors, middle)
            final = energy_at(batteries.start.clip(batteries.low, batteries.high))
            self.pay(RESERVE, below_floor if (reserve == floor).all() else lacking(reserve - self.energy))
            self.costs.append(FINAL * lacking(final.sum() - self.energy[-1].sum()))
            self.kept = np.append(reserve.sum(axis=1)[:-1], final.sum())
        self.costs.append(-LEFT_OVER * self.energy[-1])
        return [
            self.output[:, stores].equals(giving - taking),
            giving <= self._p_max[stores],
            taking <= -self._p_min[stores],
            self.energy.equals(_before(self.energy, energy_at(charge)) + slots[:, None] * gain),
            self.energy >= empty,
            self.energy <= full,
        ]

    def _needs_of_the_network(self) -> list[Row]:
        """What voltage, lines and stability will need of each battery even with every DG on."""
        if self._needs is None:
            return []
        prospect = self.prospect
        needed = rounded(np.add.reduceat(self._needs.each, prospect.first) / prospect.slots[:, None])
        unmet = self.milp.variable(needed.shape, low=0)
        self.pay(_MARGIN, unmet)
        return [self.output[:, self._stores] + unmet >= needed]

    def _security(self) -> list[Row]:
        if self.outages is None:
            return []
        missing = self.milp.variable(self.prospect.slots.shape, low=0)
        self.pay(_INSECURITY, missing)
        return self.outages.rows(self.milp, self.on, self.output, self.curtailment, missing)

    def _fuel(self) -> list[Row]:
        """a2 p^2 lies above its tangent at each k, a2 (2 k p - k^2), where the last term needs the DG on."""
        a2, a1, a0 = cost_terms(self.grid) / self.scale
        square = self.milp.variable(self.output.shape, low=0)
        fuel = square @ a2 + self.output @ a1 + self.on @ a0
        self.pay(1.0, (1 - self.prospect.discount) * fuel)
        curved = np.flatnonzero(a2)
        if not curved.size:
            return []
        output, on = self.output[:, curved], self.on[:, curved]
        knots = np.linspace(self._p_min[curved], self._p_max[curved], TANGENTS)
        return [square[:, curved] >= output * (2 * k) - on * k**2 for k in knots]

    # What they are made of

    def _commitment(self) -> Affine:
        """[period, dg] 1 for a DG that is not switchable.

        Were a DG on for whole periods far ahead, it would seem to have power to spare there. Charging would
        then be put off from slot to slot, and the DG would run on at part load.
        """
        bridged = (self.prospect.first >= _WHOLE_SLOTS) & bool(self._stores.size)
        whole = ~bridged[:, None] | np.isfinite(ramps(self.grid))[self._switched]
        chosen = self.milp.variable(whole.shape, 0, 1, whole)
        switchable = self._keys.present
        column = (np.cumsum(switchable) - 1).clip(min=0)  # [dg] among the chosen, if it is switchable
        return chosen[:, column] * switchable + ~switchable

    def _dearest(self) -> float:
        """The highest cost of a unit of power for an hour, at the margin or for a start and no load."""
        fixed = abs(cost_terms(self.grid)[2]) + self._keys.start_cost
        useful = self._keys.present & (self._p_max > 0)
        return float((fixed[useful] / self._p_max[useful]).max(initial=cost_scale(self.grid)))


def _before(values: Affine, now: Floats | Bools) -> Affine:
    """[period, ...] the value in the period before, which for the first is `now`."""
    start, later = np.zeros(values.shape), np.ones(values.shape)
    start[0], later[0] = now, 0
    return values[np.arange(len(start)) - 1] * later + start
