"""PyPSA's optimal commitment of a case on one bus: the outside judge of ours."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pypsa
import xarray as xr

from opf.plan import Duty
from scenarios.base import SLOT_HOURS, Floats, Ints
from scenarios.schema import Case
from studies.experiment import Experiment


@dataclass(frozen=True, eq=False)
class Horizon:
    """It ends on each battery's `soc_start`. PyPSA counts minimum times in periods, whatever their length."""

    duty: Duty  # at its start
    slots: Ints  # [period], the length
    load_kw: Floats  # [period]
    renewable_kw: Floats  # [period, site]


def optimal_cost(experiment: Experiment, gap: float = 1e-4) -> float:
    """Of the whole run at its forecasts."""
    grid, timeline = experiment.grid, experiment.timeline
    load = (timeline.load_forecast * grid.nominal_load.real).sum(axis=1)
    renewable = timeline.renewable_forecast * grid.rated
    whole = Horizon(
        Duty.at_first(grid), np.ones(len(load), int), load * grid.base_kva, renewable * grid.base_kva
    )
    cost = least_cost(network_of(whole), experiment.case, tangents=17, mip_rel_gap=gap)
    assert cost is not None
    return cost


def network_of(horizon: Horizon) -> Any:
    case, hours = horizon.duty.grid.case, SLOT_HOURS * horizon.slots
    network: Any = pypsa.Network()
    network.set_snapshots(range(len(hours)))
    network.snapshot_weightings.loc[:, :] = np.outer(hours, np.ones(3))
    network.add("Bus", "all")
    network.add("Load", "load", bus="all", p_set=horizon.load_kw)
    for i, unit in enumerate(case.renewable):
        available = horizon.renewable_kw[:, i] / unit.rated_kw
        network.add("Generator", f"site {i}", bus="all", p_nom=unit.rated_kw, p_max_pu=available)
    for i, dg in enumerate(case.dg):
        (_add_battery if dg.storage_kwh else _add_generator)(network, i, horizon)
    return network


def least_cost(network: Any, case: Case, tangents: int, **options: float) -> float | None:
    """None unless HiGHS finds a plan. It takes no squares beside integers, so `tangents` stand for each."""
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # linopy's, about PyPSA's code
        model = network.optimize.create_model(include_objective_constant=False)
    weights = network.snapshot_weightings.objective
    for i, dg in enumerate(case.dg):
        if dg.cost[0]:
            model.objective += (_square(model, case, i, tangents) * (dg.cost[0] * weights)).sum()
    status, _ = model.solve("highs", io_api="direct", threads=1, output_flag=False, **options)
    always = sum(dg.cost[2] for dg in case.dg if not dg.switchable)
    return model.objective.value + weights.sum() * always if status == "ok" else None


def _add_generator(network: Any, i: int, horizon: Horizon) -> None:
    duty = horizon.duty
    dg, running = duty.grid.case.dg[i], duty.running[i]
    unswitched = int(min(duty.unswitched[i], 1000))
    network.add(
        "Generator",
        f"dg {i}",
        bus="all",
        p_nom=dg.p_max_kw,
        p_min_pu=dg.p_min_kw / dg.p_max_kw,
        marginal_cost=dg.cost[1],
        committable=bool(dg.switchable),
        stand_by_cost=dg.cost[2] if dg.switchable else 0,
        start_up_cost=dg.start_cost,
        min_up_time=round(dg.min_up_h / SLOT_HOURS),
        min_down_time=round(dg.min_down_h / SLOT_HOURS),
        up_time_before=unswitched if running else 0,
        down_time_before=0 if running else unswitched,
    )


def _add_battery(network: Any, i: int, horizon: Horizon) -> None:
    dg = horizon.duty.grid.case.dg[i]
    assert dg.storage_kwh is not None
    first, last = (np.array([horizon.duty.charge[i], dg.soc_start]) - dg.soc_min) * dg.storage_kwh
    network.add(
        "StorageUnit",
        f"dg {i}",
        bus="all",
        p_nom=dg.p_max_kw,
        p_min_pu=dg.p_min_kw / dg.p_max_kw,
        max_hours=(dg.soc_max - dg.soc_min) * dg.storage_kwh / dg.p_max_kw,
        efficiency_store=dg.charge_efficiency,
        efficiency_dispatch=dg.discharge_efficiency,
        state_of_charge_initial=first,
        state_of_charge_set=np.append(np.full(len(horizon.slots) - 1, np.nan), last),
    )


def _square(model: Any, case: Case, i: int, tangents: int) -> Any:
    """[snapshot] kW^2 from below, so that the optimum is never overstated."""
    dg, name = case.dg[i], f"dg {i}"
    kind = "StorageUnit-p_dispatch" if dg.storage_kwh else "Generator-p"
    power = 1 * model[kind].sel(name=name, drop=True)
    if dg.storage_kwh:
        power = power - model["StorageUnit-p_store"].sel(name=name, drop=True)
    on = model["Generator-status"].sel(name=name, drop=True) if dg.switchable else 1
    square = model.add_variables(lower=0, coords=[model[kind].indexes["snapshot"]], name=f"square of {name}")
    knots = xr.DataArray(np.linspace(dg.p_min_kw, dg.p_max_kw, tangents), dims="knot")
    model.add_constraints(square - power * (2 * knots) + on * knots**2 >= 0)
    return square
