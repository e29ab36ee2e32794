"""`fit`: score an error model on the end of a history, then save the one fitted on all of it."""

import math
from pathlib import Path
from typing import Any

from scenarios.base import Floats, InputError, published
from scenarios.profiles import Profile
from scenarios.uncertainty import Components, ErrorModel, fit_error_model, rows_needed, site_names
from studies.inputs._fit_calibration import Calibration, calibration
from studies.inputs._fit_plot import draw_calibration
from studies.output import check_outputs, numbered_names, save_figure

FIT_PERCENT = 70
_FEW_ROWS = 500  # held out: fewer put under five errors in a 1 % tail
_MUCH_NIGHT = 0.2  # of the held-out rows


def fit_profile(
    profile: Profile,
    out: Path | None = None,
    components: Components = 10,
    conditional: bool = True,
    force: bool = False,
) -> dict[str, Any]:
    """Write the model and its plot, and return what `--json` prints."""
    model_path, plot_path = _output_paths(profile.path, out, force)
    sites, forecast, actual, notes = _history(profile)
    cut = _rows_to_fit(profile.path, len(forecast), components)
    trial = fit_error_model(forecast[:cut], actual[:cut], components, conditional)
    scored = calibration(trial, forecast[cut:], actual[cut:])
    model = fit_error_model(forecast, actual, trial.components, conditional, sites=sites)
    with published(model_path, force) as file:
        file.write(model.to_json().encode())
    save_figure(draw_calibration(scored, "Held-out forecast errors against the model"), plot_path)
    return {
        "model": str(model_path),
        "plot": str(plot_path),
        "sites": list(sites),
        "components": model.components,
        "conditioning": "forecast" if conditional else "none",
        "rows": len(forecast),
        "held_out_rows": len(forecast) - cut,
        "log_likelihood": float(trial.log_likelihood(forecast[cut:], actual[cut:]).mean()),
        "coverage": scored.coverage,
        "band_miss_by_level": scored.band_miss_by_level,
        "notes": [*notes, *_model_notes(model, scored)],
    }


def _history(profile: Profile) -> tuple[tuple[str, ...], Floats, Floats, tuple[str, ...]]:
    """Site names, forecasts, outcomes and notes. With a case, the history is the one that a run would see."""
    forecast, actual = profile.history()
    if profile.case is not None:
        run = profile.timeline(slots=1)
        notes = tuple(note for note in run.notes if note in profile.notes or "renewables" in note)
        return site_names(profile.case), run.history_forecast, run.history_actual, notes
    roles = tuple(str(track.feed.role) for track in profile.tracks if not track.feed.is_load)
    return roles if len(set(roles)) == len(roles) else profile.sites, forecast, actual, profile.notes


def _rows_to_fit(source: Path, rows: int, components: Components) -> int:
    needed = math.ceil(rows_needed(components) * 100 / FIT_PERCENT)
    if rows < needed:
        raise InputError(
            f"{source}: has {rows} usable 15-minute slots, too few for --components {components}: "
            f"fitting on {FIT_PERCENT} % and testing on the rest takes at least {needed}"
        )
    return rows * FIT_PERCENT // 100


def _model_notes(model: ErrorModel, scored: Calibration) -> list[str]:
    meaning = {
        "idle": "never produced anything, so nothing is known of its own errors",
        "exact": "always equalled its forecast, so it is given no error",
    }
    states = zip(model.sites or (), model.states, strict=True)
    notes = [f"{site} {meaning[state]}" for site, state in states if state in meaning]
    lit = scored.forecast > 0
    if (dark := (~lit & (scored.error == 0)).mean()) > _MUCH_NIGHT and lit.any():
        notes.append(
            f"{100 * dark:.0f} % of the held-out rows have no forecast and no output, like PV at night, and "
            "cannot miss, which flatters the table; of the rows with a forecast, "
            f"{100 * scored.beyond[lit, 1:3].any(axis=1).mean():.1f} % fell outside 5-95 % (promised 10 %)"
        )
    if len(scored.error) < _FEW_ROWS:
        notes.append(f"only {len(scored.error)} rows are held out, so the observed shares are rough")
    return notes


def _output_paths(profile: Path, out: Path | None, force: bool) -> tuple[Path, Path]:
    if out is None:
        names = numbered_names(f"{profile.stem}-errors", ".json")
        out = next(
            name for name in names if force or not (name.exists() or name.with_suffix(".png").exists())
        )
    if out.is_dir() or out.suffix.lower() == ".png":
        raise InputError(f"--out {out}: give the name of the model's file, such as errors.json")
    paths = out, out.with_suffix(".png")
    check_outputs(paths, force, [profile])
    return paths
