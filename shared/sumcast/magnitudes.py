"""Tell when a fitted model is given its input in another unit, such as kW for MW.

Pickles of the public models name this module, so `Magnitudes` must stay here.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError

_LEAST_ACTIVE = 0.25
"""A column is judged only if this share of its values were not zero in the fit. One that is nearly
always zero, such as rain, may not have shown its size yet."""
_SHRUNK = 500
"""Input this many times smaller than in the fit is in another unit. It is half the factor of 1,000
between MW and kW, and far beyond any quiet spell."""
_ROWS_TO_JUDGE = 200
"""In fewer rows, small values may be a calm or a night."""


@dataclass(frozen=True, eq=False)
class Magnitudes:
    """The largest size of each column in a fit. NaN where that says nothing of the unit."""

    largest: Floats

    @classmethod
    def of(cls, values: Floats) -> "Magnitudes":
        """From `values` (rows, columns), with NaN in gaps."""
        low = np.fmin.reduce(values)
        high = np.fmax.reduce(values)
        active = (np.abs(values) > 0).sum(axis=0) >= _LEAST_ACTIVE * np.isfinite(values).sum(axis=0)
        return cls(np.where((low < high) & active, np.maximum(-low, high), np.nan))

    def refuse_larger(self, values: Floats, factor: float, labels: Sequence[str]) -> None:
        """Refuse a column of which most values, zeros aside, pass `factor` times the largest."""
        sizes = np.where(np.isfinite(values), np.abs(values), 0)
        wrong = 2 * (sizes > factor * self.largest).sum(axis=0) > (sizes > 0).sum(axis=0)
        if wrong.any():
            raise self._refusal(sizes, int(wrong.argmax()), labels)

    def refuse_smaller(self, values: Floats, labels: Sequence[str]) -> None:
        """Refuse many rows in which every column is minute, though it varies and is positive."""
        sizes = np.where(np.isfinite(values), np.abs(values), 0)
        judged = np.isfinite(self.largest)
        if not judged.any() or np.isfinite(values).any(axis=1).sum() < _ROWS_TO_JUDGE:
            return
        # A plant that stands still reads zero or a constant, or draws a little power.
        high = np.fmax.reduce(values)
        producing = (np.fmin.reduce(values) < high) & (np.nansum(values, axis=0) > 0)
        if (producing & (_SHRUNK * sizes.max(axis=0) < self.largest))[judged].all():
            raise self._refusal(sizes, int(judged.argmax()), labels)

    def _refusal(self, sizes: Floats, column: int, labels: Sequence[str]) -> InputError:
        return InputError(
            f"{labels[column]} reaches {sizes[:, column].max():.3g}, but in the fit it reached "
            f"{self.largest[column]:.3g}. Give it in the same unit and scale as then, or fit again."
        )
