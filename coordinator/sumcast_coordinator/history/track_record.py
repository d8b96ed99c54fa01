"""What the groups' earlier rows say about a run: the merit of their forecasts, and their bands."""

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.schedule import Batch
from sumcast.core.arrays import Floats
from sumcast.core.recent import Recent
from sumcast.core.series import Series
from sumcast.forecast.pipeline import NodeModel
from sumcast.forecast.rows import ForecastRows
from sumcast.reconcile.merit import merit
from sumcast.state.store import Store
from sumcast_coordinator.history.past_errors import (
    PastForecasts,
    latest_rows,
    oldest_issue,
    past_runs,
)

_HORIZON_EDGES = (1, 2, 4, 8, 16, 48)
"""A group's forecast is judged apart at these ranges of intraday horizons."""


class Archive:
    """The past runs. Each is read from the store once, since a stored one never changes."""

    def __init__(self, store: Store, federation: Federation):
        self._store = store
        self._federation = federation
        self._runs: dict[str, dict[tuple[int, int], tuple[int, PastForecasts]]] = {}
        """By product and span: the time of the run's models, and its rows."""
        self._days: Recent[tuple[str, int, int], PastForecasts] = Recent(2)

    def before(self, batch: Batch, fit: int) -> PastForecasts:
        """At least the rows that were delivered on the days before the batch's first issue."""
        grid = self._federation.grid
        key = (batch.product, grid.slot(batch.first) // grid.per_day, fit)
        # Rows count once their day has ended. A longer batch also needs those of its first day.
        found = self._days.get(key) if batch.first == batch.last else None
        return found or self._days.put(key, self._issued_before(batch.product, batch.first))

    def _issued_before(self, product: str, at: int) -> PastForecasts:
        federation = self._federation
        shelf = past_runs(self._store, product)
        known = self._runs.get(product, {})
        runs = self._runs[product] = {}
        for span in shelf.spans(oldest_issue(federation, product, at), at):
            if span in known:
                runs[span] = known[span]
            elif run := shelf.get(*span):
                runs[span] = (run.fit, run.under(federation))
        parts = [rows for fit, rows in runs.values() if fit <= at]
        return latest_rows(federation, product, at, parts)


class TrackRecord:
    """One run beside those before it. In a backtest, a run's rows learn from its earlier ones."""

    def __init__(
        self,
        federation: Federation,
        batch: Batch,
        earlier: PastForecasts,
        actual: dict[str, Series],
    ):
        self._groups = federation.hierarchy.groups
        self._grid = federation.grid
        self._batch = batch
        self._earlier = earlier
        self._actual = actual

    def merits(self, rows: PastForecasts) -> Floats:
        """The share of each group's gap that should move its sum: shape (rows, groups)."""
        past = PastForecasts.joined([self._earlier, rows], len(self._groups))
        by_horizon = self._batch.product == "intraday"
        pools, past_pools = (
            np.searchsorted(_HORIZON_EDGES, each.ahead * by_horizon, side="right")
            for each in (rows, past)
        )
        day = self._grid.slots(rows.issued) // self._grid.per_day
        past_day = past.slots // self._grid.per_day
        merits = np.zeros(rows.gaps.shape)
        for g in np.flatnonzero(np.isfinite(rows.gaps).any(axis=0)):
            error = self._actual[self._groups[g]].at(past.slots) - past.sums[:, g]
            # A stand-in's error is no measure of what the plants themselves can do.
            error[past.degraded[:, g]] = np.nan
            for pool in np.unique(pools):
                own = pools == pool
                alike = past_pools == pool
                merits[own, g] = merit(
                    rows.gaps[own, g], day[own], past.gaps[alike, g], error[alike], past_day[alike]
                )
        return merits

    def quantiles(self, rows: PastForecasts, group: int, model: NodeModel) -> Floats:
        """A group's calibrated quantiles in MW, shape (rows, levels)."""

        def past(start: int, stop: int) -> ForecastRows:
            every = PastForecasts.joined([self._earlier, rows], len(self._groups))
            within = every.rows((every.slots >= start) & (every.slots < stop))
            return within.of_group(group, within.forecasts)

        batch = self._batch
        own = rows.of_group(group, rows.forecasts)
        spread = model.spread(batch, own, past, self._actual[self._groups[group]])
        errors = model.errors[batch.product]
        return errors.quantiles(own.informed, batch.slots, errors.classes(batch), spread)
