"""Day-ahead with several gates or days: one model for each lead, on the same base model."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from sumcast.config.schedule import Batch, Schedule
from sumcast.core.series import Series
from sumcast.forecast.day_ahead import Blur, DayAheadModel
from sumcast.forecast.rows import ForecastRows
from sumcast.inputs.table import NodeData


class Leads:
    """Each lead has its own weather runs, latest errors and credit for the signal."""

    def __init__(self, schedule: Schedule, make: Callable[[Schedule], DayAheadModel]):
        self._leads = [(day, lead, make(lead)) for day, lead in schedule.leads]
        self.first = self._leads[0][2]
        """That of the first gate and the first day."""

    def forecast(
        self, batch: Batch, data: NodeData, signal: Series | None = None, blur: Blur | None = None
    ) -> ForecastRows:
        """The rows of a batch. A signal is made at the first gate, for the first day only."""
        if len(self._leads) == 1:
            return self.first.forecast(batch.slots, data, signal, blur)
        parts = []
        places = []
        left = np.ones(len(batch), dtype=bool)
        for day, lead, model in self._leads:
            if (own := left & (lead.known_at(batch.slots) == batch.issued)).any():
                parts.append(model.forecast(batch.slots[own], data, None if day else signal, blur))
                places.append(np.flatnonzero(own))
                left &= ~own
        rows = reduce(ForecastRows.followed_by, parts).rows(np.argsort(np.concatenate(places)))
        return replace(rows, ahead=batch.ahead)

    def past(
        self, start: int, stop: int, data: NodeData, signal: Series | None = None
    ) -> ForecastRows:
        """Every lead's rows of the ended slots from `start` up to `stop`."""
        grid = data.grid
        parts = []
        for day, _, model in self._leads:
            rows = model.past(start, stop, data, None if day else signal)
            ahead = rows.slots - grid.first_slots(grid.days(rows.slots) - day)
            parts.append(replace(rows, ahead=ahead))
        return reduce(
            ForecastRows.followed_by, [part for part in parts if len(part.slots)] or parts[:1]
        )
