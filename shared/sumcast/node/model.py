"""All of a node's models as of one time.

They follow from the data alone, so they are fitted again after a restart and never stored.
"""

from collections.abc import Collection, Sequence

import numpy as np

from sumcast.arrays import Floats, Ints
from sumcast.config.federation import Federation
from sumcast.config.plant import Inputs
from sumcast.models.forecaster import Forecaster
from sumcast.node.anomalies import Anomalies
from sumcast.node.data import Data
from sumcast.node.errors import ErrorModel
from sumcast.node.intraday import Base, IntradayModel
from sumcast.schedule import Batch, Schedule
from sumcast.series import Series

_ERROR_ISSUES = 4320
"""How many of the latest intraday issues the error statistics come from."""


class NodeModel:
    """The base forecasts of a plant or a group, and the statistics of their errors."""

    def __init__(
        self,
        federation: Federation,
        inputs: Inputs,
        data: Data,
        at: int,
        products: Collection[str],
        signals: Sequence[Series] = (),
        least_rows: int = 0,
    ):
        """Fit `products` on what was known at `at`, or on nothing if that is under `least_rows`."""
        grid = federation.grid
        self._federation = federation
        self._now = grid.slot(at)
        history = data.training(grid.slot(at - federation.history), self._now)
        if np.isfinite(history.values).sum() < least_rows:
            history = Series(history.start, np.full(len(history.values), np.nan))
        self.history = history
        """The measurements that the models were fitted on."""
        self.forecaster = Forecaster(data.site, grid, inputs.model, inputs.model_options)
        slots = self.history.slots
        # Day-ahead comes first if it is on. One weather model serves both products, and learns from
        # runs as old as those it will be given at that lead.
        longest_lead = Schedule.of(federation, next(iter(federation.products)))
        self.forecaster.fit(self.history, data.drivers, longest_lead.known_at(slots))
        self.errors: dict[str, ErrorModel] = {}
        self.errors_alone: dict[str, ErrorModel] = {}
        """The same without the signal, so they owe nothing to the coordinator. No quantiles."""
        if "day-ahead" in products:
            self._held_out = self.forecaster.held_out()
            self.learn_errors("day-ahead", slots, np.zeros_like(slots), self._held_out.at(slots))
            self.errors_alone["day-ahead"] = self.errors["day-ahead"]
        if federation.intraday and "intraday" in products:
            schedule = Schedule.of(federation, "intraday")
            self.anomalies = Anomalies(self.forecaster, schedule, self.history, data)
            self.intraday = IntradayModel(self.anomalies, federation.intraday)
            # Intraday errors come from replaying recent issues, each before its target is learnt.
            first = min(max(self.history.start, self._now - _ERROR_ISSUES), self._now - 1)
            past = schedule.batch(grid.time(first), grid.time(self._now - 1))
            replayed = self.base(past, data, signals)
            self.learn_errors("intraday", past.slots, past.ahead, replayed.informed)
            self.errors_alone["intraday"] = ErrorModel(
                self.forecaster, schedule, (), self.history, past.slots, past.ahead, replayed.alone
            )

    def learn_errors(self, product: str, slots: Ints, ahead: Ints, forecast: Floats) -> None:
        """Base a product's error statistics on these out-of-sample forecasts."""
        schedule = Schedule.of(self._federation, product)
        levels = self._federation.products[schedule.product].quantiles
        self.errors[product] = ErrorModel(
            self.forecaster, schedule, levels, self.history, slots, ahead, forecast
        )

    def base(self, batch: Batch, data: Data, signals: Sequence[Series] = ()) -> Base:
        """Forecast each row from what was known at its issue. Rows in the history are held out."""
        if batch.product == "intraday":
            first, last = data.grid.slots([batch.first, batch.last]).tolist()
            return self.intraday.forecast(first, last, data, signals)
        found = self.forecaster.predict(batch.slots, batch.issued, data.drivers, data.measured)
        # The model has seen the rows of its history, and would flatter itself on them.
        held_out = self._held_out.at(batch.slots)
        mw = np.where(np.isnan(held_out), found.mw, held_out)
        return Base(mw, mw, found.fallback)
