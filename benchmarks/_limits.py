"""One slot at each stated limit of size, under caps on time and memory."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks._measure import Row, cores, duration, python
from scenarios import Case, load_case, write_case

_CAP_SECONDS, _CAP_MB = 300, 8000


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


def limits() -> Iterator[Row]:
    runs = {
        "3,000 buses": (_feeder(3000), 100),
        "100 DGs on 300 buses": (_feeder(300, dgs=100), 100),
        "200 renewables on 300 buses": (_feeder(300, renewables=200), 100),
        "150 loops on 300 buses": (_feeder(300, meshes=144), 100),
        "100,000 samples of ieee33": (load_case("ieee33"), 100_000),
    }
    for name, (case, samples) in runs.items():
        with tempfile.TemporaryDirectory() as folder, cores(2):
            write_case(case, path := Path(folder) / "case.toml")
            flags = "--case", path, "--hours", 0.25, "--samples", samples, "--out", path.with_suffix(".h5")
            done = python("testbed.py", "run", *flags, caps=(_CAP_SECONDS, _CAP_MB))
        yield (
            name,
            duration(done.seconds),
            f"{done.peak_mb:.0f} MB",
            done.output.partition(":")[0] or "capped",
        )
