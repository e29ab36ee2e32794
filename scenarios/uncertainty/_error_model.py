"""The distribution of forecast errors as a function of the forecast, in shares of each site's rating."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
from threadpoolctl import threadpool_limits

from scenarios.base import Bools, Floats, InputError, Ints
from scenarios.schema import Case
from scenarios.uncertainty._conditioning import ConditionalMixture
from scenarios.uncertainty._error_likelihood import log_likelihood
from scenarios.uncertainty._error_model_file import MixtureRecord, ModelRecord, SiteState, parse_record
from scenarios.uncertainty._error_sites import match_sites
from scenarios.uncertainty._mixture import ForecastErrors

Components = int | Literal["auto"]

MAX_COMPONENTS = 100
MAX_ROWS = 10_000
_MIN_ROWS = 8
_CANDIDATES = (1, 2, 3, 5, 7, 10, 14, 20)
_DECIMALS = 10  # far below any meter, far above the rounding of a change of units


@dataclass(frozen=True, eq=False)
class ErrorModel:
    states: tuple[SiteState, ...]  # [site]
    mixture: ConditionalMixture | None  # of the fitted sites, if there are any
    conditional: bool
    rows: int  # of history that it was fitted on
    sites: tuple[str, ...] | None = None
    follows: tuple[int, ...] | None = None  # [renewable] its site, where `for_case` shares or reorders them

    @property
    def n_sites(self) -> int:
        """The length of a forecast."""
        return len(self._follows)

    @property
    def components(self) -> int:
        return 1 if self.mixture is None else len(self.mixture.covariances)

    def at(self, forecast: Floats) -> ForecastErrors:
        """The errors of a slot with this forecast [site]."""
        forecast = np.clip(np.asarray(forecast, dtype=float), 0, 1)
        if forecast.shape != (self.n_sites,) or np.isnan(forecast).any():
            raise InputError(f"the error model needs one forecast for each of {self.n_sites} sites")
        weights, means, covariances = self._unclipped(self._by_site(forecast))
        own = self._follows
        return ForecastErrors(weights, means[:, own], covariances[:, own][:, :, own], -forecast, 1 - forecast)

    def log_likelihood(self, forecast: Floats, actual: Floats) -> Floats:
        """[row] in nats, of the fitted sites' outcomes [row, site]."""
        if self.mixture is None:
            return np.zeros(len(forecast))
        forecast, actual = _checked_history(self._by_site(forecast), self._by_site(actual))
        return log_likelihood(self.mixture, forecast[:, self._fitted], actual[:, self._fitted])

    def for_case(self, case: Case, source: str = "the error model") -> "ErrorModel":
        """This model for the case's renewables, in their order; `source` names it in a refusal."""
        return replace(self, follows=match_sites(self.sites, len(self.states), case, source))

    def to_json(self) -> str:
        record = ModelRecord(
            conditional=self.conditional,
            rows=self.rows,
            sites=None if self.sites is None else list(self.sites),
            follows=None if self.follows is None else list(self.follows),
            states=list(self.states),
            mixture=None if self.mixture is None else MixtureRecord.of(self.mixture),
        )
        return json.dumps(record.model_dump()) + "\n"

    @classmethod
    def from_json(cls, text: str, source: str = "the error model") -> "ErrorModel":
        record = parse_record(text, source)
        mixture = None if record.mixture is None else record.mixture.arrays()
        sites = None if record.sites is None else tuple(record.sites)
        follows = None if record.follows is None else tuple(record.follows)
        return cls(tuple(record.states), mixture, record.conditional, record.rows, sites, follows)

    def _unclipped(self, forecast: Floats) -> tuple[Floats, Floats, Floats]:
        """Weights, means and covariances. Sites that were not fitted have no error, unless one wakes up."""
        means = np.zeros((self.components, len(forecast)))
        covariances = np.zeros((self.components, len(forecast), len(forecast)))
        if self.mixture is None:
            return np.ones(1), means, covariances
        fitted = np.flatnonzero(self._fitted)
        (scale,), (weights,), (centres,) = self.mixture.evaluate(forecast[None, fitted])
        means[:, fitted] = centres * scale
        covariances[:, fitted[:, None], fitted] = self.mixture.covariances * np.outer(scale, scale)
        for site, state in enumerate(self.states):
            if state == "idle" and forecast[site] > 0:
                covariances[:, site, site] = _typical_variances(self.mixture, forecast[site])
        return weights, means, covariances

    def _by_site(self, shares: Floats) -> Floats:
        """[..., renewable] to [..., site]: the mean of the renewables that follow each site."""
        member = self._follows[:, None] == np.arange(len(self.states))
        return shares @ member / member.sum(axis=0)

    @cached_property
    def _follows(self) -> Ints:
        return np.arange(len(self.states)) if self.follows is None else np.array(self.follows, dtype=int)

    @cached_property
    def _fitted(self) -> Bools:
        return np.array([state == "fitted" for state in self.states], dtype=bool)


