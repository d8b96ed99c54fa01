"""Take a sum of clipped lines apart, for many rows at once, from its values at chosen prices."""

from collections.abc import Generator

import numpy as np

from sumcast.core.arrays import Bools, Floats

_STEP = 1e-4
"""The relative step in price over which a slope is taken."""
_CLOSE = 1e-9
"""Heights that differ by less than this share of the capacity are the same."""


class Corners:
    """Each row is Σ min(variance × price, base forecast) over some plants.

    That is a concave line with a corner for each plant. There the slope falls by the plant's
    variance, which names it, and variance times price is its base forecast.
    """

    def __init__(self, rows: int, plants: int, capacity: float):
        """`capacity` is that of the plants together, in MW."""
        self._capacity = capacity
        self._variances = np.zeros((rows, plants))
        self._heights = np.zeros((rows, plants))
        self.finished: Bools = np.zeros(rows, dtype=bool)
        self._search = self._left_to_right(rows)
        self.prices = next(self._search)
        """The prices to ask next."""

    def tell(self, sums: Floats) -> None:
        """Take in the sums at `prices`."""
        self.prices = self._search.send(sums)

    def heights(self) -> Floats:
        """Each row's base forecasts by rising variance, and then by size. NaN if unfinished.

        A plant at zero has no corner. So variances are ranked among all that the rows show.
        """
        plants = self._heights.shape[1]
        found = self._variances > 0
        keys = np.log(np.where(found, self._variances, 1.0))
        by_variance = np.zeros(self._heights.shape)
        order = np.argsort(np.where(found, keys, np.inf), axis=1)
        complete = np.asarray(found.all(axis=1))
        by_variance[complete] = np.take_along_axis(self._heights, order, axis=1)[complete]
        known = np.take_along_axis(keys, order, axis=1)[complete].ravel()
        if len(known):
            for row, corner in zip(*np.nonzero(found & ~complete[:, None]), strict=True):
                rank = np.abs(known - keys[row, corner]).argmin() % plants
                by_variance[row, rank] = self._heights[row, corner]
        both = np.hstack([by_variance, np.sort(self._heights, axis=1)])
        return np.where(self.finished[:, None], both, np.nan)

    def _left_to_right(self, rows: int) -> Generator[Floats, Floats, None]:
        """Cross the line in hand with one to its right. If the sum is lower, there is another."""
        close = _CLOSE * self._capacity
        top = yield np.full(rows, 1e30)
        tiny = 1e-5 * min(self._capacity, 1 / self._capacity)
        slope = (yield np.full(rows, tiny)) / tiny
        level = np.zeros(rows)
        right_slope = np.zeros(rows)
        right_level = top
        count = np.zeros(rows, dtype=np.int64)
        self.finished = top <= close
        while True:
            fall = np.where(slope > right_slope, slope - right_slope, 1.0)
            price = np.maximum((right_level - level) / fall, tiny)
            height = yield price
            corner = ~self.finished & (height >= level + slope * price - 1e3 * close)
            self._variances[corner, count[corner]] = fall[corner]
            self._heights[corner, count[corner]] = (fall * price)[corner]
            count += corner
            self.finished |= corner & ((right_slope <= 0) | (count == self._heights.shape[1]))
            tangent = ((yield price * (1 + _STEP)) - height) / (price * _STEP)
            slope = np.where(corner, right_slope, slope)
            level = np.where(corner, right_level, level)
            right_slope = np.where(corner, 0.0, tangent)
            right_level = np.where(corner, top, height - tangent * price)
