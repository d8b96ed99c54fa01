"""Correct a day-ahead forecast by the errors that are known at its gate."""

from dataclasses import dataclass

import numpy as np

from sumcast.arrays import Floats, Ints, zero_gaps
from sumcast.grid import DAY, HOUR, Grid
from sumcast.series import Series

LOOK_BACK = 12 * DAY
_FADES = np.array([1.5, 4, 12]) * HOUR
"""The last errors fade to 1/e over each of these, and the regression mixes them."""
_HALF_LIFE = 72 * HOUR
_RIDGE = np.r_[np.tile([10, 20, 60], 3), 150]
"""In hours of errors. A feature that lasts longer has fewer independent rows, and needs more."""


@dataclass(frozen=True)
class Record:
    """A node's past, per unit of capacity. All three cover the same slots."""

    output: Series
    errors: Series
    """The output less its forecast. NaN where that says nothing of the weather."""
    sky: Series
    """The clear sky, which scales PV errors. One for wind."""


@dataclass(frozen=True)
class Targets:
    """The rows to correct. Each array has one entry for each."""

    slots: Ints
    now: Ints
    """The slot in which its gate falls."""
    forecast: Floats
    """Per unit, as is `sky`."""
    sky: Floats


class LatestErrors:
    """A ridge regression on the last two errors, the last output and the mean error of late."""

    def __init__(self, grid: Grid, record: Record, past: Targets):
        """Learn from the rows of `past` whose errors are in `record`."""
        self._grid = grid
        errors = record.errors.at(past.slots)
        known = np.isfinite(errors)
        self._coefficients = np.zeros(len(_RIDGE))
        if known.any():
            features = self._features(record, past)[known]
            variance = max(float(np.mean(errors[known] ** 2)), 1e-8)
            ridge = np.diag(_RIDGE * variance * max(HOUR / grid.step, 1))
            self._coefficients = np.linalg.solve(
                features.T @ features + ridge, features.T @ errors[known]
            )

    def correction(self, record: Record, rows: Targets) -> Floats:
        """What to add to each row, per unit. No row uses a slot from its `now` on."""
        return self._features(record, rows) @ self._coefficients

    def _features(self, record: Record, rows: Targets) -> Floats:
        step = self._grid.step
        gates, gate_of = np.unique(rows.now, return_inverse=True)
        ages = np.arange(1, LOOK_BACK // step + 1)
        before = gates[:, None] - ages
        sky = record.sky.at(before)
        errors = record.errors.at(before)
        known = np.isfinite(errors)
        weights = 0.5 ** (ages * step / _HALF_LIFE)
        # Gaps count as a tenth of an error of zero, so that a few values make no large mean.
        mean = zero_gaps(errors) @ weights / (np.where(known, sky, 0.1) @ weights)

        newest = (np.arange(len(gates)), known.argmax(axis=1))
        last = before[newest]
        hour_before = last - max(HOUR // step, 1)
        shares = [
            (errors[newest] / sky[newest])[gate_of],
            (record.errors.at(hour_before) / record.sky.at(hour_before))[gate_of],
        ]
        output = (record.output.at(last) / sky[newest])[gate_of]
        shares.append(np.where(np.isnan(shares[0]), 0, output - rows.forecast / rows.sky))
        fading = np.exp(-(rows.slots - last[gate_of])[:, None] * step / _FADES)
        columns = [zero_gaps(share)[:, None] * fading for share in shares]
        return np.asarray(np.column_stack([*columns, mean[gate_of]]) * rows.sky[:, None])
