"""Forecast quantiles from the errors of past forecasts like the one at hand.

Past rows are sorted three ways. Neighbouring conditions, such as horizons, form a *pool*. For PV,
the rows of a pool with a similar clear-sky ceiling form a *band*. Within a band, the outcome's
quantiles are taken at *knots* along the size of the forecast. A new row interpolates in all three.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sumcast.core.arrays import Floats, Ints, zero_gaps
from sumcast.core.errors import InputError
from sumcast.core.estimator import Estimator
from sumcast.models.regressor import GOLDEN

_POOL_ROWS = 2000
"""A pool with this many rows takes no more conditions, even if their errors look alike."""
_LEAST_POOL_ROWS = 100
"""The fewest rows in a pool, or in the top band. Fewer would give noisy tails."""
_BAND_ROWS = 500
"""Rows for each band. Fewer tell high sun from low more finely, with noisier quantiles."""
_MOST_BANDS = 6
"""The most bands in a pool, which bounds the time of a fit."""
_ROWS_TO_TRUST = 200
"""With this many past errors the prior has no weight left. With fewer, it widens the band."""
_PRIOR_SPREAD = 0.14
"""The scale of a logistic error whose standard deviation is a quarter of the range."""
_LEAST_CEILING = 0.05
"""Per unit. A lower ceiling counts as this, or errors at dawn would be huge shares of it."""
_MOST_SHARE = 1.2
"""A forecast above this multiple of its ceiling shows that the ceiling is too low, and raises
it."""
_KNOTS = 25
"""Knots in each band. More follow the forecast's size more closely, and cost time."""
_MOST_PER_UNIT = 1.5
"""Input is not per unit if over a tenth of its positive values are above this."""
_LEAST_WINDOW = 60
"""The fewest rows behind a knot. Of n rows a knot takes n^(2/3) if that is more, so its window both
holds more rows and narrows as the history grows."""
_STANDARD_ERRORS = 2.5
"""A condition starts a new pool if its mean error differs from the pool's by this many standard
errors. Fewer would split pools by chance."""
_LEAST_DIFFERENCE = 0.15
"""It must also differ by this share, as a smaller difference is not worth the loss of rows."""


