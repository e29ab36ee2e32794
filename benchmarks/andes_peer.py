"""The droop plant in ANDES (Cui, Li and Tomsovic), as a peer for the simulator's speed.

Buses, lines and loads are ANDES's own models. Its grid-forming inverters have inner control loops, so
the droop source is a model of ours. ANDES finds the equilibrium itself, by its power flow.
"""

import logging
from functools import cache
from tempfile import TemporaryDirectory
from typing import Any

import andes
import numpy as np
from andes.core import Algeb, ExtAlgeb, ExtState, IdxParam, Model, ModelData, NumParam, State
from andes.routines.qndf import QNDF
from scipy import sparse
from scipy.interpolate import make_interp_spline

from scenarios.base import Complexes, Floats, InputError
from scenarios.plant import Grid, SetPoints

STEP_S = 2.1e-3  # the longest that keeps 5 s of ieee33 within 1e-4 of each state's amplitude

_FIRST_STEP_S = 1e-6
_LINE_PADDING = 1e-8  # what ANDES adds to every r and x
_CONFIG: dict[str, dict[str, float | str]] = {
    "System": {"mva": 1, "warn_abnormal": 0},
    "PQ": {"pq2z": 0, "p2p": 1, "q2q": 1, "p2z": 0, "q2z": 0},  # by default loads turn into impedances
    "PFlow": {"tol": 1e-10, "report": 0, "check_conn": 0},
    "TDS": {
        "method": "qndf",
        "abstol": 1e-11,  # frequencies move by about 1e-6
        "reltol": 0,
        "linesearch": 0,
        "reset_tiny": 0,
        "criteria": 0,
        "no_tqdm": 1,
    },
}


class Droop(ModelData, Model):
    """A voltage source with droop and first-order power filters, in the frame of the DG `reference`."""

    def __init__(self, system: andes.System, config: Any) -> None:
        ModelData.__init__(self)
        self.bus = IdxParam(model="Bus", mandatory=True)
        self.reference = IdxParam(mandatory=True)
        for name in ("is_reference", "wb", "kp", "kq", "fp", "fq", "pset", "qset", "vset"):
            setattr(self, name, NumParam())
        Model.__init__(self, system, config)
        # Taking part in the power flow, and keeping its result, starts the states at their equilibrium.
        self.flags.update({"pflow": True, "tds": True, "tds_init": False})
        self.a = ExtAlgeb(model="Bus", src="a", indexer=self.bus, e_str="-p")
        self.v = ExtAlgeb(model="Bus", src="v", indexer=self.bus, e_str="-q")
        self.w1 = ExtState(model="Droop", src="w", indexer=self.reference)
        # The last term holds the reference's angle at zero, in place of a slack bus.
        self.alpha = State(v_str="0", e_str="wb * (w - w1) - is_reference * alpha")
        self.w = State(v_str="1", e_str="fp * (kp * (pset - p) - (w - 1))")
        self.e = State(v_str="vset", e_str="fq * (kq * (qset - q) - (e - vset))")
        # The output is whatever makes the bus follow the source's angle and magnitude.
        self.p = Algeb(v_str="pset", e_str="alpha - a")
        self.q = Algeb(v_str="qset", e_str="e - v")


class _MendedQNDF(QNDF):
    """ANDES's variable-order method, which needs far fewer steps here than its trapezoidal rule.

    After a rejected step ANDES 2.0.0 keeps its history scaled to that step but labelled with the one
    before, which spoils the trajectory. This corrects the label.
    """

    @staticmethod
    def step(tds: Any) -> bool:
        accepted = QNDF.step(tds)
        if tds.qndf_cache.h_prev > 0:
            tds.qndf_cache.h_prev = tds.h
        return bool(accepted)


