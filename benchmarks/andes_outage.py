"""A generator's outage, here and in ANDES's own GENROU, SEXS and TGOV1.

The smaller of two diesel sets trips, and the other one's valve runs into its stop for two seconds.

At that stop ANDES's error falls only in proportion to its step, so our accuracy would take it millions of
steps. Its adaptive rule does not see this error, and its QNDF method did not finish. So it is timed at two
coarser settings, whose errors are measured against the limit of its steps.
"""

import logging
import time
from collections.abc import Iterator
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import andes
import numpy as np
from scipy.interpolate import make_interp_spline

from benchmarks._measure import ROOT, Row, median_seconds, versus
from dynsim import Trajectory, follow
from dynsim.model import Integrator, Plant
from scenarios import Case, load_case, with_values
from scenarios.base import Floats
from scenarios.plant import SetPoints, build_grid, parse_event

_DURATION_S = 60.0  # the least for which a run follows an outage
_SETTLED_S = 10.0  # ANDES may stop here
_STEP_S = 0.002
_JUMP_S = 0.01  # after the trip, in which the voltages' jump is not compared
_MODELS = ["Bus", "Line", "PQ", "PV", "Slack", "GENROU", "SEXS", "TGOV1"]
_CONFIG = ["System.mva=1", "System.freq=50", "PFlow.tol=1e-12", "PFlow.report=0"]
_CONFIG += ["PQ.pq2z=0", "PQ.p2p=1", "PQ.q2q=1", "PQ.p2z=0", "PQ.q2z=0"]  # loads of constant power
_CONFIG += ["TDS.no_tqdm=1", "TDS.criteria=0", "TDS.tol=1e-7"]
_ADAPTIVE = ["TDS.method=trap_adapt", "TDS.reltol=0", "TDS.abstol=1e-6", "TDS.dtmax=5", "TDS.tstep=1e-6"]


class _Signals(NamedTuple):
    t: Floats  # [time], since the trip
    values: Floats  # [time, (frequency, the load's voltage)]

    @classmethod
    def after_the_trip(cls, t: Floats, frequency: Floats, voltage: Floats) -> "_Signals":
        after = np.append(np.diff(t) > 0, True) & (t > _JUMP_S)
        return cls(t[after], np.transpose([frequency, voltage])[after])

    @classmethod
    def of(cls, path: Trajectory) -> "_Signals":
        return cls.after_the_trip(path.t, path.frequency[:, 0], path.bus_voltage[:, 2])

    def at(self, t: Floats) -> Floats:
        return np.asarray(make_interp_spline(self.t, self.values)(t))

    def error(self, truth: "_Signals") -> float:
        """At its own times, relative to each signal's range."""
        shared = (truth.t[0] <= self.t) & (self.t <= truth.t[-1])
        apart = abs(self.values[shared] - truth.at(self.t[shared]))
        return float((apart / np.ptp(truth.values, axis=0)).max())


def _ours(case: Case, integrator: Integrator) -> partial[Trajectory]:
    grid = build_grid(case)
    p = np.array([185.0, 116.0]) / grid.base_kva
    set_points = SetPoints(p, np.zeros(2), np.full(2, 1.05))
    return partial(
        follow,
        plant=Plant(grid, integrator),
        state=None,
        set_points=set_points,
        load=grid.nominal_load,
        renewable=np.zeros(0),
        duration=_DURATION_S,
        events=[parse_event("0 trip dg=2")],
    )


def _add_generator(system: andes.System, number: int, dg: Any) -> None:
    machine = {"idx": number, "bus": number, "gen": number, "Sn": dg.droop_base_kva / 1000, "fn": 50}
    machine |= {"M": 2 * dg.inertia_s, "D": 0, "ra": dg.coupling_r_pu, "xl": dg.leakage_x_pu}
    machine |= {"xd": dg.xd_pu, "xd1": dg.xd_transient_pu, "xd2": dg.coupling_x_pu}
    machine |= {"xq": dg.xq_pu, "xq1": dg.xq_transient_pu, "xq2": dg.coupling_x_pu}
    machine |= {"Td10": dg.td_transient_s, "Td20": dg.td_subtransient_s}
    machine |= {"Tq10": dg.tq_transient_s, "Tq20": dg.tq_subtransient_s}
    system.add("GENROU", machine)
    lags = {"TATB": dg.avr_lead_s / dg.avr_lag_s, "TB": dg.avr_lag_s, "TE": dg.exciter_s}
    system.add("SEXS", {"syn": number, "K": dg.avr_gain, "EMIN": 0, "EMAX": dg.field_max_pu, **lags})
    lags = {"T1": dg.governor_s, "T2": 0, "T3": dg.engine_s}
    stops = {"VMAX": dg.p_max_kw / dg.droop_base_kva, "VMIN": 0}
    system.add("TGOV1", {"syn": number, "R": dg.kp_percent / 100, **stops, **lags})


