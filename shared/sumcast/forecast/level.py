"""Follow lasting changes in a node's output: outages and returns, snow, more or less capacity.

A model learns what the plant did over months. This compares it with the last days, and must act
within a few of them on a real change, and not at all on a run of bad weather forecasts.
"""

import threading
from collections.abc import Callable

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints, zero_gaps
from sumcast.core.series import Series
from sumcast.forecast.last_span import LastSpan
from sumcast.inputs.table import NodeData
from sumcast.models.persistence import last_before

Expected = Callable[[NodeData, int, int], Floats]
"""The MW that the model expected in the slots from one up to another. NaN if it cannot say."""

_STILL = 0.005
"""Output up to this share of capacity is no output."""
_USUAL_DAYS = 14
_CALM = 0.4
"""A forecast below this share of the usual output may well meet a true calm or a dark sky."""
_DAYS_TO_STOP = 0.5
"""Having missed so many days' usual energy, the plant is more likely stopped than not."""
_DAYS_TO_STOP_UNSEEN = 1.5
"""The same for wind with no forecast of it, where a calm looks like a stop."""
_LONGEST_STOP_DAYS = 30
_STAYING = 0.7
"""A stop that has lasted for a lasts for b more with the chance (a / (a + b)) to this power."""

_CHANGES_A_DAY = 1 / 150
_NEW_RATIO_VARIANCE = 0.5**2
_DRIFT_VARIANCE = 0.01**2
_USUAL_NOISE = 0.25
"""A day's error as a share of its expected energy, until history shows it."""
_OUTLIERS = 0.02
_MOST_GUESSES = 40


