"""A node's own intraday model: RLS over its lags, its weather forecast and the neighbour signal."""

import threading
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sumcast.config.products import Intraday
from sumcast.config.schedule import Schedule
from sumcast.core.arrays import Floats, Ints, zero_gaps
from sumcast.core.grid import HOUR
from sumcast.forecast.anomalies import Anomalies, Window
from sumcast.forecast.fading import fading_sum
from sumcast.forecast.neighbour_signal import NOTHING, Heard
from sumcast.forecast.regimes import LOOK_BACK, Regimes
from sumcast.forecast.rows import ForecastRows
from sumcast.inputs.table import NodeData
from sumcast.var.rls import RecursiveLeastSquares

MEMORY = 16_000
"""How many slots a new model replays."""

_FORGETTING = 1 - 1 / 16_000
_RIDGE = 0.3
_KEPT = 2160
"""How many of the latest issues are kept, to judge the signal and the bands by."""
_SIGNAL_MEMORY = 1000
_ERROR_MEMORY = 300
"""The issues over which what the signal did, and the size of errors, fade to 1/e."""
_AS_GOOD_AS_FULL = 0.85
"""The best weight is noisy and is cut off at one, so a sound signal would get too little."""
_FIRST_ERROR = 0.1
"""The error to assume before any is known, per unit. It counts as one row."""


