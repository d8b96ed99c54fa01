"""The groups' scenarios. They are drawn for the cells and added up, so nothing new is shared."""

from collections.abc import Sequence

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.schedule import Batch, Schedule
from sumcast.core.arrays import Floats, Ints
from sumcast.core.series import Series
from sumcast.forecast.uncertainty.error_model import ErrorModel
from sumcast.forecast.uncertainty.scenarios import Shuffle
from sumcast.models.forecaster import Drivers, Forecaster
from sumcast.models.site import Site
from sumcast_coordinator.history.past_errors import PastRun, still_forecast


class CellScenarios:
    """Each cell's quantiles, joined over cells and hours as the errors of past issues were."""

    def __init__(
        self, federation: Federation, product: str, runs: Sequence[PastRun], output: list[Series]
    ):
        """`output` has each cell's history per unit, up to the time of the fit."""
        self._tree = tree = federation.hierarchy
        schedule = Schedule.of(federation, product)
        count = federation.products[schedule.product].scenarios
        slots, ahead, forecasts = _by_cell(federation, schedule, runs)
        self._models = []
        for cell, history, forecast in zip(tree.cells, output, forecasts.T, strict=True):
            site = Site(federation.kind_of(cell.plants), 1.0)
            # The error model needs a forecaster only to know the nights and the clear sky.
            daylight = Forecaster(site, federation.grid, None, {})
            daylight.fit(history, Drivers(), federation.grid.times(history.slots))
            self._models.append(
                ErrorModel.fit(daylight, schedule, (), history, slots, ahead, forecast, None, count)
            )
        actual = np.column_stack([history.at(slots) for history in output])
        self._shuffle = Shuffle.fit(schedule, slots, ahead, actual - forecasts)

    def of_groups(self, batch: Batch, cells: Floats, inflation: Floats) -> Floats:
        """Draw each group's scenarios for a batch of issues.

        Args:
            batch: The issues.
            cells: The cells' reconciled forecasts in MW, shape (rows, cells).
            inflation: How many times its usual error to expect of each group, shape (rows, groups).

        Returns:
            MW, shape (groups, rows, scenarios).
        """
        tree = self._tree
        values = []
        for cell, model in enumerate(self._models):
            spread = inflation[:, tree.cell_membership[:, cell] > 0].max(axis=1)
            share = cells[:, cell] / tree.cell_capacity[cell]
            values.append(model.equally_likely(share, batch, np.stack([spread, spread])))
        drawn = self._shuffle.arrange(np.stack(values), batch.slots, batch.ahead)
        mw = np.tensordot(tree.cell_membership * tree.cell_capacity, drawn, axes=1)
        return np.asarray(np.minimum(mw, tree.group_capacity[:, None, None]))


def _by_cell(
    federation: Federation, schedule: Schedule, runs: Sequence[PastRun]
) -> tuple[Ints, Ints, Floats]:
    """Each past row's slot and place, and its base forecasts per unit: shape (rows, cells)."""
    rows = np.hstack([np.empty((3, 0), dtype=np.int64), *(run.rows for run in runs)])
    nothing = np.empty((0, len(federation.hierarchy.cells)))
    forecasts = np.vstack([nothing, *(run.by_cell(federation) for run in runs)])
    _, slots, ahead = rows
    kept = still_forecast(schedule, ahead)
    return slots[kept], ahead[kept], forecasts[kept]
