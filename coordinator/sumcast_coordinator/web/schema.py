"""What the API takes and gives. Under /v1, fields may be added but never changed or removed."""

from datetime import datetime
from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from sumcast.config.products import Product

PlantState = Literal["online", "overdue", "offline"]


class _Model(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class _Query(_Model):
    # A misspelt filter must not quietly return everything.
    model_config = ConfigDict(extra="forbid")

    product: Product | None = None
    """By default, every product that is on."""


class ForecastQuery(_Query):
    """Selects one issue of each product."""

    group: list[str] = Field(default_factory=list)
    """May be repeated. By default, every group."""
    issued: AwareDatetime | None = None
    """An issue time, such as 2026-03-01T12:00:00Z. By default, the latest."""


class RunQuery(_Query):
    """Selects the newest runs of each product."""

    until: AwareDatetime | None = None
    """Leave out issues later than this."""
    limit: int = Field(default=20, ge=1, le=200)
    """The most runs for each product."""


class Forecast(_Model):
    """A group's forecast for one interval. Each quantile is a further field, such as `q10_mw`."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float]

    product: Product
    issued: datetime
    time: datetime
    """The start of the interval."""
    node: str
    """The group."""
    base_mw: float | None
    """The group's forecast before reconciliation. Null for a group that is a plain sum."""
    forecast_mw: float
    status: Literal["ok", "fallback", "unreconciled", "estimated"]


class Run(_Model):
    """How an issue was made."""

    product: Product
    issued: datetime
    published: datetime
    seconds: float
    rounds: int
    converged: bool
    reconciled_count: int
    """How many plants took part to the end."""
    unreconciled: list[str]
    """The plants whose base forecasts stand."""
    estimated: list[str]
    """The plants that the coordinator stood in for."""
    notes: list[str]


class Plant(_Model):
    """A plant of the roster, and what the coordinator has seen of it since starting."""

    id: str
    kind: str
    capacity_mw: float
    state: PlantState
    """An `overdue` plant is connected but owes an answer."""
    since: datetime | None
    """When it last connected or left."""
    disconnects: int
    refusal: str | None
    """The rule under which it last refused a request on its latest connection."""
    certificate_expires: datetime | None


class Group(_Model):
    """A group of the roster."""

    name: str
    capacity_mw: float
    plant_count: int


class ProductStatus(_Model):
    """A product that is on."""

    name: Product
    latest_issue: datetime | None
    next_issue: datetime | None
    """Null if the coordinator does not issue by the clock."""


class Status(_Model):
    """The federation, and what needs attention."""

    name: str
    timezone: str
    resolution_seconds: int
    guarded: bool
    """Whether the privacy rules hold against a coordinator that breaks the protocol."""
    federation_expires: datetime | None
    """The end date of the signed federation file, if it has one."""
    healthy: bool
    products: list[ProductStatus]
    groups: list[Group]
    warnings: list[str]
    """For people to read. The wording may change."""


class Health(_Model):
    """Failing means that an issue has failed and not yet been made good."""

    status: Literal["ok", "failing"]


class Problem(_Model):
    """Why a request was refused."""

    detail: str
