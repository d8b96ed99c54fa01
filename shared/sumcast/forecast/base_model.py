"""The first step: the node's base model, and what it forecast for each slot.

The model itself is `sumcast.models.forecaster.Forecaster`. It turns weather into power, or passes a
vendor's forecast on, and has a chain of simpler models for when it cannot.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sumcast.config.schedule import Schedule
from sumcast.core.arrays import Bools, Floats, Ints, zero_gaps
from sumcast.core.grid import DAY
from sumcast.core.series import Series
from sumcast.forecast.inputs import ForecastInputs, PipelineSettings
from sumcast.inputs.table import NodeData
from sumcast.models.forecaster import Forecaster

DIMMEST = 0.1
"""The least clear sky to divide by, per unit. Less would turn the errors of dawn into noise."""
_GOES_STALE = 4 * DAY
"""A weather run that is this much older than usual has lost 1 - 1/e of its skill."""
_USUAL_AGE_QUANTILE = 0.9
"""A run counts as older than usual beyond this quantile of the ages that the fit saw."""
_TYPICAL_SHARE = {"pv": 0.6, "wind": 0.3, "mixed": 0.3}
"""The mean output of a node with no history, as a share of its clear-sky output."""


@dataclass(frozen=True, eq=False)
class BaseFit:
    """The base model, fitted on what was known at one time."""

    forecaster: Forecaster
    history: Series
    """The MW that it learnt from. Outages, curtailment and faulty readings are gaps."""
    at: int
    """The time of the fit."""

    @classmethod
    def fit(cls, settings: PipelineSettings, data: NodeData, at: int) -> "BaseFit":
        """Learn from the history before the time `at`."""
        start, now = data.grid.slots([at - settings.history, at]).tolist()
        history = data.training(start, now)
        if np.isfinite(history.values).sum() < settings.least_rows:
            history = Series(history.start, np.full(len(history.values), np.nan))
        # One model serves both products. It learns from weather runs as old as those that it will
        # be given at the longer lead.
        known_at = next(iter(settings.schedules.values())).known_at(history.slots)
        forecaster = Forecaster(data.site, data.grid, settings.model, settings.model_options)
        forecaster.fit(history, data.drivers, known_at, data.outages(start, now))
        return cls(forecaster, history, at)

    @property
    def now(self) -> int:
        """The slot in which the fit was made."""
        return self.forecaster.grid.slot(self.at)

    @property
    def capacity(self) -> float:
        """In MW."""
        return self.forecaster.site.capacity_mw

    def daylight(self, slots: Ints) -> Floats:
        """The most that the sun allows, per unit: the clear sky, 0 at night, and 1 for wind."""
        return self.forecaster.clear_sky(slots) / self.capacity * ~self.forecaster.night(slots)


@dataclass(frozen=True, eq=False)
class Hindcast:
    """A stage: the base model's one forecast for each slot, made when a schedule first needs it.

    Day-ahead that is at the slot's gate. Intraday it is at the longest horizon, and the nearer
    horizons use the same forecast.

    All are out of sample. Within the fitted history they come from models that held their part of
    it out. After it they are real forecasts.
    """

    base: BaseFit
    schedule: Schedule
    mw: Series
    """NaN in any part of the history from before the node's weather or vendor began."""
    fallback: Bools
    """For each of those, whether it came from a simpler model."""
    usual_age: float
    """How many seconds old its weather run usually is."""

    @classmethod
    def of_history(cls, base: BaseFit, schedule: Schedule, data: NodeData) -> "Hindcast":
        """The held-out forecasts. The rest are added by `learn`."""
        history = base.history
        known_at = schedule.known_at(history.slots)
        held_out = base.forecaster.predict_held_out(known_at)
        ages = _run_age(data, history.slots, known_at)
        ages = ages[np.isfinite(ages)]
        usual_age = float(np.quantile(ages, _USUAL_AGE_QUANTILE)) if len(ages) else DAY
        start = history.start if len(history.values) else base.now
        return cls(base, schedule, Series(start, held_out.mw), held_out.fallback, usual_age)

    @property
    def reach(self) -> int:
        """How many seconds ahead of its time it forecasts, at most."""
        if self.schedule.product == "intraday":
            return self.schedule.horizons * self.schedule.grid.step
        return self.schedule.gate + 2 * DAY  # The delivery day, which a change of clock lengthens.

    @property
    def from_weather(self) -> Floats:
        """MW for each slot of the fitted history, NaN where that was a fallback."""
        rows = len(self.base.history.values)
        return np.where(self.fallback[:rows], np.nan, self.mw.values[:rows])

    def learn(self, until: int, inputs: ForecastInputs) -> Self:
        """Add the forecasts that the schedule has needed by the time `until`."""
        slots = np.arange(self.mw.stop, self.schedule.grid.slot(until + self.reach))
        slots = slots[self.schedule.known_at(slots) <= until]
        if not len(slots):
            return self
        mw, fallback = self._predict(slots, inputs)
        return replace(
            self, mw=self.mw.followed_by(mw), fallback=np.append(self.fallback, fallback)
        )

    def recorded(self, slots: Ints) -> Floats:
        """MW in these slots, to compare the output with. NaN where it has no forecast."""
        return self.mw.at(slots)

    def forecast(self, slots: Ints, inputs: ForecastInputs) -> tuple[Floats, Bools]:
        """MW in any slots, and which of those came from a simpler model. There are no gaps."""
        mw = self.mw.at(slots)
        fallback = np.zeros(len(slots), dtype=bool)
        held = np.isfinite(mw)
        fallback[held] = self.fallback[slots[held] - self.mw.start]
        if not held.all():
            mw[~held], fallback[~held] = self._predict(slots[~held], inputs)
        return mw, fallback

    def blindness(self, slots: Ints, data: NodeData, fallback: Bools) -> Floats:
        """From 0 where a forecast had its usual weather, through stale runs, to 1 in a fallback."""
        age = zero_gaps(_run_age(data, slots, self.schedule.known_at(slots)))
        stale = 1 - np.exp(-np.maximum(age - self.usual_age, 0) / _GOES_STALE)
        return np.where(fallback, 1.0, stale)

    def _predict(self, slots: Ints, inputs: ForecastInputs) -> tuple[Floats, Bools]:
        known_at = self.schedule.known_at(slots)
        found = self.base.forecaster.predict(slots, known_at, inputs.data.drivers, inputs.output)
        return found.mw, found.fallback


