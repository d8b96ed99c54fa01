"""The day-ahead forecast: a first guess, corrected by the recent errors and the neighbour signal.

With several gates or delivery days, one slot is forecast more than once. Each of those *leads* has
its own weather runs, recent errors and trust in the signal, on the one base model.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from sumcast.config.schedule import Batch, Schedule
from sumcast.core.arrays import Floats, Ints, zero_gaps
from sumcast.core.series import Series
from sumcast.forecast.base_model import DIMMEST, BaseFit, Hindcast
from sumcast.forecast.cache import Cache
from sumcast.forecast.expected_output import ExpectedOutput
from sumcast.forecast.inputs import ForecastInputs, PipelineSettings
from sumcast.forecast.recent_errors import LOOK_BACK, ErrorRecord, RecentErrors, Targets
from sumcast.forecast.rows import ForecastRows, Issue
from sumcast.forecast.stops import likely_stopped
from sumcast.forecast.trust import DAY_AHEAD_MEMORY, day_ahead_signal_weight
from sumcast.forecast.uncertainty.error_inflation import ErrorInflation
from sumcast.inputs.table import NodeData

_UNUSUAL_LEVEL = 0.1
"""A first guess that is further than this share from the base model's is unlike those that
the forests learnt from."""


@dataclass(frozen=True, eq=False)
class FirstGuess:
    """A stage: one lead's expected output, as of each slot's gate and within any stated limit."""

    schedule: Schedule
    expected: ExpectedOutput
    inflation: ErrorInflation
    judged: Series
    """MW for each slot that has ended. NaN where its error would say nothing of the weather."""

    def learn(self, until: int, inputs: ForecastInputs) -> Self:
        """Take in the slots that have ended by the time `until`."""
        learnt = replace(self, expected=self.expected.learn(until, inputs))
        slots = np.arange(self.judged.stop, inputs.data.grid.slot(until))
        if not len(slots):
            return learnt
        rows = learnt.rows(slots, inputs.data)
        telling = rows.ordinary & ~self.expected.baseline.base.forecaster.night(slots)
        # Nor is a stop that began after the gate an error of the weather, nor is curtailment.
        telling &= ~likely_stopped(learnt.expected.stopped(slots, slots + 1))
        telling &= np.isfinite(inputs.free_output(slots))
        judged = self.judged.followed_by(np.where(telling, rows.alone, np.nan))
        return replace(learnt, judged=judged)

    def rows(self, slots: Ints, data: NodeData) -> ForecastRows:
        """For slots whose gates it has learnt up to."""
        grid = data.grid
        baseline = self.expected.baseline
        gates = self.schedule.known_at(slots)
        now = grid.slots(gates)
        mw, fallback = baseline.forecast(slots, ForecastInputs(data))
        stopped = self.expected.stopped(slots, now)
        if self.expected.level:
            mw = np.minimum(mw * (self.expected.ratio(now) * (1 - stopped)), data.site.capacity_mw)
        mw = data.within_limits(mw, slots, gates)
        inflation = self.inflation.of(baseline.blindness(slots, data, fallback))
        ahead = slots - grid.first_slots(grid.days(slots))
        return ForecastRows(slots, ahead, mw, mw, fallback, inflation, stopped)

    def record(self, start: int, stop: int, inputs: ForecastInputs) -> ErrorRecord:
        """The output and the first guess's errors, in the ended slots from one up to another."""
        slots = np.arange(start, stop)
        capacity = inputs.data.site.capacity_mw
        output = inputs.output.at(slots)
        errors = (output - self.judged.at(slots)) / capacity
        parts = (output / capacity, errors, self._sky(slots))
        return ErrorRecord(*(Series(start, values) for values in parts))

    def targets(self, slots: Ints, forecast: Floats) -> Targets:
        """Rows to correct, with their `forecast` per unit."""
        now = self.schedule.grid.slots(self.schedule.known_at(slots))
        return Targets(slots, now, forecast, self._sky(slots))

    def _sky(self, slots: Ints) -> Floats:
        base = self.expected.baseline.base
        return np.maximum(base.forecaster.clear_sky(slots) / base.capacity, DIMMEST)


