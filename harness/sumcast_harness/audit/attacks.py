"""The attack that every party makes: predict a plant's true values from what the party has seen.

`Split` says for which slots the attacker is given the truth (*labelled*), and on which later ones
it is scored. `Attack` fits a ridge regression, which finds any exact linear leak. For the most
exposed targets, it then fits boosted trees to what the regression leaves.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from sumcast.core.arrays import Bools, Floats, Ints

LEAST_SLOTS = 96
"""The shortest backtest that can be audited."""
AROUND = range(-3, 5)
"""The neighbouring slots that an attack looks at. A measurement shows in the issues after it."""

_HISTORY = 2160
"""How many slots before the backtest an attack may also learn from: 90 days of hours."""
_MOST_SLOTS = 20_000
"""Only the last so many slots of a backtest are audited, to bound time and memory."""
_LEAST_TO_ADAPT = 240
"""The fewest slots that one refit must serve for an attack to learn within it."""
_MOST_COLUMNS = 700
"""The most features in a regression, whose cost grows with their cube. The most relevant stay."""
_TREE_COLUMNS = 12
"""Trees get this many of the most relevant features, and as many more of the row's own slot."""
Columns = tuple[Floats, Iterable[int]]
"""Columns, and the offsets in slots at which each is a feature."""
LEAST_ROWS = 24
"""The fewest known values to learn from, or to score on: a day of hours."""
_PENALTIES = 10.0 ** np.array([-11, -8, -6, -5, -4, -3, -2.5, -2, -1.5, -1, -0.5, 0, 1, 2, 9])
"""Per row, on standardised columns. The least finds an exact leak; the most learns nothing."""
_FOLDS = 4
"""For choosing the penalty. They are contiguous, since neighbouring slots are alike."""
_QUICK_TREES = {
    "learning_rate": 0.12,
    "max_iter": 40,
    "max_leaf_nodes": 12,
    "l2_regularization": 10.0,
}
"""Few and small, as an audit fits them thousands of times."""
_SHARED_ROWS = 0.85
"""Targets are solved together if their common rows are this share of the best-known one's."""


@dataclass(frozen=True)
class Split:
    """Masks over `slots`. Every slot that is scored is later than all that its attack learnt."""

    slots: Ints
    issued: Bools
    """The backtest. Before it lies history, of which parties see less."""
    labelled: Bools
    scored: Bools
    stretches: list[tuple[Bools, Bools]]
    """For each refit that lasts: its labelled beginning and its scored end."""

    @classmethod
    def of(cls, start: int, stop: int, refits: Iterable[int]) -> Self:
        """Split a backtest from the slot `start` up to `stop`, with refits at these slots.

        Each refit changes what the signals and prices mean, which would blunt an attack that
        learnt only before it. So the attacker gets the first two thirds of each refit in the
        later half, and is scored on the last third. If no refit lasts, all that half is scored.
        """
        start = max(start, stop - _MOST_SLOTS)
        slots = np.arange(start - _HISTORY, stop)
        middle = (start + stop) // 2
        stretches = []
        edges = sorted({start, stop, *(refit for refit in refits if start < refit < stop)})
        for first, after in pairwise(edges):
            if after - first >= _LEAST_TO_ADAPT and (cut := after - (after - first) // 3) >= middle:
                # At either edge a slot's neighbours are of another refit, and would hide a leak.
                inner = (slots >= first - AROUND[0]) & (slots < after - AROUND[-1])
                stretches.append((inner & (slots < cut), inner & (slots >= cut)))
        scored: Bools = slots >= middle
        if stretches:
            scored = np.logical_or.reduce([end for _, end in stretches])
        return cls(slots, slots >= start, slots < slots[scored][0], scored, stretches)

    def within(self, rows: Bools, least: int) -> "Split | None":
        """The split of some of the slots, with at least so many to learn from and to score.

        If they do not reach into both parts, they are split afresh. None if they are too few.
        """
        slots = self.slots[rows]
        everywhere = np.ones(len(slots), dtype=bool)
        if min(self.labelled[rows].sum(), self.scored[rows].sum()) >= least:
            stretches = [(beginning[rows], end[rows]) for beginning, end in self.stretches]
            return Split(slots, everywhere, self.labelled[rows], self.scored[rows], stretches)
        if len(slots) < 3 * least:
            return None
        labelled = np.arange(len(slots)) < len(slots) - len(slots) // 3
        return Split(slots, everywhere, labelled, ~labelled, [])


@dataclass(frozen=True)
class AttackFeatures:
    """Shape (slots, columns). NaN marks a gap."""

    values: Floats
    unshifted: Bools
    """The columns that are about the row's own slot."""


def features_of(tables: Iterable[Columns]) -> AttackFeatures:
    """Shift each table to each of its offsets. Columns that never vary are dropped."""
    blocks = []
    unshifted: list[bool] = []
    for values, offsets in tables:
        varying = values[:, np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0)]
        reach = max(map(abs, offsets))
        padded = np.pad(varying, ((reach, reach), (0, 0)), constant_values=np.nan)
        for offset in offsets:
            blocks.append(padded[reach + offset :][: len(values)])
            unshifted += [offset == 0] * varying.shape[1]
    return AttackFeatures(np.hstack(blocks or [np.empty((0, 0))]), np.array(unshifted, dtype=bool))


