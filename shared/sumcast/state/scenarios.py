"""Stored scenarios. They have a shelf of their own, as they dwarf the forecasts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.core.grid import iso
from sumcast.state.forecasts import Forecasts
from sumcast.state.shelf import Shelf, Stored
from sumcast.state.store import Store

COLUMNS = ("product", "issued", "time", "node", "scenario", "mw")


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenarios(Stored):
    """Equally likely trajectories of some nodes, for the rows of one run."""

    product: str
    nodes: list[str]
    issued: Ints
    times: Ints
    mw: Floats
    """Shape (nodes, rows, scenarios)."""

    @classmethod
    def beside(cls, forecasts: Forecasts, mw: Floats) -> Self:
        """Those for the nodes and rows of these forecasts."""
        return cls(
            first=int(forecasts.issued[0]),
            last=int(forecasts.issued[-1]),
            product=forecasts.product,
            nodes=list(forecasts.nodes),
            issued=forecasts.issued,
            times=forecasts.times,
            mw=mw,
        )

    def save(self, store: Store) -> None:
        """Store them as one record."""
        shelf(store, self.product).put(self)

    def issue(self, at: int) -> Self:
        """The rows of one issue."""
        rows = self.issued == at
        return replace(self, issued=self.issued[rows], times=self.times[rows], mw=self.mw[:, rows])

    def rows(self) -> Iterator[dict[str, Any]]:
        """Plain values, by time, node and scenario. Scenarios count from 0."""
        for row, pair in enumerate(np.column_stack([self.issued, self.times]).tolist()):
            times = [iso(time) for time in pair]
            for node, values in zip(self.nodes, self.mw[:, row].tolist(), strict=True):
                for number, mw in enumerate(values):
                    yield dict(zip(COLUMNS, (self.product, *times, node, number, mw), strict=True))


def shelf(store: Store, product: str) -> Shelf[Scenarios]:
    """A product's scenarios, by the times of their issues."""
    return Shelf(store, f"scenarios/{product}", Scenarios.from_record)


def of_issue(store: Store, product: str, at: int) -> Scenarios | None:
    """Those of the issue at this time, if it has any."""
    return next((run.issue(at) for run in shelf(store, product).overlapping(at, at)), None)
