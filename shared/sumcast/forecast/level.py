"""Follow lasting changes in a node's output: more or less capacity, soiling, partial snow.

The base model learns what the node did over months. The *level* is the ratio of the last days'
output to that model's forecast. It must follow a real change within a few days, and stay at one
through a run of bad weather forecasts. Days are those of UTC.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from sumcast.core.arrays import Floats, Ints, zero_gaps
from sumcast.core.running import trailing_mean
from sumcast.core.series import Series
from sumcast.forecast.base_model import BaseFit, Baseline
from sumcast.forecast.inputs import ForecastInputs
from sumcast.forecast.stops import STILL, USUAL_DAYS, Stops

_CHANGES_A_DAY = 1 / 150
"""The chance of a change on any day. More would follow changes sooner, and bad forecasts too."""
_CHANGED_AT_FIRST = 0.03
"""The chance that the ratio is not one on the first day."""
_NEW_RATIO_VARIANCE = 0.5**2
"""Of the ratio after a change, around one. It covers a halving and a growth by half."""
_DRIFT_VARIANCE = 0.01**2
"""What a changed ratio wanders by in a day, so that no estimate of it sets for good."""
_USUAL_NOISE = 0.25
"""A day's error as a share of its expected energy, until `_DAYS_TO_JUDGE_NOISE` have shown it."""
_DAYS_TO_JUDGE_NOISE = 10
_LEAST_NOISE = 0.05
"""The least such share. With none, one slightly odd day would be taken for a change."""
_NOISE_PER_STEP = 1.5
"""That share over the median change in the error from day to day. It is about 1.05 for independent
errors, and the rest allows for errors of neighbouring days that go together."""
_LOWEST_NOISY_RATIO = 0.5
"""Errors shrink with the ratio, but no further than to this."""
_OUTLIERS = 0.02
"""The share of days that are far off for no lasting reason: by `_OUTLIER_SIZE` times the noise."""
_OUTLIER_SIZE = 3
_MOST_GUESSES = 40
"""How many days of a last change are weighed at once. The unlikeliest is dropped."""
_SUSPECT = 0.2
"""A day on which the chance of a stop reached this says nothing about the level."""


