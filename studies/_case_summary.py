"""The findings of `case check` and `case init` as plain text."""

from typing import Any

from scenarios._case_errors import listing


def case_summary(found: dict[str, Any]) -> str:
    rows = _understood(found)
    if "feasible" in found:
        rows += [row for point in (found, *found["extremes"]) for row in _finding(point)]
    rows += [f"Note        {note}" for note in found["notes"]]
    rows += [f"Adapted     {remark}" for remark in found.get("adaptations", ())]
    if "file" in found:
        rows.append(f"Written     {found['file']}")
    return "\n".join(rows)


def _understood(found: dict[str, Any]) -> list[str]:
    levels = ", ".join(f"{kv:.4g}" for kv in found["voltage_levels_kv"])
    rows = [
        f"Buses       {found['buses']}" + (f", at {levels} kV" if levels else ""),
        "Branches    {branches} in service (transformers {transformers}, rated {rated_branches}, "
        "loops {loops}), {open_branches} open".format(**found),
        "Load        {load_kw:,.1f} kW and {load_kvar:,.1f} kvar".format(**found),
    ]
    if found["islands"] > 1:
        rows.append(f"Islands     {found['islands']}; a case must join them or keep one")
    if found["kind"] == "network":
        return rows
    sites = f"{found['renewable_kw']:,.1f} kW at bus {listing(found['renewable_buses'])}"
    return [
        "Case        {name}, {frequency_hz:g} Hz".format(**found),
        *rows,
        f"DGs         {found['capacity_kw']:,.1f} kW at bus {listing(found['dg_buses'])}",
        f"Renewables  {sites if found['renewable_buses'] else 'none'}",
        "Limits      {v_min_pu:g} to {v_max_pu:g} pu, eta at most {eta_max:g} 1/s".format(**found),
    ]


def _finding(point: dict[str, Any]) -> list[str]:
    words = ["feasible" if point["feasible"] else "INFEASIBLE"]
    if point["stable"]:
        words.append("stable (eta {eta:.3g}, abscissa {abscissa:.3g} 1/s)".format(**point))
    elif point["abscissa"] is not None:
        words.append(f"UNSTABLE (abscissa {point['abscissa']:+.3g} 1/s)")
    if point["curtailed_share"] > 0:
        words.append(f"{point['curtailed_share']:.0%} curtailed")
    row = "Dispatch    load {load_share:.0%}, renewables {renewable_share:.0%}: ".format(**point)
    return [row + ", ".join(words), *([f"Cause       {point['cause']}"] if point["cause"] else [])]
