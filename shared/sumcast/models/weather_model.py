"""A regressor from weather to per-unit output, with its held-out folds."""

from collections.abc import Callable, Sequence

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.grid import Grid
from sumcast.core.series import Runs, Series
from sumcast.models.features import Features
from sumcast.models.regressor import FOLDS, Regressor, contiguous_folds, out_of_fold, spaced
from sumcast.models.shutdown import Shutdown, find_shutdown
from sumcast.models.site import Site
from sumcast.models.weather import weather_at

_MOST_ROWS = 18_000
"""Two years of hours. Finer data is thinned, since weather forecasts have no finer detail."""
_CHUNK = 4096
_LEAST_DAYS = 5
_LEAST_ROWS = 14
_BLOCK_DAYS = 30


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
        """Fit the regressor that suits the days of history, if there are enough of them."""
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
        # Month-long blocks put each held-out row about as far from training data as a real one.
        self._slots = slots[usable]
        self._folds = contiguous_folds(len(self._slots), max(FOLDS, int(days / _BLOCK_DAYS)))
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

        It is in single precision, as forests take it, since a history's is a node's largest array.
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
        """Per-unit forecasts, NaN without weather, and which of them are below full strength."""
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
            rows = start + np.flatnonzero(usable)[np.isfinite(fitted)]
            output[rows] = fitted[np.isfinite(fitted)]
            degraded[rows] = weather.files_present[rows - start] < self._usual_files / 2
            degraded[rows] |= self._regressor._degraded
        return output * working, degraded


def _spanned(slots: Ints, files: Sequence[Runs]) -> Bools:
    """Whether any file has a row for each slot, so that thinning spares the rows that count."""
    spanned = np.zeros(len(slots), dtype=bool)
    for runs in files:
        spanned |= np.isin(slots, runs.slots)
    return spanned
