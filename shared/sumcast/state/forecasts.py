"""Published forecasts, in the one form in which agents and the coordinator store them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.core.grid import iso
from sumcast.core.text import csv_table, quantile_column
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
BEST = "best_mw"
"""The column of a plant's best forecast. It comes last, after however many quantiles there are."""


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
    best: Floats | None = None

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
    best: Floats | None = None
    """(nodes, rows): a plant's forecast with no noise, which is for its owner only. None at the
    coordinator, and for a run that a release before 0.3.0 began."""

    @property
    def best_or_gaps(self) -> Floats:
        """`best`, or NaN throughout if there is none."""
        return np.full(self.forecast.shape, np.nan) if self.best is None else self.best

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
            best=None if self.best is None else self.best[:, rows],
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
        return pd.DataFrame(columns | {BEST: self.best_or_gaps.ravel()})

    def rows(self, *, with_best: bool = False) -> Iterator[dict[str, Any]]:
        """The same as plain values, by time and then node. Times are ISO 8601; gaps are None.

        Rows may leave the node, so they have the best forecast only if the caller asks for it.
        """
        names = [*COLUMNS, *map(quantile_column, self.levels)]
        further = self.quantiles
        if with_best:
            names.append(BEST)
            further = _none_for_gaps(np.dstack([further, self.best_or_gaps]))
        arrays = (_none_for_gaps(self.base), self.forecast, self.status, further)
        by_row = (each.swapaxes(0, 1).tolist() for each in arrays)
        for issued, time, *numbers in zip(
            self.issued.tolist(), self.times.tolist(), *by_row, strict=True
        ):
            when = (self.product, iso(issued), iso(time))
            for node, alone, mw, status, rest in zip(self.nodes, *numbers, strict=True):
                yield dict(
                    zip(names, (*when, node, alone, mw, STATUSES[status], *rest), strict=True)
                )


def as_csv(runs: Iterable[Forecasts], *, with_best: bool) -> str:
    """The rows of these runs as one table."""
    rows = (row for run in runs for row in run.rows(with_best=with_best))
    return csv_table(COLUMNS, rows, last=[BEST] if with_best else [])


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


def _none_for_gaps(values: Floats) -> Any:
    return np.where(np.isnan(values), None, values)  # type: ignore[call-overload]


def _shelf(store: Store, product: str, whose: Whose) -> Shelf[_StoredForecasts]:
    return Shelf(store, f"{whose}/{product}", _StoredForecasts.from_record)
