"""What a user can choose about a run, apart from its case."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Annotated, Any, Literal, TypedDict

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from dynsim.model import Integrator
from opf import Correction, DispatchOptions, Distribution, IndexSolverName, Method, Sensitivity
from scenarios.base import MAX_SLOTS, InputError, suggestion
from scenarios.plant import Event, parse_event

MAX_SAMPLES = 100_000


class DispatchKeywords(TypedDict, total=False):
    """The keyword arguments of `dispatch`, for type checkers; `RunOptions` has their defaults and ranges."""

    method: Method
    sensitivity: Sensitivity
    distribution: Distribution
    index_solver: IndexSolverName
    correction: Correction
    unsecured: bool
    seed: int
    error_percent: float
    load_error_percent: float
    conditioning: Literal["forecast", "none"]
    components: int | Literal["auto"]


class RunKeywords(DispatchKeywords, total=False):
    hours: float
    start: str | None
    samples: int
    traces: int
    horizon: float
    events: Sequence[str]
    integrator: Integrator
    open_loop: bool
    lookahead: float
    forecast_lead: float | None
    static_errors: bool
    repair: bool


class RunOptions(BaseModel):
    """Each field is the command-line flag of the same name."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    hours: float = Field(default=24, ge=0.25, le=MAX_SLOTS // 4)
    start: str | None = None
    method: Method = "cc-sc"
    sensitivity: Sensitivity = "analytic"
    distribution: Distribution = "gmm"
    index_solver: IndexSolverName = "lyapunov"
    correction: Correction = "margin"
    samples: int = Field(default=100, ge=1, le=MAX_SAMPLES)
    traces: int = Field(default=3, ge=1, le=100)
    horizon: float = Field(default=5, ge=0.01, le=900)
    seed: int = Field(default=0, ge=0, lt=2**63)
    error_percent: float = Field(default=3, ge=0, le=50)
    conditioning: Literal["forecast", "none"] = "forecast"
    components: Annotated[int, Field(ge=1, le=100)] | Literal["auto"] = 10
    events: tuple[str, ...] = ()
    integrator: Integrator = "exponential"
    open_loop: bool = False
    lookahead: float = Field(default=24, ge=0, le=168)
    load_error_percent: float = Field(default=0, ge=0, le=50)
    static_errors: bool = False
    unsecured: bool = False
    forecast_lead: float | None = Field(default=None, ge=0, le=MAX_SLOTS // 4)
    repair: bool = False

    @field_validator("hours", "lookahead", "forecast_lead")
    @classmethod
    def _whole_slots(cls, hours: float | None) -> float | None:
        if hours is not None and hours * 4 % 1:
            raise ValueError("should be a multiple of 0.25, the length of a slot")
        return hours

    @classmethod
    def checked(cls, **values: Any) -> "RunOptions":
        """The options, or an InputError that names the flag."""
        try:
            return cls(**values)
        except ValidationError as error:
            detail = error.errors()[0]
            name = str(detail["loc"][0])
            if detail["type"] == "extra_forbidden":
                raise InputError(f"unknown option {name}; {suggestion(name, cls.model_fields)}") from None
            cause = detail["msg"].removeprefix("Value error, ").removeprefix("Input ")
            raise InputError(f"{flag(name)} {cause}, not {detail['input']!r}") from None

    @property
    def slots(self) -> int:
        return round(self.hours * 4)

    @property
    def plan_slots(self) -> int:
        return round(self.lookahead * 4)

    @property
    def timed_events(self) -> list[Event]:
        return [parse_event(text) for text in self.events]

    @property
    def dispatch(self) -> DispatchOptions:
        return DispatchOptions(**{each.name: getattr(self, each.name) for each in fields(DispatchOptions)})


def flag(name: str) -> str:
    return "--event" if name == "events" else "--" + name.replace("_", "-")
