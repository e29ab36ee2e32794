"""One slot at each stated limit of size, under caps on time and memory."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks._measure import Row, cores, duration, python
from scenarios import Case, load_case, with_values, write_case
from scenarios.schema import MAX_OUTAGES
from scenarios.sources import MAX_RELAYS

_CAP_SECONDS, _CAP_MB = 300, 8000
_SWITCHABLE = 20  # no rule of the format, but the most that the manual recommends


def _feeder(buses: int, dgs: int = 7, renewables: int = 3, meshes: int = 0) -> Case:
    """A random tree at 20 kV with 3 MW of load, ties at random, and the inverters of ieee33-field."""
    rng, model = np.random.default_rng(0), load_case("ieee33-field").model_dump()
    ends = [(int(rng.integers(bus // 2, bus)), bus) for bus in range(1, buses)]
    ends += [tuple(rng.choice(buses, 2, replace=False).tolist()) for _ in range(meshes)]
    size = 4500 / dgs
    sizes = {"p_min_kw": 0, "p_max_kw": size, "q_min_kvar": -size, "q_max_kvar": size, "droop_base_kva": size}

    def placed(count: int, unit: dict[str, Any]) -> list[dict[str, Any]]:
        return [unit | {"bus": int(bus)} for bus in rng.choice(buses, count, replace=False)]

    network = model["network"] | {
        "base_mva": 10,
        "line_dynamics": meshes > 0,
        "bus": [{"id": k, "kv": 20, "load_kw": 3000 / buses, "load_kvar": 900 / buses} for k in range(buses)],
        "line": [{"from_bus": a, "to_bus": b, "r_pu": 0.01, "x_pu": 0.008} for a, b in ends],
    }
    return Case.model_validate(
        model
        | {
            "network": network,
            "risk": {"eta_max": -0.01},
            "dg": placed(dgs, model["dg"][0] | sizes),
            "renewable": placed(renewables, {"rated_kw": 750 / renewables}),
        }
    )


def _many_sets(count: int) -> Case:
    """The village, whose diesels' 460 kW are shared out among so many, no two of one size."""
    model = load_case("village").model_dump()
    diesel, batteries = model["dg"][0], model["dg"][3:]
    sizes = np.linspace(1, 2, count)

    def scaled(factor: float) -> dict[str, Any]:
        powers = "p_min_kw", "p_max_kw", "q_min_kvar", "q_max_kvar", "droop_base_kva", "start_cost"
        square, linear, fixed = diesel["cost"]
        cost = square / factor, linear, fixed * factor
        return diesel | {key: diesel[key] * factor for key in powers} | {"name": None, "cost": cost}

    diesels = [scaled(factor) for factor in sizes / sizes.sum() * 460 / diesel["p_max_kw"]]
    return Case.model_validate(model | {"dg": [*diesels, *batteries]})


def _many_outages() -> Case:
    """The village's seven units, and steps of its load."""
    steps = [f"load percent={percent:+.3f}" for percent in np.linspace(-20, 20, MAX_OUTAGES - 6) if percent]
    return with_values(load_case("village"), {"security.outages": ["dg", "renewable", *steps[1:]]})


def _many_relays() -> Case:
    """Their thresholds lie so close to the nominal frequency that many act, and the run fails."""
    case = _feeder(300)
    below_hz = case.frequency_hz - np.geomspace(0.001, 2, MAX_RELAYS)
    protection = {
        "trip": [{"f_below_hz": hz, "after_s": 600} for hz in below_hz],
        "shed": [{"f_below_hz": hz, "after_s": 1 + k, "percent": 1} for k, hz in enumerate(below_hz)],
    }
    return Case.model_validate(case.model_dump() | {"protection": protection})


def _runs() -> Iterator[tuple[str, Case, tuple[object, ...]]]:
    """Each has its flags."""
    yield "3,000 buses", _feeder(3000), ()
    yield "100 DGs on 300 buses", _feeder(300, dgs=100), ()
    yield "200 renewables on 300 buses", _feeder(300, renewables=200), ()
    yield "150 loops on 300 buses", _feeder(300, meshes=144), ()
    yield "100,000 samples of ieee33", load_case("ieee33"), ("--samples", 100_000)
    yield f"{_SWITCHABLE} switchable DGs in the village", _many_sets(_SWITCHABLE), ()
    yield f"{MAX_OUTAGES} outages of the village", _many_outages(), ()
    relays = f"{MAX_RELAYS} relays on each unit, and {MAX_RELAYS} stages at each of 300 buses"
    yield relays, _many_relays(), ("--event", "10 load percent=+10")


def limits() -> Iterator[Row]:
    for name, case, own in _runs():
        with tempfile.TemporaryDirectory() as folder, cores(2):
            write_case(case, path := Path(folder) / "case.toml")
            flags = "--case", path, "--hours", 0.25, "--out", path.with_suffix(".h5"), *own
            done = python("testbed.py", "run", *flags, caps=(_CAP_SECONDS, _CAP_MB))
        yield (
            name,
            duration(done.seconds),
            f"{done.peak_mb:.0f} MB",
            done.output[:4] or "capped",
        )
