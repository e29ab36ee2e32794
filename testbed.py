"""The command line: options in, a call, an exit code out.

Commands import what they need when they run, so that `--help` answers at once.
"""

from pathlib import Path
from typing import Any

import click

import studies
from studies import _cli as cli


@click.group(cls=cli.Commands, context_settings={"show_default": True, "max_content_width": 110})
def main() -> None:
    """Dispatch an islanded droop microgrid, and check every promise in the time domain.

    Exit codes: 0 fine, 1 a negative finding, 2 bad input, 3 internal or numerical failure.
    """


@main.command()
@click.option("--hours", default=24.0, help="Length of the run, in steps of 0.25.")
@cli.case_flag
@click.option("--out", type=cli.PATH, help="The HDF5 file.  [default: run.h5, or the next free name]")
@click.option("--resume", is_flag=True, help="Continue an interrupted run; repeat its options.")
@cli.force_flag
@click.option("--samples", default=100, help="Simulated draws in each slot.")
@cli.seed_flag
@click.option("--start", metavar="TIME", help="Such as 2021-10-22T00:00Z.  [default: a profile's last hours]")
@cli.profile_flags
@cli.error_flags
@cli.solver_flags
@click.option("--plant", metavar="NAME|FILE", help="Simulate this case in place of the dispatcher's.")
@cli.event_flag
@click.option("--traces", default=3, help="Draws in each slot whose trajectories are stored.")
@click.option("--horizon", default=5.0, help="The longest time for which a draw is simulated, in seconds.")
@cli.json_flag
def run(as_json: bool, **arguments: Any) -> None:
    """Run the closed loop: dispatch, simulate and judge every 15 minutes."""
    from studies._run_text import say_summary
    from studies._terminal import progress_bar

    with progress_bar("Slots") as progress:
        results = studies.run(progress=progress, **arguments)
    cli.finish(results.summary, as_json, say_summary)


@main.command()
@cli.case_flag
@cli.level_flags
@cli.seed_flag
@cli.error_flags
@cli.solver_flags
@cli.json_flag
def dispatch(as_json: bool, **arguments: Any) -> None:
    """Dispatch one slot."""
    from studies._run_text import say_dispatch

    cli.finish(studies.dispatch(**arguments), as_json, say_dispatch)


@main.command()
@click.argument("results", metavar="RUN.h5", type=cli.PATH)
@cli.json_flag
def summary(results: Path, as_json: bool) -> None:
    """Print the verdict on a run again, finished or not."""
    from studies._run_text import say_summary

    cli.finish(studies.Results(results).summary, as_json, say_summary)


if __name__ == "__main__":
    main()