def _andes(case: Case, own: Trajectory, folder: str, options: list[str]) -> tuple[_Signals, float]:
    """From the voltages and the output at which `own` starts. The seconds are the integration's alone."""
    system = andes.System(
        no_output=True,
        default_config=True,
        config_option=_CONFIG + options,
        pycode_path=folder,
        no_undill=True,
    )
    system.prepare(quick=True, nomp=True, models=_MODELS)
    for bus in case.network.bus:
        system.add("Bus", {"idx": bus.id})
        system.add("PQ", {"bus": bus.id, "p0": bus.load_kw / 1000, "q0": bus.load_kvar / 1000})
    for line in case.network.line:
        system.add(
            "Line", {"bus1": line.from_bus, "bus2": line.to_bus, "Sn": 1, "r": line.r_pu, "x": line.x_pu}
        )
    output_mw = own.power[0].real * build_grid(case).base_kva / 1000
    for k, (kind, dg) in enumerate(zip(("Slack", "PV"), case.dg, strict=True)):
        system.add(kind, {"idx": k + 1, "bus": k + 1, "p0": output_mw[k], "v0": own.bus_voltage[0, k]})
        _add_generator(system, k + 1, dg)
    system.setup()
    system.PFlow.run()
    system.TDS.config.tf = _SETTLED_S
    system.TDS.init()
    # After an event of its own, ANDES would control no error for 0.1 s. So the set goes off before the start.
    system.set_status("SynGen", 2, 0)
    start = time.perf_counter()
    finished = system.TDS.run(no_summary=True)
    seconds, steps = time.perf_counter() - start, system.dae.ts
    if not finished:
        raise RuntimeError(f"ANDES stopped at {float(system.dae.t):g} s: {system.TDS.err_msg}")
    frequency, voltage = steps.x[:, system.GENROU.omega.a[0]], steps.y[:, system.Bus.v.a[2]]
    return _Signals.after_the_trip(steps.t, frequency, voltage), seconds


def outage() -> Iterator[Row]:
    """Our error is against the simulator's plain twin."""
    logging.getLogger("andes").setLevel(logging.CRITICAL)
    load = {"network.bus.3.load_kw": 300, "network.bus.3.load_kvar": 130}
    case = with_values(load_case(ROOT / "tests" / "data" / "generators.toml"), load)
    ours = _ours(case, "exponential")
    path = ours()
    if not (path.alive and path.ceiling_s[0] > 0):
        raise RuntimeError("the outage must reach the ceiling, and be survived")
    own = _Signals.of(path)
    own_error = own.error(_Signals.of(_ours(case, "diffrax")()))
    with TemporaryDirectory() as folder:
        coarse, _ = _andes(case, path, folder, [f"TDS.tstep={2 * _STEP_S}"])
        fine, fine_s = _andes(case, path, folder, [f"TDS.tstep={_STEP_S}"])
        adaptive, adaptive_s = _andes(case, path, folder, _ADAPTIVE)
    limit = _Signals(coarse.t, 2 * fine.at(coarse.t) - coarse.values)
    work, own_s = f"a generator's outage, with ceilings (error {own_error:.0e})", median_seconds(ours, 15)
    errors = f"error {fine.error(limit):.0e}; models {own.error(limit):.0e} apart"
    yield versus(work, own_s, f"ANDES at {1000 * _STEP_S:g} ms ({errors})", fine_s)
    yield versus(work, own_s, f"ANDES with adaptive steps (error {adaptive.error(limit):.0e})", adaptive_s)
