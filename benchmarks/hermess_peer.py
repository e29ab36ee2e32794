"""A grid of `cascaded` inverters with impedance loads in hermess's own models, as a peer for speed."""

import logging
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import hermess
import numpy as np

from scenarios import Case
from scenarios.base import Floats

# Every bus voltage is a state there. So each bus needs a little charging, and a load a bus of its own.
_CHARGING, _STUB = 1e-4, 1e-4
_BASE_MW = 100
_NAMES = {
    "omega_f": "filter_p_rad_s",
    "Rf": "filter_r_pu",
    "Lf": "filter_x_pu",
    "Cf": "filter_b_pu",
    "Rt": "coupling_r_pu",
    "Lt": "coupling_x_pu",
    "Kpv": "voltage_kp",
    "Kiv": "voltage_ki",
    "Kffv": "current_feedforward",
    "Kpc": "current_kp",
    "Kic": "current_ki",
    "Kffc": "voltage_feedforward",
    "Rv": "virtual_r_pu",
    "Lv": "virtual_x_pu",
}


def _row(kind: str, **values: object) -> str:
    pairs = (f'{key} = "{v}"' if isinstance(v, str) else f"{key} = {v}" for key, v in values.items())
    return ", ".join([kind, *pairs]) + "\n"


def _system(case: Case, p_kw: Floats, v_pu: Floats) -> str:
    """One DG on each bus, all of one size, which becomes the system's base."""
    base, network, rows = case.dg[0].droop_base_kva, case.network, []
    shunt, mw = {"g": 0, "b": _CHARGING, "trafo": 1}, _BASE_MW / base
    for dg, bus, p, v in zip(case.dg, network.bus, p_kw, v_pu, strict=True):
        own, name = {theirs: getattr(dg, ours) for theirs, ours in _NAMES.items()}, str(bus.id)
        gains = {"Kp": dg.kp_percent / 100, "Kq": dg.kq_percent / 100}
        rows += [_row("GridForming", idx=f"DG{name}", bus=name, Sn=_BASE_MW, **gains, **own)]
        rows += [_row("BusInit", bus=name, p=-p * mw, v=v, type="slack" if dg is case.dg[0] else "PV")]
        if bus.load_kw:
            rows += [_row("Line", bus_i=name, bus_j=f"L{name}", r=_STUB, x=_STUB, **shunt)]
            rows += [_row("StaticZIP", bus=f"L{name}", z_share=1.0)]
            rows += [_row("BusInit", bus=f"L{name}", p=bus.load_kw * v**2 * mw, q=0, type="PQ")]
    scale = base / 1000 / network.base_mva
    for line in network.line:
        ends = {"bus_i": str(line.from_bus), "bus_j": str(line.to_bus)}
        rows += [_row("Line", **ends, r=line.r_pu * scale, x=line.x_pu * scale, **shunt)]
    return "".join(rows)


def load_step(
    case: Case, p_kw: Floats, v_pu: Floats, step_kw: float, t: Floats, tolerance: float
) -> tuple[Floats, float]:
    """Frequencies [time, dg] less their first values, after the first bus's load steps; and the seconds that
    the time stepping took. `p_kw` and `v_pu` [dg] are at the buses, and `t` is evenly spaced from 0."""
    size, began = step_kw * v_pu[0] ** 2 * _BASE_MW / case.dg[0].droop_base_kva, []
    logging.disable()  # it calls the stubs' rounding a failed initialisation
    with TemporaryDirectory() as root:
        (folder := Path(root, "grid")).mkdir()
        (folder / "sim_param.txt").write_text(_system(case, p_kw, v_pu))
        (folder / "sim_dist.txt").write_text(
            _row("Disturbance", time=t[1], type="LOAD", bus=f"L{case.dg[0].bus}", p_delta=size, q_delta=0)
        )
        done = hermess.simulate(
            "grid",
            root,
            init_callback=lambda _: began.append(time.perf_counter()),
            quiet=True,
            fn=int(case.frequency_hz),
            omega_mode="coi",
            int_scheme_sim="cvodes",  # its default, IDAS, cannot restart after the step
            ts=t[1],
            T_end=t[-1] + 2.5 * t[1],
            int_scheme_sim_options={"reltol": tolerance, "abstol": tolerance, "max_num_steps": 10**6},
        )
        seconds = time.perf_counter() - began[0]
    logging.disable(logging.NOTSET)
    power = next(device for device in done.device_list if "Pc_tilde" in device.states).xf["Pc_tilde"].T
    return -np.array([dg.kp_percent / 100 for dg in case.dg]) * (power - power[0])[1 : len(t) + 1], seconds
