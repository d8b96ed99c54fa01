"""The sums of products that every estimator here works from."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sumcast.core.arrays import Bools, Floats
from sumcast.core.errors import InputError
from sumcast.var.layout import Layout, regressions

COLLINEAR = 1e-6
"""Eigenvalues below this share of the largest are taken for rounding error."""


def cross_products(block: Floats, reach: int) -> Floats:
    """products[l, i, j] = Σₜ x[t, i] x[t+l, j] over `block` (rows, m), centred and zero-padded."""
    centred = block - block[0]  # so that a constant column becomes exactly zero
    centred = centred - centred.mean(axis=0)
    return np.stack(
        [centred[: max(len(block) - lag, 0)].T @ centred[lag:] for lag in range(reach)],
    )


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums over rows of the products of centred predictors z and targets y."""

    gram: Floats
    """Σ z zᵀ: (predictors, predictors)."""
    cross: Floats
    """Σ y zᵀ: (horizons, plants, predictors)."""
    outer: Floats
    """Σ y yᵀ: (horizons, plants, plants)."""
    rows: float

    @classmethod
    def from_products(cls, products: Floats, rows: int, layout: Layout) -> "Moments":
        """Assemble the block-Toeplitz moments of a block from its `cross_products`."""
        expected = (layout.reach, layout.columns, layout.columns)
        if products.shape != expected or not np.isfinite(products).all() or rows < 1:
            raise InputError(f"A block needs rows, and finite products of shape {expected}.")
        same_time = (products[0] + products[0].T) / 2
        # The products at a negative lag are the transpose of those at the positive one.
        by_lag = np.concatenate([products[:0:-1].mT, same_time[None], products[1:]])
        squares = same_time.diagonal()
        varies = squares > np.finfo(float).eps * squares.max()
        by_lag *= np.outer(varies, varies)
        now = layout.reach - 1
        series = layout.series
        offsets = layout.offsets
        horizons = np.arange(layout.horizons)[:, None, None]
        plants = np.arange(layout.plants)[:, None]
        return cls(
            gram=by_lag[now + offsets - offsets[:, None], series[:, None], series],
            cross=by_lag[now + offsets - horizons, plants, series],
            outer=np.tile(by_lag[now, : layout.plants, : layout.plants], (layout.horizons, 1, 1)),
            rows=rows,
        )

    @classmethod
    def from_rows(cls, predictors: Floats, targets: Floats) -> "Moments":
        """From centred predictors (rows, predictors) and targets (rows, horizons, plants)."""
        by_horizon = targets.transpose(1, 2, 0)
        return cls(
            gram=predictors.T @ predictors,
            cross=by_horizon @ predictors,
            outer=by_horizon @ by_horizon.mT,
            rows=len(predictors),
        )

    @property
    def squares(self) -> Floats:
        """Σ y²: (horizons, plants)."""
        return self.outer.diagonal(axis1=1, axis2=2)

    def dual(self, coefficients: Floats) -> Floats:
        """Σ (y − Bz) zᵀ, which is minus the gradient of half the squared error."""
        return self.cross - coefficients @ self.gram

    def losses(self, coefficients: Floats) -> Floats:
        """Σ (y − Bz)²: (horizons, plants)."""
        explained: Floats = np.vecdot(coefficients, self.cross + self.dual(coefficients))
        return self.squares - explained

    def least_squares(self, allowed: Bools) -> Floats:
        """The best coefficients that are zero outside `allowed`; if collinear, the smallest."""
        coefficients = np.zeros_like(self.cross)
        scale = np.sqrt(self.gram.diagonal())
        for horizon, plants, used in regressions(allowed & (scale > 0)):
            scales = np.outer(scale[used], scale[used])
            inverse = np.linalg.pinv(self.gram[np.ix_(used, used)] / scales, 1e-11, hermitian=True)
            entries = np.ix_(plants, used)
            coefficients[horizon][entries] = self.cross[horizon][entries] @ (inverse / scales)
        return coefficients


def combine(blocks: Iterable[Moments], weights: Iterable[float] | None = None) -> Moments:
    """The weighted sum of one block or more."""
    blocks = list(blocks)
    weights = [1.0] * len(blocks) if weights is None else weights
    pairs = list(zip(weights, blocks, strict=True))
    return Moments(
        gram=np.asarray(sum(weight * block.gram for weight, block in pairs)),
        cross=np.asarray(sum(weight * block.cross for weight, block in pairs)),
        outer=np.asarray(sum(weight * block.outer for weight, block in pairs)),
        rows=sum(weight * block.rows for weight, block in pairs),
    )
