"""The intraday forecast: the regression's, with the neighbour signal as far as that has helped."""

from dataclasses import dataclass, replace

import numpy as np

from sumcast.config.schedule import Batch
from sumcast.core.arrays import Floats, zero_gaps
from sumcast.forecast.anomalies import Anomalies
from sumcast.forecast.base_model import BaseFit, Baseline, Hindcast, UsualOutput
from sumcast.forecast.cache import Cache
from sumcast.forecast.expected_output import ExpectedOutput
from sumcast.forecast.inputs import ForecastInputs, PipelineSettings
from sumcast.forecast.regression import ISSUES_KEPT, MEMORY, Regression
from sumcast.forecast.rows import ForecastRows, Issue
from sumcast.forecast.trust import intraday_signal_weight, sum_of_ended
from sumcast.forecast.uncertainty.error_inflation import ErrorInflation
from sumcast.inputs.table import NodeData

_ISSUES_REPLAYED = 4320
"""How many issues before a fit its error statistics come from: half a year, if hourly."""
_ERROR_MEMORY = 300
"""The issues over which an error's weight in the recent error fades to 1/e."""
_FIRST_ERROR = 0.1
"""The error to assume before any is known, per unit. It counts as one row."""


@dataclass(frozen=True, eq=False)
class IntradayProduct:
    """The stages of the intraday forecast as they begin, and the cache that takes them on."""

    baseline: Baseline
    regression: Regression
    cache: Cache

    @classmethod
    def fit(
        cls, base: BaseFit, settings: PipelineSettings, data: NodeData, cache: Cache
    ) -> "IntradayProduct":
        """Learn from the history of `base`."""
        assert settings.intraday
        schedule = settings.schedules["intraday"]
        usual = UsualOutput.of_history(base)
        has_weather = bool(data.drivers.files)
        baseline = Hindcast.of_history(base, schedule, data) if has_weather else usual
        regression = Regression(
            anomalies=Anomalies(usual, schedule),
            inflation=ErrorInflation.fit(base, baseline.from_weather),
            lags=settings.intraday.lags,
            has_weather=has_weather,
            first_target=_first_replayed(base) - MEMORY,
        )
        return cls(baseline, regression, cache)

    def expected(self, until: int, data: NodeData) -> ExpectedOutput:
        """The base forecasts, stops and level at the time `until`."""
        return self._expected(until, ForecastInputs(data))

    def issue(self, batch: Batch, inputs: ForecastInputs) -> Issue:
        """Forecast each row from what was known at its issue."""
        first, last = inputs.data.grid.slots([batch.first, batch.last]).tolist()
        issued, recent_error = self._issues(first, last, inputs)
        own = slice(-len(batch), None)
        return Issue(issued.rows(own), issued.between, (recent_error * (1 - issued.stopped))[own])

    def replay(self, inputs: ForecastInputs) -> ForecastRows:
        """The last issues before the fit, each made before its target was learnt."""
        base = self.baseline.base
        first = _first_replayed(base)
        issued = self._issues(first, base.now - 1, inputs)[0]
        return issued.rows(issued.slots - issued.ahead >= first)

    def _issues(self, first: int, last: int, inputs: ForecastInputs) -> tuple[ForecastRows, Floats]:
        """The issues at the slots `first` to `last`, after the earlier ones that judge them.

        With them comes each row's recent error, which is an RMSE in MW.
        """
        data = inputs.data
        grid = data.grid
        base = self.baseline.base
        # The signal and the band are judged on `ISSUES_KEPT` issues before this anchor, and on all
        # since. It moves once a day, so the band's calibration need not be redone at each issue.
        # The later days of a long batch thus look further back than single issues would.
        midnight = int(grid.first_slots(grid.days(np.array([first])))[0])
        anchor = min(first, max(base.now, midnight))

        until = grid.time(last)
        expected = self.expected(until, data)
        if inputs.feedback:
            fed_back = self._expected(until, ForecastInputs(data, feedback=inputs.feedback))
            expected = replace(fed_back, level=expected.level)
        schedule = self.regression.anomalies.schedule
        issued = self.cache.learnt(
            ("regression", bool(inputs.feedback)),
            inputs,
            until,
            lambda: self.regression,
            lambda regression, time: regression.learn(time, inputs, expected, keep_from=anchor),
            ahead=schedule.horizons * grid.step,
            resume_by=grid.time(first),
        ).issued
        # A checkpoint may hold more, also from before the node had any output.
        begins = min(inputs.output.start, first) if len(inputs.output.values) else first
        issued = issued.rows(issued.slots - issued.ahead >= max(anchor - ISSUES_KEPT, begins))

        telling = issued.ordinary & ~base.forecaster.night(issued.slots)
        errors = np.where(telling, inputs.output.at(issued.slots) - issued.alone, np.nan)
        errors = errors.reshape(-1, schedule.horizons)
        squares = sum_of_ended(zero_gaps(errors) ** 2, _ERROR_MEMORY)
        count = sum_of_ended(np.isfinite(errors) * 1.0, _ERROR_MEMORY)
        recent_error = np.sqrt((squares + (_FIRST_ERROR * base.capacity) ** 2) / (count + 1))
        if (pull := issued.informed - issued.alone).any():
            weight = intraday_signal_weight(errors, pull.reshape(errors.shape), recent_error)
            issued = replace(issued, informed=issued.alone + weight.ravel() * pull)
        return issued, recent_error.ravel()

    def _expected(self, until: int, inputs: ForecastInputs) -> ExpectedOutput:
        def begin() -> ExpectedOutput:
            expected = ExpectedOutput.begin(self.baseline, inputs)
            return replace(expected, level=None) if inputs.feedback else expected

        return self.cache.learnt(
            ("expected output", bool(inputs.feedback)),
            inputs,
            max(until, self.baseline.base.at),
            begin,
            lambda expected, time: expected.learn(time, inputs),
            ahead=self.baseline.reach,
        )


def _first_replayed(base: BaseFit) -> int:
    return min(max(base.history.start, base.now - _ISSUES_REPLAYED), base.now - 1)
