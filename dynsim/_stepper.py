"""The choice between our integrator and its twin."""

from dynsim._exponential import exponential_stepper
from dynsim._plant import Plant
from dynsim._point import Drive, Point, Tangent
from dynsim._segment import Stepper
from scenarios.base import use_compile_cache


def stepper(
    plant: Plant, drive: Drive, anchor: Point, tangent: Tangent, at_rest: bool, plain: bool = False
) -> Stepper:
    """For deviations from the anchor's columns. `at_rest` says that their rate is only rounding.

    `plain` asks for the twin, whatever the plant's integrator.
    """
    use_compile_cache()
    if plain or plant.integrator == "diffrax":
        from dynsim._twin import twin_stepper  # diffrax is slow to import

        return twin_stepper(plant, drive, anchor, tangent)
    return exponential_stepper(plant, drive, anchor, tangent, at_rest)
