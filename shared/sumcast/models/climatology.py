"""The forecast without weather: the usual output, plus a fading share of the latest anomaly.

An *anomaly* is the difference between the measured output and the usual one. All power here is per
unit of capacity.
"""

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.core.grid import DAY, HOUR, Grid
from sumcast.core.series import Series
from sumcast.models.daylight import Daylight
from sumcast.models.persistence import last_before
from sumcast.models.regressor import BLOCK_DAYS, FOLDS, contiguous_folds
from sumcast.models.site import Site

_USUAL_OUTPUT = {"wind": 0.3, "pv": 0.15, "mixed": 0.25}
"""The prior as a share of capacity, where there is no clear-sky curve."""
_USUAL_CLEARNESS = 0.65
"""The prior as a share of that curve."""
_SHRINKAGE_DAYS = {"wind": 10.0, "pv": 0.1, "mixed": 0.1}
"""Each hour's mean is pulled towards the overall level, and that towards the prior, as if by this
many more days of data. Wind's daily cycle is weak and mostly noise, so it is pulled harder."""
_MEMORY_LAG = {"wind": 6 * HOUR, "pv": DAY, "mixed": DAY}
"""Seconds. How fast an anomaly fades is learnt from its autocorrelation at this lag."""
_LAGS_TO_LEARN_MEMORY = 20
"""With a history of fewer lags than this, that correlation is too noisy to use."""
_PRIOR_CORRELATION = 0.5
"""It is then taken to be this."""
_LEAST_MEAN_CURVE = 0.05
"""An anomaly is a share of the clear sky in its window, whose per-unit mean counts as at least
this. Otherwise a window that was measured only at dusk would set the anomaly of a whole day."""


class Climatology:
    """Per-unit output by time of day, for PV as a share of the clear-sky curve."""

    def __init__(self, site: Site, grid: Grid, daylight: Daylight, history: Series) -> None:
        self._grid = grid
        self._daylight = daylight
        self._history = history
        # The last value says what the wind is doing. Cloud shows only over a whole day.
        self._window = 1 if site.kind == "wind" else grid.per_day
        measured = np.isfinite(history.values)
        self.informed = bool(measured.sum() >= max(grid.per_day, 2))
        """Whether there is enough history to say more than a prior."""

        slots, values = history.slots[measured], history.values[measured]
        curve = daylight.clear_sky(slots)
        hours = self._hours(slots)
        prior = _USUAL_CLEARNESS if daylight.known else _USUAL_OUTPUT[site.kind]
        folds = contiguous_folds(len(slots), max(FOLDS, len(slots) // (BLOCK_DAYS * grid.per_day)))
        self._measured_folds = slots, folds
        # Row f has not seen fold f. The last row has seen everything.
        self._shares = np.empty((FOLDS + 1, self._hours(np.arange(grid.per_day)).max() + 1))
        pull = grid.per_day / self._shares.shape[1] * _SHRINKAGE_DAYS[site.kind]
        for fold, shares in enumerate(self._shares):
            seen = folds != fold
            level = (values[seen].sum() + pull * prior) / (curve[seen].sum() + pull)
            output = np.bincount(hours[seen], values[seen], len(shares))
            possible = np.bincount(hours[seen], curve[seen], len(shares))
            shares[:] = (output + pull * level) / (possible + pull)
        self._memory = self._fit_memory(_MEMORY_LAG[site.kind])

    def predict(self, slots: Ints, now: Ints, power: Series) -> Floats:
        """Forecast each slot from per-unit `power` before its slot `now`."""
        return self._forecast(slots, now, power, np.full(len(slots), FOLDS))

    def held_out(self, slots: Ints, now: Ints) -> Floats:
        """Like `predict` over the history, from means that leave out each slot's own fold."""
        if not self.informed:
            return np.full(len(slots), np.nan)
        measured, folds = self._measured_folds
        nearest = np.minimum(np.searchsorted(measured, slots), len(folds) - 1)
        return self._forecast(slots, now, self._history, folds[nearest])

    def _forecast(self, slots: Ints, now: Ints, power: Series, folds: Ints) -> Floats:
        last = last_before(now, power.start, np.isfinite(power.values))
        anomaly = np.zeros(len(slots))
        for fold in np.unique(folds):
            ends = last[folds == fold]
            needed = power.between(int(ends.min()) - self._window, int(ends.max()) + 1)
            anomaly[folds == fold] = self._anomalies(needed, fold).at(ends)
        # The age of an anomaly counts from the middle of its window.
        fading = np.exp(-np.abs(slots - last + (self._window - 1) / 2) / self._memory)
        share = self._shares[folds, self._hours(slots)] + fading * np.nan_to_num(anomaly)
        return np.asarray(self._daylight.clear_sky(slots) * share)

    def _anomalies(self, power: Series, fold: int) -> Series:
        """The excess over the usual share of the curve, in the window that ends at each slot."""
        if not len(power.values):
            return power
        curve = self._daylight.clear_sky(power.slots) * np.isfinite(power.values)
        excess = np.nan_to_num(power.values) - curve * self._shares[fold, self._hours(power.slots)]
        excess, curve = (
            np.convolve(each, np.ones(self._window))[: len(each)] for each in (excess, curve)
        )
        return Series(power.start, excess / np.maximum(curve, _LEAST_MEAN_CURVE * self._window))

    def _fit_memory(self, lag_seconds: int) -> float:
        """The slots over which an anomaly fades to 1/e, from its autocorrelation."""
        lag = max(lag_seconds // self._grid.step, 1)
        anomalies = self._anomalies(self._history, FOLDS).values
        correlation = _PRIOR_CORRELATION
        energy = float(anomalies @ anomalies)
        if len(anomalies) >= _LAGS_TO_LEARN_MEMORY * lag and energy > 1e-12:
            correlation = float(anomalies[lag:] @ anomalies[:-lag]) / energy
        return float(-lag / np.log(np.clip(correlation, 0.01, 0.99)))

    def _hours(self, slots: Ints) -> Ints:
        """Time of day in bins of an hour, or of a slot if that is longer."""
        per_day = self._grid.per_day
        return self._grid.time_of_day(slots) * min(per_day, 24) // per_day
