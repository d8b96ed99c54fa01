"""Published forecasts, in the one form in which agents and the coordinator store them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.core.grid import iso
from sumcast.core.text import quantile_column
from sumcast.state import outbox
from sumcast.state.shelf import Shelf, Stored
from sumcast.state.store import EVER, Store

if TYPE_CHECKING:
    import pandas as pd

Whose = str
"""A node's own "forecasts", the coordinator's "stand-ins", or a revision that was replaced."""
FEDERATED_STATUSES = ("ok", "fallback", "unreconciled", "estimated")
STATUSES = (*FEDERATED_STATUSES, "alone")
OK, FALLBACK, UNRECONCILED, ESTIMATED, ALONE = range(5)
PRODUCTS = ("day-ahead", "intraday")
COLUMNS = ("product", "issued", "time", "node", "base_mw", "forecast_mw", "status")


@dataclass(frozen=True, kw_only=True, eq=False)
class _StoredForecasts(Stored):
    """`Forecasts` on disk, where the shelf's name gives the product."""

    nodes: list[str]
    levels: list[float]
    issued: Ints
    times: Ints
    base: Floats
    forecast: Floats
    status: Ints
    quantiles: Floats

    def of(self, product: str) -> "Forecasts":
        return Forecasts(product, **{name: getattr(self, name) for name in self._layout()})


@dataclass(frozen=True)
class Forecasts:
    """The forecasts of some nodes for the rows of one run."""

    product: str
    nodes: Sequence[str]
    levels: Sequence[float]
    issued: Ints
    times: Ints
    base: Floats
    """(nodes, rows), as are `forecast` and `status`."""
    forecast: Floats
    status: Ints
    """Places in `STATUSES`."""
    quantiles: Floats
    """(nodes, rows, levels)"""

    def save(self, store: Store, whose: Whose = "forecasts") -> None:
        """Store the run's forecasts as one record, and have them delivered."""
        content = {name: getattr(self, name) for name in _StoredForecasts._layout()}
        content |= {"nodes": list(self.nodes), "levels": list(self.levels)}
        record = _StoredForecasts(first=int(self.issued[0]), last=int(self.issued[-1]), **content)
        _shelf(store, self.product, whose).put(record)
        if whose == "forecasts":
            outbox.post(store, self.product, record.first, record.last)

    def issue(self, at: int) -> "Forecasts":
        """The rows of one issue."""
        rows = self.issued == at
        return replace(
            self,
            issued=self.issued[rows],
            times=self.times[rows],
            base=self.base[:, rows],
            forecast=self.forecast[:, rows],
            status=self.status[:, rows],
            quantiles=self.quantiles[:, rows],
        )

    def frame(self) -> "pd.DataFrame":
        """One row for each node and row, with times in seconds."""
        import pandas as pd

        count = len(self.nodes)
        values = (
            self.product,
            np.tile(self.issued, count),
            np.tile(self.times, count),
            np.repeat(np.array(self.nodes, dtype=object), len(self.times)),
            self.base.ravel(),
            self.forecast.ravel(),
            np.array(STATUSES, dtype=object)[self.status.ravel()],
        )
        columns = dict(zip(COLUMNS, values, strict=True))
        for q, level in enumerate(self.levels):
            columns[quantile_column(level)] = self.quantiles[..., q].ravel()
        return pd.DataFrame(columns)

    def rows(self) -> Iterator[dict[str, Any]]:
        """The same as plain values, by time and then node. Times are ISO 8601; gaps are None."""
        names = [*COLUMNS, *map(quantile_column, self.levels)]
        base = np.where(np.isnan(self.base), None, self.base).T.tolist()  # type: ignore[call-overload]
        by_row = (
            each.swapaxes(0, 1).tolist() for each in (self.forecast, self.status, self.quantiles)
        )
        for issued, time, *numbers in zip(
            self.issued.tolist(), self.times.tolist(), base, *by_row, strict=True
        ):
            when = (self.product, iso(issued), iso(time))
            for node, alone, mw, status, band in zip(self.nodes, *numbers, strict=True):
                yield dict(
                    zip(names, (*when, node, alone, mw, STATUSES[status], *band), strict=True)
                )


def stored(
    store: Store, product: str, first: int = -EVER, last: int = EVER, whose: Whose = "forecasts"
) -> list[Forecasts]:
    """The runs that hold an issue from `first` to `last`, oldest first."""
    return [each.of(product) for each in _shelf(store, product, whose).overlapping(first, last)]


def remove(store: Store, product: str, last: int, whose: Whose) -> None:
    """Remove the run whose last issue is at this time."""
    _shelf(store, product, whose).remove(last)


def latest(store: Store, product: str) -> list[Forecasts]:
    """The run with the newest issue, if there is one."""
    return [each.of(product) for each in _shelf(store, product, "forecasts").newest()]


def _shelf(store: Store, product: str, whose: Whose) -> Shelf[_StoredForecasts]:
    return Shelf(store, f"{whose}/{product}", _StoredForecasts.from_record)
