"""The day-ahead VAR: a ridge regression of each plant's error on all plants' forecasts."""

from collections.abc import Sequence

import numpy as np

from sumcast.core.arrays import Bools, Floats

_RIDGES = np.geomspace(1e-4, 1, 9)
"""For each row, in the square of the series' unit."""
_RIDGE_UNTESTED = 0.03


class NeighbourRidge:
    """Fitted from the cross-products of blocks. Each plant's ridge is chosen on held-out blocks."""

    def __init__(self, products: Sequence[Floats], rows: Sequence[float], plants: int):
        """Each block has a square matrix: the plants' errors, and then the predictors."""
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
