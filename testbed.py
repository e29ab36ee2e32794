"""The command line: options in, a call, an exit code out.

Commands import what they need when they run, so that `--help` answers at once.
"""

from pathlib import Path
from typing import Any

import click

import studies
from studies import cli

_COMPILING = "Compiling the simulator"


@click.group(cls=cli.Commands, context_settings={"show_default": True, "max_content_width": 110})
def main() -> None:
    """Dispatch an islanded droop microgrid, and check every promise in the time domain.

    Exit codes: 0 fine, 1 a negative finding, 2 bad input, 3 internal or numerical failure.
    """
    cli.show_long_work()


@main.command()
@click.option("--hours", default=24.0, help="Length of the run, in steps of 0.25.")
@cli.case_flag
@cli.outages_flag
@click.option("--out", type=cli.PATH, help="The HDF5 file.  [default: run.h5, or the next free name]")
@click.option("--resume", is_flag=True, help="Continue an interrupted run; repeat its options.")
@cli.force_flag
@click.option("--samples", default=100, help="Simulated draws in each slot.")
@cli.seed_flag
@click.option("--start", metavar="TIME", help="Such as 2021-10-22T00:00Z.  [default: a profile's last hours]")
@cli.controller_flags
@cli.profile_flags
@cli.error_flags
@cli.static_flag
@cli.solver_flags
@cli.plant_flags
@cli.event_flag
@click.option("--open-loop", is_flag=True, help="Keep events and the batteries' charge from the dispatcher.")
@click.option(
    "--lookahead", default=24.0, help="Hours that batteries and ramps are planned for; 0 is greedy."
)
@cli.lead_flag
@click.option("--traces", default=3, help="Draws in each slot whose trajectories are stored.")
@click.option("--horizon", default=5.0, help="The longest time for which a draw is simulated, in seconds.")
@cli.integrator_flag
@cli.strict_flag
@cli.json_flag
def run(as_json: bool, **arguments: Any) -> None:
    """Run the closed loop: dispatch, simulate and judge every 15 minutes."""

    with cli.progress_bar("Running", "slots", _COMPILING) as progress, cli.only_our_output(as_json):
        found = studies.run(progress=progress, **arguments).summary
    cli.finish(found, as_json, cli.say_summary)


@main.command()
@cli.case_flag
@cli.outages_flag
@cli.level_flags
@cli.seed_flag
@cli.error_flags
@cli.solver_flags
@cli.json_flag
def dispatch(as_json: bool, **arguments: Any) -> None:
    """Dispatch one slot."""

    with cli.working("Dispatching"):
        result = studies.dispatch(**arguments)
    cli.finish(result, as_json, cli.say_dispatch)


@main.command()
@click.argument("results", metavar="RUN.h5", type=cli.PATH)
@cli.strict_flag
@cli.plugin_flag
@cli.json_flag
def summary(results: Path, strict: bool, as_json: bool) -> None:
    """Print the verdict on a run again, finished or not."""

    with cli.working("Reading"):
        found = studies.Results(results, strict).summary
    cli.finish(found, as_json, cli.say_summary)


@main.command()
@cli.profile_flags
@click.option("--case", metavar="NAME|FILE", help="Fit for its renewables.  [default: the file's columns]")
@cli.lines_flag
@cli.mixture_flags
@cli.static_flag
@click.option("--out", type=cli.PATH, help="The model.  [default: PROFILE-errors.json]")
@cli.force_flag
@cli.plugin_flag
@cli.json_flag
def fit(
    profile: Any,
    case: str | None,
    line_dynamics: bool | None,
    components: Any,
    conditioning: str,
    static_errors: bool,
    out: Path | None,
    force: bool,
    as_json: bool,
) -> None:
    """Fit the forecast-error model to a profile, test it on the last 30 %, and save it with a plot."""
    if profile is None:
        raise click.UsageError("fit needs --profile")

    with cli.working("Fitting"):
        from studies.experiment import as_case
        from studies.inputs import fit_profile, read_for_fit

        table = read_for_fit(profile, None if case is None else as_case(case, line_dynamics), static_errors)
        found = fit_profile(table, out, components, conditioning == "forecast", force, static_errors)
    cli.finish(found, as_json, lambda found: cli.say(cli.fit_summary(found)))