def _typical_variances(mixture: ConditionalMixture, level: float) -> Floats:
    """[component] the fitted sites' mean square error at this forecast, lent to a site that has woken up."""
    (scale,), _, (centres,) = mixture.evaluate(np.full((1, len(mixture.means)), level))
    return ((np.einsum("mss->ms", mixture.covariances) + centres**2) * scale**2).mean(axis=1)


def load_error_model(path: str | Path) -> ErrorModel:
    try:
        text = Path(path).read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: cannot read the error model: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: not an error model, since it is not text") from None
    return ErrorModel.from_json(text, str(path))


def fit_error_model(
    forecast: Floats,
    actual: Floats,
    components: Components = 10,
    conditional: bool = True,
    seed: int = 0,
    sites: Sequence[str] | None = None,
) -> ErrorModel:
    """Fit forecasts and outcomes [row, site], oldest first. `conditional=False` is the paper's model."""
    forecast, actual = _checked_history(forecast, actual)
    if forecast.shape[1] > 0:
        _check_size(len(forecast), components)
    kept = thinned_rows(len(forecast), MAX_ROWS)
    forecast, actual = forecast[kept], actual[kept]
    varies, produces = np.abs(actual - forecast).sum(axis=0) > 0, actual.sum(axis=0) > 0
    states: list[SiteState] = [
        "fitted" if varying else "exact" if producing else "idle"
        for varying, producing in zip(varies, produces, strict=True)
    ]
    mixture = None
    if varies.any():
        from scenarios.uncertainty._error_fit import (  # scikit-learn is slow to import
            fit_conditional,
            fit_plain,
        )

        if components == "auto":
            components = _best_components(forecast, actual, conditional, seed)
        fit = fit_conditional if conditional else fit_plain
        with threadpool_limits(1):  # sums must not depend on the number of cores
            mixture = fit(forecast[:, varies], actual[:, varies], components, seed)
    return ErrorModel(tuple(states), mixture, conditional, len(kept), None if sites is None else tuple(sites))


def rows_needed(components: Components) -> int:
    return _MIN_ROWS if components == "auto" else max(components, _MIN_ROWS)


def thinned_rows(rows: int, most: int) -> Ints:
    """At most `most` row numbers, in order. A fixed stride would beat against the time of day."""
    return np.sort(np.random.default_rng(0).permutation(rows)[:most])


def _best_components(forecast: Floats, actual: Floats, conditional: bool, seed: int) -> int:
    """The fewest components that predict the last quarter within one standard error of the best."""
    cut = 3 * len(forecast) // 4
    counts = [count for count in _CANDIDATES if count * _MIN_ROWS <= cut]
    if not counts:
        return 1
    models = (fit_error_model(forecast[:cut], actual[:cut], count, conditional, seed) for count in counts)
    scores = np.array([model.log_likelihood(forecast[cut:], actual[cut:]) for model in models])
    loss = scores[scores.mean(axis=1).argmax()] - scores
    return counts[np.argmax(loss.mean(axis=1) <= loss.std(axis=1) / np.sqrt(loss.shape[1]))]


def _checked_history(forecast: Floats, actual: Floats) -> tuple[Floats, Floats]:
    if np.ndim(forecast) != 2 or np.shape(forecast) != np.shape(actual):
        raise InputError(
            f"forecasts and outcomes must be [row, site], not {np.shape(forecast)} and {np.shape(actual)}"
        )
    history = np.round(np.array([forecast, actual], dtype=float), _DECIMALS)
    for name, values in zip(("forecast", "outcome"), history, strict=True):
        for row, site in np.argwhere(~((values >= 0) & (values <= 1)))[:1]:
            raise InputError(
                f"the {name} in row {row + 1} of site {site + 1} is {values[row, site]:g}, "
                "not a share of the rating from 0 to 1"
            )
    return history[0], history[1]


def _check_size(rows: int, components: Components) -> None:
    if components != "auto" and not 1 <= components <= MAX_COMPONENTS:
        raise InputError(f"--components must be 1 to {MAX_COMPONENTS} or auto, not {components}")
    if rows < rows_needed(components):
        raise InputError(
            f"the history has {rows} usable rows, and an error model with --components {components} needs "
            f"at least {rows_needed(components)}; give a longer history"
            + (" or fewer components" if rows >= _MIN_ROWS else "")
        )
