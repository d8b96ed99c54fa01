"""The error variances that weight `wls` and MinT."""

import numpy as np

from sumcast.core.arrays import Floats, Ints

MAX_VARIANCE = 1.0
"""The largest variance, as a multiple of capacity²: that of always missing by the whole of it."""
MIN_VARIANCE = 1e-6
"""The smallest, likewise. No series is trusted to better than 0.1% of its capacity."""
_PRIOR_ERROR = 0.3
"""About the nRMSE of forecasting a wind farm by its long-run mean."""


def prior_variance(capacity_mw: float) -> float:
    """The variance in MW² of a series of which nothing is known."""
    return (_PRIOR_ERROR * capacity_mw) ** 2


def error_variance(
    errors: Floats, classes: Ints, n_classes: int, capacity_mw: float, per_week: int
) -> Floats:
    """The mean squared error in MW² of each class, such as a horizon: shape (n_classes,).

    It is not centred, since bias is error too.

    Args:
        errors: Past actual − base in MW, shape (rows,). NaN is ignored.
        classes: Each row's class, from 0, shape (rows,).
        n_classes: How many there are.
        capacity_mw: It scales the prior and the limits.
        per_week: A class with fewer errors than this gets at least the prior, so that a few lucky
            forecasts do not give a new series a large weight.
    """
    known = np.isfinite(errors)
    counts = np.bincount(classes[known], minlength=n_classes)
    squares = np.bincount(classes[known], errors[known].astype(float) ** 2, minlength=n_classes)
    least = np.where(
        counts < max(per_week, 1), prior_variance(capacity_mw), MIN_VARIANCE * capacity_mw**2
    )
    return np.clip(squares / np.maximum(counts, 1), least, MAX_VARIANCE * capacity_mw**2)
