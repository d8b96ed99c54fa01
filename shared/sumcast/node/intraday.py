"""A node's own intraday model: RLS over its lags, its weather forecast and the neighbour signal."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sumcast.arrays import Bools, Floats, Ints
from sumcast.config.products import Intraday
from sumcast.grid import HOUR
from sumcast.node.anomalies import Anomalies, Window
from sumcast.node.data import Data
from sumcast.series import Series
from sumcast.var.rls import RecursiveLeastSquares

MEMORY = 12_000
"""How many slots a new model replays. Older ones would be all but forgotten."""

_FORGETTING = 1 - 1 / 4000
_RIDGE = 0.1
_ROWS_TO_TRUST_A_SIGNAL = 300


@dataclass(frozen=True)
class Base:
    """A node's forecasts before reconciliation, in MW, one for each row of a batch."""

    alone: Floats
    informed: Floats
    """With the neighbour signal, where there is one."""
    fallback: Bools


class IntradayModel:
    """Two models for each horizon: one alone, and one with the signal.

    Both learn a correction to the weather forecast plus the fading last departure from it, so
    they are sensible before they have learnt anything. They hold nothing that cannot be replayed.
    """

    def __init__(self, anomalies: Anomalies, settings: Intraday):
        self._anomalies = anomalies
        self._lags = settings.lags
        self._horizons = settings.horizons
        self._models: dict[tuple[int, bool], RecursiveLeastSquares] = {}
        """By horizon, and by whether the model has the signal."""
        self._next_to_learn: int | None = None
        """The first slot that the models have not seen, or None if they must start again."""
        self._missed = np.empty(0, dtype=np.int64)
        """Recent slots that had no measurement when they were due to be learnt."""
        self._lock = threading.Lock()

    def relearn(self) -> None:
        """Replay history at the next forecast, because signals for it have arrived."""
        self._next_to_learn = None

    def forecast(self, first: int, last: int, data: Data, signals: Sequence[Series] = ()) -> Base:
        """Issue at each slot from `first` to `last`, learning from each measurement as it ends.

        `signals` is empty, or has one series for each horizon, by the slot of the issue.
        """
        with self._lock:
            start = self._next_to_learn
            # RLS learns in order. So a measurement that arrives late, or an issue earlier than the
            # last, means a replay.
            late = np.isfinite(data.measured.at(self._missed)).any()
            if start is None or late or not first - MEMORY <= start <= first:
                start = min(max(data.power.start, first - MEMORY), first)
                self._models.clear()
            self._next_to_learn = None  # If the run fails, the models are left half taught.
            base = self._run(start, first, last, data, signals)
            recent = np.arange(last - 2 * data.grid.per_day, last)
            self._next_to_learn = last
            self._missed = recent[np.isnan(data.measured.at(recent))]
            return base

    def _run(
        self, start: int, first: int, last: int, data: Data, signals: Sequence[Series]
    ) -> Base:
        """Learn the slots from `start` up to `last`, and issue at `first` to `last` on the way."""
        # `issues` and `targets` below are places in the window, which begins at this slot.
        origin = start - self._horizons - self._lags
        window = self._anomalies.window(data, origin, last + self._horizons)
        slots = np.arange(origin, last + self._horizons)
        capacity = data.site.capacity_mw
        actual = data.unless_curtailed(data.measured.at(slots), slots) / capacity
        parts = [np.nan_to_num(part.at(slots) - window.usual) for part in data.parts]
        count = last + 1 - first
        shape = (count, self._horizons)
        alone = np.empty(shape)
        informed = np.empty(shape)
        fallback = np.empty(shape, dtype=bool)
        for h in range(self._horizons):
            # One row for each issue, from the one whose target is `start` to the last.
            issues = np.arange(start - h, last + 1) - origin
            targets = issues + h
            prior, features = self._design(window, parts, issues, h, data.grid.step)
            fresh = window.measured[issues - 1]
            # A row is learnt only by day, and only if its latest lag was really measured.
            wanted = np.where(fresh & ~window.night[targets], actual[targets] - prior, np.nan)
            rows = (first - start, last - start, count)
            correction, _ = self._learn((h, False), features, wanted, *rows)
            alone[:, h] = informed[:, h] = prior[-count:] + correction
            if signals:
                # With the signal of the issue before, the model can also use its change.
                now, before = (signals[h].at(issues + origin - lag) for lag in (0, 1))
                heard = np.column_stack([now, np.where(np.isnan(before), now, before)])
                features = np.hstack([features, heard * window.scale[targets, None]])
                correction, learnt = self._learn((h, True), features, wanted, *rows)
                trusted = np.isfinite(correction) & (learnt >= _ROWS_TO_TRUST_A_SIGNAL)
                informed[trusted, h] = (prior[-count:] + correction)[trusted]
            day = ~window.night[targets[-count:]]
            alone[:, h] *= day
            informed[:, h] *= day
            fallback[:, h] = (~fresh | window.fallback[targets])[-count:] & day
        alone, informed = (capacity * np.clip(each, 0, 1) for each in (alone, informed))
        return Base(alone.ravel(), informed.ravel(), fallback.ravel())

    def _design(
        self, window: Window, parts: Sequence[Floats], issues: Ints, h: int, step: int
    ) -> tuple[Floats, Floats]:
        """The prior forecast per unit, and the features of its correction."""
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
            offsets = {-1, h - 1, h, min(h + 1, self._horizons - 1)}
            columns += [window.weather[issues + offset] for offset in sorted(offsets)]
        anomaly = window.weather[targets] + departure[issues - 1] * np.exp(-(h + 1) * step / fade)
        scale = window.scale[targets]
        return window.usual[targets] + scale * anomaly, np.column_stack(columns) * scale[:, None]

    def _learn(
        self,
        key: tuple[int, bool],
        features: Floats,
        wanted: Floats,
        known_at_first: int,
        known_at_last: int,
        count: int,
    ) -> tuple[Floats, Ints]:
        """Predict the last `count` rows, each from the rows whose targets had ended by its issue.

        Those number `known_at_first` for the first, and one more for each after it, up to
        `known_at_last`. Also returns how many rows the model had learnt at each.
        """
        if key not in self._models:
            self._models[key] = RecursiveLeastSquares(features.shape[1], 1, _FORGETTING, _RIDGE)
        model = self._models[key]
        model.update(features[:known_at_first], wanted[:known_at_first, None])
        between = slice(known_at_first, known_at_last)
        usable = np.isfinite(features[between].sum(axis=1) + wanted[between])
        learnt = model.rows + np.concatenate([[0], np.cumsum(usable)])
        path = [model.coefficients[None], model.trace(features[between], wanted[between, None])]
        return np.vecdot(np.concatenate(path)[..., 0], features[-count:]), learnt
