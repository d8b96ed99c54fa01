"""Gradient-boosted trees."""

from functools import cache, partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from sumcast.core.arrays import Floats, Ints
from sumcast.models.regressor import Predictor, Regressor, check_range

_ROWS_PER_LEAF = 200
"""A short history gets one leaf for this many rows, so that it is not overfitted."""
_FEWEST_LEAVES = 4
"""Even the shortest gets this many, so that a tree can combine two features."""
_SMALLEST_LEAF = 30
"""Rows, or a tenth of all if that is fewer. Smaller leaves would fit single days."""
_FEATURE_SHARE = 0.3
"""The share of features that each split chooses among. Weather features are much alike, so fewer
save time and make the trees differ."""
_BINS = 63
"""The values that each feature is rounded to. More resolve finer detail, and are slower."""


class BoostedTrees(Regressor):
    """Gradient-boosted trees (Friedman 2001), by scikit-learn's histogram method, seeded.

    Args:
        trees: How many to grow, from 1 to 10,000.
        learning_rate: The share of each tree's correction that is kept, from 0.0001 to 1.
        leaves: The most in a tree, from 2 to 1,024. A short history gets one for every 200 rows,
            or 4 if that is more.
    """

    def __init__(self, trees: int = 120, learning_rate: float = 0.06, leaves: int = 20) -> None:
        check_range("trees", trees, 1, 10_000, whole=True)
        check_range("learning_rate", learning_rate, 1e-4, 1)
        check_range("leaves", leaves, 2, 1024, whole=True)
        self.trees = trees
        self.learning_rate = learning_rate
        self.leaves = leaves

    def _fit(self, X: Floats, y: Floats) -> None:
        from sklearn.ensemble import HistGradientBoostingRegressor

        self._level = y.mean()
        self._spread = y.std() or 1.0
        self._trees = HistGradientBoostingRegressor(
            max_iter=self.trees,
            learning_rate=self.learning_rate,
            max_leaf_nodes=min(max(len(y) // _ROWS_PER_LEAF, _FEWEST_LEAVES), self.leaves),
            min_samples_leaf=int(np.clip(len(y) // 10, 1, _SMALLEST_LEAF)),
            max_features=_FEATURE_SHARE,
            max_bins=_BINS,
            early_stopping=False,
            random_state=0,
        )
        with _openmp().limit(limits=1):
            self._trees.fit(X, (y - self._level) / self._spread)

    def _predict(self, X: Floats) -> Floats:
        with _openmp().limit(limits=1):
            return np.asarray(self._trees.predict(X) * self._spread + self._level)

    def _cross_fit(self, X: Floats, y: Floats, folds: Ints) -> tuple[Predictor, list[Predictor]]:
        # The mean of the folds' ensembles is a bagged one, which saves a fit on all the rows.
        blind = self._fit_without_each(X, y, folds)
        return partial(_mean_of, blind), blind


def _mean_of(predictors: list[Predictor], X: Floats) -> Floats:
    return np.asarray(np.mean([predict(X) for predict in predictors], axis=0))


@cache
def _openmp() -> Any:
    """scikit-learn's threads, which gain nothing on tables this small and stall a busy machine."""
    return ThreadpoolController().select(user_api="openmp")
