"""What the groups' earlier rows say about a run: the merit of their forecasts, and their bands."""

from collections.abc import Hashable, Mapping

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.schedule import Batch
from sumcast.core.arrays import Floats
from sumcast.core.recent import Recent
from sumcast.core.series import Series
from sumcast.forecast.pipeline import Pipeline
from sumcast.forecast.trust import group_weight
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
        self._joined: Recent[Hashable, PastForecasts] = Recent(2)

    def before(self, batch: Batch) -> PastForecasts:
        """At least the rows that were delivered on the days before the batch's first issue."""
        federation = self._federation
        grid = federation.grid
        product = batch.product
        at = batch.first
        # Rows count once their day has ended, so all the single issues of a day need the same ones.
        if batch.first == batch.last:
            at = grid.time(grid.slot(at) // grid.per_day * grid.per_day)
        shelf = past_runs(self._store, product)
        known = self._runs.get(product, {})
        runs = self._runs[product] = {}
        for span in shelf.spans(oldest_issue(federation, product, at), at - 1):
            if span in known:
                runs[span] = known[span]
            elif run := shelf.get(*span):
                runs[span] = (run.fit, run.under(federation))
        parts = {span: rows for span, (fit, rows) in runs.items() if fit <= batch.first}
        key = (product, at, *parts)
        return self._joined.get(key) or self._joined.put(
            key, latest_rows(federation, product, at, list(parts.values()))
        )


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
                merits[own, g] = group_weight(
                    rows.gaps[own, g], day[own], past.gaps[alike, g], error[alike], past_day[alike]
                )
        return merits

    def quantiles(self, rows: PastForecasts, pipelines: Mapping[str, Pipeline]) -> Floats:
        """The groups' calibrated quantiles in MW: shape (groups, rows, levels)."""
        batch = self._batch
        every = PastForecasts.joined([self._earlier, rows], len(self._groups))
        found = []
        for g, name in enumerate(self._groups):
            own, past = (each.of_group(g, each.forecasts) for each in (rows, every))
            stretch = pipelines[name].stretch(batch, own, past.between, self._actual[name])
            errors = pipelines[name].errors[batch.product]
            found.append(
                errors.quantiles(own.informed, batch.slots, errors.classes(batch), stretch)
            )
        return np.stack(found)
