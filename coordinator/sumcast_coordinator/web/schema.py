"""What the API takes and gives. Under /v1, fields may be added but never changed or removed."""

import datetime as dt
from datetime import datetime
from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field

from sumcast.config.products import Product

PlantState = Literal["online", "overdue", "offline"]


class _Model(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class _Query(_Model):
    # A misspelt filter must not quietly return everything.
    model_config = ConfigDict(extra="forbid")

    product: Product | None = None
    """By default, every product that is on."""


class Selection(_Query):
    """Selects groups and intervals, for forecasts, actuals and scores alike."""

    group: list[str] = Field(default_factory=list)
    """May be repeated. By default, every group."""
    issued: AwareDatetime | None = None
    """Only the issue at this time, such as 2026-03-01T12:00:00Z."""
    revision: int | None = Field(default=None, ge=0, le=10_000)
    """With `issued`: that revision of the issue, from 0. By default the newest."""
    date: dt.date | None = None
    """A delivery day in the federation's time zone, such as 2026-03-02."""
    since: AwareDatetime | None = None
    """Intervals that start at this time or later."""
    until: AwareDatetime | None = None
    """Intervals that start before this time. It needs `since`."""
    lead: str | None = None
    """Only forecasts that were issued at least this long before their interval, such as 2h."""
    resolution: str | None = None
    """Merge the federation's intervals into longer ones, such as 1h or 1d."""
    unit: Annotated[Literal["mw", "mwh"], BeforeValidator(str.lower)] = "mw"
    """With `mwh`, each field in MW gets a twin that holds the interval's energy."""


class ScenarioQuery(_Query):
    """Selects the scenarios of one issue."""

    group: list[str] = Field(default_factory=list)
    """May be repeated. By default, every group."""
    issued: AwareDatetime | None = None
    """By default, each product's latest issue."""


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
    end: datetime | None = None
    """The end of the interval. Only with `resolution` or `unit=mwh`."""
    base_mwh: float | None = None
    forecast_mwh: float | None = None


class Scenario(_Model):
    """One interval of one of a group's equally likely trajectories."""

    product: Product
    issued: datetime
    time: datetime
    node: str
    """The group."""
    scenario: int
    """From 0. The same number adds up across groups."""
    mw: float


class Actual(_Model):
    """What a group delivered in one interval."""

    time: datetime
    """The start of the interval."""
    node: str
    """The group."""
    actual_mw: float
    end: datetime | None = None
    """The end of the interval. Only with `resolution` or `unit=mwh`."""
    actual_mwh: float | None = None


class Score(_Model):
    """How a group's forecasts did. A score with nothing to go on is null."""

    product: Product
    node: str
    """The group."""
    n: int
    """How many intervals have both a forecast and an actual."""
    nrmse: float | None
    """The root mean squared error, in % of the group's capacity."""
    nmae: float | None
    """The mean absolute error, likewise."""
    bias: float | None
    """The mean error, likewise. Positive when the forecast is too high."""
    coverage: float | None
    """The % of actuals within the band."""
    nominal_coverage: float | None
    """The % that it should hold."""
    rmse_mw: float | None
    mae_mw: float | None
    bias_mw: float | None
    rmse_mwh: float | None = None
    mae_mwh: float | None = None
    bias_mwh: float | None = None


class Run(_Model):
    """How an issue was made."""

    product: Product
    issued: datetime
    revision: int
    """From 0. An issue that was made from no plants is published again when they return."""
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
    overdue: bool
    """Whether a later issue than `latest_issue` should have been published by now."""
    estimated_mw: float | None
    """The capacity of the plants that the coordinator stood in for in the latest issue."""


class Alarm(_Model):
    """A reason why forecasts are missing or poor now."""

    name: str
    """Such as `missing_issue`. Names may be added."""
    product: Product | None
    message: str
    """For people to read. The wording may change."""


class Status(_Model):
    """The federation, and what needs attention."""

    name: str
    version: str
    """The version of Sumcast that the coordinator runs."""
    timezone: str
    resolution_seconds: int
    guarded: bool
    """Whether the privacy rules hold against a coordinator that breaks the protocol."""
    federation_expires: datetime | None
    """The end date of the signed federation file, if it has one."""
    healthy: bool
    products: list[ProductStatus]
    groups: list[Group]
    measurement_age_seconds: int | None
    """Of the group that is furthest behind. A sum's age is counted up to the latest issue."""
    weather_age_seconds: int | None
    """Of the newest run in the groups' source that is furthest behind."""
    alarms: list[Alarm]
    """Most important first."""
    warnings: list[str]
    """The alarms' messages, and then lesser matters. The wording may change."""


class Health(_Model):
    """Failing means that an issue has failed and not yet been made good."""

    status: Literal["ok", "failing"]


class Problem(_Model):
    """Why a request was refused."""

    detail: str
