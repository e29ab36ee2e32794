"""The three ways to choose an operating point: a fresh dispatch, a stored slot, or a user's set points."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from opf import FAILED_STATUSES, DispatchOptions, steady_state
from opf.flow import OperatingPoint
from scenarios.base import Complexes, Floats, InputError
from scenarios.cases import with_protection
from scenarios.plant import UNDISTURBED, Conditions, Grid, SetPoints, build_grid
from scenarios.schema import Case, dg_listing
from studies.experiment import (
    CaseLike,
    ErrorModelLike,
    RunOptions,
    as_case,
    chosen_models,
    flag,
    matching_plant,
    stage,
)
from studies.loop import check_levels, dispatch_slot
from studies.stability._set_point_file import read_set_points
from studies.store import Results, RunLike, as_results

_DISPATCH_OPTIONS = {each.name for each in fields(DispatchOptions)} | {
    "seed",
    "error_percent",
    "load_error_percent",
    "conditioning",
    "components",
}
_OFF_NOMINAL = 1e-7  # pu; a dispatch leaves the frequency nominal to the power flow's tolerance


@dataclass(frozen=True, eq=False)
class Point:
    """Per unit on `grid`, which is the plant's where that differs from the dispatcher's."""

    grid: Grid
    set_points: SetPoints
    load: Complexes  # [bus]
    renewable: Floats  # [renewable]
    source: str  # where it came from, in words
    fault: str = ""  # why its dispatch failed, if it did
    notes: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()  # the files that it was read from
    charge: Floats | None = None  # [dg]; else each battery's `soc_start`
    conditions: Conditions = UNDISTURBED  # before any event: the DGs that are off

    def running(self) -> "Point":
        """On a grid without the DGs that are off."""
        if self.conditions == UNDISTURBED:
            return self
        (island,) = self.conditions.islands(self.grid)
        set_points, load, renewable = island.inputs(self.set_points, self.load, self.renewable)
        note = "The DGs that run count from 1 again."
        return Point(
            island.grid,
            set_points,
            load,
            renewable,
            self.source,
            self.fault,
            notes=(*self.notes, note),
            inputs=self.inputs,
        )

    def steady(self) -> OperatingPoint | None:
        """Of the DGs that run."""
        point = self.running()
        return steady_state(point.grid, point.set_points, point.load, point.renewable)


def choose_point(
    case: CaseLike | None,
    *,
    from_run: RunLike | None = None,
    slot: int | None = None,
    set_points: str | Path | None = None,
    plant: CaseLike | None = None,
    line_dynamics: bool | None = None,
    protection: bool = False,
    plant_line_dynamics: bool = False,
    load: float | None = None,
    renewable: float | None = None,
    error_model: ErrorModelLike | None = None,
    **options: Any,
) -> Point:
    """A choice that another would silently override is refused."""
    checked = RunOptions.checked(**options)
    _refuse(dict.fromkeys(options.keys() - _DISPATCH_OPTIONS, True), "one operating point")
    dispatching = options | {"error_model": error_model}
    if from_run is not None:
        levels = {"case": case, "set_points": set_points, "load": load, "renewable": renewable}
        _refuse(levels | dispatching, "--from, which takes the case and the operating point from the file")
        results = as_results(from_run)
        point, own_plant = _stored(results, slot)
        plant = own_plant if plant is None else plant
        if (protected := with_protection(point.grid.case, protection)) is not point.grid.case:
            point = replace(point, grid=replace(point.grid, case=protected))
    elif slot is not None:
        raise InputError("--slot needs --from, the results file that holds the slot")
    else:
        grid = build_grid(as_case("ieee33" if case is None else case, line_dynamics, protection))
        shares = 1.0 if load is None else load, 0.5 if renewable is None else renewable
        if set_points is None:
            point = _dispatched(grid, *shares, checked, error_model)
        else:
            _refuse(dispatching, "--set-points, which needs no dispatch")
            point = _given(grid, *shares, Path(set_points))
    studied, other = chosen_models(point.grid.case, plant, line_dynamics, plant_line_dynamics, protection)
    return point if other is None and studied is point.grid.case else _on_plant(point, other or studied)


def _refuse(given: dict[str, Any], why: str) -> None:
    for name in sorted(given):
        if given[name] is not None:
            raise InputError(f"{flag(name)} does not go with {why}")


def _levels(load: float, renewable: float) -> str:
    return f"at load {load:g} and renewables {renewable:g}"


def _fault(status: str, reason: str) -> str:
    return f"The dispatch is {status}: {reason}." if status in FAILED_STATUSES else ""


def _dispatched(
    grid: Grid, load: float, renewable: float, options: RunOptions, error_model: ErrorModelLike | None
) -> Point:
    with stage("Dispatching"):
        solved = dispatch_slot(grid, load, renewable, options, error_model)
    found = solved.dispatch
    source = f"the {options.method} dispatch {_levels(load, renewable)}"
    fault = _fault(found.status, found.reason)
    point = Point(grid, solved.set_points(grid), found.load, found.renewable, source, fault)
    return _with_blanks_off(point, "the dispatch does not need them")


def _with_blanks_off(point: Point, why: str) -> Point:
    off = np.flatnonzero(np.isnan(point.set_points.p)).tolist()
    if not off:
        return point
    note = f"Off, for {why}: {dg_listing(point.grid.case.names('dg'), off)}."
    return replace(point, conditions=Conditions(tripped_dgs=frozenset(off)), notes=(*point.notes, note))


def _given(grid: Grid, load: float, renewable: float, path: Path) -> Point:
    check_levels(load, renewable)
    given = read_set_points(path, grid)
    source = f"the set points of {path.name} {_levels(load, renewable)}"
    power = grid.nominal_load * load, grid.rated * renewable * given.share
    point = Point(grid, given.set_points, *power, source, inputs=(path,))
    point = _with_blanks_off(point, "the set points are blank")
    rest = point.steady()
    if rest is None or abs(rest.frequency - 1) < _OFF_NOMINAL:
        return point
    note = (
        f"These set points settle at {rest.frequency * grid.case.frequency_hz:.5f} Hz. If they come from a "
        "dispatch, repeat its --case, --load and --renewable."
    )
    return replace(point, notes=(*point.notes, note))


def _stored(results: Results, slot: int | None) -> tuple[Point, Case | None]:
    """The slot's point in its island with the most load, and the run's plant if that is another."""
    count, experiment = results.finished_slots, results._experiment
    if slot is None and count == 1:
        slot = 0
    if slot is None or not 0 <= slot < count:
        cause = f"choose --slot from 0 to {count - 1}" if count else "has no finished slot"
        if count and slot is not None:
            cause += f", not {slot}"
        raise InputError(f"{results.path}: {cause}")
    grid, known = experiment.grid, results._in_service(slot)
    islands = known.of_case.islands(grid)
    if not islands:
        raise InputError(f"{results.path}: no DG is in service in slot {slot}, so it has no operating point")

    def power(name: str) -> Floats:
        return results.read(f"slots/{name}", slot) / grid.base_kva

    load = power("load_kw") + 1j * power("load_kvar")
    number = int(np.argmax([abs(load[island.buses]).sum() for island in islands]))
    island, plant = islands[number], known.of_plant.islands(experiment.plant_grid)[number]
    set_points = SetPoints(power("p_set_kw"), power("q_set_kvar"), results.read("slots/v_set_pu", slot))
    notes = []
    if experiment.options.events:
        applied = (
            "Only events before the slot are"
            if experiment.feedback.measures
            else "The run's own events are not"
        )
        notes.append(f"{applied} applied; repeat with --event those that matter.")
    if len(island.dgs) < grid.n_dg or len(island.renewables) < len(grid.rated):
        notes.append(
            f"This is the island of the run's {dg_listing(grid.case.names('dg'), island.dgs)}, "
            "and its DGs and renewables count from 1 again."
        )
    point = Point(
        island.grid,
        *island.inputs(set_points, load, power("renewable_kw")),
        f"{experiment.slot_name(slot)} of {results.path.name}, as dispatched",
        _fault(str(results.read("slots/status", slot)), str(results.read("slots/reason", slot))),
        tuple(notes),
        (results.path,),
        results.read("plant/soc", slot - 1)[island.dgs] if slot else None,
    )
    point = _with_blanks_off(point, "the run did not need them then")
    return point, plant.grid.case if experiment.plant else None


def _on_plant(point: Point, plant: Case) -> Point:
    """The same set points on another grid, whose own loads and ratings stand at the same shares."""
    model = point.grid
    grid = build_grid(matching_plant(model.case, plant), base_kva=model.base_kva)
    dynamic = model.case.network.line_dynamics
    made = ""
    if plant.network.line_dynamics != dynamic:
        made = " with line dynamics" if dynamic else " without line dynamics"
    loaded = model.nominal_load != 0
    share = point.load[loaded] / model.nominal_load[loaded]
    load = grid.nominal_load * (share.real.mean() if share.size else 1.0)
    load[loaded] = grid.nominal_load[loaded] * share
    return replace(
        point,
        grid=grid,
        load=load,
        renewable=point.renewable * grid.rated / model.rated,
        source=f"{point.source}, made for {model.case.name}{made}",
    )
