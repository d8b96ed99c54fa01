"""The intraday regression: least squares with forgetting, for each horizon.

Its *prior* is the base model's forecast plus the last departure from it, fading with the horizon.
It learns a correction to that prior, so it is sensible before it has learnt anything. Each horizon
has two models, one alone and one with the neighbour signals.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from sumcast.core.arrays import Floats, Ints, zero_gaps
from sumcast.core.grid import HOUR
from sumcast.forecast.anomalies import Anomalies, Window
from sumcast.forecast.expected_output import ExpectedOutput
from sumcast.forecast.inputs import ForecastInputs, NeighbourSignals
from sumcast.forecast.regimes import LOOK_BACK, Regimes
from sumcast.forecast.rows import ForecastRows
from sumcast.forecast.stops import likely_stopped
from sumcast.forecast.uncertainty.error_inflation import ErrorInflation
from sumcast.var.rls import RecursiveLeastSquares, learnt_in_steps

MEMORY = 16_000
"""The rows over which a row's weight fades to 1/e. Some 40 coefficients need about that many."""
ISSUES_KEPT = 2160
"""How many earlier issues are kept, to judge the signal and the band by: 90 days, if hourly."""
_RIDGE = 0.3
"""In squared anomalies. It holds the correction near zero for the first few days."""
_PRIOR_FADE = 3 * HOUR
"""In the prior, the last departure from the base model falls to 1/e in this time."""
_PRIOR_FADE_WITHOUT_WEATHER = 12 * HOUR
"""The same where that departure is all there is to go on."""
_SIGNALS_OF_LATE = 6
"""How many of the latest issues' signals are averaged into one feature."""


