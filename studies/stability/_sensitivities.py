"""How each set point and droop gain moves a mode and eta."""

from dataclasses import dataclass

import numpy as np

from opf.small_signal import Linearisation
from scenarios.base import Complexes, Floats

GAINS = ("kp_percent", "kq_percent")
_PARAMETERS = ("p_set_kw", "q_set_kvar", "v_set_pu", *GAINS)


@dataclass(frozen=True)
class Lever:
    """Derivatives by one parameter in its own unit. The others are held, and the equilibrium follows."""

    parameter: str
    dg: int
    value: float
    step: float  # 1 % of the DG's range of power, of 1 pu, or of the gain: it makes parameters comparable
    d_real: float
    d_imag: float
    d_eta: float


def levers(model: Linearisation, mode_by_matrix: Complexes, eta_by_matrix: Floats) -> tuple[Lever, ...]:
    """Ranked by what a step does to the mode's real part, from the gradients of the mode and of eta in J."""
    setting, grid = model.point.setting, model.point.grid
    sizes = np.array(
        [
            [dg.p_max_kw - dg.p_min_kw, dg.q_max_kvar - dg.q_min_kvar, 1, dg.kp_percent, dg.kq_percent]
            for dg in grid.case.dg
        ]
    ).T
    values = np.vstack([setting.p * grid.base_kva, setting.q * grid.base_kva, setting.v, sizes[3:]])
    slopes = [_gradient(model, each) for each in (mode_by_matrix.real, mode_by_matrix.imag, eta_by_matrix)]
    table = np.stack([values, sizes / 100, *slopes], axis=-1).tolist()
    found = [
        Lever(name, number, *figures)
        for name, by_dg in zip(_PARAMETERS, table, strict=True)
        for number, figures in enumerate(by_dg, 1)
    ]
    return tuple(sorted(found, key=lambda lever: -np.nan_to_num(abs(lever.d_real * lever.step))))


def _gradient(model: Linearisation, by_matrix: Floats) -> Floats:
    """[parameter, dg] in the user's units.

    A gain acts on J directly, and also moves the equilibrium unless P = P* and Q = Q*: in the droop laws,
    dKp does what dP* = (P* - P) dKp / Kp would, and dKq what dV* = (Q* - Q) dKq would.
    """
    point, grid = model.point, model.point.grid
    by_p, by_q, by_v = model.input_gradient(by_matrix)[: 3 * grid.n_dg].reshape(3, -1)
    by_kp, by_kq = model.gain_gradient(by_matrix).reshape(-1, grid.n_dg)[:2]
    by_kp = by_kp + by_p * (point.setting.p - point.power.real) / grid.kp
    by_kq = by_kq + by_v * (point.setting.q - point.power.imag)
    per_percent = np.array([grid.base_kva / dg.droop_base_kva / 100 for dg in grid.case.dg])
    return np.array(
        [by_p / grid.base_kva, by_q / grid.base_kva, by_v, by_kp * per_percent, by_kq * per_percent]
    )
