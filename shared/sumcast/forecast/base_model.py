"""What a node's base model forecast for each slot, as of the time at which a product uses it."""

import threading
from weakref import ref

import numpy as np

from sumcast.config.schedule import Schedule
from sumcast.core.arrays import Bools, Floats, Ints, zero_gaps
from sumcast.core.grid import DAY
from sumcast.core.series import Series
from sumcast.inputs.table import NodeData
from sumcast.models.forecaster import Forecaster

_GOES_STALE = 4 * DAY
"""A weather run that is this much older than usual has lost 1 - 1/e of its skill."""


class Hindcast:
    """Out-of-sample forecasts: held out within the fitted history, and real after it."""

    def __init__(
        self, forecaster: Forecaster, schedule: Schedule, history: Series, data: NodeData, now: int
    ):
        """`history` is what `forecaster` was fitted on, at the slot `now`."""
        self._forecaster = forecaster
        self._schedule = schedule
        known_at = schedule.known_at(history.slots)
        held_out = forecaster.predict_held_out(known_at)
        # A plant may have no history, or one that ends early. Its forecasts go on from there.
        self._start = history.start if len(history.values) else now
        self._mw = held_out.mw
        self._fallback = held_out.fallback
        self.held_out = (held_out.mw, held_out.fallback)
        """Those over the history."""
        self._settled = len(self._mw)
        """How many of the forecasts are of slots that have ended, and so never change."""
        self._source = ref(data)
        """The data that the others came from."""
        self._lock = threading.Lock()
        ages = _run_age(data, history.slots, known_at)
        ages = ages[np.isfinite(ages)]
        self._usual_age = float(np.quantile(ages, 0.9)) if len(ages) else DAY

    def ended(self, data: NodeData, start: int, stop: int) -> Floats:
        """MW in slots that have ended, NaN where there is no forecast. Each is worked out once."""
        with self._lock:
            self._extend(data, stop)
            self._settled = max(self._settled, stop - self._start)
            return Series(self._start, self._mw).at(np.arange(start, stop))

    def at(self, data: NodeData, slots: Ints) -> tuple[Floats, Bools]:
        """MW in any slots, and which of those forecasts came from a simpler model."""
        with self._lock:
            self._extend(data, int(slots.max(initial=self._start - 1)) + 1)
            mw = Series(self._start, self._mw).at(slots)
            fallback = np.zeros(len(slots), dtype=bool)
            kept = np.isfinite(mw)
            fallback[kept] = self._fallback[slots[kept] - self._start]
        if not kept.all():
            mw[~kept], fallback[~kept] = self._predict(data, slots[~kept])
        return mw, fallback

    def blindness(self, data: NodeData, slots: Ints, fallback: Bools) -> Floats:
        """From 0 where a forecast had its usual weather, through stale runs, to 1 in a fallback."""
        age = zero_gaps(_run_age(data, slots, self._schedule.known_at(slots)))
        return np.where(
            fallback, 1.0, 1 - np.exp(-np.maximum(age - self._usual_age, 0) / _GOES_STALE)
        )

    def _extend(self, data: NodeData, stop: int) -> None:
        """Forecast up to `stop` in one go, since a day of rows costs little more than one."""
        if self._source() is not data:
            self._source = ref(data)
            self._mw = self._mw[: self._settled]
            self._fallback = self._fallback[: self._settled]
        if (start := self._start + len(self._mw)) < stop:
            mw, fallback = self._predict(data, np.arange(start, stop))
            self._mw = np.concatenate([self._mw, mw])
            self._fallback = np.concatenate([self._fallback, fallback])

    def _predict(self, data: NodeData, slots: Ints) -> tuple[Floats, Bools]:
        known_at = self._schedule.known_at(slots)
        found = self._forecaster.predict(slots, known_at, data.drivers, data.measured)
        return found.mw, found.fallback


def _run_age(data: NodeData, slots: Ints, known_at: Ints) -> Floats:
    """Seconds since the newest run of any file that covers each slot. NaN if none does."""
    ages = np.full(len(slots), np.nan)
    for runs in data.drivers.files:
        ages = np.fmin(ages, runs.age(slots, known_at))
    return ages
