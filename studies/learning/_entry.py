"""`studies.environment`, which imports Gymnasium only when it is called."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Unpack

from scenarios.base import InputError
from scenarios.cases import with_outages
from studies.experiment import CaseLike, ErrorModelLike, ProfileLike, RunKeywords, RunOptions, chosen_models
from studies.learning._episodes import Episodes

if TYPE_CHECKING:
    from studies.learning._environment import Environment


def environment(
    case: CaseLike = "village",
    *,
    profile: ProfileLike | None = None,
    error_model: ErrorModelLike | None = None,
    plant: CaseLike | None = None,
    line_dynamics: bool | None = None,
    protection: bool = False,
    outages: str | Sequence[str] | None = None,
    plant_line_dynamics: bool = False,
    judged: bool = False,
    lost_load_price: float | None = None,
    **options: Unpack[RunKeywords],
) -> "Environment":
    """A `gymnasium.Env` whose step is a slot, and whose episode is `hours` long. The rest is as for `run`.

    If `judged`, each step also simulates the draws and tries the outages.
    """
    if find_spec("gymnasium") is None:
        raise InputError('the environment needs Gymnasium: run pip install ".[gym]" in the testbed\'s clone')
    if lost_load_price is not None and not 0 <= lost_load_price < float("inf"):
        raise InputError(f"lost_load_price must be a price for a kWh, not {lost_load_price!r}")
    from studies.learning._environment import Environment

    chosen = RunOptions.checked(**options)
    case, plant = chosen_models(case, plant, line_dynamics, plant_line_dynamics, protection)
    episodes = Episodes(with_outages(case, outages), chosen, profile, error_model, plant)
    return Environment(episodes, judged, lost_load_price)
