"""Variances and covariances from one owner's past errors, which may have gaps."""

import numpy as np

from sumcast.core.arrays import Bools, Floats
from sumcast.reconcile.weights import MIN_VARIANCE, prior_variance

FEWEST_ERRORS = 7
"""With fewer errors than this, and fewer than another series has, a series gets the prior."""
_RESOLUTION = 1e-6
"""Errors below this share of a series' size are taken for rounding."""


def mean_squares(errors: Floats) -> Floats:
    """Each series' mean squared error over the values that it has, or zero if it has none."""
    return np.asarray(np.nansum(errors**2, axis=0) / np.maximum(_counts(errors), 1))


def estimate_variance(errors: Floats, base: Floats) -> Floats:
    """A positive variance for each series, from `errors` (past, series) and `base` (rows, series).

    With no capacity to go by, the floor and the prior refer to the largest value of the series.
    """
    counts = _counts(errors)
    squares = mean_squares(errors)
    size = np.fmax.reduce(np.abs(np.vstack([base, errors])), axis=0, initial=0.0)
    if not size.any():
        return np.ones(len(size))
    size[size == 0] = size[size > 0].min()
    known = _enough(counts)
    # A series with too few errors is taken to be as bad, for its size, as the worst of the rest.
    worst = max(prior_variance(1.0), (squares / size**2)[known].max(initial=0.0))
    variance = np.where(known, squares, np.maximum(squares, worst * size**2))
    rounding = (_RESOLUTION * size) ** 2
    erring = variance > rounding
    # A series that has never erred is trusted far more than the best of the rest, but finitely.
    floor = MIN_VARIANCE * variance[erring].min() if erring.any() else 0.0
    return np.where(erring, variance, np.maximum(rounding, floor))


def fill_gaps(errors: Floats) -> Floats:
    """Put zero for NaN, and scale each series so that its mean square stays as it was.

    Second moments of the result are positive semi-definite, which pairwise ones need not be.
    Correlations fade with the overlap. A series with too few errors is left with none.
    """
    counts = _counts(errors)
    enough = _enough(counts)
    return np.asarray(np.nan_to_num(errors) * enough * np.sqrt(len(errors) / np.maximum(counts, 1)))


def schafer_strimmer(errors: Floats) -> float:
    """The shrinkage of the correlations with least expected loss (Schäfer and Strimmer 2005).

    `errors` has shape (past, series) and no gaps. It is not centred.
    """
    past = len(errors)
    scale = np.sqrt(mean_squares(errors))
    scores = errors[:, scale > 0] / scale[scale > 0]
    squares = scores**2
    # Both Gram matrices have the same norm, so the smaller serves.
    gram = scores @ scores.T if past < scores.shape[1] else scores.T @ scores
    signal = (gram**2).sum() / max(past, 1) ** 2 - scores.shape[1]
    if past < 2 or signal <= 0:
        return 1.0
    products = (squares.sum(axis=1) ** 2).sum() - (squares**2).sum()
    noise = (products - past * signal) / (past * (past - 1))
    return float(np.clip(noise / signal, 0, 1))


def _enough(counts: Floats) -> Bools:
    """Which series have `FEWEST_ERRORS` or, if none has, as many as the best."""
    return np.asarray(counts >= np.clip(counts.max(), 1, FEWEST_ERRORS))


def _counts(errors: Floats) -> Floats:
    return np.asarray((~np.isnan(errors)).sum(axis=0), dtype=float)