class AndesPeer:
    """The plant at the equilibrium of load [bus] and forecast [renewable], all per unit.

    `step_s` is the longest step that the integrator may take.
    """

    def __init__(
        self, grid: Grid, set_points: SetPoints, load: Complexes, forecast: Floats, step_s: float = STEP_S
    ) -> None:
        self._grid, self._load = grid, load
        self._system = system = _empty_system()
        _add_network(system, grid, grid.injection(load, forecast), float(set_points.v.mean()))
        _add_sources(system, grid, set_points)
        system.setup()
        if not system.PFlow.run():
            raise RuntimeError("ANDES found no equilibrium")
        system.TDS.config.dtmax = step_s
        system.TDS.init()
        system.TDS.method = _MendedQNDF()
        self._state = np.concatenate([system.Droop.alpha.a[1:], system.Droop.w.a, system.Droop.e.a])

    def states(self, renewable: Floats, t: Floats) -> Floats:
        """[time, state] at rising times t, after the renewables step to `renewable` at t = 0."""
        system, tds = self._system, self._system.TDS
        tds.reinit()
        start = system.dae.x[self._state]
        demand = -self._grid.injection(self._load, renewable)
        system.PQ.Ppf.v[:], system.PQ.Qpf.v[:] = demand.real, demand.imag
        tds.config.tf = float(t[-1])
        # QNDF accepts its first steps unchecked, and these two options set nothing but their length.
        tds.config.fixt, tds.config.tstep = 1, _FIRST_STEP_S
        if not tds.run(no_summary=True):
            raise RuntimeError(f"ANDES stopped at {float(system.dae.t):g} s: {tds.err_msg}")
        steps = system.dae.ts
        x = np.vstack([start, steps.x[:, self._state]])
        return np.asarray(make_interp_spline(np.r_[0, steps.t], x, k=5)(t))


@cache
def _code_folder() -> TemporaryDirectory[str]:
    """One for the whole process, since ANDES reloads generated code from where it first found it."""
    return TemporaryDirectory(prefix="andes-code-")


def _empty_system() -> andes.System:
    """A system with code generated only for the models that the plant uses, which keeps set-up short."""
    logging.getLogger("andes").setLevel(logging.ERROR)
    options = [f"{part}.{key}={value}" for part, keys in _CONFIG.items() for key, value in keys.items()]
    folder = _code_folder().name
    system = andes.System(
        config_option=options, default_config=True, no_undill=True, no_output=True, pycode_path=folder
    )
    system.Droop = Droop(system, system._config_object)
    system.groups[system.Droop.group].add_model("Droop", system.Droop)
    stock = system.models
    system.models = {name: getattr(system, name) for name in ("Bus", "PQ", "Line", "Droop")}
    system.prepare(quick=True, nomp=True)
    system.models = stock | system.models
    return system


def _add_network(system: andes.System, grid: Grid, injection: Complexes, voltage: float) -> None:
    y = grid.admittance
    if max(np.abs(y.sum(axis=0)).max(), np.abs(y.sum(axis=1)).max()) > 1e-12 * abs(y).max():
        raise InputError(f"case {grid.case.name}: the ANDES peer takes no shunts, charging or taps")
    for node, power in enumerate(injection):
        system.add("Bus", idx=node, v0=voltage)
        system.add("PQ", bus=node, p0=-power.real, q0=-power.imag)
    branches = sparse.triu(y, k=1, format="coo")
    for start, end, z in zip(branches.row.tolist(), branches.col.tolist(), -1 / branches.data, strict=True):
        system.add("Line", bus1=start, bus2=end, Sn=1, r=z.real - _LINE_PADDING, x=z.imag - _LINE_PADDING)


def _add_sources(system: andes.System, grid: Grid, set_points: SetPoints) -> None:
    columns = {
        "kp": grid.kp,
        "kq": grid.kq,
        "fp": grid.filter_p,
        "fq": grid.filter_q,
        "pset": set_points.p,
        "qset": set_points.q,
        "vset": set_points.v,
    }
    for dg in range(grid.n_dg):
        own = {name: values[dg] for name, values in columns.items()}
        system.add("Droop", idx=dg, bus=dg, reference=0, is_reference=float(dg == 0), wb=grid.w_base, **own)