class IntradayModel:
    """Two models for each horizon: one alone, and one with the signal.

    Both learn a correction to the weather forecast plus the fading last departure from it, so
    they are sensible before they have learnt anything. They hold nothing that cannot be replayed.
    """

    def __init__(self, anomalies: Anomalies, settings: Intraday, day_ahead: Schedule | None = None):
        """`day_ahead` says from when that product's signal is known."""
        self._anomalies = anomalies
        self._day_ahead = day_ahead
        self._lags = settings.lags
        self._horizons = settings.horizons
        self._models: dict[tuple[int, bool], _Daily] = {}
        """By horizon, and by whether the model has the signal."""
        self._next_to_learn: int | None = None
        """The first slot that the models have not seen, or None if they must start again."""
        self._missed = np.empty(0, dtype=np.int64)
        """Recent slots that had no measurement when they were due to be learnt."""
        self._issued = ForecastRows.empty()
        """The latest issues, whose `informed` takes the signal at its word."""
        self._lock = threading.Lock()

    def relearn(self) -> None:
        """Replay history at the next forecast, because signals for it have arrived."""
        self._next_to_learn = None

    def forecast(
        self, first: int, last: int, data: NodeData, signals: Heard = NOTHING
    ) -> ForecastRows:
        """Issue at each slot from `first` to `last`, learning from each measurement as it ends."""
        issued = self.with_earlier(first, last, data, signals)
        return issued.rows(slice((first - last - 1) * self._horizons, None))

    def with_earlier(self, first: int, last: int, data: NodeData, signals: Heard) -> ForecastRows:
        """The same, after the issues that came before."""
        with self._lock:
            start = self._next_to_learn
            # RLS learns in order. So a measurement that arrives late, or an issue earlier than the
            # last, means a replay.
            late = np.isfinite(data.measured.at(self._missed)).any()
            if start is None or late or not first - _KEPT <= start <= first:
                start = min(max(data.power.start, first - MEMORY), first)
                self._models.clear()
                self._issued = ForecastRows.empty()
            self._next_to_learn = None  # If the run fails, the models are left half taught.
            begin = max(start, first - _KEPT)
            made_at = self._issued.slots - self._issued.ahead
            earlier = self._issued.rows((made_at >= first - _KEPT) & (made_at < begin))
            self._issued = earlier.followed_by(self._run(start, begin, last, data, signals))
            recent = np.arange(last - 2 * data.grid.per_day, last)
            self._next_to_learn = last
            self._missed = recent[np.isnan(data.measured.at(recent))]
            return self._weigh_signal(self._issued, data)

    def recent_error(self, issued: ForecastRows, data: NodeData) -> Floats:
        """For each row of `with_earlier`: the RMSE in MW of its horizon's last forecasts alone."""
        errors = self._errors(issued, data)
        first = (_FIRST_ERROR * data.site.capacity_mw) ** 2
        squares = self._fading_sum(zero_gaps(errors) ** 2, _ERROR_MEMORY)
        count = self._fading_sum(np.isfinite(errors) * 1.0, _ERROR_MEMORY)
        return np.asarray(np.sqrt((squares + first) / (count + 1)))

    def _weigh_signal(self, issued: ForecastRows, data: NodeData) -> ForecastRows:
        """Follow the signal only as far as doing so would have lessened the latest errors."""
        pull = issued.informed - issued.alone
        if not pull.any():
            return issued
        errors = self._errors(issued, data)
        tried = np.where(np.isfinite(errors), pull, 0)
        helped = self._fading_sum(tried * zero_gaps(errors), _SIGNAL_MEMORY)
        pulled = self._fading_sum(tried**2, _SIGNAL_MEMORY)
        # The signal starts with no credit, which one typical error's worth of pull outweighs.
        best = helped / (pulled + self.recent_error(issued, data) ** 2)
        weight = np.clip(best / _AS_GOOD_AS_FULL, 0, 1)
        return replace(issued, informed=issued.alone + weight * pull)

    def _errors(self, issued: ForecastRows, data: NodeData) -> Floats:
        """Those of `alone`, in the rows that show how good it usually is. NaN in the others."""
        ordinary = ~issued.fallback & (issued.stopped < 0.5) & ~self._anomalies.night(issued.slots)
        return np.where(ordinary, data.measured.at(issued.slots) - issued.alone, np.nan)

    def _fading_sum(self, values: Floats, memory: int) -> Floats:
        """For each row, over the earlier rows of its horizon whose slots had ended by its issue."""
        by_issue = values.reshape(-1, self._horizons)
        sums = fading_sum(by_issue, np.exp(-1 / memory))
        known = np.arange(len(by_issue))[:, None] - np.arange(1, self._horizons + 1)
        return np.asarray(
            np.take_along_axis(sums, np.maximum(known, 0), axis=0) * (known >= 0)
        ).ravel()

    def _run(
        self, start: int, first: int, last: int, data: NodeData, signals: Heard
    ) -> ForecastRows:
        """Learn the slots from `start` up to `last`, and issue at `first` to `last` on the way."""
        # `issues` and `targets` below are places in the window, which begins at this slot.
        origin = start - self._horizons - self._lags - LOOK_BACK // data.grid.step
        window = self._anomalies.window(data, origin, last + self._horizons)
        regimes = Regimes(window, data.grid.step)
        slots = np.arange(origin, last + self._horizons)
        capacity = data.site.capacity_mw
        actual = data.unless_curtailed(data.measured.at(slots), slots) / capacity
        parts = [zero_gaps(part.at(slots) - window.usual) for part in data.parts]
        every_issue = np.arange(origin, last + 1)
        is_stopped = self._anomalies.level.stopped(data, every_issue, every_issue) > 0.5
        count = last + 1 - first
        shape = (count, self._horizons)
        alone = np.empty(shape)
        informed = np.empty(shape)
        fallback = np.empty(shape, dtype=bool)
        for h in range(self._horizons):
            # One row for each issue, from the one whose target is `start` to the last.
            issues = np.arange(start - h, last + 1) - origin
            targets = issues + h
            prior, linear = self._design(window, parts, issues, h, data.grid.step)
            scale = window.scale[targets, None]
            fresh = window.measured[issues - 1]
            # A row is learnt only by day, and only if the plant was working and measured.
            ordinary = fresh & ~window.night[targets] & ~is_stopped[issues]
            wanted = np.where(ordinary, actual[targets] - prior, np.nan)
            rows = (start, first, last, data.grid.per_day)
            features = np.column_stack([linear, *regimes.columns(issues - 1, targets)])
            features[:, linear.shape[1] :] *= scale
            correction = self._learn((h, False), features, wanted, *rows)
            alone[:, h] = informed[:, h] = prior[-count:] + correction
            if signals.intraday:
                # Rows without a signal still teach the regimes, so the signal's terms are changes.
                came = np.isfinite(signals.intraday[h].at(issues + origin))
                heard = self._heard(signals, issues + origin, h, scale[:, 0])
                unchanged = features.shape[1]
                features = np.hstack([features, linear, heard])
                features[~came, unchanged:] = 0
                correction = self._learn((h, True), features, wanted, *rows)
                informed[:, h] = np.where(came[-count:], prior[-count:] + correction, alone[:, h])
            del features  # Or two horizons' would be in memory at once.
            day = ~window.night[targets[-count:]]
            alone[:, h] *= day
            informed[:, h] *= day
            fallback[:, h] = (~fresh | window.fallback[targets])[-count:] & day

        now = np.repeat(np.arange(first, last + 1), self._horizons)
        ahead = np.tile(np.arange(self._horizons), count)
        stopped = self._anomalies.level.stopped(data, now + ahead, now)

        def in_mw(per_unit: Floats) -> Floats:
            mw = capacity * np.clip(per_unit.ravel(), 0, 1) * (1 - stopped)
            return data.within_limits(mw, now + ahead, data.grid.times(now))

        doubt = self._anomalies.doubt(
            data, now + ahead, ahead, window.fallback[now + ahead - origin]
        )
        return ForecastRows(
            now + ahead, ahead, in_mw(alone), in_mw(informed), fallback.ravel(), doubt, stopped
        )

    def _design(
        self,
        window: Window,
        parts: Sequence[Floats],
        issues: Ints,
        h: int,
        step: int,
    ) -> tuple[Floats, Floats]:
        """The prior forecast per unit, and the linear terms of its correction."""
        targets = issues + h
        lags = range(1, self._lags + 1)
        departure = window.power - window.weather
        columns = [np.ones(len(issues)), *(departure[issues - lag] for lag in lags)]
        columns += [part[issues - 1] for part in parts]
        # Without weather the last departure is all there is to go on, so it is trusted for longer.
        fade = 12 * HOUR
        if self._anomalies.has_weather:
            fade = 3 * HOUR
            # The forecast for the slot after the last horizon may come from a run not yet issued.
            offsets = {-2, -1, h - 1, h, min(h + 1, self._horizons - 1)}
            columns += [window.weather[issues + offset] for offset in sorted(offsets)]
        anomaly = window.weather[targets] + departure[issues - 1] * np.exp(-(h + 1) * step / fade)
        scale = window.scale[targets]
        return window.usual[targets] + scale * anomaly, np.column_stack(columns) * scale[:, None]

    def _heard(self, signals: Heard, issues: Ints, h: int, scale: Floats) -> Floats:
        """The signals as features, for the issues at these slots."""
        # With the signals of the issues before, the model can also use their change.
        latest, before = (signals.intraday[h].at(issues - lag) for lag in (0, 1))
        before = np.where(np.isnan(before), latest, before)
        of_late = zero_gaps(signals.intraday[h].at(issues[:, None] - np.arange(6))).mean(axis=1)
        columns = [latest * scale, before * scale, of_late * scale]
        foretold = np.zeros((3, len(issues)))
        if signals.day_ahead and self._day_ahead:
            grid = self._day_ahead.grid
            targets = issues + h
            slots = np.stack([issues - 1, targets, grid.first_slots(grid.days(targets)) - 1])
            known = self._day_ahead.known_at(slots.ravel()).reshape(3, -1) <= grid.times(issues)
            # Where the target's gate is still to come, the end of the day before stands in.
            known[2] &= ~known[1]
            foretold = zero_gaps(signals.day_ahead.at(slots)) * known
        return np.column_stack([*columns, *foretold])

    def _learn(
        self,
        key: tuple[int, bool],
        features: Floats,
        wanted: Floats,
        start: int,
        first: int,
        last: int,
        per_day: int,
    ) -> Floats:
        """Predict the last rows, which are those of the issues from `first` to `last`.

        Row i has the target `start` + i.
        """
        if key not in self._models:
            self._models[key] = _Daily(features.shape[1])
        model = self._models[key]
        issues = features[first - last - 1 :]
        predicted = np.empty(len(issues))
        done = 0
        for day in range(first // per_day * per_day, last + 1, per_day):
            if day > start:
                model.sums.update(features[done : day - start], wanted[done : day - start, None])
                model.solve()
                done = day - start
            today = slice(max(day - first, 0), day + per_day - first)
            predicted[today] = issues[today] @ model.coefficients
        model.sums.update(features[done : last - start], wanted[done : last - start, None])
        return predicted


class _Daily:
    """Least squares that learns each row, and changes its coefficients as each day begins."""

    def __init__(self, features: int):
        self.sums = RecursiveLeastSquares(features, 1, _FORGETTING, _RIDGE)
        self.solve()

    def solve(self) -> None:
        """Take up what was learnt."""
        self.coefficients = self.sums.coefficients[:, 0]
