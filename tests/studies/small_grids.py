"""Grids small enough for closed forms, and their set points."""

import numpy as np

from scenarios import Case

FILTER, KP, KQ, HERTZ, BASE_KVA = 20.0, 0.02, 0.05, 50.0, 100.0


def inverter(bus, **changes):
    return {
        "bus": bus,
        "p_min_kw": 0,
        "p_max_kw": 100,
        "q_min_kvar": -80,
        "q_max_kvar": 80,
        "cost": [0.001, 0.2, 0],
        "droop_base_kva": BASE_KVA,
        "kp_percent": 100 * KP,
        "kq_percent": 100 * KQ,
        "filter_p_rad_s": FILTER,
        "filter_q_rad_s": FILTER,
    } | changes


def lossless_case(dgs, loads_kw, lines, name="small", **more):
    """Lines are (from, to, reactance per unit on `BASE_KVA`); buses count from 1."""
    network = {
        "base_mva": BASE_KVA / 1000,
        "bus": [{"id": i, "load_kw": kw} for i, kw in enumerate(loads_kw, 1)],
        "line": [{"from_bus": a, "to_bus": b, "r_pu": 0, "x_pu": x} for a, b, x in lines],
        "v_min_pu": 0.9,
        "v_max_pu": 1.1,
    }
    study = {"format": 1, "name": name, "frequency_hz": HERTZ, "risk": {"eta_max": -0.01}, "dg": dgs}
    return Case.model_validate(study | {"network": network} | more)


def one_inverter(**changes):
    return lossless_case([inverter(1, **changes)], [0, 50], [(1, 2, 0.1)])


def write_set_points(path, p, q, v):
    rows = [",".join(repr(float(value)) for value in row) for row in zip(p, q, v, strict=True)]
    path.write_text("\n".join(["p_set_kw,q_set_kvar,v_set_pu", *rows]), encoding="utf-8")
    return path


def battery(bus, kwh, kw=60, **changes):
    return inverter(bus, p_min_kw=-kw, p_max_kw=kw, cost=[0, 0, 0], storage_kwh=kwh) | changes


def write_series(path, **columns):
    """Shares at 15 minutes from 2024-03-01."""
    time = np.datetime64("2024-03-01T00:00") + np.timedelta64(15, "m") * np.arange(
        len(next(iter(columns.values())))
    )
    rows = [
        ",".join([f"{moment}Z", *(f"{100 * v:.8f}" for v in row)])
        for moment, *row in zip(time, *columns.values(), strict=True)
    ]
    path.write_text(
        "\n".join([",".join(["time", *(f"{name} [%]" for name in columns)]), *rows]), encoding="utf-8"
    )
    return path
