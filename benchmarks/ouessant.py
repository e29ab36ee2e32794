"""`python -m benchmarks.ouessant DATA.csv START RULE` prints the figures of one week in docs/security.md.

The data are hourly, with the columns `time`, `Load` in kW, `Ppv1k` in W for each kWp, and `Wind` in m/s at
10 m. The case's costs are litres of fuel.
"""

import tempfile
from pathlib import Path

import click

import studies
from benchmarks._foreseen import least_cost
from scenarios import load_case, with_values
from studies.control import RULES
from studies.experiment import RunOptions, prepare

_COLUMNS = {"wind_speed": "Wind", "pv_yield": "Ppv1k"}
_DIESELS = 1, 2, 3, 4


def _foreseen(profile: studies.ProfileFile, start: str, hours: float) -> list[object]:
    experiment = prepare("ouessant", RunOptions.checked(start=start, hours=hours), profile)
    grid, timeline = experiment.grid, experiment.timeline
    net_load = (timeline.load * grid.nominal_load.real).sum(axis=1) - timeline.renewable @ grid.rated
    return [f"{least_cost(grid.case, net_load * grid.base_kva):,.0f}"]


def _judged(profile: studies.ProfileFile, start: str, hours: float, rule: str, out: Path) -> list[object]:
    case = load_case("ouessant")
    if rule == "all-on":
        case = with_values(case, {f"dg.{number}.switchable": False for number in _DIESELS})
    if rule in RULES:  # they know nothing of outages, and trying those takes most of the time
        case = case.model_copy(update={"security": None})
    results = studies.run(
        case,
        profile=profile,
        start=start,
        hours=hours,
        samples=10,
        unsecured=rule in ("all-on", "unsecured"),
        controller=rule if rule in RULES else None,
        out=out,
    )
    summary = results.summary
    return [
        f"{summary.cost_at_equal_charge:,.0f}",
        0 if rule == "all-on" else f"{summary.all_off_h:g}",
        summary.statuses.get("infeasible", 0),
        "not tried" if rule in RULES else int((results.read("outages/survived") == 0).any(axis=1).sum()),
        summary.verdict,
    ]


@click.command()
@click.argument("data", type=click.Path(exists=True, path_type=Path))
@click.argument("start")
@click.argument("rule", type=click.Choice(["all-on", *RULES, "unsecured", "secure", "foreseen"]))
@click.option("--hours", default=168.0)
@click.option("--out", type=click.Path(path_type=Path), help="Keep the results there.")
def main(data: Path, start: str, rule: str, hours: float, out: Path | None) -> None:
    profile = studies.ProfileFile(data, _COLUMNS, units="kw")
    with tempfile.TemporaryDirectory() as folder:
        if rule == "foreseen":
            row = _foreseen(profile, start, hours)
        else:
            row = _judged(profile, start, hours, rule, out or Path(folder, "week.h5"))
    click.echo(f"| {start} | {rule} | {' | '.join(map(str, row))} |")


if __name__ == "__main__":
    main()
