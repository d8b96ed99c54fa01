"""One node's pipeline, fitted as of one time. The package's `__init__` shows its steps.

    pipeline = Pipeline.fit(settings, inputs, at)       # slow: once for each time of fit
    issue = pipeline.issue(batch, inputs)               # quick: at each issue, on the newest inputs
    stretch = pipeline.stretch(batch, issue.rows, issue.past, inputs.output)
    errors = pipeline.errors[batch.product]
    quantiles = errors.quantiles(
        issue.rows.informed, batch.slots, errors.classes(batch), stretch, issue.rows.context
    )

A pipeline follows from the inputs alone, so it is never stored. A restarted node fits it again.
A running node must do the same if the history before the fit changes. `issue` does not check that:
its caller asks `same_history`, through `sumcast.system.fits.Refitter`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sumcast.config.schedule import Batch
from sumcast.core.arrays import Floats, Ints
from sumcast.core.series import Series
from sumcast.forecast.base_model import BaseFit
from sumcast.forecast.cache import Cache
from sumcast.forecast.day_ahead import DayAheadProduct
from sumcast.forecast.inputs import ForecastInputs, PipelineSettings
from sumcast.forecast.intraday import IntradayProduct
from sumcast.forecast.neighbour_signal import DayAheadSeries
from sumcast.forecast.rows import ForecastRows, Issue, Past
from sumcast.forecast.uncertainty.calibration import Calibration, Outcomes
from sumcast.forecast.uncertainty.error_model import ErrorModel
from sumcast.inputs.table import NodeData

_LEAST_ORDINARY_DAYS = 7
"""With fewer days of ordinary rows than this, errors are learnt from fallbacks and stops too."""


@dataclass(frozen=True, eq=False)
class Pipeline:
    """The forecasts of a plant or a group, and the statistics of their errors."""

    settings: PipelineSettings
    base: BaseFit
    cache: Cache
    day_ahead: DayAheadProduct | None = None
    intraday: IntradayProduct | None = None
    day_ahead_series: DayAheadSeries | None = None
    """A plant's part in the day-ahead signal, if the federation has that."""
    errors: Mapping[str, ErrorModel] = field(default_factory=dict)
    """By product: the errors from which its band comes. Intraday they are those of the informed
    forecast. Day-ahead they are those alone, and the calibration makes up the difference."""
    errors_alone: Mapping[str, ErrorModel] = field(default_factory=dict)
    """The errors of the node's own model, without any signal. No other node has a say in them, so
    they are safe to size a plant's noise by. They also weigh a group's forecast."""

    @classmethod
    def fit(cls, settings: PipelineSettings, inputs: ForecastInputs, at: int) -> "Pipeline":
        """Learn from what was known at the time `at`. Later inputs are not read."""
        data = inputs.data
        inputs = replace(inputs, feedback=None)
        base = BaseFit.fit(settings, data, at)
        cache = Cache(at)
        pipeline = cls(settings, base, cache)
        errors_alone = {}
        if settings.day_ahead and "day-ahead" in settings.products:
            day_ahead = DayAheadProduct.fit(base, settings, data, cache)
            has_signal = settings.is_plant and settings.day_ahead.signals != "none"
            series = DayAheadSeries.fit(day_ahead, data) if has_signal else None
            pipeline = replace(pipeline, day_ahead=day_ahead, day_ahead_series=series)
            pipeline = pipeline.with_errors("day-ahead", day_ahead.replay(inputs))
            errors_alone["day-ahead"] = pipeline.errors["day-ahead"]
        if "intraday" in settings.products:
            intraday = IntradayProduct.fit(base, settings, data, cache)
            replayed = intraday.replay(inputs)
            pipeline = replace(pipeline, intraday=intraday).with_errors("intraday", replayed)
            errors_alone["intraday"] = pipeline._errors("intraday", replayed, replayed.alone)
        return replace(pipeline, errors_alone=errors_alone)

    def same_history(self, one: ForecastInputs, other: ForecastInputs) -> bool:
        """Whether two sets of inputs agree on all that a fit as of this time reads."""
        # The last issues that a fit replays reach beyond it.
        horizons = (
            self.settings.intraday.horizons if self.intraday and self.settings.intraday else 0
        )
        return one.same_until(other, self.base.at, horizons * one.data.grid.step)

    def issue(self, batch: Batch, inputs: ForecastInputs) -> Issue:
        """Forecast each row from what was known at its issue time.

        An issue before the fit is as near to that as the fit allows. Its base model has held the
        row's part of the history out, but the later steps were fitted on all of it.
        """
        product = self.day_ahead if batch.product == "day-ahead" else self.intraday
        assert product, "the pipeline was not fitted for this product"
        return product.issue(batch, inputs)

    def stretch(self, batch: Batch, rows: ForecastRows, past: Past, actual: Series) -> Floats:
        """What to stretch the band of each of a batch's `rows` by, below and above the median.

        It is the whole factor: the calibration, times the row's `inflation`.

        Args:
            batch: The issues.
            rows: Their rows.
            past: The rows before them. The more often their bands missed, the wider the new ones.
            actual: The output in MW.

        Returns:
            Shape (2, rows).
        """
        errors = self.errors[batch.product]
        if not errors.has_band:
            return np.ones((2, len(batch)))
        grid = self.base.forecaster.grid
        begun = Calibration.begin(errors, self.base)
        outcomes = Outcomes(past(*begun.slots_to_learn(batch.last)), actual, grid)
        calibration = self.cache.learnt(
            errors, outcomes, batch.last, lambda: begun, lambda each, t: each.learn(t, outcomes)
        )
        return calibration.stretch(rows, grid.slots(batch.issued))

    def with_errors(self, product: str, past: ForecastRows) -> "Pipeline":
        """The same pipeline, with a product's band based on these out-of-sample forecasts.

        A group's published forecast is close to the sum of its plants', so it uses those sums.
        """
        settings = self.settings.day_ahead if product == "day-ahead" else self.settings.intraday
        assert settings
        # A group's scenarios are sums of its cells', so only a plant draws its own.
        scenarios = settings.scenarios if self.settings.is_plant else 0
        errors = self._errors(product, past, past.informed, settings.quantiles, scenarios)
        return replace(self, errors={**self.errors, product: errors})

    def base_forecast(self, batch: Batch, inputs: ForecastInputs) -> Floats:
        """MW from the base model alone, before any later step."""
        drivers = inputs.data.drivers
        return self.base.forecaster.predict(batch.slots, batch.issued, drivers, inputs.output).mw

    def estimate(self, slots: Ints, data: NodeData) -> Floats:
        """MW to fill gaps in the measurements with, from what was known as each slot began."""
        known_at = data.grid.times(slots)
        mw = self.base.forecaster.predict(slots, known_at, data.drivers, data.measured).mw
        if product := self.intraday or self.day_ahead:
            expected = product.expected(int(known_at.max()), data)
            mw = mw * expected.ratio(slots) * (1 - expected.stopped(slots, slots))
        return np.clip(mw, 0, data.ceiling(slots, known_at))

    def _errors(
        self,
        product: str,
        past: ForecastRows,
        forecast: Floats,
        levels: Sequence[float] = (),
        scenarios: int = 0,
    ) -> ErrorModel:
        schedule = self.settings.schedules[product]
        history = self.base.history
        telling = past.ordinary & np.isfinite(history.at(past.slots))
        if len(np.unique(past.slots[telling])) >= _LEAST_ORDINARY_DAYS * schedule.grid.per_day:
            forecast = np.where(past.ordinary, forecast, np.nan)
        rows = (past.slots, past.ahead, forecast, past.context)
        return ErrorModel.fit(self.base.forecaster, schedule, levels, history, *rows, scenarios)
