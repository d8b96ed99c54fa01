"""The record of a backtest, as the simulation hands it over."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sumcast.config.federation import Federation
from sumcast.config.products import Product
from sumcast.core.series import Series
from sumcast.state.scenarios import Scenarios


@dataclass(frozen=True)
class RunSummary:
    """One reconciliation, of a batch of issues."""

    product: Product
    first_issue: int
    rounds: int
    converged: bool
    residuals: list[float]
    """One for each round."""
    seconds: float
    notes: list[str]


@dataclass(frozen=True)
class BacktestResult:
    """Everything that the result files are made from. Times are UTC seconds and power is MW."""

    federation: Federation
    synthetic: bool
    engine: str
    settings: dict[str, Any]
    """Ready for JSON."""
    forecasts: pd.DataFrame
    """product, issued, time, node, base_mw, forecast_mw, status, each quantile, and best_mw."""
    actuals: Mapping[str, Series]
    """For every node, history included."""
    runs: list[RunSummary]
    influence: pd.DataFrame | None
    """The last fit's summed |VAR coefficients|: helped plants by helping plants."""
    ledger: pd.DataFrame
    """plant, kind, recipient, messages, bytes: what left each plant."""
    seconds: dict[str, float]
    """By phase."""
    notes: list[str]
    """Warnings and reasons that the user should read."""
    alone: bool = False
    """Whether the plants were too few to federate, so that there is no gain to show."""
    scenarios: Callable[[], Iterable[Scenarios]] = tuple
    """Reads them a run and a node at a time, as a year of them may not fit in memory."""

    @property
    def nodes(self) -> tuple[str, ...]:
        """The groups and then the plants: the order of every table and array of results."""
        return self.federation.hierarchy.groups + self.federation.hierarchy.plants

    @property
    def all_notes(self) -> list[str]:
        """The backtest's notes and its runs', each once."""
        return list(dict.fromkeys(self.notes + [note for run in self.runs for note in run.notes]))

    def plant_rows(self, product: str) -> pd.DataFrame:
        """The node and status of each of the plants' forecasts."""
        rows = self.forecasts[["product", "node", "status"]]
        is_plant = rows["node"].isin(self.federation.hierarchy.plants)
        return rows[(rows["product"] == product) & is_plant]

    @property
    def bytes_by_plant(self) -> "pd.Series[int]":
        """All that each plant sent."""
        sent = self.ledger.groupby("plant", observed=True)["bytes"].sum()
        return sent.reindex(self.federation.hierarchy.plants, fill_value=0).astype("int64")