@dataclass(frozen=True, eq=False)
class _DailyFit:
    """Least squares that takes in each row, and solves for new coefficients as a UTC day begins."""

    sums: RecursiveLeastSquares
    coefficients: Floats

    @classmethod
    def begin(cls, features: int) -> "_DailyFit":
        return cls(RecursiveLeastSquares(features, 1, 1 - 1 / MEMORY, _RIDGE), np.zeros(features))

    def through(
        self, features: Floats, wanted: Floats, start: int, issues: range, per_day: int
    ) -> tuple["_DailyFit", Floats]:
        """Learn rows in order, and predict the last of them, one for each of `issues`.

        Row i has its target in the slot `start` + i, and is learnt once that slot has ended.
        """
        days = np.arange(issues[0] // per_day, issues[-1] // per_day + 1) * per_day
        ended = slice(issues[-1] - start)
        stops = (days[days > start] - start).tolist()
        sums, solved = learnt_in_steps(self.sums, features[ended], wanted[ended, None], stops)
        # A day that had begun by `start` goes on with the coefficients that it had.
        by_day = np.vstack([self.coefficients, solved[:, :, 0]])[-len(days) :]
        of_issue = by_day[(np.arange(issues.start, issues.stop) - days[0]) // per_day]
        predicted = np.einsum("if,if->i", features[-len(issues) :], of_issue)
        return _DailyFit(sums, by_day[-1].copy()), predicted


@dataclass(frozen=True, eq=False)
class Regression:
    """A stage: the models of each horizon, and the issues that they have made."""

    anomalies: Anomalies
    inflation: ErrorInflation
    lags: int
    has_weather: bool
    first_target: int
    """No slot before this one is learnt."""
    learnt_to: int | None = None
    """The first slot that the models have not seen."""
    models: Mapping[tuple[int, bool], _DailyFit] = field(default_factory=dict)
    """By horizon, and by whether the model has the signals."""
    issued: ForecastRows = field(default_factory=ForecastRows.empty)
    """Whole issues, one at each slot. Their `informed` takes the signals at their word."""

    def learn(
        self, until: int, inputs: ForecastInputs, expected: ExpectedOutput, keep_from: int
    ) -> Self:
        """Learn each slot that ends by the time `until`, and make an issue as each begins.

        The issues from the slot `keep_from` on are kept, and `ISSUES_KEPT` before those.
        """
        last = inputs.data.grid.slot(until)
        keep_from = min(keep_from, last)
        start = self.learnt_to
        if start is None:  # There is no need to replay the time before the first output.
            begins = inputs.output.start if len(inputs.output.values) else keep_from
            start = min(max(begins, self.first_target), keep_from)
        issues = range(max(start, keep_from - ISSUES_KEPT), last + 1)
        models, made = self._run(start, issues, inputs, expected)
        made_at = self.issued.slots - self.issued.ahead
        earlier = self.issued.rows((made_at >= keep_from - ISSUES_KEPT) & (made_at < issues[0]))
        issued = ForecastRows.joined([earlier, made])
        return replace(self, learnt_to=last, models=models, issued=issued)

    def _run(
        self, start: int, issues: range, inputs: ForecastInputs, expected: ExpectedOutput
    ) -> tuple[dict[tuple[int, bool], _DailyFit], ForecastRows]:
        """Learn the slots from `start` up to the last of `issues`, and make those on the way."""
        grid = inputs.data.grid
        horizons = self.anomalies.schedule.horizons
        # `now` and `targets` below are places in the window, which begins at the slot `origin`.
        origin = start - horizons - self.lags - LOOK_BACK // grid.step
        slots = np.arange(origin, issues[-1] + horizons)
        window = self.anomalies.window(origin, issues[-1] + horizons, inputs, expected)
        regimes = Regimes.of(window, grid.step)
        actual = inputs.free_output(slots) / inputs.data.site.capacity_mw
        actual[slots < self.first_target] = np.nan
        cells = [zero_gaps(part.at(slots) - window.usual) for part in inputs.data.parts]
        begun = slots[slots <= issues[-1]]
        running = ~likely_stopped(expected.stopped(begun, begun))
        models = {}

        def correction(key: tuple[int, bool], features: Floats, wanted: Floats) -> Floats:
            model = self.models.get(key) or _DailyFit.begin(features.shape[1])
            models[key], predicted = model.through(features, wanted, start, issues, grid.per_day)
            return predicted

        made = slice(-len(issues), None)
        alone, informed = np.empty((2, len(issues), horizons))
        for h in range(horizons):
            # One row for each issue, from the one whose target is `start` to the last.
            now = np.arange(start - h, issues.stop) - origin
            targets = now + h
            scale = window.scale[targets, None]
            prior, linear = self._prior_and_linear_terms(window, cells, now, h)
            features = np.column_stack([linear, *regimes.columns(now - 1, targets)])
            features[:, linear.shape[1] :] *= scale
            # A row is learnt only by day, and only if the plant was running and measured.
            teaches = window.measured[now - 1] & running[now] & ~window.night[targets]
            wanted = np.where(teaches, actual[targets] - prior, np.nan)
            alone[:, h] = informed[:, h] = prior[made] + correction((h, False), features, wanted)
            if inputs.signals.intraday:
                # This model also learns from rows with no signal. So it gets the linear terms a
                # second time, as changes that apply only where one came.
                came = np.isfinite(inputs.signals.intraday[h].at(now + origin))
                signals = self._signal_terms(inputs.signals, now + origin, h, scale[:, 0])
                shared = features.shape[1]
                features = np.hstack([features, linear, signals])
                features[~came, shared:] = 0
                with_signals = prior[made] + correction((h, True), features, wanted)
                informed[:, h] = np.where(came[made], with_signals, alone[:, h])
            del features  # Or two horizons' would be in memory at once.
        return models, self._rows(issues, alone, informed, window, inputs, expected)

    def _rows(
        self,
        issues: range,
        alone: Floats,
        informed: Floats,
        window: Window,
        inputs: ForecastInputs,
        expected: ExpectedOutput,
    ) -> ForecastRows:
        """From forecasts per unit, of shape (issues, horizons). `window` ends with their last."""
        data = inputs.data
        horizons = alone.shape[1]
        now = np.repeat(np.arange(issues.start, issues.stop), horizons)
        ahead = np.tile(np.arange(horizons), len(issues))
        slots = now + ahead
        origin = slots[-1] + 1 - len(window.night)
        by_day = ~window.night[slots - origin]
        stopped = expected.stopped(slots, now)

        def in_mw(per_unit: Floats) -> Floats:
            mw = data.site.capacity_mw * np.clip(per_unit.ravel() * by_day, 0, 1) * (1 - stopped)
            return data.within_limits(mw, slots, data.grid.times(now))

        no_weather = window.fallback[slots - origin]
        fallback = (no_weather | ~window.measured[now - 1 - origin]) & by_day
        blindness = expected.baseline.blindness(slots, data, no_weather)
        late = data.age(now, self.anomalies.usual.base.forecaster.night)
        inflation = self.inflation.of(blindness, ahead + 1, late)
        return ForecastRows(
            slots, ahead, in_mw(alone), in_mw(informed), fallback, inflation, stopped
        )

    def _prior_and_linear_terms(
        self, window: Window, cells: list[Floats], now: Ints, h: int
    ) -> tuple[Floats, Floats]:
        """Per unit, for the issues at the places `now`. `cells` are a group's cells' anomalies."""
        schedule = self.anomalies.schedule
        targets = now + h
        departure = window.power - window.weather
        columns = [np.ones(len(now)), *(departure[now - lag] for lag in range(1, self.lags + 1))]
        columns += [cell[now - 1] for cell in cells]
        if self.has_weather:
            # The forecast for the slot after the last horizon may come from a run not yet issued.
            offsets = {-2, -1, h - 1, h, min(h + 1, schedule.horizons - 1)}
            columns += [window.weather[now + offset] for offset in sorted(offsets)]
        fade = _PRIOR_FADE if self.has_weather else _PRIOR_FADE_WITHOUT_WEATHER
        lasting = np.exp(-(h + 1) * schedule.grid.step / fade)
        anomaly = window.weather[targets] + departure[now - 1] * lasting
        scale = window.scale[targets]
        return window.usual[targets] + scale * anomaly, np.column_stack(columns) * scale[:, None]

    def _signal_terms(self, signals: NeighbourSignals, now: Ints, h: int, scale: Floats) -> Floats:
        """Both products' signals as features, for the issues at the slots `now`."""
        signal = signals.intraday[h]
        # With the signals of the issues before, the model can also use their change.
        latest, before = signal.at(now), signal.at(now - 1)
        before = np.where(np.isnan(before), latest, before)
        of_late = zero_gaps(signal.at(now[:, None] - np.arange(_SIGNALS_OF_LATE))).mean(axis=1)
        foretold = np.zeros((3, len(now)))
        if signals.day_ahead and signals.gates:
            grid = signals.gates.grid
            targets = now + h
            slots = np.stack([now - 1, targets, grid.first_slots(grid.days(targets)) - 1])
            known = signals.gates.known_at(slots.ravel()).reshape(3, -1) <= grid.times(now)
            # Where the target's gate is still to come, the end of the day before stands in.
            known[2] &= ~known[1]
            foretold = zero_gaps(signals.day_ahead.at(slots)) * known
        return np.column_stack([latest * scale, before * scale, of_late * scale, *foretold])
