"""How each set point and gain moves a mode and eta."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from opf import steady_state
from opf.flow import OperatingPoint
from opf.small_signal import Linearisation, linearised
from scenarios.base import Complexes, Floats
from scenarios.schema import Case
from studies.stability._gain_settings import DROOP_KEYS, LOOP_KEYS, Settings, loop_gains

GAINS = (*DROOP_KEYS, *LOOP_KEYS)
_PARAMETERS = ("p_set_kw", "q_set_kvar", "v_set_pu", *DROOP_KEYS)
_DIFFERENCE = 1e-3  # of a gain, to either side: second-order errors are then near the power flow's own


@dataclass(frozen=True)
class Lever:
    """Derivatives by one parameter in its own unit. The others are held, and the equilibrium follows."""

    parameter: str
    dg: int  # from 1; the renewables with a model count on after the DGs
    unit: str  # its name, or like "DG 2" or "renewable 1"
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
        Lever(name, i + 1, grid.case.source_name(i), *figures)
        for name, by_dg in zip(_PARAMETERS, table, strict=True)
        for i, figures in enumerate(by_dg)
    ]
    found += _loop_levers(model.point, mode_by_matrix, eta_by_matrix)
    return tuple(sorted(found, key=lambda lever: -np.nan_to_num(abs(lever.d_real * lever.step))))


def _loop_levers(point: OperatingPoint, mode_by_matrix: Complexes, eta_by_matrix: Floats) -> Iterator[Lever]:
    """The gains of regulators and PLLs, by central differences of J.

    Only a source's own laws say how such a gain moves the equilibrium, so the power flow is solved again.
    """
    case = point.grid.case
    settings = Settings.of(case)
    for setting in loop_gains(case):
        position = settings.each.index(setting)
        if not (value := float(settings.own[position])):
            continue
        change = _DIFFERENCE * (np.arange(len(settings.each)) == position)
        up, down = (
            _matrix_under(point, settings.case_with(settings.values(each))) for each in (change, -change)
        )
        by_gain = (up - down) / (2 * _DIFFERENCE * value)
        d_mode = (mode_by_matrix * by_gain).sum()
        yield Lever(
            parameter=setting.key,
            dg=setting.source + 1,
            unit=case.source_name(setting.source),
            value=value,
            step=value / 100,
            d_real=float(d_mode.real),
            d_imag=float(d_mode.imag),
            d_eta=float((eta_by_matrix * by_gain).sum()),
        )


def _matrix_under(point: OperatingPoint, case: Case) -> Floats:
    """J where the same set points come to rest under the gains of `case`; NaN if they do not."""
    grid = replace(point.grid, case=case).with_dgs(case.dg)
    rest = steady_state(grid, point.setting, point.load, point.renewable)
    return np.full((len(grid.states.awake),) * 2, np.nan) if rest is None else linearised(rest).matrix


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
