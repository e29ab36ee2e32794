"""`tune`: the least change of gains that makes a day feasible, confirmed by a run."""

import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from scenarios.base import Bools, InputError
from scenarios.cases import write_case
from scenarios.schema import Case, Names
from studies.experiment import (
    CaseLike,
    ErrorModelLike,
    Experiment,
    ProfileLike,
    Progress,
    RunOptions,
    as_case,
    input_files,
    prepare,
    stage,
)
from studies.loop import execute
from studies.output import check_ending, check_outputs
from studies.stability._day import curtailed_for_stability, dispatches
from studies.stability._gain_search import Fit, GainSearch
from studies.stability._gain_settings import DROOP_KEYS, LOOP_KEYS, VIRTUAL_KEYS, VIRTUAL_UNIT, Settings
from studies.stability._gain_step import Box, Norm, size_of
from studies.stability._price import Price, price_of_stability
from studies.store import Journal
from studies.verdict import Summary

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_WIDEST = 1e-3, 1e3  # factors on a gain
_CURTAILS = (
    "The dispatch curtails renewables to stay stable; --spare-renewables looks for gains that avoid it."
)


@dataclass(frozen=True)
class GainChange:
    dg: int
    bus: int
    kp_percent: float
    tuned_kp_percent: float
    kq_percent: float
    tuned_kq_percent: float
    share: float  # of the sum of squared relative changes
    eta_without: float  # in the worst slot, if this DG alone kept its gains; the abscissa if that is positive
    virtual_r_pu: float
    tuned_virtual_r_pu: float
    virtual_x_pu: float
    tuned_virtual_x_pu: float


@dataclass(frozen=True)
class LoopChange:
    """Of one gain of a voltage regulator or a PLL."""

    unit: str  # its name, or like "renewable 1"
    bus: int
    key: str
    value: float
    tuned_value: float
    share: float  # as for a DG, whose own share includes this one; like the next
    eta_without: float


