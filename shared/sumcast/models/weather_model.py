"""A regressor from weather to per-unit output, and the long stops that the weather explains.

A smooth regressor would blur an edge as sharp as snow on panels or ice on blades. So it learns only
from the working plant, and a `Shutdown` scales its forecast by the chance that the plant works.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.grid import Grid
from sumcast.core.series import Runs, Series
from sumcast.models.features import Features
from sumcast.models.regressor import (
    BLOCK_DAYS,
    FOLDS,
    Regressor,
    contiguous_folds,
    out_of_fold,
    spaced,
)
from sumcast.models.site import Site
from sumcast.models.weather import Weather, weather_at

_MOST_ROWS = 18_000
"""Two years of hours. Finer data is thinned, since weather forecasts have no finer detail."""
_CHUNK = 4096
"""Slots that are forecast at once. It bounds memory, and changes no result."""
_LEAST_DAYS = 5
"""With fewer days of history a typical plant's response is used, as a fit would have seen too few
kinds of weather."""
_LEAST_ROWS = 14
"""The same in rows, which matters at a coarse resolution: each fold needs a few."""

_THRESHOLD_LEVELS = np.linspace(0, 1, 21)
"""The quantiles of a feature, during stops, that are tried as the threshold of a shutdown."""
_LEAST_STOPS = 2
"""A shutdown must explain this many separate stops. One could be a fault that met unusual weather
by chance."""
_LEAST_STOPPED_SHARE = 0.6
"""Of the rows beyond a threshold, more than this share must be stopped. A lower share finds more
shutdowns, and more false ones."""
_LEAST_FILE_SHARE = 0.5
"""A forecast from under this share of the usual weather files is marked as a fallback."""


class WeatherModel:
    """Forecasts from weather: the fitted regressor's where it can, else a typical plant's."""

    def __init__(self, site: Site, grid: Grid) -> None:
        self._site = site
        self._grid = grid
        self._features: Features | None = None
        self._shutdown: Shutdown | None = None

    def fit(
        self,
        history: Series,
        files: Sequence[Runs],
        known_at: Ints,
        night: Bools,
        regressor_for: Callable[[float], Regressor],
    ) -> None:
        """Fit a regressor, unless the history is too short.

        Args:
            history: Per-unit output, with NaN in gaps.
            files: The weather over that history.
            known_at: For each slot, the time in seconds whose newest runs it is learnt from.
            night: For each slot, whether it is dark and so need not be learnt.
            regressor_for: Makes a regressor, given the number of days of usable history.
        """
        rows = np.flatnonzero(np.isfinite(history.values) & ~night & _spanned(history.slots, files))
        thinned = rows[spaced(len(rows), _MOST_ROWS)]
        slots = history.slots[thinned]
        weather = weather_at(self._site, self._grid, files, slots, known_at[thinned])
        covered = weather.files_present > 0
        if covered.sum() < _LEAST_ROWS:
            return
        features = Features(self._grid, weather, slots, covered)
        X, usable = features.matrix(weather, slots)
        rows_a_day = self._grid.per_day * (1 - night.mean()) * len(thinned) / len(rows)
        days = usable.sum() / rows_a_day
        if usable.sum() < _LEAST_ROWS or days < _LEAST_DAYS:
            return
        self._slots = slots[usable]
        self._folds = contiguous_folds(len(self._slots), max(FOLDS, int(days / BLOCK_DAYS)))
        self._regressor = regressor_for(days)
        self._whole, self._blind = self._regressor._cross_fit(
            X[usable], history.values[thinned][usable], self._folds
        )
        self._features = features
        self._usual_files = np.median(weather.files_present[usable])

    def learn_shutdown(
        self, history: Series, files: Sequence[Runs], known_at: Ints, night: Bools, outages: Bools
    ) -> None:
        """Look for weather that explains the `outages`, which `history` leaves out."""
        stop_of = np.cumsum(outages & ~np.r_[False, outages[:-1]])
        rows = np.flatnonzero((np.isfinite(history.values) | outages) & ~night)
        rows = rows[spaced(len(rows), _MOST_ROWS)]
        if len(np.unique(stop_of[outages])) > 1:
            weather = weather_at(self._site, self._grid, files, history.slots[rows], known_at[rows])
            self._shutdown = find_shutdown(weather, outages[rows], stop_of[rows])

    def features(self, slots: Ints, known_at: Ints, files: Sequence[Runs]) -> Floats:
        """The regressor's input, with NaN in rows that it cannot use. Unfitted, it has none.

        Over a whole history this is a node's largest array, so it is in single precision. The
        forests that use it would convert it to that anyway.
        """
        if self._features is None:
            return np.empty((len(slots), 0))
        parts = []
        for start in range(0, max(len(slots), 1), _CHUNK):
            part = slice(start, start + _CHUNK)
            weather = weather_at(self._site, self._grid, files, slots[part], known_at[part])
            X, usable = self._features.matrix(weather, slots[part])
            parts.append(np.where(usable[:, None], X, np.nan).astype(np.float32))
        return np.concatenate(parts)

    def predict(
        self, slots: Ints, known_at: Ints, files: Sequence[Runs], *, held_out: bool = False
    ) -> tuple[Floats, Bools]:
        """Per-unit forecasts, NaN without weather, and which of them are fallbacks."""
        output = np.empty(len(slots))
        working = np.ones(len(slots))
        degraded = np.ones(len(slots), dtype=bool)
        for start in range(0, len(slots), _CHUNK):
            part = slice(start, start + _CHUNK)
            weather = weather_at(self._site, self._grid, files, slots[part], known_at[part])
            output[part] = weather.typical
            if self._shutdown:
                working[part] = self._shutdown.working(weather)
            if self._features is None:
                continue
            X, usable = self._features.matrix(weather, slots[part])
            if not usable.any():
                continue
            if held_out:
                # A slot that was thinned away belongs to the fold of the next one that was kept.
                nearest = np.searchsorted(self._slots[:-1], slots[part][usable])
                fitted = out_of_fold(self._blind, X[usable], self._folds[nearest])
            else:
                fitted = self._whole(X[usable])
            enough_files = _LEAST_FILE_SHARE * self._usual_files
            rows = start + np.flatnonzero(usable)[np.isfinite(fitted)]
            output[rows] = fitted[np.isfinite(fitted)]
            degraded[rows] = weather.files_present[rows - start] < enough_files
            degraded[rows] |= self._regressor._degraded
        return output * working, degraded


def _spanned(slots: Ints, files: Sequence[Runs]) -> Bools:
    """Whether any file has a row for each slot, so that thinning spares the rows that count."""
    spanned = np.zeros(len(slots), dtype=bool)
    for runs in files:
        spanned |= np.isin(slots, runs.slots)
    return spanned


@dataclass(frozen=True)
class Shutdown:
    """The plant is mostly stopped where `sign` × a feature is at least `threshold`."""

    feature: str
    sign: int
    threshold: float
    stopped: float
    """The share of such rows in which it was."""

    def working(self, weather: Weather) -> Floats:
        """For each row, the chance that the plant works."""
        values = weather.features.get(self.feature, np.full(len(weather.typical), np.nan))
        return np.where(self.sign * values >= self.threshold, 1 - self.stopped, 1.0)


def find_shutdown(weather: Weather, stopped: Bools, stop_of: Ints) -> Shutdown | None:
    """The one threshold that best tells the `stopped` rows from the rest, if any does so well.

    `stop_of` numbers the separate stops. Wind and sunshine are not tried: a plant that is idle
    without them is not stopped.
    """
    best, best_gain = None, 0.0
    for name, feature in weather.features.items():
        known = np.isfinite(feature)
        if not name.startswith("column") or not (known & stopped).any():
            continue
        for sign in (1, -1):
            values = sign * feature
            for threshold in np.unique(np.quantile(values[known & stopped], _THRESHOLD_LEVELS)):
                beyond = values >= threshold
                share = float(stopped[beyond].mean())
                gain = beyond.sum() * (share - _LEAST_STOPPED_SHARE)
                if gain > best_gain and len(np.unique(stop_of[beyond & stopped])) >= _LEAST_STOPS:
                    # Halfway to the nearest other value, so that the next stop need not be as bad.
                    below = values[known & ~beyond]
                    if len(below):
                        best = Shutdown(name, sign, float(threshold + below.max()) / 2, share)
                        best_gain = gain
    return best