class Attack:
    """One party's attempt on several targets. Targets are per unit, shape (slots, targets)."""

    def __init__(self, features: AttackFeatures, targets: Floats, split: Split):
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
        trees = boosted_trees(**_QUICK_TREES)
        trees.fit(table[rows], (truth - linear)[rows])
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


def boosted_trees(**settings: float) -> Any:
    """An unfitted model. It holds out no rows and has a fixed seed, so an audit is repeatable."""
    return HistGradientBoostingRegressor(
        max_bins=63, early_stopping=False, random_state=0, **settings
    )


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


def ridge(features: Floats, targets: Floats, rows: Bools) -> Floats:
    """Learn each target by ridge regression, with a penalty that is chosen on contiguous folds.

    Args:
        features: Finite, shape (slots, columns).
        targets: Shape (slots, targets). NaN marks a gap.
        rows: The slots to learn from, shape (slots,).

    Returns:
        Predictions in the shape of `targets`. A target with too few known values gets zeros.
    """
    predicted = np.zeros(targets.shape)
    known = np.isfinite(targets) & rows[:, None]
    for group in _alike(known, np.flatnonzero(known.sum(axis=0) >= LEAST_ROWS)):
        common = known[:, group].all(axis=1)
        x = features[common]
        y = targets[common][:, group]
        centre = x.mean(axis=0)
        level = y.mean(axis=0)
        spread = x.std(axis=0)
        scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-9)
        slopes = scale[:, None] * _solve((x - centre) * scale, y - level)
        predicted[:, group] = features @ slopes + (level - centre @ slopes)
    return predicted


def _alike(known: Bools, targets: Ints) -> Iterator[Ints]:
    """Groups of targets that lose few rows by sharing one factorisation."""
    if not len(targets):
        return
    common = known[:, targets].all(axis=1).sum()
    if common >= max(_SHARED_ROWS * known[:, targets].sum(axis=0).max(), LEAST_ROWS):
        yield targets
    else:
        by_count = targets[np.argsort(known[:, targets].sum(axis=0), kind="stable")]
        for half in np.array_split(by_count, 2):
            yield from _alike(known, half)


def _solve(x: Floats, y: Floats) -> Floats:
    """The slopes for centred data, shape (columns, targets)."""
    if x.shape[1] > len(x):
        # With more columns than rows, the slopes lie in the smaller space that the rows span.
        basis, reduced = np.linalg.qr(x.T)
        return np.asarray(basis @ _solve(reduced.T, y))
    folds = list(zip(np.array_split(x, _FOLDS), np.array_split(y, _FOLDS), strict=True))
    moments = [(part.T @ part, part.T @ wanted) for part, wanted in folds]
    gram, cross = (np.sum(each, axis=0) for each in zip(*moments, strict=True))
    penalties = len(x) * _PENALTIES
    losses = np.zeros((len(_PENALTIES), y.shape[1]))
    for (part, wanted), (own_gram, own_cross) in zip(folds, moments, strict=True):
        values, vectors = np.linalg.eigh(gram - own_gram)
        turned = part @ vectors
        pull = vectors.T @ (cross - own_cross)
        for at, penalty in enumerate(penalties):
            fitted = turned @ (pull / (values.clip(0)[:, None] + penalty))
            # Absolute errors, so that a few gaps in the features do not hide an exact solution.
            losses[at] += np.abs(fitted - wanted).sum(axis=0)
    values, vectors = np.linalg.eigh(gram)
    shrunk = vectors.T @ cross / (values.clip(0)[:, None] + penalties[losses.argmin(axis=0)])
    slopes: Floats = vectors @ shrunk
    return slopes