class ErrorQuantiles(Estimator):
    """Forecast quantiles, given the forecast's size and a condition such as the horizon.

    They come from the outcomes of past forecasts of a similar size. Neighbouring conditions are
    pooled while their errors are few and alike. With under 200 errors in all the result leans on a
    wide prior, and before `fit` it is that prior. All values are per unit of capacity.

    Args:
        levels: The levels of the quantiles, above 0 and below 1, in any order.
    """

    def __init__(self, levels: Sequence[float]) -> None:
        self.levels = np.asarray(levels, dtype=np.float64)
        if self.levels.ndim != 1 or not ((self.levels > 0) & (self.levels < 1)).all():
            raise InputError(f"levels is {levels!r}. Give a list of numbers between 0 and 1.")
        self._centres = np.empty(0)
        """The mean condition of each pool."""
        self._bands: list[tuple[Floats, list[_QuantileCurves]]] = []
        """For each pool: the mean ceiling of each of its bands, and each band's curves."""
        self._trust = 0.0
        """The weight of the past errors. The prior has the rest."""

    def fit(
        self,
        forecast: ArrayLike,
        actual: ArrayLike,
        condition: ArrayLike,
        ceiling: ArrayLike | None = None,
    ) -> Self:
        """Learn from past forecasts and what followed. Rows with a NaN in either are left out.

        Args:
            forecast: Out-of-sample forecasts per unit of capacity, shape (rows,). In-sample ones
                would give bands that are too narrow.
            actual: The outcomes per unit of capacity, shape (rows,).
            condition: A whole number for each row, such as its horizon or time of day, shape
                (rows,). Near numbers should mean alike errors. Give zeros if there is none.
            ceiling: For PV, the clear-sky curve per unit of capacity, shape (rows,). Forecasts and
                errors are then compared as shares of it, high sun with high sun.

        Returns:
            This model.

        Raises:
            InputError: The shapes differ, or the values are not per unit.
        """
        size, conditions, scale = _shares(forecast, condition, ceiling)
        outcome = _per_unit(_like(size, actual, "actual"), "actual")
        rows = np.isfinite(size) & np.isfinite(outcome) & (scale > 0)
        size, conditions, scale = size[rows], conditions[rows], scale[rows]
        outcome = np.clip(outcome[rows], 0, 1) / scale
        firsts = _pool_conditions(conditions, np.abs(outcome - size))
        pools = np.searchsorted(firsts[1:], conditions, side="right")
        self._centres = np.array([conditions[pools == pool].mean() for pool in range(len(firsts))])
        self._bands = []
        for pool in range(len(firsts)):
            members = np.flatnonzero(pools == pool)
            edges = _band_edges(scale[members])
            bands = np.searchsorted(edges, scale[members])
            in_bands = [members[bands == band] for band in range(len(edges) + 1)]
            curves = [_fit_curves(size[each], outcome[each], self.levels) for each in in_bands]
            self._bands.append((np.array([scale[each].mean() for each in in_bands]), curves))
        self._trust = 1 - max(1 - len(size) / _ROWS_TO_TRUST, 0) ** 2
        return self

    def predict(
        self, forecast: ArrayLike, condition: ArrayLike, ceiling: ArrayLike | None = None
    ) -> Floats:
        """The quantiles around new forecasts.

        Args:
            forecast: Per unit of capacity, shape (rows,).
            condition: As for `fit`, shape (rows,).
            ceiling: As for `fit`, if that had one. Where it is 0, so is every quantile.

        Returns:
            Quantiles from 0 to 1 that never cross, shape (rows, levels), in the order of `levels`.
            A row whose forecast is NaN is NaN.

        Raises:
            InputError: The shapes differ, or the values are not per unit.
        """
        size, conditions, scale = _shares(forecast, condition, ceiling)
        prior = size[:, None] + _PRIOR_SPREAD * np.log(self.levels / (1 - self.levels))
        shares = (1 - self._trust) * prior
        # Each row blends its nearest pools and bands, so that the band has no steps at their edges.
        for pool, (ceilings, curves) in enumerate(self._bands):
            in_pool = _nearness(conditions, self._centres, pool)
            for band, curve in enumerate(curves if in_pool.any() else ()):
                weight = self._trust * in_pool * _nearness(scale, ceilings, band)
                if (rows := weight > 0).any():
                    shares[rows] += weight[rows, None] * curve.at(size[rows])
        # Sorting only undoes rounding: each part rises with the level already.
        ranks = np.argsort(np.argsort(self.levels))
        return np.sort(np.clip(shares * scale[:, None], 0, 1), axis=1)[:, ranks]


@dataclass(frozen=True)
class _QuantileCurves:
    """Quantiles of the outcome (knots, levels) at forecasts of rising size."""

    knots: Floats
    quantiles: Floats

    def at(self, forecast: Floats) -> Floats:
        """Interpolate between the knots. Beyond them the errors of the last knot apply."""
        inside = np.clip(zero_gaps(forecast), self.knots[0], self.knots[-1])
        after, place = np.modf(np.interp(inside, self.knots, np.arange(len(self.knots))))
        left = place.astype(np.int64)
        low = self.quantiles[left]
        high = self.quantiles[np.minimum(left + 1, len(self.knots) - 1)]
        return np.asarray(low + after[:, None] * (high - low) + (forecast - inside)[:, None])


def _nearness(values: Floats | Ints, centres: Floats, which: int) -> Floats:
    """One at the centre `which`, falling to zero at those beside it."""
    return np.asarray(np.interp(values, centres, np.arange(len(centres)) == which))


