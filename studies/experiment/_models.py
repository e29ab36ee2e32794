"""The dispatcher's case and the simulated plant, as the flags choose them."""

from pathlib import Path
from typing import Any

from scenarios.base import InputError
from scenarios.cases import load_case, with_line_dynamics
from scenarios.plant import Grid
from scenarios.schema import Case

CaseLike = Case | str | Path


def as_case(case: CaseLike, line_dynamics: bool | None = None) -> Case:
    return with_line_dynamics(case if isinstance(case, Case) else load_case(case), line_dynamics)


def chosen_models(
    case: CaseLike, plant: CaseLike | None, line_dynamics: bool | None, plant_line_dynamics: bool
) -> tuple[Case, Case | None]:
    """The case, and the plant if it is another. `line_dynamics` switches both."""
    case = as_case(case, line_dynamics)
    if plant is None and plant_line_dynamics and not case.network.line_dynamics:
        plant = case
    return case, None if plant is None else as_case(plant, plant_line_dynamics or line_dynamics)


def as_modelled(plant: Case, case: Case) -> Case:
    """The plant with its own values, but with no more detail than the dispatcher's `case` has."""
    return with_line_dynamics(plant, case.network.line_dynamics)


def check_same_states(model: Grid, plant: Grid) -> None:
    """W is taken over the dispatcher's states, so the plant must have them all."""
    name, theirs = plant.case.name, plant.branches
    if (own := model.branches) is None:
        return
    if theirs is None:
        raise InputError(f"--plant {name}: lacks the case's line dynamics; give --plant-line-dynamics")
    if own.loops.shape != theirs.loops.shape or ((own.incidence != 0) != (theirs.incidence != 0)).nnz:
        raise InputError(
            f"--plant {name}: under line dynamics its lines and couplings must be the case's, "
            "in the same order"
        )


def matching_plant(case: Case, plant: Case) -> Case:
    """The plant, judged by the case's promises. Its values and its detail may differ, but not its parts."""

    def parts(each: Case) -> dict[str, list[Any]]:
        return {
            "buses": [bus.id for bus in each.network.bus],
            "DG buses": [dg.bus for dg in each.dg],
            "renewable buses": [unit.bus for unit in each.renewable],
            "rated lines": [line.label for line in each.network.line if line.in_service and line.rating_kva],
        }

    for (name, own), theirs in zip(parts(case).items(), parts(plant).values(), strict=True):
        if own != theirs:
            raise InputError(
                f"--plant {plant.name}: its {name} are not those of {case.name}, in the same order"
            )
    return plant.model_copy(update={"risk": case.risk})
