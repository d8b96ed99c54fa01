"""A node's day-ahead forecast: its base model's, at today's level, corrected by what is known."""

import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sumcast.config.products import DayAhead
from sumcast.config.schedule import Schedule
from sumcast.core.arrays import Floats, Ints, zero_gaps
from sumcast.core.grid import DAY, HOUR
from sumcast.core.series import Series
from sumcast.forecast.anomalies import DIMMEST
from sumcast.forecast.base_model import Hindcast
from sumcast.forecast.last_span import LastSpan
from sumcast.forecast.level import Level
from sumcast.forecast.recent_errors import LOOK_BACK, LatestErrors, Record, Targets
from sumcast.forecast.rows import ForecastRows
from sumcast.forecast.uncertainty.error_inflation import Doubt
from sumcast.inputs.table import NodeData
from sumcast.models.forecaster import Forecaster

Blur = Callable[[Ints], Floats]
"""MW of noise to add to the measurements of some slots."""

SIGNAL_MEMORY = 180 * DAY
"""How far back a signal is judged. What it did fades to 1/e in a third of that."""
_SIGNAL_DEBT = 8 * HOUR
"""A signal starts with no credit, which so long a pull of one typical error outweighs."""
_NEW_LEVEL = 0.1


class DayAheadModel:
    """Forecasts any slot from what was known at its gate."""

    def __init__(
        self,
        forecaster: Forecaster,
        schedule: Schedule,
        history: Series,
        data: NodeData,
        now: int,
        settings: DayAhead,
        *,
        with_context: bool = False,
    ):
        """`history` is what `forecaster` was fitted on, at the slot `now`."""
        self._has_context = with_context
        self._forecaster = forecaster
        self._schedule = schedule
        self._history = history
        self.hindcast = Hindcast(forecaster, schedule, history, data, now)
        mw, fallback = self.hindcast.held_out
        self._doubt = Doubt(forecaster, history, np.where(fallback, np.nan, mw))
        # A bought forecast passes unchanged, and persistence is a baseline that must stay one.
        self.level: Level | None = None
        if not (data.drivers.passes_unchanged or forecaster.repeats_output):
            self.level = Level(self.hindcast.ended, data, history.start, now)
        # With no weather and no vendor, the base model already follows the last output.
        self._corrects = bool(self.level and data.drivers.files)
        self._by_latest_errors = settings.latest_errors
        self._latest: dict[bool, LatestErrors] = {}
        """By whether it learnt from blurred measurements."""
        self._expected = Series(min(history.start, now), np.empty(0))
        self._rows: LastSpan[ForecastRows] = LastSpan()
        self._lock = threading.RLock()

    def forecast(
        self, slots: Ints, data: NodeData, signal: Series | None = None, blur: Blur | None = None
    ) -> ForecastRows:
        """The rows of these slots.

        `signal` is the neighbour signal, by slot. With `blur`, corrections are
        learnt and made from blurred measurements alone.
        """
        rows = self._uncorrected(slots, data)
        if not (self._corrects and len(slots)):
            return rows
        capacity = data.site.capacity_mw
        gates = self._schedule.known_at(slots)
        targets = self._targets(slots, rows.alone / capacity)
        reach = (SIGNAL_MEMORY if signal else LOOK_BACK) // data.grid.step
        record = self.record(data, int(targets.now.min()) - reach, int(targets.now.max()), blur)
        correction = self._correction(data, record, targets, blur)
        pull = np.zeros(len(slots))
        if signal:
            ahead = zero_gaps(signal.at(slots))
            behind = zero_gaps(signal.at(record.errors.slots))
            # What the signal foretold of the last errors is not corrected twice.
            left = replace(
                record, errors=Series(record.errors.start, record.errors.values - behind)
            )
            moved = replace(targets, forecast=targets.forecast + ahead)
            pull = ahead + self._correction(data, left, moved, blur) - correction
            pull *= self._credit(record.errors, behind, targets.now)
        scale = capacity * (1 - rows.stopped) * ~rows.fallback * ~self._forecaster.night(slots)
        alone, informed = (
            data.within_limits(np.clip(rows.alone + scale * change, 0, capacity), slots, gates)
            for change in (correction, correction + pull)
        )
        context = None
        if self._has_context:
            context = self._forecaster.features(slots, gates, data.drivers)
            own = np.column_stack([correction / targets.sky, rows.ahead])
            context = np.hstack([context, own], dtype=context.dtype)
            # Forests know only ordinary days. They would not follow a stop, a limit or a new level.
            expected = self.hindcast.at(data, slots)[0]
            unusual = np.abs(rows.alone - expected) > _NEW_LEVEL * expected
            context[rows.fallback | unusual] = np.nan
        return replace(rows, alone=alone, informed=informed, context=context)

    def past(
        self, start: int, stop: int, data: NodeData, signal: Series | None = None
    ) -> ForecastRows:
        """The rows that had a forecast, of the ended slots from `start` up to `stop`."""
        had = np.isfinite(self.hindcast.ended(data, start, stop))
        return self.forecast(np.arange(start, stop)[had], data, signal)

    def record(self, data: NodeData, start: int, stop: int, blur: Blur | None = None) -> Record:
        """The output in slots that have ended, and its errors before any correction."""
        slots = np.arange(start, stop)
        output = data.unless_curtailed(data.measured.at(slots), slots)
        if blur:
            output = output + blur(slots)
        capacity = data.site.capacity_mw
        errors = (output - self._expected_by(data, stop).at(slots)) / capacity
        parts = (output / capacity, errors, self._sky(slots))
        return Record(*(Series(start, values) for values in parts))

    def _uncorrected(self, slots: Ints, data: NodeData) -> ForecastRows:
        if not len(slots):
            return ForecastRows.empty()
        start = int(slots.min())
        # An issue also looks at the day that has ended by its gate.
        back = (self._schedule.gate + 2 * DAY) // data.grid.step
        lead = min(back, max(start - self._history.start, 0))
        work = self._at_todays_level
        first, rows = self._rows.covering(data, start, int(slots.max()) + 1, lead, work)
        return rows.rows(slots - first)

    def _at_todays_level(self, data: NodeData, start: int, stop: int) -> ForecastRows:
        grid = data.grid
        slots = np.arange(start, stop)
        gates = self._schedule.known_at(slots)
        now = grid.slots(gates)
        stopped = np.zeros(len(slots))
        mw, fallback = self.hindcast.at(data, slots)
        if self.level:
            self.level.catch_up(data)
            stopped = self.level.stopped(data, slots, now)
            ratio = self.level.ratio(data, now) * (1 - stopped)
            mw = np.minimum(mw * ratio, data.site.capacity_mw)
        mw = data.within_limits(mw, slots, gates)
        doubt = self._doubt.of(self.hindcast.blindness(data, slots, fallback))
        ahead = slots - grid.first_slots(grid.days(slots))
        return ForecastRows(slots, ahead, mw, mw, fallback, doubt, stopped)

    def _expected_by(self, data: NodeData, stop: int) -> Series:
        """The ordinary forecasts of the slots up to `stop`, in MW. Each is worked out once."""
        with self._lock:
            kept = self._expected
            if stop > kept.stop:
                slots = np.arange(kept.stop, stop)
                rows = self._uncorrected(slots, data)
                ordinary = ~rows.fallback & ~self._forecaster.night(slots) & (rows.stopped < 0.5)
                if self.level:  # A stop that began after the gate is no error of the weather.
                    ordinary &= self.level.stopped(data, slots, slots + 1) < 0.5
                values = np.append(kept.values, np.where(ordinary, rows.alone, np.nan))
                self._expected = Series(kept.start, values)
            return self._expected

    def _correction(
        self, data: NodeData, record: Record, rows: Targets, blur: Blur | None
    ) -> Floats:
        history = self._history
        if not (self._by_latest_errors and len(history.values)):
            return np.zeros(len(rows.slots))
        with self._lock:
            if (blurred := blur is not None) not in self._latest:
                past = self.record(data, history.start, history.stop, blur)
                forecast = zero_gaps(past.output.values - past.errors.values)
                self._latest[blurred] = LatestErrors(
                    data.grid, past, self._targets(history.slots, forecast)
                )
        return self._latest[blurred].correction(record, rows)

    def _credit(self, errors: Series, signal: Floats, now: Ints) -> Floats:
        """How far following the signal would have lessened the errors before each of `now`."""
        step = self._schedule.grid.step
        known = np.isfinite(errors.values)
        error = zero_gaps(errors.values)
        terms = np.stack([signal * error, signal**2 * known, error**2, known])
        memory = SIGNAL_MEMORY // step
        fading = np.exp(np.arange(-memory, 0) * 3 / memory)
        ends, end_of = np.unique(now - errors.start, return_inverse=True)
        sums = np.column_stack([terms[:, end - memory : end] @ fading for end in ends])
        helped, pulled, squares, count = sums
        debt = max(_SIGNAL_DEBT / step, 1) * (squares + 1e-4) / (count + 1)
        return np.asarray(np.clip(helped / (pulled + debt), 0, 1)[end_of])

    def _targets(self, slots: Ints, forecast: Floats) -> Targets:
        now = self._schedule.grid.slots(self._schedule.known_at(slots))
        return Targets(slots, now, forecast, self._sky(slots))

    def _sky(self, slots: Ints) -> Floats:
        sky = self._forecaster.clear_sky(slots) / self._forecaster.site.capacity_mw
        return np.maximum(sky, DIMMEST)