def _fit_curves(forecast: Floats, outcome: Floats, levels: Floats) -> _QuantileCurves:
    """At each knot, take the nearest forecasts by rank and move their outcomes to the knot."""
    count = len(forecast)
    # Ties are shuffled, so that a window inside a run of equal forecasts is a fair sample.
    order = np.lexsort((np.arange(count) * GOLDEN % 1, forecast))
    forecast, outcome = forecast[order], outcome[order]
    width = min(count, max(_LEAST_WINDOW, int(count ** (2 / 3))))
    starts = np.linspace(0, count - width, _KNOTS).astype(np.int64)
    windows = starts[:, None] + np.arange(width)
    knots, distinct = np.unique(forecast[windows].mean(axis=1).round(9), return_index=True)
    windows = windows[distinct]
    # An idle plant is idle whatever was forecast, so the mass at exactly 0 stays there.
    moved = (outcome[windows] + knots[:, None] - forecast[windows]) * (outcome[windows] > 0)
    moved.sort(axis=1)
    # At rank p(n + 1) a new outcome falls below the quantile with probability p.
    after, rank = np.modf(np.clip(levels * (width + 1) - 1, 0, width - 1))
    low = moved[:, rank.astype(np.int64)]
    high = moved[:, np.minimum(rank.astype(np.int64) + 1, width - 1)]
    return _QuantileCurves(knots, low + after * (high - low))


def _pool_conditions(conditions: Ints, misses: Floats) -> Ints:
    """The first condition of each run of neighbours that is to share its errors."""
    values, of_row, counts = np.unique(conditions, return_inverse=True, return_counts=True)
    firsts = values[:1].tolist()
    rows = 0
    missed = 0.0
    left = len(conditions)
    for value, count, miss in zip(values, counts, np.bincount(of_row, misses), strict=True):
        if min(rows, left) >= _LEAST_POOL_ROWS:
            # Sizes of errors vary about as much as their mean, which gives the standard error.
            noise = _STANDARD_ERRORS * np.sqrt(1 / rows + 1 / count)
            usual = (missed + miss) / (rows + count)
            unlike = abs(miss / count - missed / rows) > max(noise, _LEAST_DIFFERENCE) * usual
            if unlike or min(rows, 2 * left) >= _POOL_ROWS:
                firsts.append(value)
                rows = 0
                missed = 0.0
        rows += count
        missed += miss
        left -= count
    return np.array(firsts, dtype=np.int64)


def _band_edges(scale: Floats) -> Floats:
    """The upper ends of bands of the scale with about equal numbers of rows, but for the last."""
    count = min(len(scale) // _BAND_ROWS, _MOST_BANDS)
    ordered = np.sort(scale)
    edges = np.unique(ordered[np.arange(1, count) * len(scale) // max(count, 1)])
    return np.asarray(edges[edges < ordered[-min(len(scale), _LEAST_POOL_ROWS)]])


def _shares(
    forecast: ArrayLike, condition: ArrayLike, ceiling: ArrayLike | None
) -> tuple[Floats, Ints, Floats]:
    """The forecast as a share of the scale, the condition, and the scale (0 at night)."""
    size = np.asarray(forecast, dtype=np.float64)
    if size.ndim != 1:
        raise InputError(f"forecast has shape {size.shape}. Give one value for each row.")
    size = np.where(np.isfinite(size), np.clip(_per_unit(size, "forecast"), 0, 1), np.nan)
    conditions = _like(size, condition, "condition").astype(np.int64)
    if ceiling is None:
        return size, conditions, np.ones(len(size))
    top = _per_unit(_like(size, ceiling, "ceiling"), "ceiling")
    # A curve learnt in another season can be far too low, which the forecast then gives away.
    scale = np.fmax(np.maximum(top, _LEAST_CEILING), size / _MOST_SHARE)
    return size / scale, conditions, scale * (top > 0)


def _per_unit(values: Floats, name: str) -> Floats:
    """Refuse MW or percentages, which clipping would turn into nonsense. Odd spikes may pass."""
    positive = values[np.isfinite(values) & (values > 0)]
    if 10 * (positive > _MOST_PER_UNIT).sum() > len(positive):
        raise InputError(
            f"{name} reaches {positive.max():.3g}, so it is not per unit of capacity. "
            "Divide it by the capacity."
        )
    return values


def _like(forecast: Floats, values: ArrayLike, name: str) -> Floats:
    found = np.asarray(values, dtype=np.float64)
    if found.shape != forecast.shape:
        raise InputError(
            f"{name} has shape {found.shape}, but forecast has {forecast.shape}. Make them match."
        )
    return found
