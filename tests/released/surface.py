"""What programs can depend on, read off the installed product.

As a program it prints the surface as JSON. `tests/data/released/surface.json` is that of the last release.
"""

import contextlib
import inspect
import json
import tempfile
import typing
from pathlib import Path

import click
from click.testing import CliRunner

import dynsim
import opf
import scenarios
import studies
from testbed import main
from tests.studies.small_grids import one_inverter

_DATA = Path(__file__).parents[1] / "data" / "released"
_SHORT = "--case ieee33-field --hours 0.25 --samples 5 --components 1"
_POINT = "--case ieee33-field --method sc"
# In order: later ones read what earlier ones wrote. `reproduce` takes a minute; its own test pins its keys.
CALLS = {
    "run": f"run {_SHORT} --out run.h5",
    "dispatch": f"dispatch {_POINT}",
    "summary": "summary run.h5",
    "fit": "fit --profile profile.csv --components 1",
    "case init": "case init ieee33 --dg 1,18 --renewable none --out draft.toml",
    "case check": "case check ieee33-field",
    "case check, a network": "case check network.m",
    "report": "report run.h5",
    "export": "export run.h5",
    "simulate": f"simulate {_POINT}",
    "simulate --contingencies": "simulate --case small.toml --method sc --contingencies --duration 0.1",
    "modes": f"modes {_POINT}",
    "tune": f"tune {_SHORT}",
    "compare": "compare run.h5 run.h5",
    "replay": "replay run.h5",
    "sweep": "sweep study.toml --out sweep --workers 1",
    "an error": "summary absent.h5",
}
_NETWORK = """function mpc = network
mpc.version = '2'; mpc.baseMVA = 1;
mpc.bus = [1 3 0 0 0 0 1 1 0 10 1 1.1 0.9; 2 1 0.1 0 0 0 1 1 0 10 1 1.1 0.9];
mpc.gen = [1 0 0 1 -1 1 1 1 1 0];
mpc.branch = [1 2 0.01 0.01 0 0 0 0 0 0 1 -360 360];
"""


def commands(group=main, prefix=""):
    """Each command's arguments and flags, with the default and the choices of each."""
    found = {}
    for name, command in group.commands.items():
        if isinstance(command, click.Group):
            found |= commands(command, f"{name} ")
            continue
        found[prefix + name] = {
            flag if flag.startswith("-") else f"argument {position}": {
                "default": parameter.default if type(parameter.default) in (str, int, float) else None,
                "takes a value": not getattr(parameter, "is_flag", False),
                "required": parameter.required,
                "choices": dict.fromkeys(getattr(parameter.type, "choices", ())),
            }
            for position, parameter in enumerate(command.params)
            for flag in parameter.opts
        }
    return found


def json_keys():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in ("profile.csv", "study.toml"):
            Path(name).write_bytes((_DATA / name).read_bytes())
        Path("network.m").write_text(_NETWORK)
        scenarios.write_case(one_inverter(), "small.toml")
        printed = {name: CliRunner().invoke(main, [*call.split(), "--json"]) for name, call in CALLS.items()}
    return {name: dict.fromkeys(json.loads(done.stdout)) for name, done in printed.items()}


def _parameters(function):
    """Keyword-only parameters may be reordered, so only the others have a position."""
    found = {}
    for position, (name, each) in enumerate(inspect.signature(function).parameters.items()):
        if each.kind == each.VAR_KEYWORD:
            keywords = typing.get_args(each.annotation)
            found |= {key: {} for table in keywords for key in table.__annotations__} or {"**": {}}
        else:
            found[name] = {"default": "required" if each.default is each.empty else repr(each.default)}
            found[name] |= {} if each.kind == each.KEYWORD_ONLY else {"position": position}
    return found


def _attributes(kind):
    if hasattr(kind, "model_fields"):
        return dict.fromkeys(kind.model_fields)
    names = {*vars(kind), *getattr(kind, "__annotations__", ())}
    return dict.fromkeys(sorted(name for name in names if not name.startswith("_")))


def _export(value):
    if value is dynsim.Verdict:
        return {member.name: member.value for member in value}
    if value in (scenarios.Case, scenarios.InputError):
        return {"attributes": _attributes(value)}
    if inspect.isclass(value):
        return {"parameters": _parameters(value), "attributes": _attributes(value)}
    result = inspect.signature(value).return_annotation
    ours = inspect.isclass(result) and result.__module__.split(".")[0] in ("studies", "opf")
    return {"parameters": _parameters(value), "result": _attributes(result) if ours else {}}


def exports(names=None):
    """`names` are dotted. By default they are all that the four packages list."""
    packages = {package.__name__: package for package in (scenarios, opf, dynsim, studies)}
    names = names or [f"{name}.{each}" for name, package in packages.items() for each in package.__all__]
    return {name: _export(getattr(packages[name.split(".")[0]], name.split(".")[1])) for name in names}


if __name__ == "__main__":
    print(json.dumps({"commands": commands(), "json": json_keys(), "exports": exports()}, indent=1))