@dataclass(frozen=True)
class Tuning:
    """Changes are relative to the case's gains: -0.1 is a tenth less. They are NaN if no gains were found."""

    status: str  # tuned, already_feasible, unconfirmed, impossible or other_cause
    reason: str  # empty for the first two
    case: str
    eta_max: float
    norm: str
    margin_percent: float  # the headroom in the end: it doubles while a screened slot fails its check
    slots: int
    screened_slots: tuple[int, ...]
    notes: tuple[str, ...]
    rms_change: float = np.nan
    largest_change: float = np.nan
    uniform_change: float = np.nan  # the least common one of the free gains; NaN if none is within the bounds
    changes: tuple[GainChange, ...] = ()
    prices: tuple[Price, ...] = ()
    confirmation: Summary | None = None  # of the run with the tuned gains
    files: tuple[str, ...] = ()
    abscissa_with_lines: float = np.nan  # of that run, like the next
    quasi_static_only: str = ""
    _tuned: Case | None = field(default=None, repr=False)
    dg_name: Names = ()  # [dg], None for one without a name
    loop_changes: tuple[LoopChange, ...] = ()

    @property
    def exit_code(self) -> int:
        return 1 if self.confirmation is None else self.confirmation.exit_code

    @property
    def tuned_case(self) -> Case | None:
        """None unless the run confirmed it."""
        return None if self.exit_code else self._tuned

    @property
    def gains(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(map(asdict, self.changes), columns=list(GainChange.__annotations__)).set_index(
            "dg"
        )

    @property
    def loop_gains(self) -> "pd.DataFrame":
        import pandas as pd

        table = pd.DataFrame(map(asdict, self.loop_changes), columns=list(LoopChange.__annotations__))
        return table.set_index(["unit", "key"])

    @property
    def price(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(map(asdict, self.prices), columns=list(Price.__annotations__))

    def plot(self) -> "Figure":
        """The change of each gain, and the price of stability."""
        from studies.stability._plots import tuning_figure

        title = f"{self.case}: {self.status.replace('_', ' ')}"
        return tuning_figure(
            title,
            gains=self.gains,
            loop_gains=self.loop_gains,
            uniform_change=self.uniform_change,
            price=self.price,
            eta_max=self.eta_max,
            names=self.dg_name,
        )


def tune(
    case: CaseLike = "ieee33",
    *,
    out: str | Path | None = None,
    kp_range: Sequence[float] = (0.5, 1.5),
    kq_range: Sequence[float] = (0.5, 1.5),
    virtual_range: Sequence[float] = (0.0, 0.1),
    avr_range: Sequence[float] = (0.1, 2.0),
    pll_range: Sequence[float] = (0.1, 2.0),
    fixed: Sequence[int] = (),
    spare_renewables: bool = False,
    norm: Norm = "rms",
    margin_percent: float = 2.0,
    profile: ProfileLike | None = None,
    error_model: ErrorModelLike | None = None,
    line_dynamics: bool | None = None,
    protection: bool = False,
    force: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Tuning:
    """Find the least change of gains under which every slot is feasible. `options` are those of `run`.

    The ranges are factors on each gain, and the DGs in `fixed` keep theirs. A source's virtual r and x
    may move within `virtual_range`, in pu, unless that is empty. With `spare_renewables`, a slot must be
    feasible without curtailing them for stability's sake. `out` names the tuned case; the confirming run
    (.h5) and a plot (.png) go beside it.
    """
    inputs = input_files(case, profile, error_model)
    case = as_case(case, line_dynamics, protection)
    chosen = _checked(RunOptions.checked(**options), norm, margin_percent)
    box = _box(
        case,
        kp_range=kp_range,
        kq_range=kq_range,
        avr_range=avr_range,
        pll_range=pll_range,
        virtual_range=virtual_range,
        fixed=fixed,
    )
    paths = [] if out is None else _free_paths(Path(out), force, inputs)
    experiment = prepare(case, chosen, profile, error_model)
    search = GainSearch(
        experiment, box, norm, margin_percent / 100, progress, spare_renewables=spare_renewables
    )
    outcome = search.run()
    result = Tuning(
        status=outcome.status,
        reason=outcome.reason,
        case=case.name,
        dg_name=case.names("dg"),
        eta_max=case.risk.eta_max,
        norm=norm,
        margin_percent=100 * search.margin,
        slots=chosen.slots,
        screened_slots=tuple(search.slots),
        notes=(*case.notes, *experiment.timeline.notes),
    )
    if outcome.fit is not None:
        result = _with_gains(result, search, case, outcome.fit)
    elif outcome.status == "already_feasible":
        result = replace(result, rms_change=0.0, largest_change=0.0, uniform_change=0.0, _tuned=case)
    if (tuned := result._tuned) is None:
        return result
    result = replace(result, prices=price_of_stability(experiment, tuned, search.slots))
    result = _confirmed(result, replace(experiment, case=tuned), paths, force, progress)
    if curtailed_for_stability(experiment, tuned, dict(dispatches(experiment, tuned, search.slots))):
        return replace(result, notes=(*result.notes, _CURTAILS))
    return result


def _checked(options: RunOptions, norm: str, margin_percent: float) -> RunOptions:
    if options.method != "cc-sc":
        raise InputError(f"tuning is for the stability chance constraint of cc-sc, not for {options.method}")
    if options.events:
        raise InputError("tuning takes no events; try them on the tuned case with `simulate` or `run`")
    if norm not in get_args(Norm):
        raise InputError(f"--norm is rms or max, not {norm!r}")
    if not 0 <= margin_percent <= 1000:
        raise InputError(f"--margin-percent must be from 0 to 1000, not {margin_percent:g}")
    return options


def _box(
    case: Case,
    *,
    kp_range: Sequence[float],
    kq_range: Sequence[float],
    avr_range: Sequence[float],
    pll_range: Sequence[float],
    virtual_range: Sequence[float],
    fixed: Sequence[int],
) -> Box:
    least, most = _WIDEST
    for name, factors in {"kp": kp_range, "kq": kq_range, "avr": avr_range, "pll": pll_range}.items():
        if len(factors) != 2 or not least <= factors[0] <= 1 <= factors[1] <= most:
            raise InputError(
                f"--{name}-range takes two factors on the case's gains, such as 0.5,1.5: one from {least:g} "
                f"to 1 and one from 1 to {most:g}, not "
                f"{','.join(f'{factor:g}' for factor in factors) or 'none'}"
            )
    for number in fixed:
        if not 1 <= number <= len(case.dg):
            raise InputError(
                f"--fixed: there is no DG {number}; they count from 1 to {len(case.dg)}, not by bus"
            )
    if virtual_range and not (len(virtual_range) == 2 and -1 <= virtual_range[0] <= virtual_range[1] <= 1):
        raise InputError(
            "--virtual-range takes the least and the most, from -1 to 1 pu, such as 0,0.1; or none"
        )
    factor_ranges = {
        "kp_percent": kp_range,
        "kq_percent": kq_range,
        "avr_gain": avr_range,
        "pll_kp": pll_range,
        "pll_ki": pll_range,
    }
    settings, sources = Settings.of(case), case.sources
    changes = np.zeros((len(settings.each), 2))  # the least and the most
    for k, ((key, i), own) in enumerate(zip(settings.each, settings.own, strict=True)):
        unused = not hasattr(sources[i], key) or (key in DROOP_KEYS and sources[i].follows_grid)
        if unused or i + 1 in fixed:
            continue
        if key in VIRTUAL_KEYS and virtual_range:
            changes[k] = (np.array(virtual_range) - own) / VIRTUAL_UNIT
        elif key in factor_ranges and own > 0:
            changes[k] = np.array(factor_ranges[key]) - 1
    return Box(changes[:, 0].clip(max=0), changes[:, 1].clip(min=0))


def _free_paths(out: Path, force: bool, inputs: Sequence[Path]) -> list[Path]:
    check_ending(out, [".toml"], "--out")
    paths = [out, out.with_suffix(".h5"), out.with_suffix(".png")]
    check_outputs(paths, force, inputs)
    if Journal(paths[1]).started and not force:
        raise InputError(f"{paths[1]}: an unfinished run is there; give --force to drop it")
    return paths


def _with_gains(result: Tuning, search: GainSearch, case: Case, fit: Fit) -> Tuning:
    tuned, settings, squares = search.case(fit.change), search.settings.each, fit.change**2
    owner = np.array([setting.source for setting in settings])

    def share(chosen: Bools) -> float:
        return float(squares[chosen].sum() / (squares.sum() or 1))

    def eta_without(chosen: Bools) -> float:
        return float(fit.problem.indices(fit.change * ~chosen)[0].max())

    changes = [
        GainChange(
            dg=i + 1,
            bus=old.bus,
            kp_percent=old.kp_percent,
            tuned_kp_percent=new.kp_percent,
            kq_percent=old.kq_percent,
            tuned_kq_percent=new.kq_percent,
            share=share(owner == i),
            eta_without=eta_without(owner == i),
            virtual_r_pu=old.virtual_impedance().real,
            tuned_virtual_r_pu=new.virtual_impedance().real,
            virtual_x_pu=old.virtual_impedance().imag,
            tuned_virtual_x_pu=new.virtual_impedance().imag,
        )
        for i, (old, new) in enumerate(zip(case.dg, tuned.dg, strict=True))
    ]
    loop_changes = [
        LoopChange(
            unit=case.source_name(i),
            bus=case.sources[i].bus,
            key=key,
            value=getattr(case.sources[i], key),
            tuned_value=getattr(tuned.sources[i], key),
            share=share(alone),
            eta_without=eta_without(alone),
        )
        for (key, i), alone in zip(settings, np.eye(len(settings), dtype=bool), strict=True)
        if key in LOOP_KEYS
    ]
    uniform = search.uniform()
    return replace(
        result,
        rms_change=size_of(fit.change, "rms"),
        largest_change=size_of(fit.change, "max"),
        uniform_change=float(max(uniform.change, key=abs)) if uniform.met else np.nan,
        changes=tuple(changes),
        loop_changes=tuple(loop_changes),
        _tuned=tuned.model_copy(update={"name": f"{case.name.removesuffix('-tuned')}-tuned"}),
    )


@stage("Confirming the gains by a run")
def _confirmed(
    result: Tuning, experiment: Experiment, paths: list[Path], force: bool, progress: Progress | None
) -> Tuning:
    """Run the day. Gains that it does not confirm are reported, but not written as a case."""
    with tempfile.TemporaryDirectory() as folder:
        target = paths[1] if paths else Path(folder) / "tuned.h5"
        summary = execute(experiment, target, force=force, progress=progress).summary
    result = replace(
        result,
        confirmation=summary if paths else replace(summary, file=""),
        abscissa_with_lines=summary.abscissa_with_lines,
        quasi_static_only=summary.quasi_static_only,
        notes=summary.notes + summary.cautions,
    )
    if not summary.passed:
        reason = " ".join(summary.findings).rstrip(".")
        return replace(result, status="unconfirmed", reason=reason, files=tuple(map(str, paths[1:2])))
    if paths:
        from studies.output import save_figure

        write_case(experiment.case, paths[0], force=True)
        save_figure(result.plot(), paths[2])
    return replace(result, files=tuple(map(str, paths)))
