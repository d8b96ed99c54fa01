"""Sums and means over a window that moves along a series."""

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints, zero_gaps


def window_mean(values: Floats, start: Ints, stop: Ints) -> Floats:
    """The mean of the known values from each place `start` up to `stop`. NaN if none is known."""
    totals, counts = (_totals(each) for each in (zero_gaps(values), np.isfinite(values)))
    with np.errstate(invalid="ignore"):
        return np.asarray((totals[stop] - totals[start]) / (counts[stop] - counts[start]))


def trailing_mean(values: Floats, width: int) -> Floats:
    """At each place, the mean of the known values among the last `width`, and at least of one."""
    stop = np.arange(1, len(values) + 1)
    return window_mean(values, np.maximum(stop - max(width, 1), 0), stop)


def total_since(resets: Bools, values: Floats | Bools, carried: float = 0.0) -> Floats:
    """The running total of `values`, none negative, which starts again at each of `resets`.

    `carried` is the total before the first value.
    """
    total = carried + np.cumsum(values, dtype=float)
    return np.asarray(total - np.maximum.accumulate(np.where(resets, total, 0)))


def fading_sum(values: Floats, keep: float) -> Floats:
    """Along the first axis: each row's value, plus `keep` times the sum at the row before."""
    sums = values.astype(float)
    # After each pass a sum covers twice as many rows. This spares agents the import of a filter.
    reach = 1
    while reach < len(sums):
        sums[reach:] += keep**reach * sums[:-reach]
        reach *= 2
    return sums


def _totals(values: Floats | Bools) -> Floats:
    """The sum of the first 0, 1, 2 and so on of the values."""
    return np.concatenate([[0.0], np.cumsum(values, dtype=float)])
