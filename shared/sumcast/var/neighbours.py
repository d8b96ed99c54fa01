"""The day-ahead VAR: a ridge regression of each plant's error on all plants' forecasts.

If the neighbours all forecast more than a plant does, its own forecast is likely too low. A plant's
*signal* is the error that this regression expects for it.
"""

from collections.abc import Sequence

import numpy as np

from sumcast.core.arrays import Bools, Floats

_RIDGES = np.geomspace(1e-4, 1, 9)
"""The ridges that are tried. They count for each row, in the square of the series' unit."""
_RIDGE_UNTESTED = 0.03
"""The ridge while there is only one block, and so none to hold out. It is on the cautious side of
the middle of `_RIDGES`."""


class NeighbourRidge:
    """Fitted from the cross-products of blocks. Each plant's ridge is chosen on held-out blocks."""

    def __init__(self, products: Sequence[Floats], rows: Sequence[float], plants: int):
        """Choose the ridges.

        Args:
            products: For each block, the sums of products of the series, shape (series, series).
                The series are the plants' errors, and then the predictors.
            rows: The number of rows in each block.
            plants: How many of the series are errors.
        """
        self._plants = plants
        self._total = np.sum(products, axis=0)
        self._rows = sum(rows)
        self.ridge = np.full(plants, _RIDGE_UNTESTED)
        if len(products) > 1:
            losses = sum(map(self._held_out_losses, products, rows))
            self.ridge = _RIDGES[np.argmin(losses, axis=0)]

    def coefficients(self, usable: Bools) -> Floats:
        """Shape (plants, predictors), from the `usable` predictors alone."""
        gram, cross = self._split(self._total)
        found = np.zeros(cross.shape)
        usable = usable & (gram.diagonal() > 1e-9 * self._rows)
        values, vectors = np.linalg.eigh(gram[np.ix_(usable, usable)])
        shrunk = cross[:, usable] @ vectors / (values + self._rows * self.ridge[:, None])
        found[:, usable] = shrunk @ vectors.T
        return found

    def squares(self, coefficients: Floats) -> Floats:
        """The sum of squares, over the blocks, of each plant's signal by these coefficients."""
        return np.asarray(np.vecdot(coefficients @ self._split(self._total)[0], coefficients))

    def _held_out_losses(self, block: Floats, rows: float) -> Floats:
        """By ridge and plant, less the loss with no signal."""
        gram, cross = self._split(self._total - block)
        values, vectors = np.linalg.eigh(gram)
        ridges = (self._rows - rows) * _RIDGES[:, None, None]
        coefficients = (cross @ vectors / (values + ridges)) @ vectors.T
        gram, cross = self._split(block)
        return np.asarray(np.vecdot(coefficients, coefficients @ gram - 2 * cross))

    def _split(self, products: Floats) -> tuple[Floats, Floats]:
        plants = self._plants
        return products[plants:, plants:], products[:plants, plants:]
