"""Recover targets from features by linear regression and boosted trees, and keep the best."""

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast_harness.audit.ridge import ridge
from sumcast_harness.audit.split import Split
from sumcast_harness.audit.views import Features

_MOST_COLUMNS = 700
_TREE_COLUMNS = 12


class Attack:
    """One party's attempt on several targets. Targets are per unit, shape (slots, targets)."""

    def __init__(self, features: Features, targets: Floats, split: Split):
        """Run the linear regressions."""
        self._targets = targets
        self._split = split
        present = np.isfinite(features.values)
        values = _standardised(features.values, present & split.labelled[:, None])
        self._relevance = _relevance(values, targets, split.labelled & split.issued)
        # Take turns among the targets, so that each keeps the columns that matter to it.
        ranks = np.argsort(np.argsort(-self._relevance, axis=0), axis=0).min(axis=1)
        kept = np.sort(np.argsort(ranks, kind="stable")[:_MOST_COLUMNS])
        self._values = values[:, kept]
        self._present = present[:, kept]
        self._relevance = self._relevance[kept]
        self._unshifted = features.unshifted[kept]
        self.linear = self._regress()
        """What the regressions predict for every slot."""
        self.errors = self._score(self.linear, targets)
        """The least error so far for each target, as RMSE on the scored slots."""

    def boost(self, which: Ints) -> None:
        """Try boosted trees on what the regression leaves of these targets."""
        if len(which):
            predicted = np.column_stack([self._trees(target) for target in which])
            found = self._score(predicted, self._targets[:, which])
            self.errors[which] = np.minimum(self.errors[which], found)

    def _regress(self) -> Floats:
        """First on the columns that reach back into history, then on all for what is left."""
        split = self._split
        values = self._values
        targets = self._targets
        history = ~split.issued & np.isfinite(targets).any(axis=1)
        old = 2 * self._present[history].sum(axis=0) >= history.sum()
        first = ridge(values[:, old], targets, split.labelled)
        if old.all():
            return first
        return first + ridge(values, targets - first, split.labelled & split.issued)

    def _trees(self, target: int) -> Floats:
        linear = self.linear[:, target]
        truth = self._targets[:, target]
        order = np.argsort(-self._relevance[:, target], kind="stable")
        closest = order[:_TREE_COLUMNS]
        rest = order[_TREE_COLUMNS:]
        columns = np.concatenate([closest, rest[self._unshifted[rest]][:_TREE_COLUMNS]])
        table = np.column_stack([linear, self._values[:, columns]])
        rows = self._split.labelled & np.isfinite(truth)
        trees = HistGradientBoostingRegressor(
            learning_rate=0.12,
            max_iter=40,
            max_leaf_nodes=12,
            max_bins=63,
            l2_regularization=10.0,
            early_stopping=False,
            random_state=0,
        ).fit(table[rows], (truth - linear)[rows])
        predicted = linear.copy()
        later = self._split.scored.copy()
        for beginning, _ in self._split.stretches:
            later |= beginning
        predicted[later] += trees.predict(table[later])
        return predicted

    def _score(self, predicted: Floats, truth: Floats) -> Floats:
        """The error as it stands or after adapting to each refit, whichever is less."""
        adapted = predicted.copy()
        for beginning, end in self._split.stretches:
            rows = beginning | end
            left = (truth - predicted)[rows]
            adapted[end] += ridge(self._values[rows], left, beginning[rows])[end[rows]]
        scored = self._split.scored
        misses = np.clip([predicted[scored], adapted[scored]], 0, 1) - np.clip(truth[scored], 0, 1)
        errors: Floats = np.sqrt(np.nanmean(misses**2, axis=1)).min(axis=0)
        return errors


def _standardised(values: Floats, known: Bools) -> Floats:
    """Scaled by the `known` entries. A gap takes the column's mean."""
    count = np.maximum(known.sum(axis=0), 1)
    centred: Floats = values - np.sum(values, axis=0, where=known) / count
    centred[np.isnan(centred)] = 0
    spread = np.sqrt(np.sum(centred**2, axis=0, where=known) / count)
    centred /= np.where(spread > 0, spread, np.inf)
    return centred


def _relevance(values: Floats, targets: Floats, rows: Bools) -> Floats:
    """For each column and target, a multiple of the size of their correlation over `rows`."""
    x = values[rows]
    y = _standardised(targets[rows], np.isfinite(targets[rows]))
    relevance: Floats = np.abs(x.T @ y) / np.maximum(x.std(axis=0), 1e-9)[:, None]
    return relevance
