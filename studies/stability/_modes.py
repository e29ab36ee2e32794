"""`modes`: the small-signal analysis of one operating point."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg

from opf.small_signal import linearised, lyapunov_index
from scenarios.base import Complexes, Floats, InputError
from scenarios.plant import Grid
from scenarios.schema import Names
from studies.experiment import CaseLike
from studies.output import check_ending, check_outputs
from studies.stability._matrix_file import ENDINGS, write_matrix
from studies.stability._point import Point, choose_point
from studies.stability._sensitivities import Lever, levers
from studies.store import RunLike
from studies.verdict import limiter_notes, second_opinion_at

if TYPE_CHECKING:
    import pandas as pd

_LEADING = 4  # lines, and states, named for each mode
_NEGLIGIBLE = 0.005
_REPEATED = 1e-7  # eigenvalues that are closer, relative to their size, are taken as one


@dataclass(frozen=True)
class Mode:
    mode: int  # from 1, the rightmost first; of a pair, the upper one first
    real: float  # 1/s
    imag: float  # rad/s
    frequency_hz: float
    damping_ratio: float
    participation: tuple[float, ...]  # [dg], adding up to 1 with the lines' and the renewables'
    line_participation: float  # of the currents in lines and couplings; 0 without line dynamics
    leading_lines: dict[str, float]  # the largest parts of that
    leading_states: dict[str, float]  # the sources' states with the largest parts, by name
    renewable_participation: dict[str, float] = field(default_factory=dict)  # of those with a model, by name


@dataclass(frozen=True)
class Modes:
    """Without an equilibrium, the tuples are empty and the numbers NaN. `eta` is NaN if unstable."""

    status: str  # stable, unstable or no_equilibrium
    findings: tuple[str, ...]  # what else makes the result negative
    case: str
    source: str
    eta_max: float
    state_names: tuple[str, ...]
    state_scale: tuple[float, ...]  # factors to the states that eta refers to
    abscissa: float = np.nan
    eta: float = np.nan
    mode: int | None = None  # the one that `levers` are for
    least_damped_mode: int | None = None
    modes: tuple[Mode, ...] = ()
    levers: tuple[Lever, ...] = ()  # by the size of their effect on that mode's real part
    notes: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    line_dynamics: bool = False
    abscissa_with_lines: float = np.nan
    quasi_static_only: str = ""  # empty unless line dynamics spoil this point
    _matrix: Floats | None = field(default=None, repr=False, compare=False)
    dg_name: Names = ()  # [dg], None for one without a name

    @property
    def exit_code(self) -> int:
        return int(self.status != "stable" or bool(self.findings))

    @property
    def eigenvalues(self) -> "pd.DataFrame":
        """By mode: real, imag, frequency_hz and damping_ratio."""
        return _frame(self.modes, Mode).set_index("mode")[["real", "imag", "frequency_hz", "damping_ratio"]]

    @property
    def participation(self) -> "pd.DataFrame":
        """Modes by DGs and modelled renewables; under line dynamics, with a last column `lines`."""
        import pandas as pd

        table = pd.DataFrame([mode.participation for mode in self.modes], self.eigenvalues.index)
        table = table.rename(columns=lambda i: self.dg_name[i] or i + 1).rename_axis(columns="dg")
        for name in self.modes[0].renewable_participation if self.modes else ():
            table[name] = [mode.renewable_participation[name] for mode in self.modes]
        return (
            table.assign(lines=[mode.line_participation for mode in self.modes])
            if self.line_dynamics
            else table
        )

    @property
    def sensitivities(self) -> "pd.DataFrame":
        """`levers`, by parameter and DG."""
        return _frame(self.levers, Lever).set_index(["parameter", "dg"]).drop(columns="unit")

    @property
    def jacobian(self) -> "pd.DataFrame":
        """J on the unscaled states: angles in rad, frequencies and voltages per unit, time in seconds."""
        import pandas as pd

        return pd.DataFrame(self._matrix, list(self.state_names), list(self.state_names), float)


def _frame(rows: tuple[Any, ...], kind: type) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(map(asdict, rows), columns=list(kind.__annotations__))


def modes(
    case: CaseLike | None = None,
    *,
    mode: int = 1,
    from_run: RunLike | None = None,
    slot: int | None = None,
    set_points: str | Path | None = None,
    plant: CaseLike | None = None,
    export: str | Path | None = None,
    scaled: bool = False,
    force: bool = False,
    **options: Any,
) -> Modes:
    """The modes of an operating point, chosen as for `simulate`, and what moves mode number `mode` and eta.

    `export` writes J as .csv, .mat, .npz or .npy: on the unscaled states, or with `scaled` on those of eta.
    """
    paths = [] if export is None else [Path(export)]
    for path in paths:
        check_ending(path, ENDINGS, "--export")
    if scaled and not paths:
        raise InputError("--scaled needs --export")
    point = choose_point(case, from_run=from_run, slot=slot, set_points=set_points, plant=plant, **options)
    point = point.running()
    check_outputs(paths, force, point.inputs)
    grid, rest, about = point.grid, point.steady(), _about(point)
    if not 1 <= mode <= len(grid.states.awake):
        raise InputError(f"--mode must be from 1 to {len(grid.states.awake)}, not {mode}")
    if rest is None:
        return Modes("no_equilibrium", **about)
    model, scale = linearised(rest), grid.states.awake.scale
    stability, (values, left, right) = lyapunov_index(model.matrix), _eigensystem(model.matrix)
    found, unscaled = _listed(grid, values, left, right), model.matrix * scale / scale[:, None]
    # d lambda / dJ = l r' / (l' r), which exists only for a simple eigenvalue.
    row, column = left[:, mode - 1], right[:, mode - 1]
    if (abs(values - values[mode - 1]) <= _REPEATED * abs(values[mode - 1])).sum() == 1:
        by_matrix = np.outer(row, column) / (row @ column)
    else:
        by_matrix = np.full_like(model.matrix, complex(np.nan, np.nan), complex)
        about["notes"] += (f"Mode {mode} is a repeated eigenvalue, so it has no derivatives.",)
    for path in paths:
        used = scale if scaled else np.ones_like(scale)
        write_matrix(path, model.matrix if scaled else unscaled, grid.states.awake.names, used)
    lines = second_opinion_at(grid, rest, stability.abscissa)
    about["notes"] += (*lines.notes, *limiter_notes([rest]))
    return Modes(
        "stable" if stability.abscissa < 0 else "unstable",
        abscissa=stability.abscissa,
        eta=stability.eta,
        mode=mode,
        least_damped_mode=min(found, key=lambda each: each.damping_ratio).mode,
        modes=found,
        levers=levers(model, by_matrix, stability.gradient),
        files=tuple(map(str, paths)),
        abscissa_with_lines=lines.abscissa_with_lines,
        quasi_static_only=lines.quasi_static_only,
        _matrix=unscaled,
        **about,
    )


def _about(point: Point) -> dict[str, Any]:
    case = point.grid.case
    return {
        "findings": (point.fault,) if point.fault else (),
        "case": case.name,
        "dg_name": case.names("dg"),
        "source": point.source,
        "eta_max": case.risk.eta_max,
        "state_names": tuple(point.grid.states.awake.names),
        "state_scale": tuple(point.grid.states.awake.scale.tolist()),
        "line_dynamics": case.network.line_dynamics,
        "notes": (*case.notes, *point.notes),
    }


def _eigensystem(matrix: Floats) -> tuple[Complexes, Complexes, Complexes]:
    """Eigenvalues, the rightmost first, and vectors [state, mode] with l' J = lambda l', J r = lambda r."""
    values, left, right = linalg.eig(matrix, left=True)
    # LAPACK lists a pair together, the upper one first. Pairs may share a real part but for rounding.
    order = np.lexsort((abs(values.imag), -values.real.round(9)))
    return values[order], left[:, order].conj(), right[:, order]


def _listed(grid: Grid, values: Complexes, left: Complexes, right: Complexes) -> tuple[Mode, ...]:
    """A state takes part by |l_k r_k|, which no scaling changes; a source by the sum over its own states."""
    names, by_state = grid.states.awake.names, abs(left * right)
    renewables = [grid.case.source_name(i) for i in range(grid.n_dg, grid.n_source)]
    by_source = (np.arange(grid.n_source)[:, None] == grid.states.awake.owners) @ by_state
    by_state[grid.states.awake.loops] = 0
    by_line, labels = _by_branch(grid, left, right), grid.branches.labels if grid.branches else []
    total = np.maximum(by_source.sum(axis=0) + by_line.sum(axis=0), np.finfo(float).tiny)
    return tuple(
        Mode(
            mode=number,
            real=value.real,
            imag=value.imag,
            frequency_hz=abs(value.imag) / (2 * np.pi),
            damping_ratio=-value.real / abs(value) if value else 0.0,
            participation=tuple(sources[: grid.n_dg].tolist()),
            renewable_participation=dict(zip(renewables, sources[grid.n_dg :].tolist(), strict=True)),
            leading_states=_leading(names, by_state[:, number - 1] / total[number - 1]),
            line_participation=float(lines.sum()),
            leading_lines=_leading(labels, lines),
        )
        for number, (value, sources, lines) in enumerate(
            zip(values.tolist(), (by_source / total).T, (by_line / total).T, strict=True), 1
        )
    )


def _leading(names: list[str], shares: Floats) -> dict[str, float]:
    return {names[k]: float(shares[k]) for k in np.argsort(-shares)[:_LEADING] if shares[k] > _NEGLIGIBLE}


def _by_branch(grid: Grid, left: Complexes, right: Complexes) -> Floats:
    """[branch, mode] with the branches' fluxes as the states, so that the choice of loops does not matter."""
    if grid.branches is None:
        return np.zeros((0, left.shape[1]))
    flux, loops = grid.branches.reactance[:, None] * grid.branches.loops, grid.states.awake.loops
    turn = np.block([[flux.real, -flux.imag], [flux.imag, flux.real]])
    return abs((turn @ left[loops]) * (turn @ right[loops])).reshape(2, len(flux), left.shape[1]).sum(axis=0)
