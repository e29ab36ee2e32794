"""Two machines in ANDES's own models, GENCLS and TGOV1, as the outside judge of the model `machine`.

`python -m benchmarks.andes_machine` prints the values that `tests/data/reference-andes.json` keeps.
"""

import json
from tempfile import TemporaryDirectory
from typing import Any

import andes
import numpy as np

# Per unit on 100 MVA at 60 Hz. ANDES's damping acts on w - 1 and ours on w - w_s, so there is none.
MACHINES = [
    {"inertia_s": 3.0, "governor_s": 0.4, "kp_percent": 5.0, "coupling_x_pu": 0.3},
    {"inertia_s": 1.5, "governor_s": 0.25, "kp_percent": 4.0, "coupling_x_pu": 0.2},
]
LINES = [(1, 3, 0.02, 0.1), (2, 3, 0.03, 0.15)]
LOAD, STEP = 0.8 + 0.2j, 0.05  # constant power at bus 3
_TIMES = np.arange(1, 21) / 10
_CONFIG = ["PQ.pq2z=0", "PQ.p2p=1", "PQ.q2q=1", "PQ.p2z=0", "PQ.q2z=0", "PFlow.tol=1e-12", "PFlow.report=0"]
_CONFIG += ["TDS.tol=1e-10", "TDS.tstep=0.0005", "TDS.no_tqdm=1", "TDS.criteria=0"]


def _system(folder: str) -> andes.System:
    system = andes.System(
        no_output=True, default_config=True, config_option=_CONFIG, pycode_path=folder, no_undill=True
    )
    system.prepare(quick=True, nomp=True, models=["Bus", "Line", "PQ", "PV", "Slack", "GENCLS", "TGOV1"])
    for bus in (1, 2, 3):
        system.add("Bus", {"idx": bus})
    for start, end, r, x in LINES:
        system.add("Line", {"bus1": start, "bus2": end, "r": r, "x": x})
    system.add("PQ", {"bus": 3, "p0": LOAD.real, "q0": LOAD.imag})
    for bus, (kind, own) in enumerate(zip(("Slack", "PV"), MACHINES, strict=True), 1):
        system.add(kind, {"idx": bus, "bus": bus, "p0": 0.35, "v0": 1.0})
        system.add(
            "GENCLS",
            {
                "idx": bus,
                "bus": bus,
                "gen": bus,
                "M": 2 * own["inertia_s"],
                "D": 0,
                "xd1": own["coupling_x_pu"],
            },
        )
        # With T2 = T3 its lead and lag cancel, which leaves one lag.
        lags = {"T1": own["governor_s"], "T2": 0.05, "T3": 0.05}
        system.add("TGOV1", {"syn": bus, "R": own["kp_percent"] / 100, "VMAX": 9, "VMIN": -9, **lags})
    system.setup()
    return system


def reference() -> dict[str, Any]:
    with TemporaryDirectory() as folder:
        system = _system(folder)
        system.PFlow.run()
        system.TDS.init()
        system.EIG.run()
        machines = system.GENCLS
        start = {"p_set_pu": machines.tm0.v.tolist(), "v_set_pu": machines.vf0.v.tolist()}
        system.PQ.Ppf.v[:] += STEP
        system.TDS.config.tf = float(_TIMES[-1])
        system.TDS.run(no_summary=True)
    steps = system.dae.ts
    return {
        "about": f"ANDES {andes.__version__}, by benchmarks/andes_machine.py; the load steps at t = 0",
        "machines": MACHINES,
        "lines": LINES,
        "load_pu": [LOAD.real, LOAD.imag],
        "step_pu": STEP,
        **start,
        "eigenvalues": [[mode.real, mode.imag] for mode in system.EIG.mu.tolist() if mode.imag >= 0],
        "t": _TIMES.tolist(),
        "frequency_pu": [np.interp(_TIMES, steps.t, steps.x[:, k]).tolist() for k in machines.omega.a],
    }


if __name__ == "__main__":
    print(json.dumps(reference()))
