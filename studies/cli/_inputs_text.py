"""The findings of `case check`, `case init` and `fit` as plain text."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

from scenarios.base import listing
from studies.cli._headline import head_lines
from studies.verdict import lines_fact


def case_summary(found: dict[str, Any]) -> str:
    rows = _understood(found)
    if "feasible" in found:
        rows = [*head_lines(_case_headline(found), doubt=found["quasi_static_only"]), "", *rows]
    if set(models := found.get("models", ())) - {"droop"}:
        counts = ", ".join(f"{count} {name}" for name, count in Counter(models).items())
        tested = "FAULTY" if found["model_faults"] else "each rests on its laws, with finite derivatives"
        rows += [
            f"Models      {counts}: {tested}",
            *(f"Fault       {fault}" for fault in found["model_faults"]),
        ]
    if "feasible" in found and not found.get("model_faults"):
        rows += [row for point in (found, *found["extremes"]) for row in _finding(point)]
        with_lines = found["abscissa_with_lines"]
        fact = lines_fact(math.nan if with_lines is None else with_lines, found["line_dynamics"])
        rows.append(f"Lines       {'quasi-static' if found['quasi_static_only'] else fact}")
    rows += [f"Note        {note}" for note in found["notes"]]
    rows += [f"Adapted     {remark}" for remark in found.get("adaptations", ())]
    rows += [f"INFEASIBLE  {shortfall}" for shortfall in found.get("shortfalls", ())]
    if "file" in found:
        rows.append(f"Written     {found['file']}")
    return "\n".join(rows)


def _case_headline(found: dict[str, Any]) -> str:
    """The causes stand below, each with its dispatch."""
    if found["model_faults"]:
        return "FAULTY: a source model fails its test, so nothing was dispatched"
    if not found["feasible"]:
        return "INFEASIBLE at nominal load"
    if not found["stable"]:
        return "UNSTABLE at nominal load"
    if all(point["feasible"] and point["stable"] for point in found["extremes"]):
        return "STABLE: the dispatch is feasible at nominal load, and at the day's extremes"
    return "STABLE: the dispatch is feasible at nominal load, but fails at an extreme of the day"


def _understood(found: dict[str, Any]) -> list[str]:
    levels = ", ".join(f"{kv:.4g}" for kv in found["voltage_levels_kv"])
    rows = [
        f"Buses       {found['buses']}" + (f", at {levels} kV" if levels else ""),
        "Branches    {branches} in service (transformers {transformers}, rated {rated_branches}, "
        "loops {loops}), {open_branches} open".format(**found),
        "Load        {load_kw:,.1f} kW and {load_kvar:,.1f} kvar".format(**found),
    ]
    if ids := found["bus_ids"]:
        rows.append(f"Bus numbers {listing(f'{name} is {number}' for name, number in ids.items())}")
    if found["shunt_kw"] or found["shunt_kvar"]:
        rows.append("Shunts      {shunt_kw:,.1f} kW and {shunt_kvar:,.1f} kvar at 1 pu".format(**found))
    if found["islands"] > 1:
        rows.append(f"Islands     {found['islands']}; a case must join them or keep one")
    if found["kind"] == "network":
        return rows
    dgs = f"{found['capacity_kw']:,.1f} kW {_places(found, 'dg')}"
    if found["storage_kwh"]:
        dgs += f", with {found['storage_kwh']:,.1f} kWh of storage"
    sites = f"{found['renewable_kw']:,.1f} kW {_places(found, 'renewable')}"
    return [
        "Case        {name}, {frequency_hz:g} Hz".format(**found),
        *rows,
        f"DGs         {dgs}",
        f"Renewables  {sites if found['renewable_buses'] else 'none'}",
        "Limits      {v_min_pu:g} to {v_max_pu:g} pu, eta at most {eta_max:g} 1/s".format(**found),
        *_protection(found["protection"]),
        *([f"Outages     {listing(found['outages'])}"] if found["outages"] else []),
    ]


def _places(found: dict[str, Any], kind: str) -> str:
    labels = {number: name for name, number in found["bus_ids"].items()}
    names, buses = found[f"{kind}_name"], [labels.get(bus, bus) for bus in found[f"{kind}_buses"]]
    if all(names) and len(set(buses)) == 1:
        return f"at bus {buses[0]} ({listing(names)})"
    places = [f"{bus} ({name})" if name else bus for name, bus in zip(names, buses, strict=True)]
    return f"at bus {listing(places)}"


def _protection(table: dict[str, Any] | None) -> list[str]:
    if table is None:
        return []
    trip = table["trip"] if isinstance(table["trip"], str) else f"{len(table['trip'])} relay(s)"
    return [f"Protection  ceilings, {trip} for units without their own, {len(table['shed'])} shed stage(s)"]


def _finding(point: dict[str, Any]) -> list[str]:
    words = ["feasible" if point["feasible"] else "INFEASIBLE"]
    if point["stable"]:
        words.append("stable (eta {eta:.3g}, abscissa {abscissa:.3g} 1/s)".format(**point))
    elif point["abscissa"] is not None:
        words.append(f"UNSTABLE (abscissa {point['abscissa']:+.3g} 1/s)")
    if point["curtailed_share"] > 0:
        words.append(f"{point['curtailed_share']:.0%} curtailed")
    if "running" in point:
        words.append(f"on {listing(point['running'])}")
    row = "Dispatch    load {load_share:.0%}, renewables {renewable_share:.0%}: ".format(**point)
    return [row + ", ".join(words), *([f"Cause       {point['cause']}"] if point["cause"] else [])]


def fit_summary(found: dict[str, Any]) -> str:
    """The result of `fit_profile` as plain text."""
    kind = "conditional on the forecast" if found["conditioning"] == "forecast" else "one for all forecasts"
    if found["adaptive"]:
        kind += " and the last errors"
    parts = list(found["sites"])
    if found["load_factors"]:
        parts.append(f"the load ({found['load_factors']} factor(s))")
    covered = ", ".join(parts)
    width, bands = max(map(len, ["promised", *found["series"]])) + 2, found["band_miss_by_level"]

    def row(label: str, cells: Iterable[str]) -> str:
        return f"  {label:<{width}}" + "".join(f"{cell:>12}" for cell in cells)

    def tails(coverage: dict[str, float]) -> list[str]:
        return [
            f"{100 * (share if float(level) < 0.5 else 1 - share):.1f} %" for level, share in coverage.items()
        ]

    return "\n".join(
        [
            f"Mixture of {found['components']} component(s), {kind}, for {covered}",
            f"Held out: the last {found['held_out_rows']:,} of {found['rows']:,} rows, "
            f"log-likelihood {found['log_likelihood']:.3f} a row",
            "",
            row("", ("below 1 %", "below 5 %", "above 95 %", "above 99 %")),
            row("promised", tails({level: float(level) for level in found["coverage"]})),
            *(row(name, tails(series["coverage"])) for name, series in found["series"].items()),
            "",
            "Outside 5-95 %, where 10 % are promised: "
            + ", ".join(f"{100 * share:.1f} % at {third} forecasts" for third, share in bands.items()),
            *(f"Warning: {warning}" for warning in found["warnings"]),
            *(f"Note: {note}" for note in found["notes"]),
            f"Model, refitted on the whole history: {found['model']} (use it with --error-model)",
            f"Plot: {found['plot']}",
        ]
    )
