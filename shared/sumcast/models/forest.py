"""PV quantiles from the outcomes of past intervals with the same kind of sky."""

from collections.abc import Sequence

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.models.regressor import GOLDEN, spaced

LEAST_ROWS = 600
"""The fewest past rows for which forests are grown. With fewer, each leaf mixes unlike skies."""
_MOST_ROWS = 9000
"""A longer history is thinned to this many rows, which bounds the time and memory of a fit."""
_TREES = 30
"""Trees in each forest. More give smoother quantiles, and cost time in proportion."""
_LEAF_ROWS = 10
"""The fewest rows in a leaf. Smaller leaves match the sky more closely, but are noisier."""
_DRAWS = 8
"""How many of a leaf's rows are kept to represent it. More cost memory for finer quantiles."""
_CHUNK = 512
"""Rows that are forecast at once. It bounds memory, and changes no result."""
_FEATURE_SHARE = 1 / 3
"""The share of features that each split chooses among. Fewer make the trees less alike."""


class SkyForests:
    """The mean of two quantile regression forests (Meinshausen 2006) of extra trees.

    One is on the output and one on the forecast's error, both as shares of the clear sky.
    """

    def __init__(self, features: Floats, forecast: Floats, outcome: Floats, days: Ints):
        """Learn from rows without gaps.

        Args:
            features: The weather, shape (rows, features).
            forecast: Held-out forecasts as a share of the clear sky, shape (rows,).
            outcome: What was measured, likewise.
            days: The number of each row's day, shape (rows,).
        """
        kept = spaced(len(days), _MOST_ROWS)
        X = np.column_stack([features[kept], forecast[kept]])
        self.width = features.shape[1]
        self._output = _Forest(X, outcome[kept], days[kept])
        self._error = _Forest(X, (outcome - forecast)[kept], days[kept])

    def quantiles(
        self, features: Floats, forecast: Floats, days: Ints, levels: Sequence[float]
    ) -> Floats:
        """Quantiles as a share of the clear sky, shape (rows, levels). Arguments are as in the fit.

        Past outcomes from a row's own day are left out, so rows of the history are out of sample.
        """
        X = np.column_stack([features, forecast])
        found = np.empty((len(X), len(levels)))
        for start in range(0, len(X), _CHUNK):
            part = slice(start, start + _CHUNK)
            output, error = (
                forest.quantiles(X[part], days[part], np.array(levels))
                for forest in (self._output, self._error)
            )
            found[part] = (output + forecast[part, None] + error) / 2
        return found


class _Forest:
    def __init__(self, X: Floats, y: Floats, days: Ints):
        from sklearn.tree import ExtraTreeRegressor

        self._y = y
        self._days = days
        self._trees = []
        self._members = []
        """For each tree: rows spread evenly over each of its nodes, shape (nodes, draws)."""
        table = np.asfortranarray(X, dtype=np.float32)
        by_row = np.ascontiguousarray(table)
        for seed in range(_TREES):
            tree = ExtraTreeRegressor(
                min_samples_leaf=_LEAF_ROWS, max_features=_FEATURE_SHARE, random_state=seed
            )
            leaves = tree.fit(table, y, check_input=False).tree_.apply(by_row)
            counts = np.bincount(leaves, minlength=tree.tree_.node_count)[:, None]
            spread = (np.arange(_DRAWS) + seed * GOLDEN % 1) / _DRAWS
            places = np.cumsum(counts, axis=0) - counts + (spread * counts).astype(np.int64)
            order = np.lexsort((y, leaves)).astype(np.min_scalar_type(len(y)))
            self._trees.append(tree.tree_)
            self._members.append(order[np.minimum(places, len(y) - 1)])

    def quantiles(self, X: Floats, days: Ints, levels: Floats) -> Floats:
        table = np.ascontiguousarray(X, dtype=np.float32)
        pairs = zip(self._trees, self._members, strict=True)
        rows = np.hstack([members[tree.apply(table)] for tree, members in pairs])
        draws = np.sort(np.where(self._days[rows] == days[:, None], np.nan, self._y[rows]), axis=1)
        ranks = (np.isfinite(draws).sum(axis=1)[:, None] * levels).astype(np.int64)
        return np.take_along_axis(draws, ranks, axis=1)