@main.group()
def profile() -> None:
    """Check a table of load and renewables."""


@profile.command("check")
@click.argument("profile", metavar="FILE", type=cli.PATH)
@click.option("--case", metavar="NAME|FILE", help="Read it as a run of this case does.  [default: no case]")
@cli.reading_flags
@click.option("--plot", type=cli.PATH, help="Draw the columns in use, as .png, .pdf or .svg.")
@cli.force_flag
@cli.plugin_flag
@cli.json_flag
def check_table(profile: Any, case: str | None, plot: Path | None, force: bool, as_json: bool) -> None:
    """Show what was understood: each column's role, unit, range and gaps, the clock, and the slots."""

    with cli.working("Reading"):
        from studies.inputs import check_profile

        result = check_profile(profile, case, plot, force)
    cli.finish(result, as_json, cli.say_profile)


@main.group()
def case() -> None:
    """Make a case from your own network, or check one."""


@case.command()
@click.argument("network", required=False)
@click.option("--dg", type=cli.BUSES, help="The DGs' buses, such as 1,7,11.  [default: near the load]")
@click.option("--dg-count", type=int, help="How many DGs to place, instead of --dg.  [default: up to 7]")
@click.option(
    "--renewable", type=cli.BUSES, help="The renewables' buses, or none.  [default: up to 3 placed]"
)
@click.option("--diesel-kw", type=cli.SIZES, help="The ratings of your diesel sets, such as 2x500,250.")
@click.option("--pv-kw", type=cli.SIZES, help="The rating of each PV plant.")
@click.option("--wind-kw", type=cli.SIZES, help="The rating of each wind turbine.")
@click.option("--storage-kwh", type=cli.SIZES, help="The capacity of each battery.")
@click.option("--storage-kw", type=cli.SIZES, help="The power of each battery.  [default: for two hours]")
@click.option("--load-kw", type=float, help="The peak load, without a NETWORK.  [default: what is secure]")
@click.option("--frequency-hz", type=float, help="[default: the network's, or 60]")
@click.option("--out", type=cli.PATH, required=True, help="The case file to write.")
@click.option(
    "--line-dynamics/--no-line-dynamics", default=None, help="[default: with them, where the network allows]"
)
@cli.force_flag
@cli.json_flag
def init(as_json: bool, **arguments: Any) -> None:
    """Write a commented case that runs as it is, for a NETWORK, for the plant that you have, or for both.

    NETWORK is a MATPOWER (.m, .mat), pandapower (.json), OpenDSS (.dss) or TOML file.
    Without one, the plant is on one bus.
    """
    if arguments["dg"] is not None and arguments["dg_count"] is not None:
        raise click.UsageError("give --dg or --dg-count, not both")

    with cli.progress_bar("Trying the draft", "dispatches") as progress:
        from studies.inputs import init_case

        found = init_case(progress=progress, **arguments)
    cli.finish(found, as_json, lambda found: cli.say(cli.case_summary(found)))


@case.command()
@click.argument("source", metavar="CASE|NETWORK")
@cli.lines_flag
@cli.protection_flag
@cli.plugin_flag
@cli.json_flag
def check(source: str, line_dynamics: bool | None, protection: bool, as_json: bool) -> None:
    """Show what was understood. For a case, exit 1 unless it is feasible and stable at nominal load."""

    with cli.working("Checking"):
        from studies.inputs import check_case

        found = check_case(source, line_dynamics, protection)
    cli.finish(found, as_json, lambda found: cli.say(cli.case_summary(found)))
    if found["kind"] == "case" and not (found["feasible"] and found["stable"]):
        click.get_current_context().exit(1)


