"""All of a node's models as of one time.

They follow from the data alone, so they are fitted again after a restart and never stored.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.plant import Inputs, PlantInputs
from sumcast.config.schedule import Batch, Schedule
from sumcast.core.arrays import Floats, Ints
from sumcast.core.series import Series
from sumcast.forecast.anomalies import Anomalies
from sumcast.forecast.day_ahead import DayAheadModel
from sumcast.forecast.day_ahead_series import Outlook
from sumcast.forecast.intraday import IntradayModel
from sumcast.forecast.leads import Leads
from sumcast.forecast.level import Level
from sumcast.forecast.neighbour_signal import NOTHING, Heard
from sumcast.forecast.rows import ForecastRows
from sumcast.forecast.uncertainty.calibration import Calibration, Past
from sumcast.forecast.uncertainty.error_model import ErrorModel
from sumcast.inputs.table import NodeData
from sumcast.models.features import DAYS_FOR_SEASONS
from sumcast.models.forecaster import Forecaster
from sumcast.protocol.kinds import intraday_of

_ERROR_ISSUES = 4320
"""How many of the latest intraday issues the error statistics come from."""


@dataclass(frozen=True)
class Issue:
    """A node's own part of a run."""

    base: ForecastRows
    recent_error: Floats
    """For each row, the RMSE in MW of the latest such forecasts alone. It shrinks in a stop."""
    past: Past
    """The node's earlier rows, by which its band is calibrated."""


