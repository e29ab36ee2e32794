"""The error model's file: plain JSON, checked in full before any number is used."""

import json
from dataclasses import fields
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from scenarios.base import InputError, json_place
from scenarios.uncertainty._conditioning import N_CURVE, N_SHAPE, ConditionalMixture, n_gate_features
from scenarios.uncertainty._load_factors import LoadFactors

FORMAT = "microgrid-testbed error model"
FORMAT_VERSION = 2
_SINCE_2 = ("load", "swift_share")

# "exact": forecasts were never wrong. "idle": forecast and output were always zero.
SiteState = Literal["fitted", "exact", "idle"]
_Exponent = Annotated[float, Field(ge=-100, le=100)]
_Number = Annotated[float, Field(ge=-1e15, le=1e15)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class MixtureRecord(_Strict):
    log_scale: list[list[_Exponent]]
    location: list[list[_Number]]
    gate: list[list[_Number]]
    means: list[list[list[_Number]]]
    covariances: list[list[list[_Number]]] = Field(min_length=1)

    @classmethod
    def of(cls, mixture: ConditionalMixture) -> Self:
        return cls(**{field.name: getattr(mixture, field.name).tolist() for field in fields(mixture)})

    def arrays(self) -> ConditionalMixture:
        return ConditionalMixture(**{name: np.array(values) for name, values in self})

    def check(self, sites: int) -> None:
        components = len(self.covariances)
        shapes = {
            "log_scale": (sites, N_CURVE),
            "location": (sites, N_CURVE),
            "gate": (n_gate_features(sites), components),
            "means": (sites, components, N_SHAPE),
            "covariances": (components, sites, sites),
        }
        for name, shape in shapes.items():
            if np.array(getattr(self, name), dtype=object).shape != shape:
                raise ValueError(f"mixture.{name} must have the shape {list(shape)}")
        covariances = np.array(self.covariances)
        if not np.allclose(covariances, covariances.mT) or np.linalg.eigvalsh(covariances).min() <= 0:
            raise ValueError("mixture.covariances must be symmetric and positive definite")


class LoadRecord(_Strict):
    level: list[_Number] = Field(min_length=1)
    weights: list[list[_Number]]
    patterns: list[list[_Number]] = Field(min_length=1)

    @classmethod
    def of(cls, load: LoadFactors) -> Self:
        return cls(**{field.name: getattr(load, field.name).tolist() for field in fields(load)})

    def arrays(self) -> LoadFactors:
        return LoadFactors(**{name: np.array(values) for name, values in self})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        shape = len(self.patterns), len(self.level)
        if (np.array(self.patterns, object).shape, np.array(self.weights, object).shape[::-1]) != (
            shape,
            shape,
        ):
            raise ValueError(f"patterns must have the shape {list(shape)}, and weights its reverse")
        return self


class ModelRecord(_Strict):
    format: str = FORMAT
    format_version: int = FORMAT_VERSION
    conditional: bool
    rows: int = Field(ge=0)
    sites: list[str] | None
    follows: list[int] | None
    states: list[SiteState]
    mixture: MixtureRecord | None
    load: LoadRecord | None = None
    swift_share: float | None = Field(default=None, ge=0, le=1)

    def table(self) -> dict[str, Any]:
        """In format 1 if that can hold it, so that earlier versions read it and stored runs compare equal."""
        if self.load is None and self.swift_share is None:
            return self.model_dump(exclude=set(_SINCE_2)) | {"format_version": 1}
        return self.model_dump()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (sites := len(self.states) - (len(self.load.patterns) if self.load else 0)) < 0:
            raise ValueError("each of the load's patterns needs a state")
        if self.sites is not None and len(self.sites) != sites:
            raise ValueError("sites and states must be equally long, but for the load's")
        if self.follows is not None and set(self.follows) != set(range(sites)):
            raise ValueError("follows must name every site by its position, and nothing else")
        if (self.mixture is None) == ("fitted" in self.states):
            raise ValueError("there must be a mixture if, and only if, a site's state is 'fitted'")
        if self.mixture is not None:
            self.mixture.check(self.states.count("fitted"))
        return self


def parse_record(text: str, source: str) -> ModelRecord:
    advice = "`testbed.py fit` writes one"
    try:
        table = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source}: not an error model, since it is not JSON{json_place(error)}; {advice}"
        ) from None
    if not isinstance(table, dict) or table.get("format") != FORMAT:
        raise InputError(f"{source}: not an error model; {advice}")
    if table.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{source}: format_version is {table.get('format_version')!r}, and this release reads "
            f"1 to {FORMAT_VERSION}; upgrade the testbed or fit the model again"
        )
    try:
        return ModelRecord.model_validate(table)
    except ValidationError as error:
        first = error.errors()[0]
        place = [".".join(map(str, first["loc"]))] if first["loc"] else []
        raise InputError(": ".join([source, *place, first["msg"].removeprefix("Value error, ")])) from None
