"""The choice between our integrator and its twin."""

from dynsim._compile_cache import use_compile_cache
from dynsim._exponential import exponential_stepper
from dynsim._plant import Drive, Plant, Point, Tangent
from dynsim._segment import Stepper


def stepper(plant: Plant, drive: Drive, anchor: Point, tangent: Tangent, at_rest: bool) -> Stepper:
    """For deviations from the anchor's columns. `at_rest` says that their rate is only rounding."""
    use_compile_cache()
    if plant.integrator == "diffrax":
        from dynsim._twin import twin_stepper  # diffrax is slow to import

        return twin_stepper(plant, drive, anchor, tangent)
    return exponential_stepper(plant, anchor, tangent, at_rest)
