"""What the groups' base forecasts were in past runs, from which their errors follow.

A group that is a plain sum has no model to give it quantiles, so it learns them from its plants'
summed forecasts. MinT takes its covariance from the gaps.
"""

from dataclasses import dataclass

import numpy as np

from sumcast.arrays import Floats, Ints
from sumcast.config.federation import Federation
from sumcast.schedule import Batch
from sumcast.state.shelf import Shelf, Stored
from sumcast.state.store import Store

MOST_ISSUES = {"day-ahead": 730, "intraday": 2160}


@dataclass(frozen=True)
class PastForecasts:
    """Rows that were delivered before a fit."""

    issued: Ints
    slots: Ints
    ahead: Ints
    sums: Floats
    """The sum of each group's plants' base forecasts in MW, shape (rows, groups)."""
    gaps: Floats
    """Each group's own base forecast less that sum. NaN where it had no usable one."""


@dataclass(frozen=True, kw_only=True, eq=False)
class PastRun(Stored):
    """One run's part of that. It is per unit of capacity, so it outlasts changes of roster."""

    groups: list[str]
    fit: int
    """The time of the models that made it."""
    rows: Ints
    """Shape (3, rows): the issue time, the slot and the place within the issue."""
    sums: Floats
    gaps: Floats

    def by_group(self, values: Floats, groups: tuple[str, ...]) -> Floats:
        """`sums` or `gaps` with a column for each of `groups`. NaN for one that is newer."""
        found = np.full((len(values), len(groups)), np.nan)
        for place, name in enumerate(groups):
            if name in self.groups:
                found[:, place] = values[:, self.groups.index(name)]
        return found


def past_runs(store: Store, product: str) -> Shelf[PastRun]:
    """A product's runs and rehearsals."""
    return Shelf(store, f"past/{product}", PastRun.from_record)


def remember(
    store: Store, federation: Federation, batch: Batch, fit: int, sums: Floats, gaps: Floats
) -> None:
    """Add a run, unless it was rehearsed. `sums` and `gaps` are as in `PastForecasts`."""
    shelf = past_runs(store, batch.product)
    if shelf.overlapping(batch.first, batch.last):
        return
    capacity = federation.hierarchy.group_capacity
    run = PastRun(
        first=batch.first,
        last=batch.last,
        groups=list(federation.hierarchy.groups),
        fit=fit,
        rows=np.stack([batch.issued, batch.slots, batch.ahead]),
        sums=sums / capacity,
        gaps=gaps / capacity,
    )
    shelf.put(run)


def recall(store: Store, federation: Federation, product: str, at: int) -> PastForecasts:
    """The latest rows that had been delivered by the time `at`, from models no newer than it."""
    tree = federation.hierarchy
    grid = federation.grid
    between_issues = grid.step * (grid.per_day if product == "day-ahead" else 1)
    since = at - min(MOST_ISSUES[product] * between_issues, federation.history)
    runs = [run for run in past_runs(store, product).overlapping(since, at) if run.fit <= at]

    no_rows = np.empty((3, 0), dtype=np.int64)
    no_values = np.empty((0, len(tree.groups)))
    issued, slots, ahead = np.hstack([no_rows, *(run.rows for run in runs)])
    sums = np.vstack([no_values, *(run.by_group(run.sums, tree.groups) for run in runs)])
    gaps = np.vstack([no_values, *(run.by_group(run.gaps, tree.groups) for run in runs)])

    kept = (issued >= since) & (slots < grid.slot(at))
    if product == "intraday" and federation.intraday:
        kept &= ahead < federation.intraday.horizons  # An earlier roster may have had more.
    return PastForecasts(
        issued=issued[kept],
        slots=slots[kept],
        ahead=ahead[kept],
        sums=sums[kept] * tree.group_capacity,
        gaps=gaps[kept] * tree.group_capacity,
    )