@dataclass(frozen=True, eq=False)
class Level:
    """A stage: the ratio to expect on each day, judged by the days before it."""

    base: BaseFit
    ratios: Series
    """By the number of the day, where other series go by slot."""
    belief: "_ChangePoints | None" = None

    @classmethod
    def begin(cls, base: BaseFit) -> "Level":
        """On the first day of the fitted history the ratio is one."""
        first_day = min(base.history.start, base.now) // base.forecaster.grid.per_day
        return cls(base, Series(first_day, np.ones(1)))

    def learn(self, until: int, inputs: ForecastInputs, baseline: Baseline, stops: Stops) -> Self:
        """Take in the days that have ended by the time `until`, which is not before the fit."""
        grid = inputs.data.grid
        first, today = self.ratios.stop - 1, grid.slot(until) // grid.per_day
        if today <= first and self.belief:
            return self
        days = _daily_means(first, today, inputs, baseline, stops)
        # How noisy a day is follows from the days before the fit, and then stays.
        belief = self.belief or _ChangePoints(
            _noise(days[:, : self.base.now // grid.per_day - first])
        )
        ratios = []
        for output, forecast, scale in days.T:
            belief = belief.after(output, forecast, scale)
            ratios.append(belief.ratio)
        return replace(self, ratios=self.ratios.followed_by(np.array(ratios)), belief=belief)

    def ratio(self, now: Ints) -> Floats:
        """What to multiply forecasts by that are made in each of the slots `now`."""
        days = now // self.base.forecaster.grid.per_day - self.ratios.start
        return self.ratios.values[np.maximum(days, 0)]


@dataclass(frozen=True, eq=False)
class _ChangePoints:
    """Bayesian online change-point detection (Adams and MacKay 2007) on the daily ratio.

    Each guess is that the ratio last changed on some day, and holds a normal belief in what it has
    been since. The first guess is that the ratio is exactly one, as the model was fitted to be.
    """

    noise: float
    """The size of a day's error, as a share of its scale."""
    weight: Floats = field(
        default_factory=lambda: np.array([1 - _CHANGED_AT_FIRST, _CHANGED_AT_FIRST])
    )
    mean: Floats = field(default_factory=lambda: np.ones(2))
    variance: Floats = field(default_factory=lambda: np.array([0.0, _NEW_RATIO_VARIANCE]))

    @property
    def ratio(self) -> float:
        """The mean over all the guesses."""
        return max(float(self.weight @ self.mean), 0.0)

    def after(self, output: float, forecast: float, scale: float) -> "_ChangePoints":
        """The belief after one more day."""
        if not np.isfinite(scale):
            return self
        # Overnight the ratio may go back to one, or change to something new.
        kept = np.append(0, 1 + np.argsort(-self.weight[1:], kind="stable")[:_MOST_GUESSES])
        weight = np.append(self.weight[kept] * (1 - _CHANGES_A_DAY), _CHANGES_A_DAY / 2)
        weight[0] += _CHANGES_A_DAY / 2
        mean = np.append(self.mean[kept], 1.0)
        variance = np.append(self.variance[kept], _NEW_RATIO_VARIANCE)
        variance[1:] += _DRIFT_VARIANCE

        # Each guess is weighed by how well it foretold the day, and takes a Kalman step.
        miss = output - mean * forecast
        noise = (self.noise * scale * np.maximum(mean, _LOWEST_NOISY_RATIO)) ** 2
        spread = variance * forecast**2 + noise
        outlier = _OUTLIERS * _density(miss, _OUTLIER_SIZE**2 * spread)
        weight *= _density(miss, spread) + outlier + 1e-300
        mean += variance * forecast / spread * miss
        return _ChangePoints(self.noise, weight / weight.sum(), mean, variance * (noise / spread))


def _daily_means(
    first: int, stop: int, inputs: ForecastInputs, baseline: Baseline, stops: Stops
) -> Floats:
    """Each day's mean output, mean forecast and scale of error in MW: shape (3, days).

    A day that shows nothing has NaN. That is one with mostly gaps, with nothing expected, or in a
    stop. So a plant that returns from a stop is at its old level at once.
    """
    per_day = inputs.data.grid.per_day
    slots = np.arange((first - USUAL_DAYS) * per_day, stop * per_day)
    output, expected, chance = (
        each.reshape(-1, per_day)
        for each in (inputs.free_output(slots), baseline.recorded(slots), stops.chance.at(slots))
    )
    known = np.isfinite(output + expected)
    count = known.sum(axis=1)
    shows = (2 * count >= per_day) & (zero_gaps(chance).max(axis=1) < _SUSPECT)
    made, forecast = (
        np.where(shows, np.sum(each, axis=1, where=known) / np.maximum(count, 1), np.nan)
        for each in (output, expected)
    )
    scale = (forecast + trailing_mean(forecast, USUAL_DAYS)) / 2
    scale[~(scale > STILL * inputs.data.site.capacity_mw)] = np.nan
    return np.stack([made, forecast, scale])[:, USUAL_DAYS:]


def _noise(days: Floats) -> float:
    """From the median step between days' errors, which a change of level does not inflate."""
    output, forecast, scale = days
    steps = np.abs(np.diff((output - forecast) / scale))
    steps = steps[np.isfinite(steps)]
    if len(steps) < _DAYS_TO_JUDGE_NOISE:
        return _USUAL_NOISE
    return max(_NOISE_PER_STEP * float(np.median(steps)), _LEAST_NOISE)


def _density(miss: Floats, variance: Floats) -> Floats:
    """The normal density, but for a constant factor."""
    return np.asarray(np.exp(-(miss**2) / (2 * variance)) / np.sqrt(variance))
