"""The settings of the two products."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_serializer, field_validator

from sumcast.config.fields import Duration, Name, Section, format_duration, parse_duration
from sumcast.core.grid import DAY, HOUR

Product = Literal["day-ahead", "intraday"]
Method = Literal["auto", "bottom-up", "ols", "structural", "wls", "mint", "mint-shrink"]
Bounds = Literal["physical", "quartile", "none"]
Solver = Literal["admm", "single-rho", "fast-admm"]
Penalty = Literal["none", "lasso", "row", "lag-group", "lag-sparse-group", "own-other", "causality"]
Estimator = Literal["admm", "boosting", "multivariate-boosting"]


class Reconciliation(Section):
    """The keys that both products have."""

    method: Method = "auto"
    bounds: Bounds = "physical"
    quantiles: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = (0.1, 0.5, 0.9)
    solver: Solver = "admm"
    rho: float = Field(default=1.0, gt=0)
    """The step of `single-rho` and `fast-admm`, as a multiple of 1 / (mean plant variance)."""
    shrinkage: float = Field(default=0.1, ge=0, le=1)
    """How far `mint-shrink` pulls the covariance towards its diagonal."""
    max_rounds: int | None = Field(default=None, ge=10, le=1000, strict=True)
    scenarios: int = Field(default=0, ge=0, le=1000, strict=True)
    """How many trajectories each node draws for each issue."""

    @property
    def most_rounds(self) -> int:
        """How many sums of deltas a plant answers in one run. Each tells more of its bounds."""
        return self.max_rounds or (40 if self.solver == "admm" else 300)

    @field_validator("quantiles")
    @classmethod
    def _sorted(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted({round(level, 8) for level in levels}))


class Neighbours(Section):
    """The keys that both products' signals have."""

    block: Duration = 30 * DAY
    forgetting: float = Field(default=0.95, gt=0, le=1)
    """The weight of each block relative to the next."""
    within: tuple[Name, ...] = ("total",)
    """The disjoint groups that each get a VAR of their own."""


class DayAhead(Neighbours, Reconciliation):
    """An issue at each gate, for the next local delivery days."""

    gate: tuple[Duration, ...] = Field(default=(12 * HOUR,), min_length=1, max_length=8)
    """How long before the first delivery day each is made, the earliest first."""
    days: int = Field(default=1, ge=1, le=7, strict=True)
    latest_errors: bool = Field(default=True, strict=True)
    """Whether nodes correct their forecasts by the errors that are known at the gate."""
    signals: Literal["single", "none"] = "single"

    @property
    def repeats(self) -> bool:
        """Whether an interval is forecast by more than one issue."""
        return len(self.gate) * self.days > 1

    @field_validator("gate", mode="before")
    @classmethod
    def _one_or_many(cls, gate: Any) -> Any:
        if isinstance(gate, list | tuple):
            return gate
        parse_duration(gate)  # So that the error names the key, and no place in a list.
        return [gate]

    @field_validator("gate")
    @classmethod
    def _within_a_day(cls, gates: tuple[int, ...]) -> tuple[int, ...]:
        if max(gates) - min(gates) >= DAY:
            raise ValueError("the gates must be within 24 hours. Use `days` to look further ahead")
        return tuple(sorted(set(gates), reverse=True))

    @field_serializer("gate")
    def _as_written(self, gates: tuple[int, ...]) -> str | list[str]:
        written = [format_duration(gate) for gate in gates]
        return written if len(written) > 1 else written[0]


class Intraday(Neighbours, Reconciliation):
    """One issue at every step, for the next `horizons` steps."""

    horizons: int = Field(default=6, ge=1, le=288, strict=True)
    lags: int = Field(default=2, ge=1, le=48, strict=True)
    penalty: Penalty = "lasso"
    estimator: Estimator = "admm"
    solve_at: Literal["holders", "coordinator"] = "holders"
    signals: Literal["single", "per-horizon", "none"] = "single"
    dither: float | None = Field(default=None, ge=0, le=0.2)
    """The standard deviation of each plant's noise, as a share of its capacity.

    By default it is in proportion to the plant's errors.
    """
    veil: float | None = Field(default=None, ge=0, le=0.5)
    """The same for the noise on its series in the VARs. Only a guarded federation has it."""


def counted_dither(dither: float | None) -> float:
    """Per unit, to compare two settings. Dither that follows the errors is about half a percent."""
    return 0.005 if dither is None else dither