@main.command()
@click.argument("runs", metavar="RUN.h5 [OTHER.h5 ...]", type=cli.PATH, nargs=-1, required=True)
@click.option("--out", type=cli.PATH, help="The page.  [default: report.html, or the next free name]")
@click.option("--figures", type=cli.PATH, metavar="DIR", help="Also write each figure there, as PDF and PNG.")
@cli.force_flag
@cli.plugin_flag
@cli.json_flag
def report(runs: tuple[Path, ...], as_json: bool, **arguments: Any) -> None:
    """Write one offline page on a run, or compare several."""

    with cli.working("Reading"):
        result = studies.report(*runs, **arguments)
    cli.finish(result, as_json, cli.say_report)


@main.command()
@click.argument("results", metavar="RUN.h5", type=cli.PATH)
@click.option("--out", type=cli.PATH, default="slots.csv", help="The CSV file.")
@cli.force_flag
@cli.plugin_flag
@cli.json_flag
def export(results: Path, out: Path, force: bool, as_json: bool) -> None:
    """Write a run as a table with one row for each slot."""

    with cli.working("Writing the table"):
        from studies.reports import export_slots

        written = export_slots(results, out, force)
    cli.finish(written, as_json, cli.say_export)


@main.command()
@cli.event_flag
@click.option("--contingencies", is_flag=True, help="Rank every single outage of a DG or a line.")
@click.option("--duration", type=float, metavar="SECONDS", help="[default: until the slowest mode has faded]")
@cli.integrator_flag
@click.option("--strict", is_flag=True, help="Exit with 1 for a broken limit or envelope too.")
@click.option("--out", type=cli.PATH, help="Write NAME.h5, NAME.csv and NAME.png; for outages, a .csv file.")
@cli.force_flag
@cli.point_flags
@cli.json_flag
def simulate(as_json: bool = False, contingencies: bool = False, **arguments: Any) -> None:
    """Take one operating point through timed events.

    Without an event the load steps by 1 %; `--event none` leaves the grid undisturbed.
    """

    if not contingencies:
        with cli.working("Preparing"):
            simulation = studies.simulate(**arguments)
        cli.finish(simulation, as_json, cli.say_simulation)
    elif "events" in arguments:
        raise click.UsageError("--contingencies makes its own events; leave out --event")
    else:
        with cli.progress_bar("Simulating", "outages", _COMPILING) as progress:
            result = studies.contingencies(progress=progress, **arguments)
        cli.finish(result, as_json, cli.say_contingencies)


@main.command()
@click.option("--mode", default=1, help="The mode whose sensitivities are given; 1 is the rightmost.")
@click.option("--export", type=cli.PATH, help="Write J, in rad and pu, as .csv, .mat, .npz or .npy.")
@click.option("--scaled", is_flag=True, help="Export J on the scaled states that eta refers to.")
@cli.force_flag
@cli.point_flags
@cli.json_flag
def modes(as_json: bool = False, **arguments: Any) -> None:
    """List an operating point's modes, and what moves them."""

    with cli.working("Linearising"):
        result = studies.modes(**arguments)
    cli.finish(result, as_json, cli.say_modes)