@dataclass(frozen=True, eq=False)
class Lead:
    """Forecasts each slot once, from what was known at one of its gates."""

    day: int
    """Which of its issue's delivery days it forecasts, from 0. Only the first gets a signal."""
    held_out: Hindcast
    inflation: ErrorInflation
    follows: bool
    """Whether it follows stops and the level."""
    corrects: bool
    """Whether it also follows the recent errors and the signal."""
    has_context: bool
    """Whether its quantiles come from forests, which need each row's weather."""
    recent_errors: RecentErrors | None = None

    @classmethod
    def fit(
        cls,
        day: int,
        schedule: Schedule,
        base: BaseFit,
        settings: PipelineSettings,
        data: NodeData,
        cache: Cache,
    ) -> "Lead":
        """Learn from the history of `base`."""
        held_out = Hindcast.of_history(base, schedule, data)
        inflation = ErrorInflation.fit(base, held_out.from_weather)
        # A bought forecast passes unchanged, and persistence is a baseline that must stay one.
        follows = not (data.drivers.passes_unchanged or base.forecaster.repeats_output)
        # With no weather and no vendor, the base model already follows the last output.
        corrects = follows and bool(data.drivers.files)
        has_context = settings.is_plant and data.site.kind == "pv" and bool(data.drivers.weather)
        lead = cls(day, held_out, inflation, follows, corrects, has_context)
        wanted = settings.day_ahead and settings.day_ahead.latest_errors
        if not (corrects and wanted and len(base.history.values)):
            return lead
        guess = lead.first_guess(base.at, data, cache)
        return replace(lead, recent_errors=lead._fit_recent_errors(guess, ForecastInputs(data)))

    def first_guess(self, until: int, data: NodeData, cache: Cache) -> FirstGuess:
        """That stage at the time `until`, or at the fit if that is later."""
        inputs = ForecastInputs(data)
        held_out = self.held_out
        base = held_out.base

        def begin() -> FirstGuess:
            expected = ExpectedOutput(held_out)
            if self.follows:
                expected = ExpectedOutput.begin(held_out, inputs)
            nothing = Series(min(base.history.start, base.now), np.empty(0))
            return FirstGuess(held_out.schedule, expected, self.inflation, nothing)

        return cache.learnt(
            held_out,
            inputs,
            max(until, base.at),
            begin,
            lambda guess, time: guess.learn(time, inputs),
            ahead=held_out.reach,
        )

    def forecast(self, slots: Ints, guess: FirstGuess, inputs: ForecastInputs) -> ForecastRows:
        """The rows of these slots. `guess` must have learnt up to their gates."""
        if not len(slots):
            return ForecastRows.empty()
        data = inputs.data
        rows = guess.rows(slots, data)
        if not self.corrects:
            return rows
        base = self.held_out.base
        targets = guess.targets(slots, rows.alone / base.capacity)
        correction, pull = self._corrections(targets, guess, inputs)
        gates = guess.schedule.known_at(slots)
        scale = base.capacity * (1 - rows.stopped) * ~rows.fallback * ~base.forecaster.night(slots)
        alone, informed = (
            data.within_limits(np.clip(rows.alone + scale * change, 0, base.capacity), slots, gates)
            for change in (correction, correction + pull)
        )
        context = None
        if self.has_context:
            context = base.forecaster.features(slots, gates, data.drivers)
            own = np.column_stack([correction / targets.sky, rows.ahead])
            context = np.hstack([context, own], dtype=context.dtype)
            # Forests know only ordinary days. They would not follow a stop, a limit or a new level.
            usual = guess.expected.baseline.forecast(slots, ForecastInputs(data))[0]
            context[rows.fallback | (np.abs(rows.alone - usual) > _UNUSUAL_LEVEL * usual)] = np.nan
        return replace(rows, alone=alone, informed=informed, context=context)

    def _corrections(
        self, targets: Targets, guess: FirstGuess, inputs: ForecastInputs
    ) -> tuple[Floats, Floats]:
        """Per unit: what the recent errors add to each row, and what the signal adds to that."""
        step = inputs.data.grid.step
        signal = None if self.day else inputs.signals.day_ahead
        reach = (DAY_AHEAD_MEMORY if signal else LOOK_BACK) // step
        record = guess.record(int(targets.now.min()) - reach, int(targets.now.max()), inputs)
        model = self.recent_errors
        if model and inputs.feedback:
            model = self._fit_recent_errors(guess, inputs)
        nothing = np.zeros(len(targets.slots))
        correction = model.correction(record, targets) if model else nothing
        if not signal:
            return correction, nothing
        pull = zero_gaps(signal.at(targets.slots))
        foretold = zero_gaps(signal.at(record.errors.slots))
        if model:
            # The signal foretold some of the last errors too, and that part must not be corrected
            # twice. So the correction is redone on what is left, and the change joins the pull.
            unexplained = Series(record.errors.start, record.errors.values - foretold)
            moved = replace(targets, forecast=targets.forecast + pull)
            pull = pull + model.correction(replace(record, errors=unexplained), moved) - correction
        # The past pulls are taken to be the bare signals, which saves redoing every past gate.
        return correction, pull * day_ahead_signal_weight(
            record.errors, foretold, targets.now, step
        )

    def _fit_recent_errors(self, guess: FirstGuess, inputs: ForecastInputs) -> RecentErrors:
        history = self.held_out.base.history
        record = guess.record(history.start, history.stop, inputs)
        forecast = zero_gaps(record.output.values - record.errors.values)
        return RecentErrors.fit(
            inputs.data.grid.step, record, guess.targets(history.slots, forecast)
        )


