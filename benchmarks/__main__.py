"""`python -m benchmarks [PART ...]` measures the testbed beside other tools, and prints ratios."""

from importlib import import_module

import click

from benchmarks._measure import cores

_VERSUS = ("Work", "Testbed", "Against", "Its time", "Ratio")
_MULTIPLE = ("Work", "Time", "Against", "Its time", "Multiple")
_PARTS = {
    "index": ("_kernels", _VERSUS),
    "trajectories": ("_kernels", _VERSUS),
    "inverters": ("_kernels", _VERSUS),
    "outage": ("andes_outage", _VERSUS),
    "slot": ("_kernels", _VERSUS),
    "droop": ("droop_source", _VERSUS),
    "commitment": ("_commitment", _VERSUS),
    "protection": ("_protection", ("Work", "CPU time", "Without `[protection]`", "Ratio")),
    "environment": ("_environment", ("Work", "CPU time", "Against", "Its time", "Multiple")),
    "day": ("_whole_runs", _VERSUS),
    "village": ("_whole_runs", _MULTIPLE),
    "start": ("_whole_runs", _MULTIPLE),
    "length": ("_whole_runs", ("Run", "Time", "Peak memory", "File")),
    "size": ("_whole_runs", ("Feeder", "Buses", "DGs", "Dispatch", "Simulation", "Peak memory")),
    "limits": ("_limits", ("One slot with", "Time", "Peak memory", "Verdict")),
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(_PARTS)))
def main(parts: tuple[str, ...]) -> None:
    """Print Markdown tables. Use an idle machine; without PARTS, all are measured."""
    shown: tuple[str, ...] = ()
    with cores(1):  # before any library starts its threads
        for part in parts or _PARTS:
            module, headers = _PARTS[part]
            if headers != shown:
                click.echo(f"\n| {' | '.join(headers)} |\n{'|---' * len(headers)}|")
                shown = headers
            for row in getattr(import_module(f"benchmarks.{module}"), part)():
                click.echo(f"| {' | '.join(row)} |")


main()
