"""Gradient-boosted trees."""

from functools import cache, partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from sumcast.core.arrays import Floats, Ints
from sumcast.models.regressor import Predictor, Regressor, check_range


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
            max_leaf_nodes=int(np.clip(len(y) // 200, min(4, self.leaves), self.leaves)),
            min_samples_leaf=int(np.clip(len(y) // 10, 1, 30)),
            max_features=0.3,
            max_bins=63,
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
