"""What is public about a plant, and what only the plant knows."""

import re
from typing import Any, Literal, Self, TypeGuard

from pydantic import Field, model_validator

from sumcast.config.fields import Name, RelativePath, Section
from sumcast.config.products import Product
from sumcast.config.source import Source

Kind = Literal["wind", "pv"]


def is_own_class(model: object) -> TypeGuard[str]:
    """Whether a `model` names a class from neither Sumcast's catalogue nor scikit-learn."""
    return isinstance(model, str) and bool(re.match(r"(?!sklearn[.:]).*[.:]", model))


class Plant(Section):
    """A plant as the roster lists it."""

    id: Name
    kind: Kind
    capacity_mw: float = Field(ge=1e-6, le=1e6, strict=True)
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)
    owner: Name | None = None
    """Who can read the plant's keys and data. By default the plant is its own owner."""

    @model_validator(mode="after")
    def _both_coordinates(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")
        return self


class Policy(Section):
    """The least that a plant asks of a federation."""

    products: tuple[Product, ...] = ("day-ahead", "intraday")
    min_plants: int = Field(default=3, ge=3, strict=True)
    cover: float = Field(default=0.0, ge=0, allow_inf_nan=False)
    """The least capacity that must hide the plant in any sum, as a multiple of its owner's own.

    Only a guard can promise that.
    """
    collusion: int = Field(default=1, ge=1, strict=True)
    dither: float | None = Field(default=None, ge=0)
    per_horizon_signals: bool = False
    day_ahead_signal: bool = True
    guarded: bool = False
    veil: float = Field(default=0.0, ge=0)


class Inputs(Section):
    """The private settings of a plant or a group: its data and its model."""

    power: Source | None = None
    weather: tuple[Source, ...] = ()
    forecast: tuple[Source, ...] = ()
    improve: bool = Field(default=False, strict=True)
    """Whether a bought forecast may be corrected, and blended with others and with `weather`."""
    model: str | None = None
    model_options: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _one_or_many(cls, table: Any) -> Any:
        for key in ("weather", "forecast"):
            if isinstance(table, dict) and isinstance(table.get(key), str | dict):
                table = {**table, key: [table[key]]}
        return table

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.weather and self.forecast and not self.improve:
            raise ValueError(
                "give either weather or forecast, not both, or set improve = true to blend them"
            )
        if len(self.forecast) > 1 and not self.improve:
            raise ValueError("give one forecast, or set improve = true to blend them")
        return self


class PlantInputs(Inputs):
    """The private settings of a plant."""

    availability: Source | None = None
    immutable: bool = False
    policy: Policy = Policy()
    model_path: RelativePath | None = None
    """The folder of the plant's own class, if that is not installed."""

    @model_validator(mode="before")
    @classmethod
    def _own_class_lies_beside_the_file(cls, table: Any) -> Any:
        if isinstance(table, dict) and is_own_class(table.get("model")):
            return {"model_path": ".", **table}
        return table
