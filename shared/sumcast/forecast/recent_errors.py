"""Correct a day-ahead forecast by the errors that are known at its gate.

A weather forecast that is wrong at the gate is likely to be wrong in the same way for some hours,
and a bias of the last days is likely to last for one more. A ridge regression learns how much.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sumcast.core.arrays import Floats, Ints, zero_gaps
from sumcast.core.grid import DAY, HOUR
from sumcast.core.series import Series

_HALF_LIFE = 72 * HOUR
"""Of an error's weight in the mean error of late."""
LOOK_BACK = 12 * DAY
"""How far back that mean reaches: four half-lives."""
_FADES = np.array([1.5, 4, 12]) * HOUR
"""The last errors fade to 1/e over each of these times, and the regression mixes the three."""
_RIDGE = np.r_[np.tile([10, 20, 60], 3), 150]
"""For each feature, in hours of errors: three last values at each fade, and then the mean. A
feature that lasts longer has fewer independent rows, and needs more."""
_WEIGHT_OF_A_GAP = 0.1
"""A gap counts as this much of an error of zero, so that a few values make no large mean."""
_ROWS_AT_ONCE = 4096
"""The features of years of rows would be much of a node's memory."""


@dataclass(frozen=True)
class ErrorRecord:
    """A node's past, per unit. All three cover the same slots."""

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
        """A few thousand rows at a time."""
        for start in range(0, len(self.slots), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            yield Targets(self.slots[part], self.now[part], self.forecast[part], self.sky[part])


@dataclass(frozen=True, eq=False)
class RecentErrors:
    """A ridge regression on the last two errors, the last output and the mean error of late."""

    step: int
    """The seconds in a slot."""
    coefficients: Floats

    @classmethod
    def fit(cls, step: int, record: ErrorRecord, past: Targets) -> "RecentErrors":
        """Learn from the rows of `past` whose errors are in `record`."""
        gram = np.zeros((len(_RIDGE), len(_RIDGE)))
        cross = np.zeros(len(_RIDGE))
        for part in past.in_parts():
            errors = record.errors.at(part.slots)
            features = _features(step, record, part)[known := np.isfinite(errors)]
            gram += features.T @ features
            cross += features.T @ errors[known]
        errors = record.errors.at(past.slots)
        variance = max(np.nansum(errors**2) / max(np.isfinite(errors).sum(), 1), 1e-8)
        ridge = np.diag(_RIDGE * variance * max(HOUR / step, 1))
        return cls(step, np.asarray(np.linalg.solve(gram + ridge, cross), dtype=float))

    def correction(self, record: ErrorRecord, rows: Targets) -> Floats:
        """What to add to each row, per unit. No row uses a slot from its `now` on."""
        return np.concatenate(
            [_features(self.step, record, part) @ self.coefficients for part in rows.in_parts()]
        )


def _features(step: int, record: ErrorRecord, rows: Targets) -> Floats:
    """Shape (rows, 10), in the order of `_RIDGE`."""
    gates, gate_of = np.unique(rows.now, return_inverse=True)
    last, mean = _before(gates, step, record)
    slots = np.stack([last, last - max(HOUR // step, 1)])
    sky = record.sky.at(slots)
    latest, hour_before = (record.errors.at(slots) / sky)[:, gate_of]
    output = (record.output.at(last) / sky[0])[gate_of]
    # How far persistence of the last output would differ from the forecast.
    persisting = np.where(np.isnan(latest), 0, output - rows.forecast / rows.sky)
    fading = np.exp(-(rows.slots - last[gate_of])[:, None] * step / _FADES)
    columns = [zero_gaps(share)[:, None] * fading for share in (latest, hour_before, persisting)]
    features = np.column_stack([*columns, mean[gate_of]])
    features *= rows.sky[:, None]
    return features


def _before(gates: Ints, step: int, record: ErrorRecord) -> tuple[Ints, Floats]:
    """Before each gate: the last slot that has an error, and the mean error of late."""
    ages = np.arange(1, LOOK_BACK // step + 1)
    weights = 0.5 ** (ages * step / _HALF_LIFE)
    before = gates[:, None] - ages
    errors = record.errors.at(before)
    known = np.isfinite(errors)
    counted = np.where(known, record.sky.at(before), _WEIGHT_OF_A_GAP) @ weights
    mean = np.where(known, errors, 0.0) @ weights / counted
    return gates - 1 - known.argmax(axis=1), mean
