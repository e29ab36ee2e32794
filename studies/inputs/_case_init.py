"""`case init`: a draft, adapted until it dispatches."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from opf import Dispatch, obstacle_to_lines
from scenarios.base import InputError, check_free
from scenarios.cases import (
    Choices,
    Draft,
    Equipment,
    commented_case_text,
    describe,
    parse_case,
    rounded,
    write_text,
)
from scenarios.networks import NETWORKS, locate
from scenarios.plant import build_grid
from scenarios.schema import Case
from studies.experiment import Progress
from studies.inputs._trials import EXTREMES, Trials, lone_slots

_ETA_MARGIN = 0.8  # the share of the weakest eta found that a draft promises
_SLOWEST_ABSCISSA = -0.05  # 1/s: a draft that decays more slowly is too near the edge to start from
_PLANT_ETA = -0.5  # 1/s: the most asked of a plant, whose other sets of running DGs were not tried
_WIDE_BAND = 0.1
_ATTEMPTS = 16
_LEAST_DROOP = 0.05  # per cent: a mode of the lines that survives so little is none of the gains' doing
_LEAST_LOAD_SCALE = 0.1  # a draft that carries less is no longer a case of the user's network
_TAP_CURE = (
    "Give them one ratio, or keep one in service. If they are the single-phase regulators of an OpenDSS "
    "feeder, give its .dss file instead."
)


class _Found(NamedTuple):
    choices: Choices
    shortfalls: list[str]  # where a given plant is infeasible, and why


class _UndampedError(InputError):
    """No draft was stable."""


def init_case(
    network: str | Path | None,
    dg: Sequence[int | str] | None,
    renewable: Sequence[int | str] | None,
    out: Path,
    force: bool = False,
    dg_count: int | None = None,
    progress: Progress = lambda done, total: None,
    line_dynamics: bool | None = None,
    load_kw: float | None = None,
    frequency_hz: float | None = None,
    **sizes: Sequence[float] | None,
) -> dict[str, Any]:
    """Write a commented case, and `describe` it. `sizes` are the fields of `Equipment`.

    Units that the draft sizes are feasible and stable at the day's extremes. A given plant keeps its sizes
    and its load, and `shortfalls` tells where it fails.
    """
    source = _source_from(out, network)
    check_free(out, force)
    equipment = Equipment(**{key: value for key, value in sizes.items() if value})
    draft = Draft(network, dg, renewable, dg_count, equipment, load_kw, frequency_hz)
    try:
        (choices, shortfalls), obstacle = _drafted(draft, line_dynamics, progress)
    except InputError:
        if not draft.feeder.tap_conflicts:
            raise
        raise InputError(
            "\n".join([f"{network}: no workable case was found.", *draft.feeder.tap_conflicts, _TAP_CURE])
        ) from None
    remarks = list(draft.remarks())
    if obstacle:
        remarks.append(f"The network is quasi-static: {obstacle}.")
    remarks.extend(_departures(choices, draft.is_plant))
    case = draft.case(choices).model_copy(update={"name": out.stem})
    text = commented_case_text(
        case, source, draft.close_lines, draft.omit_buses, [*remarks, *shortfalls], draft.feeder.bus
    )
    write_text(text, out, force)
    written = parse_case(text, out)
    return describe(written) | {
        "notes": [*written.notes, *draft.feeder.tap_conflicts],
        "file": str(out),
        "line_dynamics": choices.line_dynamics,
        "adaptations": remarks,
        "shortfalls": shortfalls,
    }


def _source_from(out: Path, network: str | Path | None) -> str | None:
    """How a case at `out` refers to the network."""
    if network is None:
        if out.suffix.lower() != ".toml":
            raise InputError(f"{out}: --out must name a .toml file")
        return None
    path = locate(network, NETWORKS).resolve()
    if path == Path(os.path.realpath(out)) or out.suffix.lower() != ".toml":
        raise InputError(f"{out}: --out must name a .toml file other than the network's")
    if path.parent == NETWORKS.resolve():
        return path.stem
    try:
        return Path(os.path.relpath(path, os.path.realpath(out.parent))).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()


def _drafted(draft: Draft, line_dynamics: bool | None, progress: Progress) -> tuple[_Found, str]:
    """Unless the user decides, with line dynamics; and else without, and why."""
    search = _fitted if draft.is_plant else _workable
    if line_dynamics is not None:
        return search(draft, Choices(line_dynamics=line_dynamics), progress), ""
    static = Choices(line_dynamics=False)
    if not (obstacle := obstacle_to_lines(build_grid(draft.case(static)))):
        try:
            return search(draft, Choices(), progress), ""
        except _UndampedError:
            obstacle = "with line dynamics no droop gains made it stable, as where a ring has no resistance"
    return search(draft, static, progress), obstacle


def _fitted(draft: Draft, choices: Choices, progress: Progress) -> _Found:
    """For a given plant, only the gains and the voltage band adapt: its shortfalls are reported."""
    trials, done = Trials(draft.case(choices)), 0
    while choices.droop_percent >= _LEAST_DROOP:
        dispatcher, results = lone_slots(draft.case(choices), "cc"), []
        total = done + len(EXTREMES)
        for condition in EXTREMES:
            progress(done, total)
            results.append(trials.dispatch(dispatcher, condition).dispatch)
            done += 1
        feasible = [result for result in results if result.status != "infeasible"]
        broken = {limit for result in results for limit in _broken_limits(result)}
        if not all(result.stability.abscissa < _SLOWEST_ABSCISSA for result in feasible):
            choices = replace(choices, droop_percent=choices.droop_percent / 2)
        elif broken & {"v_min", "v_max"} and choices.band < _WIDE_BAND and len(draft.feeder.bus) > 1:
            choices = replace(choices, band=_WIDE_BAND)
        else:
            etas = [_ETA_MARGIN * result.stability.eta for result in feasible] or [choices.eta_max]
            shortfalls = _shortfalls(dispatcher.grid.case, results)
            return _Found(replace(choices, eta_max=rounded(max(_PLANT_ETA, *etas))), shortfalls)
    raise _UndampedError(f"{draft.source}: no droop gains made it stable; try other buses with --dg")


def _shortfalls(case: Case, results: list[Dispatch]) -> list[str]:
    """The first failure at each load of `EXTREMES`, and what would cure it."""
    failures: dict[float, str] = {}
    for at, result in zip(EXTREMES, results, strict=True):
        if result.status == "infeasible":
            renewables = f" and {at.renewable:.0%} of the renewables" if case.renewable else ""
            failures.setdefault(at.load, f"At {at.load:.0%} of the load{renewables}: {result.reason}.")
    if not failures:
        return []
    found = list(failures.values())
    two_least_kw = sum(sorted(dg.p_min_kw for dg in case.dg)[:2])
    if len(case.dg) == 1:
        return [found[0], "One source cannot be secure: add another, or remove the table [security]."]
    if two_least_kw > min(failures) * sum(bus.load_kw for bus in case.network.bus):
        found.append(
            f"Two sources must run to survive the loss of one, and their p_min_kw add up to {two_least_kw:g} "
            "kW or more, above that load: add a battery or a smaller set, or lower p_min_kw."
        )
    return found


def _workable(draft: Draft, choices: Choices, progress: Progress) -> _Found:
    """The usual values, adapted until the cheapest secure dispatch is stable at every extreme.

    `progress` counts dispatches; its total grows with each adaptation.
    """
    trials, done = Trials(draft.case(choices)), 0
    for _ in range(_ATTEMPTS):
        dispatcher, etas = lone_slots(draft.case(choices), "cc"), []
        total = done + len(EXTREMES)
        for condition in EXTREMES:
            progress(done, total)
            result, done = trials.dispatch(dispatcher, condition).dispatch, done + 1
            if result.status == "infeasible" or not result.stability.abscissa < _SLOWEST_ABSCISSA:
                break
            etas.append(result.stability.eta)
        else:
            return _Found(replace(choices, eta_max=rounded(_ETA_MARGIN * max(etas))), [])
        last_scale, choices = choices.load_scale, _adapted(choices, result)
        if choices.load_scale < _LEAST_LOAD_SCALE or (
            choices.line_dynamics and choices.droop_percent < _LEAST_DROOP
        ):
            break
    unstable = f"it stays unstable or barely damped ({result.stability.abscissa:+.3g} 1/s)"
    cause = result.reason if result.status == "infeasible" else unstable
    raise (InputError if result.status == "infeasible" else _UndampedError)(
        f"{draft.source}: no workable case was found with DGs at bus {draft.named(draft.dg_buses)}, at "
        f"{100 * last_scale:g} % of the load. Check the network's units, or try other DGs with --dg or "
        f"--dg-count. The last attempt: {cause}"
    )


def _broken_limits(result: Dispatch) -> set[str]:
    return {violation.limit.split()[0] for violation in result.violations}


def _adapted(choices: Choices, failed: Dispatch) -> Choices:
    """The next thing to try, by what failed."""
    if failed.status != "infeasible":
        return replace(choices, droop_percent=choices.droop_percent / 2)
    limits = _broken_limits(failed)
    if "p_min" in limits and not choices.storage:
        return replace(choices, storage=True)
    if limits and limits.isdisjoint({"v_min", "v_max", "rating"}):
        return replace(choices, headroom=1.5 * choices.headroom)
    if limits & {"v_min", "v_max"} and choices.band < _WIDE_BAND:
        return replace(choices, band=_WIDE_BAND)
    return replace(choices, load_scale=rounded(0.7 * choices.load_scale, 1))


def _departures(choices: Choices, is_plant: bool) -> list[str]:
    usual = Choices()
    gains = f"{choices.droop_percent:g} %: the usual {usual.droop_percent:g} % was"
    if is_plant:
        gains = f"{choices.droop_percent / usual.droop_percent:g} times the usual ones, which were"
    remarks = {
        "band": "The voltage band is 10 %: these DGs could not hold 5 %.",
        "load_scale": f"load_scale is {choices.load_scale:g}: from these DG buses the lines could not carry "
        "more within their ratings and the voltage band.",
        "headroom": f"The DGs are rated at {choices.headroom:.2g} times the load: at {usual.headroom:g} "
        "times they ran out of active or reactive power.",
        "storage": "The DGs can absorb power (p_min_kw is negative): infeed exceeds the load.",
        "droop_percent": f"The droop gains are {gains} unstable or barely damped.",
    }
    return [remark for key, remark in remarks.items() if getattr(choices, key) != getattr(usual, key)]