@dataclass(frozen=True, eq=False)
class UsualOutput:
    """A fixed share of the clear sky. Intraday, it stands in for a `Hindcast` without weather."""

    base: BaseFit
    share: float
    reach = 0

    @classmethod
    def of_history(cls, base: BaseFit) -> "UsualOutput":
        """With the mean share over the fitted history."""
        history = base.history
        known = np.isfinite(history.values)
        sky = base.forecaster.clear_sky(history.slots[known]).sum()
        typical = _TYPICAL_SHARE[base.forecaster.site.kind]
        return cls(base, history.values[known].sum() / sky if sky > 0 else typical)

    @property
    def from_weather(self) -> Floats:
        """No slot of the history has a forecast from weather."""
        return np.full(len(self.base.history.values), np.nan)

    def learn(self, until: int, inputs: ForecastInputs) -> Self:
        """There is nothing to follow."""
        return self

    def recorded(self, slots: Ints) -> Floats:
        """MW in any slots."""
        return self.share * self.base.daylight(slots) * self.base.capacity

    def forecast(self, slots: Ints, inputs: ForecastInputs) -> tuple[Floats, Bools]:
        """The same, with no fallbacks."""
        return self.recorded(slots), np.zeros(len(slots), dtype=bool)

    def blindness(self, slots: Ints, data: NodeData, fallback: Bools) -> Floats:
        """It needs no weather, so it never lacks any."""
        return np.zeros(len(slots))


Baseline = Hindcast | UsualOutput
"""What a node's output is compared with, to find its stops and its level."""


def _run_age(data: NodeData, slots: Ints, known_at: Ints) -> Floats:
    """Seconds since the newest run of any file that covers each slot. NaN if none does."""
    ages = np.full(len(slots), np.nan)
    for runs in data.drivers.files:
        ages = np.fmin(ages, runs.age(slots, known_at))
    return ages
