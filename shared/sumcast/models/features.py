"""Turn weather into the complete matrix of features that a regressor needs."""

from typing import TypeVar

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints, zero_gaps
from sumcast.core.grid import DAY, Grid
from sumcast.models.clear_sky import YEAR
from sumcast.models.regressor import standardiser
from sumcast.models.weather import Weather

_Key = TypeVar("_Key")
_MOST_PATTERNS = 12
"""The most patterns of difference between weather files that become features. More describe a large
group's area better, and give the regressor more to overfit."""
DAYS_FOR_SEASONS = 330
"""The season is a feature only if the history covers this many days of the year. With fewer, a
model would extrapolate it into months that it has not seen."""
_LEAST_PATTERN_VARIANCE = 1e-6
"""Per unit, squared. A weaker pattern is rounding, as between two copies of one file."""
_LEAST_PRESENT = 0.25
"""A feature is used if it has a value in this share of rows. A rarer one would be mostly
filling."""
_EXTRAPOLATION = 0.5
"""Features are clipped this share of their past range beyond it. That lets a new storm through, but
not a mistake in the weather."""
_FILL_RIDGE = 1e-3
"""Added to the correlations by which gaps are filled, since many features are nearly collinear."""
_LEAST_EXPLAINED = 0.5
"""A row with gaps is usable if its other features explain this share of variance. A lower share
keeps more rows from the fallback, on less evidence."""


class Features:
    """The columns, spatial patterns and gap filling that were learnt from a history.

    The matrix has the mean weather of the files, the leading patterns of their differences, the
    time of day and, given a year of history, the season.
    """

    def __init__(self, grid: Grid, weather: Weather, slots: Ints, rows: Bools) -> None:
        """Learn from the `rows` of `weather`, which is at `slots`."""
        self._grid = grid
        self._names = _mostly_present(weather.features, rows)
        self._main_columns = [at for at, name in enumerate(self._names) if name in ("wind", "sun")]
        self._seasonal = len(np.unique(slots[rows] * grid.step % YEAR // DAY)) >= DAYS_FOR_SEASONS

        matrix = self._means(weather)[rows]
        self._mean = np.nanmean(matrix, axis=0)
        low, high = np.nanmin(matrix, axis=0), np.nanmax(matrix, axis=0)
        margin = _EXTRAPOLATION * (high - low)
        self._limits = low - margin, high + margin
        centred = zero_gaps(matrix - self._mean)
        self._scale = standardiser(centred + self._mean)[1]
        self._correlation = (centred * self._scale).T @ (centred * self._scale) / len(matrix)

        self._file_count = weather.files
        self._files = _mostly_present(weather.local, rows)
        self._patterns = np.zeros((len(self._files), 0))
        if len(self._files) > 1:
            differences = self._differences(weather)[rows]
            variances, patterns = np.linalg.eigh(differences.T @ differences / len(matrix))
            leading = np.flatnonzero(variances > _LEAST_PATTERN_VARIANCE)[::-1][:_MOST_PATTERNS]
            # The sign of an eigenvector is arbitrary, and would follow the order of the files.
            skew = ((differences @ patterns[:, leading]) ** 3).sum(axis=0)
            self._patterns = patterns[:, leading] * np.where(skew < 0, -1, 1)

    def matrix(self, weather: Weather, slots: Ints) -> tuple[Floats, Bools]:
        """Finite features (slots, columns), and the rows that had enough weather to be of use."""
        means, usable = self._fill(np.clip(self._means(weather), *self._limits))
        parts = [means]
        if self._patterns.shape[1]:
            parts.append(self._differences(weather) @ self._patterns)
        periods = [DAY] * (self._grid.per_day > 1) + [YEAR] * self._seasonal
        for period in periods:
            angle = 2 * np.pi * ((slots + 0.5) * self._grid.step % period) / period
            parts.append(np.column_stack([np.sin(angle), np.cos(angle)]))
        return np.hstack(parts), usable

    def _means(self, weather: Weather) -> Floats:
        matrix = np.full((len(weather.typical), len(self._names)), np.nan)
        for at, name in enumerate(self._names):
            matrix[:, at] = weather.features.get(name, np.nan)
        return matrix

    def _differences(self, weather: Weather) -> Floats:
        """Each file's typical output less the mean of all. A missing file counts as the mean."""
        matrix = np.zeros((len(weather.typical), len(self._files)))
        for at, (source, number) in enumerate(self._files):
            # Files are known by their place in the list, which holds only if none was taken out.
            if weather.files == self._file_count and (source, number) in weather.local:
                matrix[:, at] = weather.local[source, number] - weather.features[f"{source} nearby"]
        return zero_gaps(matrix)

    def _fill(self, matrix: Floats) -> tuple[Floats, Bools]:
        """Fill each row's gaps by regression on the rest of that row.

        A row is usable if what it has explains at least half the variance of the wind or sunshine
        or, where no column is known to be either, of all the features.
        """
        missing = np.isnan(matrix)
        usable = np.asarray(~missing.all(axis=1))
        gappy = np.flatnonzero(missing.any(axis=1) & usable)
        if not len(gappy):
            return zero_gaps(matrix), usable
        gap_patterns, pattern_of = np.unique(missing[gappy], axis=0, return_inverse=True)
        spread = np.divide(1, self._scale, out=np.zeros_like(self._scale), where=self._scale > 0)
        for pattern, gone in enumerate(gap_patterns):
            rows = gappy[pattern_of == pattern]
            there = ~gone
            cross = self._correlation[there][:, gone]
            own = self._correlation[there][:, there] + _FILL_RIDGE * np.eye(there.sum())
            slopes = np.linalg.solve(own, cross)
            known = (matrix[rows][:, there] - self._mean[there]) * self._scale[there]
            matrix[np.ix_(rows, gone)] = self._mean[gone] + known @ slopes * spread[gone]
            explained = np.ones(len(gone))
            explained[gone] = (cross * slopes).sum(axis=0)
            usable[rows] = (
                explained[self._main_columns].min() if self._main_columns else explained.mean()
            ) >= _LEAST_EXPLAINED
        return zero_gaps(matrix), usable


def _mostly_present(columns: dict[_Key, Floats], rows: Bools) -> list[_Key]:
    return [
        key for key, values in columns.items() if np.isfinite(values[rows]).mean() >= _LEAST_PRESENT
    ]
