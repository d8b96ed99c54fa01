"""How far reconciliation may move a plant's forecast (Bai and Pinson 2019, section 3.4)."""

import numpy as np

from sumcast.config.products import Bounds
from sumcast.core.arrays import Bools, Floats, Ints

_FEWEST_ERRORS = 8
"""A class needs this many errors for its quartiles to bound it: two in each quarter."""


def error_quartiles(errors: Floats, classes: Ints, n_classes: int) -> Floats:
    """The lower and upper quartile of actual − base in each class: shape (2, n_classes).

    Args:
        errors: Past actual − base in MW, shape (rows,). NaN is ignored.
        classes: Each row's class, such as its horizon, from 0, shape (rows,).
        n_classes: How many there are. One with fewer than eight errors is unbounded.
    """
    quartiles = np.repeat([[-np.inf], [np.inf]], n_classes, axis=1)
    known = np.isfinite(errors)
    errors, classes = errors[known], classes[known]
    for each in np.flatnonzero(np.bincount(classes) >= _FEWEST_ERRORS):
        quartiles[:, each] = np.quantile(errors[classes == each], [0.25, 0.75])
    return quartiles


def delta_bounds(
    kind: Bounds, base: Floats, ceiling: Floats, quartiles: Floats, pinned: Bools
) -> tuple[Floats, Floats]:
    """The least and the most that may be added to `base`, in MW.

    Args:
        kind: `physical` keeps the result within [0, `ceiling`]. `quartile` narrows that to the band
            of `quartiles`, or to the physical value nearest the band where they conflict.
        base: The base forecasts in MW, shape (rows,).
        ceiling: The most that the plant can give in MW, shape (rows,).
        quartiles: Those of `error_quartiles` for each row's class, in MW, shape (2, rows).
        pinned: The rows that must not move, shape (rows,).
    """
    if kind == "none":
        lower, upper = np.full(base.shape, -np.inf), np.full(base.shape, np.inf)
    else:
        lower, upper = -base, ceiling - base
    if kind == "quartile":
        lower, upper = np.clip(quartiles[0], lower, upper), np.clip(quartiles[1], lower, upper)
    return np.where(pinned, 0.0, lower), np.where(pinned, 0.0, upper)
