"""From a history to an error model: which sites vary, and how many components they get.

A site that always equals its forecast gets no error. One that is always zero borrows the others' spread once
its forecast is not.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from threadpoolctl import threadpool_limits

from scenarios.base import History, InputError, Ints, checked_rows, remembered
from scenarios.uncertainty._error_model import ErrorModel
from scenarios.uncertainty._error_model_file import SiteState
from scenarios.uncertainty._load_factors import LoadFactors

Components = int | Literal["auto"]

MAX_COMPONENTS = 100
MAX_ROWS = 10_000
_MIN_ROWS = 8
_CANDIDATES = (1, 2, 3, 5, 7, 10, 14, 20)


def fit_error_model(
    history: History,
    components: Components = 10,
    conditional: bool = True,
    seed: int = 0,
    sites: Sequence[str] | None = None,
    adaptive: bool = False,
) -> ErrorModel:
    """`conditional=False` is the paper's model, which knows neither the forecast nor the weather."""
    (forecast, actual), load = checked_rows(history.forecast, history.actual), None
    if history.load and len(history):
        load = LoadFactors.fitted(
            *history.load, np.ones(history.load[0].shape[1]) if history.nominal is None else history.nominal
        )
    if load and history.load:
        own = checked_rows(load.as_sites(history.load[0]), load.as_sites(*history.load))
        forecast, actual = np.hstack([forecast, own[0]]), np.hstack([actual, own[1]])
    if forecast.shape[1] > 0:
        _check_size(len(forecast), components)
    kept = thinned_rows(len(forecast), MAX_ROWS)
    varies, produces = np.abs(actual - forecast)[kept].sum(axis=0) > 0, actual[kept].sum(axis=0) > 0
    states: list[SiteState] = [
        "fitted" if varying else "exact" if producing else "idle"
        for varying, producing in zip(varies, produces, strict=True)
    ]
    mixture = swift_share = None
    if varies.any():
        from scenarios.uncertainty._error_fit import fit_conditional, fit_plain  # scikit-learn is slow

        if components == "auto":
            components = _best_components(history[kept], conditional, seed)
        forecast, actual, delay = forecast[:, varies], actual[:, varies], history.delay if adaptive else None
        with threadpool_limits(1):  # sums must not depend on the number of cores
            if conditional:
                mixture, swift_share = fit_conditional(forecast, actual, kept, components, seed, delay)
            else:
                mixture = fit_plain(
                    np.asfortranarray(forecast[kept]), np.asfortranarray(actual[kept]), components, seed
                )
    names = None if sites is None else tuple(sites)
    return ErrorModel(tuple(states), mixture, conditional, len(kept), names, None, load, swift_share)


def rows_needed(components: Components) -> int:
    return _MIN_ROWS if components == "auto" else max(components, _MIN_ROWS)


def thinned_rows(rows: int, most: int) -> Ints:
    """At most `most` row numbers, in order. A fixed stride would beat against the time of day."""
    return np.sort(np.random.default_rng(0).permutation(rows)[:most])


def _best_components(history: History, conditional: bool, seed: int) -> int:
    """The fewest components that predict the last quarter within one standard error of the best."""
    cut = 3 * len(history) // 4
    counts = [count for count in _CANDIDATES if count * _MIN_ROWS <= cut]
    if not counts:
        return 1
    models = (fit_error_model(history[:cut], count, conditional, seed) for count in counts)
    scores = np.array([model.log_likelihood(history[cut:]) for model in models])
    loss = scores[scores.mean(axis=1).argmax()] - scores
    return counts[np.argmax(loss.mean(axis=1) <= loss.std(axis=1) / np.sqrt(loss.shape[1]))]


def _check_size(rows: int, components: Components) -> None:
    if components != "auto" and not 1 <= components <= MAX_COMPONENTS:
        raise InputError(f"--components must be 1 to {MAX_COMPONENTS} or auto, not {components}")
    if rows < rows_needed(components):
        raise InputError(
            f"the history has {rows} usable rows, and an error model with --components {components} needs "
            f"at least {rows_needed(components)}; give a longer history"
            + (" or fewer components" if rows >= _MIN_ROWS else "")
        )


def remembered_error_model(
    history: History, components: Components = 10, conditional: bool = True, adaptive: bool = False
) -> ErrorModel:
    """As `fit_error_model`, from the user's cache if the same history was fitted before."""
    arrays = [
        history.forecast,
        history.actual,
        *(history.load or ()),
        *(() if history.nominal is None else [history.nominal]),
    ]
    about = [np.shape(each) for each in arrays], history.delay, components, conditional, adaptive

    def fit() -> bytes:
        return fit_error_model(history, components, conditional, adaptive=adaptive).to_json().encode()

    inputs = [repr(about).encode(), *(np.asarray(each, float).tobytes() for each in arrays)]
    return ErrorModel.from_json(remembered(inputs, fit).decode())