@dataclass(frozen=True, eq=False)
class DayAheadProduct:
    """All the leads. The first is that of the first gate and the first delivery day."""

    leads: tuple[Lead, ...]
    cache: Cache

    @classmethod
    def fit(
        cls, base: BaseFit, settings: PipelineSettings, data: NodeData, cache: Cache
    ) -> "DayAheadProduct":
        """Learn from the history of `base`."""
        leads = settings.schedules["day-ahead"].leads
        return cls(tuple(Lead.fit(*lead, base, settings, data, cache) for lead in leads), cache)

    def expected(self, until: int, data: NodeData) -> ExpectedOutput:
        """The first lead's base forecasts, stops and level at the time `until`."""
        return self.leads[0].first_guess(until, data, self.cache).expected

    def issue(self, batch: Batch, inputs: ForecastInputs) -> Issue:
        """Forecast each row by the lead whose gate is the row's issue time."""
        parts = []
        places = []
        left = np.ones(len(batch), dtype=bool)
        for lead in self.leads:
            if (own := left & (lead.held_out.schedule.known_at(batch.slots) == batch.issued)).any():
                guess = lead.first_guess(batch.last, inputs.data, self.cache)
                parts.append(lead.forecast(batch.slots[own], guess, inputs))
                places.append(np.flatnonzero(own))
                left &= ~own
        rows = ForecastRows.joined(parts).rows(np.argsort(np.concatenate(places)))
        return Issue(replace(rows, ahead=batch.ahead), partial(self._past, inputs))

    def replay(self, inputs: ForecastInputs) -> ForecastRows:
        """The held-out forecasts over the fitted history, without a signal."""
        history = self.leads[0].held_out.base.history
        return self._past(ForecastInputs(inputs.data), history.start, history.stop)

    def _past(self, inputs: ForecastInputs, start: int, stop: int) -> ForecastRows:
        """Every lead's rows for the ended slots from `start` up to `stop`."""
        grid = inputs.data.grid
        slots = np.arange(start, stop)
        parts = []
        for lead in self.leads if len(slots) else ():
            guess = lead.first_guess(grid.time(stop), inputs.data, self.cache)
            had_one = np.isfinite(guess.expected.baseline.recorded(slots))
            rows = lead.forecast(slots[had_one], guess, inputs)
            ahead = rows.slots - grid.first_slots(grid.days(rows.slots) - lead.day)
            parts.append(replace(rows, ahead=ahead))
        return ForecastRows.joined(parts)