@main.command()
@cli.case_flag
@click.option("--out", type=cli.PATH, metavar="TUNED.toml", help="Its run (.h5) and a plot go beside it.")
@cli.force_flag
@click.option("--kp-range", type=cli.Numbers(click.FLOAT), default="0.5,1.5", help="Factors allowed on Kp.")
@click.option("--kq-range", type=cli.Numbers(click.FLOAT), default="0.5,1.5", help="Factors allowed on Kq.")
@click.option(
    "--virtual-range",
    type=cli.Numbers(click.FLOAT),
    default="0,0.1",
    help="Of a source's virtual r and x, in pu; or none.",
)
@click.option("--avr-range", type=cli.Numbers(click.FLOAT), default="0.1,2", help="Factors on avr_gain.")
@click.option("--pll-range", type=cli.Numbers(click.FLOAT), default="0.1,2", help="Factors on a PLL's gains.")
@click.option("--fixed", type=cli.INTEGERS, default="none", help="DGs that keep their gains.")
@click.option("--spare-renewables", is_flag=True, help="Stability must not need them to be curtailed.")
@click.option("--norm", type=click.Choice(["rms", "max"]), default="rms", help="Of the relative changes.")
@click.option("--margin-percent", default=2.0, help="Headroom beyond eta_max.")
@click.option("--hours", default=24.0, help="Length of the day, in steps of 0.25.")
@click.option("--samples", default=100, help="Simulated draws in each slot of the confirming run.")
@cli.seed_flag
@click.option("--start", metavar="TIME", help="As for `run`.")
@cli.profile_flags
@cli.error_flags
@cli.static_flag
@cli.lead_flag
@cli.json_flag
def tune(as_json: bool, **arguments: Any) -> None:
    """Find the least change of gains that makes every slot feasible."""

    with cli.progress_bar("Tuning", "slots") as progress:
        result = studies.tune(progress=progress, **arguments)
    cli.finish(result, as_json, cli.say_tuning)


@main.command()
@click.option("--out", type=cli.PATH, required=True, metavar="DIR", help="The folder for tables and figures.")
@click.option("--quick", is_flag=True, help="Fewer gains and draws: about a minute.")
@cli.force_flag
@cli.json_flag
def reproduce(out: Path, as_json: bool, **arguments: Any) -> None:
    """Recompute the paper's tables and figures, and judge each of its claims."""

    with cli.progress_bar("Recomputing", "steps") as progress:
        found = studies.reproduce(out, progress=progress, **arguments)
    cli.finish(found.summary, as_json, cli.say_reproduction)


@main.command()
@click.argument("base", metavar="BASE.h5", type=cli.PATH)
@click.argument("new", metavar="NEW.h5", type=cli.PATH)
@cli.tolerance_flag
@cli.plugin_flag
@cli.json_flag
def compare(as_json: bool, **arguments: Any) -> None:
    """Say whether two runs agree, and where they first differ."""

    with cli.working("Comparing"):
        result = studies.compare(**arguments)
    cli.finish(result, as_json, lambda comparison: cli.say(str(comparison)))


@main.command()
@click.argument("run", metavar="RUN.h5", type=cli.PATH)
@click.option("--out", type=cli.PATH, help="Keep what was simulated in this file.")
@cli.force_flag
@cli.tolerance_flag
@cli.plugin_flag
@cli.json_flag
def replay(as_json: bool, **arguments: Any) -> None:
    """Repeat a run from its file alone, and say whether the dispatcher and the simulator each agree."""

    with cli.progress_bar("Replaying", "slots", _COMPILING) as progress:
        comparison = studies.replay(progress=progress, **arguments)
    cli.finish(comparison, as_json, lambda comparison: cli.say(str(comparison)))


@main.command()
@click.argument("study", metavar="STUDY.toml", type=cli.PATH)
@click.option("--out", required=True, type=cli.PATH, metavar="DIR", help="For the table, plots and runs.")
@click.option("--workers", type=int, help="Local processes; 1 needs no Dask.  [default: one for each core]")
@click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster, such as tcp://head:8786.")
@click.option("--resume", is_flag=True, help="Run only the points that are not finished.")
@cli.force_flag
@cli.plugin_flag
@cli.json_flag
def sweep(as_json: bool, **arguments: Any) -> None:
    """Run a grid of cases, options, seeds and days, into one table."""

    with cli.progress_bar("Sweeping", "runs") as progress, cli.only_our_output(as_json):
        result = studies.sweep(progress=progress, **arguments)
    cli.finish(result, as_json, cli.say_sweep)


if __name__ == "__main__":
    main()
