"""Past openings by group. Plain sums get their quantiles from them, and MinT its covariance."""

from dataclasses import dataclass

import numpy as np

from sumcast.arrays import Floats, Ints
from sumcast.config.federation import Federation
from sumcast.schedule import Batch
from sumcast.state.store import Record, Store

MOST_ISSUES = {"day-ahead": 730, "intraday": 2160}


@dataclass(frozen=True)
class Past:
    """Rows that were delivered before a fit."""

    issued: Ints
    slots: Ints
    ahead: Ints
    sums: Floats
    """The sum of each group's plants' base forecasts, shape (rows, groups)."""
    gaps: Floats
    """Each group's own base forecast less that sum. NaN where it had no usable one."""


def past_shelf(product: str) -> str:
    """Where a product's past is kept."""
    return f"past/{product}"


def remember(
    store: Store, federation: Federation, batch: Batch, fit: int, sums: Floats, gaps: Floats
) -> None:
    """Add a run to the past, unless it was rehearsed. Per unit, it outlasts changes of roster."""
    if store.overlapping(past_shelf(batch.product), batch.first, batch.last):
        return
    note = {"groups": federation.hierarchy.groups, "fit": fit}
    capacity = federation.hierarchy.group_capacity
    rows = np.stack([batch.issued, batch.slots, batch.ahead])
    arrays = {"rows": rows, "sums": sums / capacity, "gaps": gaps / capacity}
    store.put(past_shelf(batch.product), Record.of(batch.first, batch.last, note, arrays))


def recall(store: Store, federation: Federation, product: str, at: int) -> Past:
    """The latest rows that had been delivered by the time `at`, from models no newer than it."""
    groups, grid = federation.hierarchy.groups, federation.grid
    period = grid.step * (grid.per_day if product == "day-ahead" else 1)
    since = at - min(MOST_ISSUES[product] * period, federation.history)
    parts = [np.empty((0, 3 + 2 * len(groups)))]
    for record in store.overlapping(past_shelf(product), since, at):
        if record.note["fit"] <= at:
            held, rows = record.note["groups"], record.arrays["rows"].T
            places = [held.index(name) if name in held else len(held) for name in groups]
            lacking = np.full((len(rows), 1), np.nan)
            values = (np.hstack([record.arrays[k], lacking])[:, places] for k in ("sums", "gaps"))
            parts.append(np.hstack([rows, *values]))
    table = np.vstack(parts)
    table = table[(table[:, 0] >= since) & (table[:, 1] < grid.slot(at))]
    if product == "intraday" and federation.intraday:
        table = table[table[:, 2] < federation.intraday.horizons]
    issued, slots, ahead = table[:, :3].T.astype(np.int64)
    sums, gaps = (each * federation.hierarchy.group_capacity for each in np.hsplit(table[:, 3:], 2))
    return Past(issued, slots, ahead, sums, gaps)
