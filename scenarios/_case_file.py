"""Reading a case file."""

import tomllib
from pathlib import Path

from scenarios._case import Case

_HERE = Path(__file__).parent


def load_case(source: str | Path) -> Case:
    """The built-in case of that name, or the case in that TOML file."""
    built_in = _HERE / "cases" / f"{source}.toml"
    table = tomllib.loads((built_in if built_in.is_file() else Path(source)).read_text())
    network = tomllib.loads((_HERE / "networks" / f"{table['network'].pop('source')}.toml").read_text())
    kv = {bus["id"]: bus["kv"] for bus in network["bus"]}
    for line in network["line"]:
        z_base = kv[line["to_bus"]] ** 2 / network["base_mva"]
        line["r_pu"], line["x_pu"] = line.pop("r_ohm") / z_base, line.pop("x_ohm") / z_base
    table["network"] |= network
    return Case.model_validate(table)
