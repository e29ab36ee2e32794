"""The flags that several commands share.

`--help` imports this module, so it imports nothing heavy.
"""

import re
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import reduce, wraps
from pathlib import Path
from typing import Any, get_args

import click

from dynsim.model import Integrator
from opf import Correction, Distribution, IndexSolverName, Method, Sensitivity

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

PATH = click.Path(path_type=Path)


class Numbers(click.ParamType):
    """A list such as 1,7,11, or the word none."""

    name = "list"

    def __init__(self, kind: click.ParamType) -> None:
        self._kind = kind

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> list[Any]:
        words = [] if value.strip().lower() == "none" else re.findall(r"[^,;\s]+", value)
        return [self._kind.convert(word, param, ctx) for word in words]


class Sizes(click.ParamType):
    """A list such as 500,500,250, which may be written 2x500,250."""

    name = "sizes"

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> list[float]:
        if re.search(r"(?<![\w.])\d,\d{3}\b|,0\d", value):
            self.fail(f"a comma separates units, so write {value!r} without thousands marks", param, ctx)
        sizes = []
        for word in re.findall(r"[^,;\s]+", re.sub(r"\s*[xX*\u00d7]\s*", "x", value)):
            found = re.fullmatch(r"(?:([1-9]\d{0,2})x)?([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)", word)
            if not found:
                self.fail(f"{value!r} is not a list of sizes, such as 1200 or 2x500,250", param, ctx)
            sizes += [float(found[2])] * int(found[1] or 1)
        return sizes


INTEGERS = Numbers(click.INT)
BUSES = Numbers(click.STRING)  # by number or name
SIZES = Sizes()


def flags(*decorators: Decorator) -> Decorator:
    return lambda command: reduce(lambda inner, decorate: decorate(inner), reversed(decorators), command)


def choice(flag: str, literal: Any, text: str) -> Decorator:
    """The first value of the literal is the default."""
    return click.option(flag, type=click.Choice(get_args(literal)), default=get_args(literal)[0], help=text)


def _plugins(_context: click.Context, _parameter: click.Parameter, paths: tuple[Path, ...]) -> None:
    for path in paths:
        from scenarios.sources import load_plugin

        with redirect_stdout(sys.stderr):  # what it prints must not enter the JSON
            load_plugin(path)


def _components(_context: click.Context, _parameter: click.Parameter, value: str) -> int | str:
    if value != "auto" and not value.isdecimal():
        raise click.BadParameter(f"{value!r} is neither a number nor auto")
    return value if value == "auto" else int(value)


json_flag = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
force_flag = click.option("--force", is_flag=True, help="Replace existing output.")
plugin_flag = click.option(
    "--plugin",
    type=PATH,
    multiple=True,
    expose_value=False,
    callback=_plugins,
    metavar="FILE.py",
    help="Run this file, which registers a source model of your own. Repeatable.",
)
lines_flag = click.option(
    "--line-dynamics/--no-line-dynamics",
    default=None,
    help="Give the lines' currents their dynamics, or not.  [default: as the case says]",
)
protection_flag = click.option(
    "--protection",
    is_flag=True,
    help="Give a case without [protection] its ceilings, and the relays of ieee1547-III.",
)
outages_flag = click.option(
    "--outages",
    metavar="LIST",
    help="What the grid must survive, such as 'dg,renewable,load percent=+15'.  [default: the case's]",
)
case_flag = flags(
    click.option(
        "--case",
        default="ieee33",
        metavar="NAME|FILE",
        help="A case file, or a built-in: ieee33, ieee33-field, ieee33-lines, three-inverters, island, rye, "
        "village, ouessant.",
    ),
    lines_flag,
    protection_flag,
    plugin_flag,
)
plant_flags = flags(
    click.option("--plant", metavar="NAME|FILE", help="Simulate this case in place of the dispatcher's."),
    click.option("--plant-line-dynamics", is_flag=True, help="Give only the plant line dynamics."),
)
strict_flag = click.option("--strict", is_flag=True, help="Exit with 1 for a caution too.")
seed_flag = click.option("--seed", default=0, help="Seed of every random draw.")
method_flag = choice("--method", Method, "cc: no stability constraint; sc: no uncertainty; opf: neither.")
event_flag = click.option(
    "--event",
    "events",
    multiple=True,
    metavar="TEXT",
    help="A timed event, such as '1 trip dg=2' or '1 trip dg=main_battery'. Repeatable.",
)
integrator_flag = choice("--integrator", Integrator, "Our fast method, or its plain twin under diffrax.")
tolerance_flag = click.option(
    "--tolerance", default=1e-3, metavar="SHARE", help="The difference allowed, as a share of each amplitude."
)
level_flags = flags(
    click.option("--load", default=1.0, metavar="SHARE", help="Load, as a share of nominal."),
    click.option("--renewable", default=0.5, metavar="SHARE", help="Forecast, as a share of each rating."),
)
mixture_flags = flags(
    click.option(
        "--components", default="10", callback=_components, metavar="N|auto", help="Of the mixture."
    ),
    click.option(
        "--conditioning",
        type=click.Choice(["forecast", "none"]),
        default="forecast",
        help="none is the paper's one mixture for all forecasts.",
    ),
)
error_flags = flags(
    click.option("--error-model", metavar="FILE", help="A model from `fit`, or the word synthetic."),
    click.option("--error-percent", default=3.0, help="Mean size of synthetic errors, in % of the forecast."),
    click.option("--load-error-percent", default=0.0, help="The same for a synthetic load."),
    mixture_flags,
)
static_flag = click.option(
    "--static-errors",
    is_flag=True,
    help="Leave a profile's load out of the error model, and let that not adapt.",
)
lead_flag = click.option(
    "--forecast-lead",
    type=float,
    metavar="HOURS",
    help="How long before its time a forecast column's value is known.  [default: 24]",
)
solver_flags = flags(
    method_flag,
    choice("--sensitivity", Sensitivity, "How the stability cut is found."),
    choice("--distribution", Distribution, "How the errors' quantiles are found."),
    choice("--index-solver", IndexSolverName, "The closed form, or the semidefinite programme."),
    choice("--correction", Correction, "After a failed verification: move the margin, or halve the step."),
    click.option("--unsecured", is_flag=True, help="Keep the case's outages from the dispatcher."),
)


def _only_given(command: Callable[..., Any]) -> Callable[..., Any]:
    """Leaves out the flags at their defaults, so that a study can refuse those that contradict each other."""

    @wraps(command)
    def given(**arguments: Any) -> Any:
        source = click.get_current_context().get_parameter_source
        default = click.core.ParameterSource.DEFAULT
        return command(**{name: value for name, value in arguments.items() if source(name) != default})

    return given


point_flags = flags(
    case_flag,
    level_flags,
    method_flag,
    seed_flag,
    error_flags,
    click.option("--from", "from_run", type=PATH, metavar="RUN.h5", help="Take a slot of this run."),
    click.option("--slot", type=int, help="Which one, from 0."),
    click.option("--set-points", type=PATH, help="Take your own: JSON from `dispatch`, or a CSV file."),
    plant_flags,
    _only_given,
)
