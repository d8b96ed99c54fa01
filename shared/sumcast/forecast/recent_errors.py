"""Correct a day-ahead forecast by the errors that are known at its gate."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sumcast.core.arrays import Floats, Ints, zero_gaps
from sumcast.core.grid import DAY, HOUR, Grid
from sumcast.core.series import Series

LOOK_BACK = 12 * DAY
_FADES = np.array([1.5, 4, 12]) * HOUR
"""The last errors fade to 1/e over each of these, and the regression mixes them."""
_HALF_LIFE = 72 * HOUR
_RIDGE = np.r_[np.tile([10, 20, 60], 3), 150]
"""In hours of errors. A feature that lasts longer has fewer independent rows, and needs more."""
_ROWS_AT_ONCE = 4096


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

    def in_parts(self) -> Iterator["Targets"]:
        """A few weeks at a time, as the features of years would be much of a node's memory."""
        for start in range(0, len(self.slots), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            yield Targets(self.slots[part], self.now[part], self.forecast[part], self.sky[part])


class LatestErrors:
    """A ridge regression on the last two errors, the last output and the mean error of late."""

    def __init__(self, grid: Grid, record: Record, past: Targets):
        """Learn from the rows of `past` whose errors are in `record`."""
        self._grid = grid
        self._ages = np.arange(1, LOOK_BACK // grid.step + 1)
        self._weights = 0.5 ** (self._ages * grid.step / _HALF_LIFE)
        gram = np.zeros((len(_RIDGE), len(_RIDGE)))
        cross = np.zeros(len(_RIDGE))
        for part in past.in_parts():
            errors = record.errors.at(part.slots)
            features = self._features(record, part)[known := np.isfinite(errors)]
            gram += features.T @ features
            cross += features.T @ errors[known]
        errors = record.errors.at(past.slots)
        variance = max(np.nansum(errors**2) / max(np.isfinite(errors).sum(), 1), 1e-8)
        ridge = np.diag(_RIDGE * variance * max(HOUR / grid.step, 1))
        self._coefficients = np.linalg.solve(gram + ridge, cross)

    def correction(self, record: Record, rows: Targets) -> Floats:
        """What to add to each row, per unit. No row uses a slot from its `now` on."""
        parts = [self._features(record, part) @ self._coefficients for part in rows.in_parts()]
        return np.concatenate(parts)

    def _features(self, record: Record, rows: Targets) -> Floats:
        step = self._grid.step
        gates, gate_of = np.unique(rows.now, return_inverse=True)
        last, mean = self._at(record, gates)
        slots = np.stack([last, last - max(HOUR // step, 1)])
        sky = record.sky.at(slots)
        latest, hour_before = (record.errors.at(slots) / sky)[:, gate_of]
        output = (record.output.at(last) / sky[0])[gate_of]
        surprise = np.where(np.isnan(latest), 0, output - rows.forecast / rows.sky)
        fading = np.exp(-(rows.slots - last[gate_of])[:, None] * step / _FADES)
        columns = [zero_gaps(share)[:, None] * fading for share in (latest, hour_before, surprise)]
        features = np.column_stack([*columns, mean[gate_of]])
        features *= rows.sky[:, None]
        return features

    def _at(self, record: Record, gates: Ints) -> tuple[Ints, Floats]:
        """Before each gate: the last slot that has an error, and the mean error of late."""
        before = gates[:, None] - self._ages
        errors = record.errors.at(before)
        known = np.isfinite(errors)
        # Gaps count as a tenth of an error of zero, so that a few values make no large mean.
        counted = np.where(known, record.sky.at(before), 0.1) @ self._weights
        mean = np.where(known, errors, 0.0) @ self._weights / counted
        return gates - 1 - known.argmax(axis=1), mean
