"""Tuning across a day: gains and dispatches in turn on a few slots, then a check of all the others."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from opf import Dispatch
from opf.small_signal import linearised
from scenarios.base import Floats
from scenarios.schema import Case
from studies.experiment import Experiment, Progress, stage
from studies.stability._day import (
    curtailed_for_stability,
    dispatches,
    erring_points,
    extreme_slots,
    failed,
    solutions,
    with_bound,
)
from studies.stability._gain_settings import Settings
from studies.stability._gain_step import Box, Demand, GainProblem, Norm, size_of

Status = Literal["tuned", "already_feasible", "impossible", "other_cause"]

_ROUNDS = 8  # of checking the whole day
_TURNS = 12  # of gains and dispatches within a round
_SETTLED = 2e-3  # the relative progress at which the turns end
_OUT_OF_REACH = 2.0  # a dispatch under this multiple of the bound is as stable as the other limits allow
_ADDED = 3  # failing slots that join the screened ones in a round


@dataclass(frozen=True, eq=False)
class Fit:
    """A change of gains, and the demands that it was chosen for."""

    change: Floats  # [setting]
    problem: GainProblem

    @property
    def met(self) -> bool:
        return self.problem.meets(self.change)


@dataclass(frozen=True, eq=False)
class Outcome:
    status: Status
    reason: str
    fit: Fit | None = None  # if tuned


def _break_other_limits(failures: Iterable[Dispatch]) -> bool:
    """A search whose solver gave up, outside the limits, lists no violation and was never verified."""
    return any(
        any(violation.limit != "eta_max" for violation in found.violations)
        or not (found.violations or found.verifications)
        for found in failures
    )


class GainSearch:
    """`margin` is the headroom beyond eta_max, as a share of it. It and `slots` grow until the day passes."""

    def __init__(
        self,
        experiment: Experiment,
        box: Box,
        norm: Norm,
        margin: float,
        progress: Progress | None = None,
        *,
        spare_renewables: bool = False,
    ) -> None:
        self.slots, self.margin = extreme_slots(experiment), margin
        self._experiment, self._box, self._norm, self._progress = experiment, box, norm, progress
        self._spare_renewables = spare_renewables
        self._for_the_cheapest = spare_renewables  # and not for the most stable dispatches
        self.settings = Settings.of(experiment.case)
        self._unchanged = np.zeros_like(box.low)

    def case(self, change: Floats) -> Case:
        """With values that read well in a file: six digits, unless that would cross a bound."""
        settings = self.settings
        rounded = np.array([float(f"{round(value, 12):.6g}") for value in settings.values(change)])
        values = np.clip(rounded, settings.values(self._box.low), settings.values(self._box.high))
        return settings.case_with(values) if change.any() else settings.case

    @stage("Searching for gains")
    def run(self) -> Outcome:
        fit = None
        for _ in range(_ROUNDS):
            change = self._unchanged if fit is None else fit.change
            failures = self._failures(self.case(change))
            if not failures:
                return Outcome("already_feasible", "") if fit is None else Outcome("tuned", "", fit)
            if blocked := self._failure_without_stability(self.case(change), failures):
                if fit is None or self._failure_without_stability(self._experiment.case, failures):
                    return Outcome("other_cause", blocked)
                return Outcome("impossible", f"under the gains that reach eta_max, {blocked}")
            if new := [slot for slot in failures if slot not in self.slots]:
                new.sort(key=lambda slot: -sum(each.excess for each in failures[slot].violations))
                self.slots = sorted(self.slots + new[:_ADDED])
            elif fit is not None and not self._for_the_cheapest and _break_other_limits(failures.values()):
                self._for_the_cheapest = True  # the most stable dispatches bought their eta with those limits
            elif fit is not None:  # the corrections after verification took up the headroom
                self.margin = max(2 * self.margin, 0.01)
            fit = self._alternate(change, lambda problem, last: problem.least(self._norm, last))
            if not fit.met:
                return self._impossible(fit)
        slot, found = next(iter(failures.items()))
        place = self._experiment.slot_name(slot)
        trouble = f"fails: {found.reason}" if failed(found) else "curtails renewables for its stability"
        return Outcome("impossible", f"after {_ROUNDS} rounds of tuning, {place} still {trouble}")

    @stage("Searching for a uniform change")
    def uniform(self) -> Fit:
        """The least common change for the screened slots, with the same headroom."""
        return self._alternate(self._unchanged, lambda problem, _: problem.least_uniform())

    def _failures(self, case: Case) -> dict[int, Dispatch]:
        """Of the screened slots, or if those all pass, of the whole day."""
        experiment, count = self._experiment, self._experiment.options.slots
        failures = self._wanting(case, dict(dispatches(experiment, case, self.slots)))
        if failures or len(self.slots) == count:
            return failures
        doubtful = {}
        with stage("Checking the whole day"):
            for slot, found in dispatches(experiment, case, range(count)):
                if self._progress:
                    self._progress(slot + 1, count)
                if failed(found) or (self._spare_renewables and found.share < 1):
                    doubtful[slot] = found
        return self._wanting(case, doubtful)

    def _wanting(self, case: Case, found: dict[int, Dispatch]) -> dict[int, Dispatch]:
        failures = {slot: each for slot, each in found.items() if failed(each)}
        if self._spare_renewables:
            failures |= curtailed_for_stability(self._experiment, case, found)
        return failures

    def _alternate(self, change: Floats, step: Callable[[GainProblem, Floats], Floats]) -> Fit:
        """In turn: the most stable dispatches for the gains, and the least gains for those dispatches."""
        fits: list[Fit] = []
        for _ in range(1 if self._for_the_cheapest else _TURNS):  # those hardly depend on the gains
            problem = GainProblem(self._demands(self.case(change)), self._experiment.grid, self._box)
            change = step(problem, change)
            fits.append(Fit(change, problem))
            if len(fits) > 1 and fits[-1].met == fits[-2].met:
                before, now = map(self._merit, fits[-2:])
                if before - now <= _SETTLED * now:
                    break
        return min(fits, key=lambda fit: (not fit.met, self._merit(fit)))

    def _merit(self, fit: Fit) -> float:
        return size_of(fit.change, self._norm) if fit.met else fit.problem.worst(fit.change)

    def _demands(self, case: Case) -> list[Demand]:
        """The forecast errors' share of eta's quantile is held at what the dispatch found."""
        bound = case.risk.eta_max * (1 + self.margin)
        if self._for_the_cheapest:
            return self._demands_of_the_cheapest(case, bound)
        demands = []
        stricter = with_bound(case, _OUT_OF_REACH * bound)
        for _, solved in solutions(self._experiment, stricter, self.slots):
            found = solved.dispatch
            if found.point is not None:
                for_errors = max(0, np.nan_to_num(found.eta_quantile - found.stability.eta))
                demands.append(Demand(linearised(found.point), bound - for_errors, solved.island))
        return demands

    def _demands_of_the_cheapest(self, case: Case, bound: float) -> list[Demand]:
        """The dispatches that know no bound must keep it, also at the ends of the renewables' errors."""
        demands = []
        for slot, solved in solutions(self._experiment, case, self.slots, stabilising=False):
            if (at_forecast := solved.dispatch.point) is not None:
                points = at_forecast, *erring_points(self._experiment, slot, solved, self.margin)
                demands += [Demand(linearised(point), bound, solved.island) for point in points]
        return demands

    def _failure_without_stability(self, case: Case, slots: Iterable[int]) -> str:
        for slot, found in dispatches(self._experiment, case, slots, stabilising=False):
            if failed(found):
                place = self._experiment.slot_name(slot)
                return f"{place} is {found.status} even without the stability bound: {found.reason}"
        return ""

    def _impossible(self, fit: Fit) -> Outcome:
        best, eta_max = fit.problem.indices(fit.change)[0].max(), self._experiment.case.risk.eta_max
        reached = f"reach eta = {best:.4g}" if best < 0 else f"leave a mode growing at {best:+.3g} 1/s"
        edge = np.isclose(fit.change, self._box.low) | np.isclose(fit.change, self._box.high)
        return Outcome(
            "impossible",
            f"the best gains found {reached}, against eta_max = {eta_max:g} with {100 * self.margin:g} % "
            f"of headroom; {edge.sum()} of the {len(edge)} gains are at a bound",
        )
