"""Keep a node's band at its stated coverage, by the outcomes of its latest forecasts."""

import threading
from collections.abc import Callable

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.core.series import Series
from sumcast.forecast.rows import ForecastRows
from sumcast.forecast.uncertainty.error_model import BAND, ErrorModel

Past = Callable[[int, int], ForecastRows]
"""The rows that were forecast for the slots from one up to another."""

_DAYS_BEFORE_THE_FIT = 45
_STEP = 0.25
_STEP_IF_OFF = 5.0
"""The step grows by this times the recent miss rate's distance from its target."""
_RECENT = 0.2
"""The weight of the newest day in that rate."""
_NARROWEST, _WIDEST = np.log(0.1), np.log(10)
_HORIZON_EDGES = (1, 2, 3, 4, 5, 8, 16, 48)
"""Further horizons are pooled, as neighbours among them differ little."""
_NEW_SEASON_DRIFT = 0.03
"""How much errors grow each day as the sun leaves the paths that a model has seen.

Held-out errors cannot show that, and every refit would start the calibration too narrow again.
"""
_SIDES = np.array([-1, 1])[:, None]


class Calibration:
    """Adaptive conformal inference (Gibbs and Candès 2021), on each side of the band.

    After each day, a side that was missed more often than it should be is stretched, and one that
    was missed less is drawn in. Each horizon has its own stretch, and so have fallback rows. Each
    fit replays the weeks before it, so nothing is stored.
    """

    def __init__(
        self,
        errors: ErrorModel,
        per_day: int,
        now: int,
        *,
        by_horizon: bool,
        new_season: bool = False,
    ):
        """`new_season` is for PV whose history, up to the slot `now`, lacks the coming weeks."""
        self._now = now
        self._drift = _NEW_SEASON_DRIFT * new_season
        self._errors = errors
        self._per_day = per_day
        self._by_horizon = by_horizon
        self._first_day = now // per_day - _DAYS_BEFORE_THE_FIT
        self._pools = 2 * (len(_HORIZON_EDGES) + 1)
        self._stretches = [np.zeros((2, self._pools))]
        """For each day from the first: the logarithm of the stretch, by side and pool."""
        self._excess = np.zeros((2, self._pools))
        self._lock = threading.Lock()

    def spread(self, rows: ForecastRows, now: Ints, past: Past, actual: Series) -> Floats:
        """What to stretch each row's band by, below and above: shape (2, rows).

        Each row is issued as its slot in `now` begins, and learns from the whole days before.
        """
        days = np.maximum(now // self._per_day - self._first_day, 0)
        with self._lock:
            learnt = len(self._stretches) - 1
            if (wanted := int(days.max())) > learnt:
                span = ((self._first_day + day) * self._per_day for day in (learnt, wanted))
                self._learn(past(*span), actual, range(learnt, wanted))
            first = int(days.min())
            stretch = np.stack(self._stretches[first : wanted + 1])[
                days - first, :, self._pool(rows)
            ]
        return np.asarray(np.exp(stretch.T) * self._doubt(rows))

    def _learn(self, rows: ForecastRows, actual: Series, days: range) -> None:
        # A night or an outage is always within the band, which says nothing about its width.
        telling = np.isfinite(actual.at(rows.slots)) & (rows.stopped < 0.5)
        rows = rows.rows(telling & ~self._errors.night(rows.slots))
        low, middle, high = self._errors.band(rows.informed, rows.slots, rows.ahead, rows.context).T
        widths = np.stack([middle - low, high - middle]) * self._doubt(rows)
        misses = _SIDES * (actual.at(rows.slots) - middle) - self._errors.rounding
        pools = self._pool(rows)
        day_of = rows.slots // self._per_day - self._first_day
        counts = np.zeros((len(days), self._pools))
        within = (day_of >= days.start) & (day_of < days.stop)
        np.add.at(counts, (day_of[within] - days.start, pools[within]), 1)
        for day, count, full in zip(days, counts, self._full_days(counts), strict=True):
            stretch = self._stretches[-1]
            if (today := np.flatnonzero(day_of == day)).size:
                pool = pools[today]
                missed = misses[:, today] > np.exp(stretch[:, pool]) * widths[:, today]
                rate = np.array([np.bincount(pool, side, self._pools) for side in missed])
                # A pool with few rows today says little.
                excess = (rate - BAND[0] * count) / full
                self._excess += _RECENT * (excess - self._excess) * (count > 0)
                step = _STEP + _STEP_IF_OFF * np.abs(self._excess)
                stretch = (stretch + step * excess).clip(_NARROWEST, _WIDEST)
            self._stretches.append(stretch)

    def _doubt(self, rows: ForecastRows) -> Floats:
        days = np.clip((rows.slots - self._now) / self._per_day, 0, _DAYS_BEFORE_THE_FIT)
        return np.asarray(rows.doubt * (1 + self._drift * days))

    def _full_days(self, counts: Floats) -> Floats:
        """Each pool's rows on each day, with those of the other status at the same horizons."""
        both = np.tile(counts.reshape(len(counts), 2, -1).sum(axis=1), 2)
        return np.asarray(np.maximum(both, self._per_day / 4))

    def _pool(self, rows: ForecastRows) -> Ints:
        horizon = np.searchsorted(_HORIZON_EDGES, rows.ahead * self._by_horizon, side="right")
        return np.asarray(horizon + rows.fallback * (self._pools // 2))
