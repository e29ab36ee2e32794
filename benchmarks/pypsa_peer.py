"""PyPSA's optimal commitment of a case on one bus: the outside judge of ours."""

import numpy as np
import pypsa

_PIECES = 8  # of a convex cost, for HiGHS takes no squares beside integers


def optimal_cost(experiment, gap=1e-4):
    """Of the whole run at its forecasts, ending on each battery's `soc_start`."""
    case, grid, timeline = experiment.case, experiment.grid, experiment.timeline
    slots = experiment.options.slots
    network = pypsa.Network()
    network.set_snapshots(range(slots))
    network.snapshot_weightings.loc[:, :] = 0.25
    network.add("Bus", "all")
    load = (timeline.load_forecast * grid.nominal_load.real).sum(axis=1) * grid.base_kva
    network.add("Load", "load", bus="all", p_set=load)
    for i, unit in enumerate(case.renewable):
        available = timeline.renewable_forecast[:, i]
        network.add("Generator", f"site {i}", bus="all", p_nom=unit.rated_kw, p_max_pu=available)
    for i, dg in enumerate(case.dg):
        (_add_battery if dg.storage_kwh else _add_generator)(network, f"dg {i}", dg, slots)

    model = network.optimize.create_model(include_objective_constant=False)
    for i, dg in enumerate(case.dg):
        if dg.cost[0]:
            model.objective += 0.25 * dg.cost[0] * _square(model, f"dg {i}", dg).sum()
    status = network.optimize.solve_model(solver_name="highs", mip_rel_gap=gap, threads=1, output_flag=False)
    assert status == ("ok", "optimal")
    always = sum(dg.cost[2] for dg in case.dg if not dg.switchable)
    return network.objective + 0.25 * slots * always


def _add_generator(network, name, dg, slots):
    network.add(
        "Generator",
        name,
        bus="all",
        p_nom=dg.p_max_kw,
        p_min_pu=dg.p_min_kw / dg.p_max_kw,
        marginal_cost=dg.cost[1],
        committable=bool(dg.switchable),
        stand_by_cost=dg.cost[2] if dg.switchable else 0,
        start_up_cost=dg.start_cost,
        min_up_time=round(4 * dg.min_up_h),
        min_down_time=round(4 * dg.min_down_h),
        up_time_before=slots,
    )


def _add_battery(network, name, dg, slots):
    start = (dg.soc_start - dg.soc_min) * dg.storage_kwh
    network.add(
        "StorageUnit",
        name,
        bus="all",
        p_nom=dg.p_max_kw,
        p_min_pu=dg.p_min_kw / dg.p_max_kw,
        max_hours=(dg.soc_max - dg.soc_min) * dg.storage_kwh / dg.p_max_kw,
        efficiency_store=dg.charge_efficiency,
        efficiency_dispatch=dg.discharge_efficiency,
        state_of_charge_initial=start,
        state_of_charge_set=np.append(np.full(slots - 1, np.nan), start),
    )


def _square(model, name, dg):
    """[snapshot] kW^2 from below, by tangents, so that the optimum is never overstated."""
    kind = "StorageUnit-p_dispatch" if dg.storage_kwh else "Generator-p"
    power = 1 * model[kind].sel(name=name, drop=True)
    if dg.storage_kwh:
        power = power - model["StorageUnit-p_store"].sel(name=name, drop=True)
    on = model["Generator-status"].sel(name=name, drop=True) if dg.switchable else 1
    square = model.add_variables(lower=0, coords=[model[kind].indexes["snapshot"]], name=f"square of {name}")
    for knot in np.linspace(dg.p_min_kw, dg.p_max_kw, 2 * _PIECES + 1):
        model.add_constraints(square - 2 * knot * power + knot**2 * on >= 0)
    return square