class NodeModel:
    """The base forecasts of a plant or a group, and the statistics of their errors."""

    def __init__(
        self,
        federation: Federation,
        inputs: Inputs,
        data: NodeData,
        at: int,
        products: Collection[str],
        signals: Heard = NOTHING,
        least_rows: int = 0,
    ):
        """Fit `products` on what was known at `at`, or on nothing if that is under `least_rows`."""
        grid = federation.grid
        self._federation = federation
        self._is_plant = isinstance(inputs, PlantInputs)
        self._now = grid.slot(at)
        start = grid.slot(at - federation.history)
        history = data.training(start, self._now)
        if np.isfinite(history.values).sum() < least_rows:
            history = Series(history.start, np.full(len(history.values), np.nan))
        self.history = history
        """The measurements that the models were fitted on."""
        self.forecaster = Forecaster(data.site, grid, inputs.model, inputs.model_options)
        slots = self.history.slots
        # Day-ahead comes first if it is on. One weather model serves both products, and learns from
        # runs as old as those it will be given at that lead.
        longest_lead = Schedule.of(federation, next(iter(federation.products)))
        outages = data.outages(start, self._now)
        self.forecaster.fit(self.history, data.drivers, longest_lead.known_at(slots), outages)
        self.errors: dict[str, ErrorModel] = {}
        self.errors_alone: dict[str, ErrorModel] = {}
        """The same without the signal, so they owe nothing to the coordinator. No quantiles."""
        self.calibrations: dict[str, Calibration] = {}
        self.level: Level | None = None
        parts = (self.history, data, self._now)
        self.outlook: Outlook | None = None
        """A plant's part in the day-ahead signal, if the federation has that."""
        if federation.day_ahead and "day-ahead" in products:
            schedule = Schedule.of(federation, "day-ahead")
            by_forests = self._is_plant and data.site.kind == "pv" and bool(data.drivers.weather)
            settings = federation.day_ahead
            self.day_ahead = Leads(
                schedule,
                lambda lead: DayAheadModel(
                    self.forecaster, lead, *parts, settings, with_context=by_forests
                ),
            )
            first_lead = self.day_ahead.first
            if self._is_plant and settings.signals != "none":
                self.outlook = Outlook(first_lead, self.forecaster, schedule, history, data)
            self.level = first_lead.level
            self.learn_errors("day-ahead", self.day_ahead.past(history.start, history.stop, data))
            self.errors_alone["day-ahead"] = self.errors["day-ahead"]
        if federation.intraday and "intraday" in products:
            schedule = Schedule.of(federation, "intraday")
            self.anomalies = Anomalies(self.forecaster, schedule, *parts)
            self.intraday = self.new_intraday()
            self.level = self.anomalies.level
            # Intraday errors come from replaying recent issues, each before its target is learnt.
            first = min(max(self.history.start, self._now - _ERROR_ISSUES), self._now - 1)
            replayed = self.intraday.forecast(first, self._now - 1, data, signals)
            self.learn_errors("intraday", replayed)
            self.errors_alone["intraday"] = self._errors(schedule, replayed, replayed.alone)

    def new_intraday(self) -> IntradayModel:
        """An intraday model that has learnt nothing yet."""
        federation = self._federation
        day_ahead = Schedule.of(federation, "day-ahead") if federation.day_ahead else None
        return IntradayModel(self.anomalies, intraday_of(federation), day_ahead)

    def learn_errors(self, product: str, past: ForecastRows) -> None:
        """Base a product's error statistics on these out-of-sample forecasts."""
        schedule = Schedule.of(self._federation, product)
        settings = self._federation.products[schedule.product]
        # A group's scenarios are sums of its cells', so only a plant draws its own.
        scenarios = settings.scenarios if self._is_plant else 0
        errors = self._errors(schedule, past, past.informed, settings.quantiles, scenarios)
        self.errors[product] = errors
        days = np.unique(
            self.history.slots[np.isfinite(self.history.values)] // schedule.grid.per_day
        )
        self.calibrations[product] = Calibration(
            errors,
            schedule.grid.per_day,
            self._now,
            by_horizon=product == "intraday",
            new_season=self.forecaster.site.kind == "pv" and 0 < len(days) < DAYS_FOR_SEASONS,
        )

    def issue(self, batch: Batch, data: NodeData, signals: Heard = NOTHING) -> Issue:
        """Forecast each row from what was known at its issue. Rows in the history are held out."""
        errors = self.errors_alone[batch.product]
        if batch.product == "day-ahead":
            base = self.day_ahead.forecast(batch, data, signals.day_ahead)
            error = np.sqrt(errors.variance[errors.classes(batch)])
            return Issue(
                base, error, partial(self.day_ahead.past, data=data, signal=signals.day_ahead)
            )
        first, last = data.grid.slots([batch.first, batch.last]).tolist()
        self.anomalies.level.catch_up(data)
        issued = self.intraday.with_earlier(first, last, data, signals)
        own = slice(-len(batch), None)
        return Issue(
            issued.rows(own),
            (self.intraday.recent_error(issued, data) * (1 - issued.stopped))[own],
            lambda start, stop: issued.rows((issued.slots >= start) & (issued.slots < stop)),
        )

    def spread(self, batch: Batch, rows: ForecastRows, past: Past, actual: Series) -> Floats:
        """What to stretch the band of each of the batch's `rows` by: shape (2, rows)."""
        if not self.errors[batch.product].has_band:
            return np.ones((2, len(batch)))
        now = self._federation.grid.slots(batch.issued)
        return self.calibrations[batch.product].spread(rows, now, past, actual)

    def estimate(self, slots: Ints, data: NodeData) -> Floats:
        """The MW to expect in each slot, from what was known as it began."""
        known_at = data.grid.times(slots)
        mw = self.forecaster.predict(slots, known_at, data.drivers, data.measured).mw
        if self.level:
            mw = mw * self.level.ratio(data, slots) * (1 - self.level.stopped(data, slots, slots))
        return np.clip(mw, 0, data.ceiling(slots, known_at))

    def _errors(
        self,
        schedule: Schedule,
        past: ForecastRows,
        forecast: Floats,
        levels: Sequence[float] = (),
        scenarios: int = 0,
    ) -> ErrorModel:
        """From the ordinary rows, if they make a week."""
        ordinary = ~past.fallback & (past.stopped < 0.5)
        measured = np.isfinite(self.history.at(past.slots))
        if len(np.unique(past.slots[ordinary & measured])) >= 7 * schedule.grid.per_day:
            forecast = np.where(ordinary, forecast, np.nan)
        rows = (past.slots, past.ahead, forecast, past.context)
        return ErrorModel(self.forecaster, schedule, levels, self.history, *rows, scenarios)