class Level:
    """The ratio of output to the model's forecast, and the chance that there is none at all."""

    def __init__(self, expected: Expected, data: NodeData, start: int, now: int):
        """Follow the days from the slot `start` on. Their noise is judged by those before `now`."""
        self._expected = expected
        drivers = data.drivers
        self.foreseen = data.site.kind == "pv" or bool(drivers.weather) or bool(drivers.bought)
        """Whether anything but its own output says what the node should have made."""
        self._days_to_stop = _DAYS_TO_STOP if self.foreseen else _DAYS_TO_STOP_UNSEEN
        self._per_day = data.grid.per_day
        self._first_day = min(start, now) // self._per_day
        self._ratios = [1.0]
        """The ratio to expect on each day from the first, by the days before it."""
        self._counted = 0
        """The measurements that the last days had when they were learnt."""
        self._lock = threading.Lock()
        self._last_stops: LastSpan[tuple[Floats, Floats]] = LastSpan()
        self._changes = _Changes(_noise(*self._days(data, self._first_day, now // self._per_day)))

    def catch_up(self, data: NodeData) -> None:
        """Learn again from the start if measurements have come for days that were learnt."""
        with self._lock:
            if self._count_of_late(data) > self._counted:
                self._ratios = [1.0]
                self._counted = 0
                self._changes = _Changes(self._changes.noise)

    def ratio(self, data: NodeData, now: Ints) -> Floats:
        """What to multiply forecasts by that are made as each of the slots `now` begins."""
        days = np.maximum(now // self._per_day - self._first_day, 0)
        with self._lock:
            learnt = len(self._ratios) - 1
            if (wanted := int(days.max(initial=0))) > learnt:
                found = self._days(data, self._first_day + learnt, self._first_day + wanted)
                self._ratios += [self._changes.learn(*day) for day in zip(*found, strict=True)]
                self._counted = self._count_of_late(data)
            return np.array(self._ratios)[days]

    def stopped(self, data: NodeData, slots: Ints, now: Ints) -> Floats:
        """The chance that the node stands still in each slot, as judged before its slot `now`."""
        if not len(slots):
            return np.empty(0)
        start = int(now.min()) - (_LONGEST_STOP_DAYS + _USUAL_DAYS) * self._per_day
        chance, length = self._stops(data, start, int(now.max()))
        last = last_before(now, start, np.isfinite(chance))
        stopped = zero_gaps(Series(start, chance).at(last))
        if not stopped.any():
            return stopped
        lasted = zero_gaps(Series(start, length).at(last))
        stays = (lasted / np.maximum(lasted + slots - last, 1)) ** _STAYING
        return np.asarray(stopped * stays)

    def _count_of_late(self, data: NodeData) -> int:
        stop = self._first_day + len(self._ratios) - 1
        start = max(stop - _USUAL_DAYS, self._first_day)
        measured = data.measured.between(start * self._per_day, stop * self._per_day)
        return int(np.isfinite(measured.values).sum())

    def _stops(self, data: NodeData, start: int, stop: int) -> tuple[Floats, Floats]:
        """After each slot: the chance that the node is stopped, and for how many slots it has been.

        The chance is NaN in a gap, which neither ends nor lengthens a stop.
        """
        if stop - start > (_LONGEST_STOP_DAYS + 2 * _USUAL_DAYS) * self._per_day:
            return self._find_stops(data, start, stop)  # Not for one issue, so not worth keeping.
        lead = 2 * self._per_day
        first, (chance, length) = self._last_stops.covering(
            data, start, stop, lead, self._find_stops
        )
        return chance[start - first : stop - first], length[start - first : stop - first]

    def _find_stops(self, data: NodeData, start: int, stop: int) -> tuple[Floats, Floats]:
        output, expected = self._pairs(data, start, stop)
        known = np.isfinite(output)
        usual = _trailing_mean(expected, _USUAL_DAYS * self._per_day)
        still = known & (zero_gaps(output) <= _STILL * data.site.capacity_mw)
        with np.errstate(invalid="ignore", divide="ignore"):
            missed = zero_gaps(np.maximum(expected / usual - _CALM, 0)) / self._per_day
        working = known & ~still
        length = np.minimum(_since(working, still), _LONGEST_STOP_DAYS * self._per_day)
        chance = 1 - np.exp(-((_since(working, still * missed) / self._days_to_stop) ** 3))
        return np.where(known, chance, np.nan), length

    def _days(self, data: NodeData, first: int, stop: int) -> tuple[Floats, Floats, Floats]:
        """Each day's mean output and forecast, and the scale of its error. NaN if it shows nothing.

        The days of a stop show nothing, so that a plant that returns is followed at once.
        """
        before = _LONGEST_STOP_DAYS + _USUAL_DAYS
        span = ((first - before) * self._per_day, stop * self._per_day)
        output, expected = (each.reshape(-1, self._per_day) for each in self._pairs(data, *span))
        chance = zero_gaps(self._stops(data, *span)[0]).reshape(-1, self._per_day)
        known = np.isfinite(output + expected)
        count = known.sum(axis=1)
        shows = (2 * count >= self._per_day) & (chance.max(axis=1) < 0.2)
        made, forecast = (
            np.where(shows, np.sum(each, axis=1, where=known) / np.maximum(count, 1), np.nan)
            for each in (output, expected)
        )
        scale = (forecast + _trailing_mean(forecast, _USUAL_DAYS)) / 2
        scale[~(scale > _STILL * data.site.capacity_mw)] = np.nan
        return made[before:], forecast[before:], scale[before:]

    def _pairs(self, data: NodeData, start: int, stop: int) -> tuple[Floats, Floats]:
        """Output where no stated limit held it, and the forecast."""
        slots = np.arange(start, stop)
        output = data.unless_curtailed(data.measured.at(slots), slots)
        return output, self._expected(data, start, stop)


class _Changes:
    """Bayesian online change-point detection (Adams and MacKay 2007) on the daily ratio.

    Each guess is that the ratio last changed on some day, and holds a normal belief in what it has
    been since. The first guess is that the ratio is exactly one, as the model was fitted to be.
    """

    def __init__(self, noise: float):
        self.noise = noise
        self._weight = np.array([0.97, 0.03])
        self._mean = np.ones(2)
        self._variance = np.array([0.0, _NEW_RATIO_VARIANCE])

    def learn(self, output: float, forecast: float, scale: float) -> float:
        """Take in a day, and return the ratio to expect on the next."""
        if np.isfinite(scale):
            self._allow_a_change()
            miss = output - self._mean * forecast
            noise = (self.noise * scale * np.maximum(self._mean, 0.5)) ** 2
            spread = self._variance * forecast**2 + noise
            # Now and then a day is far off for no lasting reason.
            self._weight *= _density(miss, spread) + _OUTLIERS * _density(miss, 9 * spread) + 1e-300
            self._weight /= self._weight.sum()
            self._mean += self._variance * forecast / spread * miss
            self._variance *= noise / spread
        return max(float(self._weight @ self._mean), 0.0)

    def _allow_a_change(self) -> None:
        kept = np.append(0, 1 + np.argsort(-self._weight[1:], kind="stable")[:_MOST_GUESSES])
        self._weight = np.append(self._weight[kept] * (1 - _CHANGES_A_DAY), _CHANGES_A_DAY / 2)
        self._weight[0] += _CHANGES_A_DAY / 2
        self._mean = np.append(self._mean[kept], 1.0)
        self._variance = np.append(self._variance[kept], _NEW_RATIO_VARIANCE)
        self._variance[1:] += _DRIFT_VARIANCE


def _noise(output: Floats, forecast: Floats, scale: Floats) -> float:
    """The size of a day's error, as a share of its scale.

    It comes from the median step between days, which a change within the history does not inflate.
    Errors of neighbouring days go together, and the margin allows for that.
    """
    steps = np.abs(np.diff((output - forecast) / scale))
    steps = steps[np.isfinite(steps)]
    return max(1.5 * float(np.median(steps)), 0.05) if len(steps) >= 10 else _USUAL_NOISE


def _density(miss: Floats, variance: Floats) -> Floats:
    return np.asarray(np.exp(-(miss**2) / (2 * variance)) / np.sqrt(variance))


def _trailing_mean(values: Floats, width: int) -> Floats:
    """Over the known values of each window that ends at a place. NaN if it has none."""
    totals, counts = (
        np.concatenate([np.zeros(width), each]).cumsum()
        for each in (zero_gaps(values), np.isfinite(values))
    )
    with np.errstate(invalid="ignore"):
        return np.asarray((totals[width:] - totals[:-width]) / (counts[width:] - counts[:-width]))


def _since(resets: Bools, values: Floats | Bools) -> Floats:
    """The running total of `values`, which are not negative, since the last of `resets`."""
    total = np.cumsum(values, dtype=float)
    return np.asarray(total - np.maximum.accumulate(np.where(resets, total, 0)))
