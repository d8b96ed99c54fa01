"""What the groups' forecasts were in past runs, from which their errors follow.

A group's band is learnt from these, and so is the merit of its own forecast against the plain sum
of its plants'. MinT takes its covariance from the gaps between the two.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.schedule import Batch, Schedule
from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.grid import DAY
from sumcast.forecast.rows import ForecastRows
from sumcast.state.shelf import Shelf, Stored
from sumcast.state.store import Store

MOST_ISSUES = {"day-ahead": 730, "intraday": 2160}
"""How many past issues the groups learn from: two years of days, and 90 days of hours. It bounds
the time and memory of a run."""
_FORMER_RUNS = 7 * DAY
"""How far back to look for a run that forecast the same days. None reaches further ahead."""


@dataclass(frozen=True)
class PastForecasts:
    """Rows of runs. The last five have the shape (rows, groups), with NaN for a newer group."""

    issued: Ints
    slots: Ints
    ahead: Ints
    sums: Floats
    """The sum of each group's plants' base forecasts in MW."""
    gaps: Floats
    """Each group's own base forecast less that sum. NaN where it had no usable one."""
    forecasts: Floats
    """What was published, in MW. For a rehearsal, the sums."""
    degraded: Bools
    """Where a group's own forecast fell back, or it had stand-ins."""
    inflation: Floats
    """How many times the usual error was to be expected."""

    def rows(self, which: Bools) -> "PastForecasts":
        """Some of the rows."""
        return PastForecasts(*(getattr(self, field.name)[which] for field in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence["PastForecasts"], groups: int) -> "PastForecasts":
        """The rows of all the parts."""
        whole = np.empty(0, dtype=np.int64)
        real = np.empty((0, groups))
        parts = [cls(whole, whole, whole, real, real, real, real.astype(bool), real), *parts]
        return cls(
            *(np.concatenate([getattr(p, each.name) for p in parts]) for each in fields(cls))
        )

    def of_group(self, group: int, mw: Floats) -> ForecastRows:
        """One group's column of `sums` or `forecasts`, as a node's models take it."""
        column = mw[:, group]
        found = ForecastRows(
            slots=self.slots,
            ahead=self.ahead,
            alone=column,
            informed=column,
            fallback=self.degraded[:, group],
            inflation=self.inflation[:, group],
            stopped=np.zeros(len(column)),
        )
        return found.rows(np.isfinite(column))


@dataclass(frozen=True, kw_only=True, eq=False)
class PastRun(Stored):
    """One run's rows as stored. Power is per unit of capacity, so it outlasts changes of roster."""

    groups: list[str]
    fit: int
    """The time of the models that made it."""
    rows: Ints
    """Shape (3, rows): the issue time, the slot and the place within the issue."""
    sums: Floats
    gaps: Floats
    forecasts: Floats | None = None
    """Format 1 has neither this nor those that follow."""
    degraded: Bools | None = None
    doubt: Floats | None = None
    """The rows' inflation, under its name on disk."""
    cells: list[list[str]] | None = None
    """For each cell, the groups that it is in."""
    cell_sums: Floats | None = None
    """The sums of each cell's base forecasts: shape (rows, cells)."""

    def by_cell(self, federation: Federation) -> Floats:
        """`cell_sums` with a column for each of the federation's cells. NaN for a newer one."""
        cells = [list(cell.groups) for cell in federation.hierarchy.cells]
        found = np.full((self.rows.shape[1], len(cells)), np.nan)
        for place, cell in enumerate(self.cells or ()):
            if cell in cells and self.cell_sums is not None:
                found[:, cells.index(cell)] = self.cell_sums[:, place]
        return found

    def under(self, federation: Federation) -> PastForecasts:
        """In MW, with a column for each of the federation's groups."""
        tree = federation.hierarchy
        places = [self.groups.index(name) if name in self.groups else -1 for name in tree.groups]
        capacity = np.where(np.array(places) < 0, np.nan, tree.group_capacity)
        forecasts = self.sums if self.forecasts is None else self.forecasts
        degraded = np.zeros(self.sums.shape, bool) if self.degraded is None else self.degraded
        inflation = np.ones(self.sums.shape) if self.doubt is None else self.doubt
        issued, slots, ahead = self.rows
        return PastForecasts(
            issued=issued,
            slots=slots,
            ahead=ahead,
            sums=self.sums[:, places] * capacity,
            gaps=self.gaps[:, places] * capacity,
            forecasts=forecasts[:, places] * capacity,
            degraded=degraded[:, places],
            inflation=inflation[:, places],
        )


def past_runs(store: Store, product: str) -> Shelf[PastRun]:
    """A product's runs and rehearsals."""
    return Shelf(store, f"past/{product}", PastRun.from_record)


def remember(
    store: Store, federation: Federation, batch: Batch, fit: int, rows: PastForecasts, cells: Floats
) -> None:
    """Store a run for later ones to learn from, unless its issues are stored already.

    Args:
        store: The coordinator's store.
        federation: The federation that made the run.
        batch: The run's issues.
        fit: The time of the models that made it.
        rows: The groups' forecasts, in MW.
        cells: The cells' base forecasts in MW, shape (rows, cells).
    """
    shelf = past_runs(store, batch.product)
    if shelf.overlapping(batch.first, batch.last):
        return
    capacity = federation.hierarchy.group_capacity
    run = PastRun(
        first=batch.first,
        last=batch.last,
        groups=list(federation.hierarchy.groups),
        fit=fit,
        rows=np.stack([rows.issued, rows.slots, rows.ahead]),
        sums=rows.sums / capacity,
        gaps=rows.gaps / capacity,
        forecasts=rows.forecasts / capacity,
        degraded=rows.degraded,
        doubt=rows.inflation,
        cells=[list(cell.groups) for cell in federation.hierarchy.cells],
        cell_sums=cells / federation.hierarchy.cell_capacity,
    )
    shelf.put(run)


def former_cells(store: Store, federation: Federation, batch: Batch) -> Floats:
    """The cells' newest base forecasts from before a batch, per unit: shape (rows, cells)."""
    cells = len(federation.hierarchy.cells)
    found = np.full((len(batch), cells), np.nan)
    for run in past_runs(store, batch.product).overlapping(
        batch.first - _FORMER_RUNS, batch.first - 1
    ):
        issued, slots, _ = run.rows
        newest = {slot: row for row, slot in enumerate(slots.tolist()) if issued[row] < batch.first}
        rows = np.array([newest.get(slot, -1) for slot in batch.slots.tolist()])
        found[rows >= 0] = run.by_cell(federation)[rows[rows >= 0]]
    return found


def runs_before(store: Store, federation: Federation, product: str, at: int) -> list[PastRun]:
    """The latest runs that began by the time `at`, from models no newer than it."""
    runs = past_runs(store, product).overlapping(oldest_issue(federation, product, at), at)
    return [run for run in runs if run.fit <= at]


def oldest_issue(federation: Federation, product: str, at: int) -> int:
    """The time before which runs no longer count, at the time `at`."""
    grid = federation.grid
    between_issues = grid.step * (grid.per_day if product == "day-ahead" else 1)
    return at - min(MOST_ISSUES[product] * between_issues, federation.history)


def latest_rows(
    federation: Federation, product: str, at: int, parts: Sequence[PastForecasts]
) -> PastForecasts:
    """Those rows of some runs that were issued before the time `at`, and not too long before."""
    past = PastForecasts.joined(parts, len(federation.hierarchy.groups))
    kept = (past.issued >= oldest_issue(federation, product, at)) & (past.issued < at)
    return past.rows(kept & still_forecast(Schedule.of(federation, product), past.ahead))


def still_forecast(schedule: Schedule, ahead: Ints) -> Bools:
    """Which past rows are of a horizon that is still issued. An earlier roster may have more."""
    return ahead < (schedule.horizons or np.inf)


def recall(store: Store, federation: Federation, product: str, at: int) -> PastForecasts:
    """The latest rows whose intervals had ended by the time `at`, from models no newer than it."""
    runs = runs_before(store, federation, product, at)
    past = latest_rows(federation, product, at, [run.under(federation) for run in runs])
    return past.rows(past.slots < federation.grid.slot(at))
