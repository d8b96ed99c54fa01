"""Score a strategy's loot with the ordinary audit's attacks, on the times that it reached."""

from dataclasses import dataclass, replace

import numpy as np

from sumcast.core.arrays import Bools, Floats
from sumcast_harness.audit.attacks import (
    LEAST_ROWS,
    Attack,
    Columns,
    Split,
    boosted_trees,
    features_of,
    ridge,
)
from sumcast_harness.audit.hostile.loot import Loot

_WORTH_A_CLOSER_LOOK = 1000
"""With fewer slots to learn from, trees find nothing more."""
_LESSONS = 3
"""How often the attack learns anew as the scored times go by, each time from all earlier ones."""
_NARROW = 3
"""A table of up to this many columns is a *series*, which the trees see at several slots."""
_MOST_SERIES = 12
_MOST_OTHERS = 30
"""The most columns from series, and from wider tables. Those closest to the truth are kept."""
_CLOSER_TREES = {"learning_rate": 0.08, "max_iter": 80, "max_leaf_nodes": 14, "max_features": 0.5}
"""Twice as many trees as in the ordinary attack, which is affordable for a few victims."""


@dataclass(frozen=True, order=True)
class Recovery:
    """Errors per unit, both on the same slots."""

    recovery: float
    baseline: float
    steps: int
    """How many slots that is."""


def score(
    truth: Floats, split: Split, own: list[Columns], baseline: list[Columns], loot: Loot
) -> Recovery | None:
    """The least error of three attacks: on the guesses, on those and single series, and on all.

    Args:
        truth: The victim's values per unit, for each slot of `split`.
        split: The labelled and the scored slots.
        own: The party's own data.
        baseline: That and the honest sums of measurements. The party gave those sums up in order to
            cheat, so they are never mixed with the loot. But it was free not to cheat, so its error
            is never above the baseline's.
        loot: What the strategy got.

    Returns:
        None if too few values of `truth` are known.
    """
    guesses = loot.guesses(split.slots)
    reached: dict[bytes, _Reached] = {}
    found = []
    sums = loot.sums(split.slots)
    single = [each for each in sums if each[0].shape[1] == 1]
    choices: list[tuple[list[Columns], list[Columns]]] = [(guesses, [])]
    choices += [([*guesses, *single], [])] * bool(single) + [([*guesses, *sums], own)]
    for got, beside in choices:
        values = features_of(got).values
        if not values.size:
            continue
        rows = np.isfinite(values).all(axis=1) & np.isfinite(truth)
        if part := split.within(rows, LEAST_ROWS):
            if (key := rows.tobytes()) not in reached:
                reached[key] = _Reached(truth, split, rows, part, own, baseline)
            found.append(reached[key].score([*beside, *got], closely=bool(beside)))
    if not found and (part := split.within(rows := np.isfinite(truth), LEAST_ROWS)):
        found.append(_Reached(truth, split, rows, part, own, baseline).score(own, closely=False))
    return min(found, default=None)


class _Reached:
    """Attacks on some of the slots."""

    def __init__(
        self,
        truth: Floats,
        split: Split,
        rows: Bools,
        part: Split,
        own: list[Columns],
        baseline: list[Columns],
    ):
        self._truth = truth[:, None]
        self._rows = rows
        self._part = part
        earlier = split.slots < part.slots[part.scored][0]
        self._earlier = Split(split.slots, np.ones_like(rows), earlier, rows & ~earlier, [])
        self._from_own = self._summary(own)
        from_baseline = self._summary(baseline)
        self._baseline = min(
            self._error([from_baseline]), self._error([from_baseline, *baseline], closely=True)
        )

    def score(self, columns: list[Columns], *, closely: bool) -> Recovery:
        error = self._error([self._from_own, *columns], closely=closely)
        return Recovery(min(error, self._baseline), self._baseline, int(self._part.scored.sum()))

    def _summary(self, columns: list[Columns]) -> Columns:
        """What the party has at all times is learnt on all earlier times, reached or not."""
        return Attack(features_of(columns), self._truth, self._earlier).linear, (0,)

    def _error(self, columns: list[Columns], *, closely: bool = False) -> float:
        features = features_of(columns)
        if not features.values.size:
            return np.inf
        features = replace(features, values=features.values[self._rows])
        attack = Attack(features, self._truth[self._rows], self._part)
        attack.boost(np.array([0]))
        error = float(attack.errors[0])
        if closely and self._part.labelled.sum() >= _WORTH_A_CLOSER_LOOK:
            truth = self._truth[:, 0]
            return min(error, _closer_look(columns, attack.linear, truth, self._rows, self._part))
        return error


def _closer_look(
    columns: list[Columns], broad: Floats, truth: Floats, rows: Bools, part: Split
) -> float:
    """The error per unit on `part`, the split of `rows`. `broad` predicts those from all columns.

    Trees cannot subtract, so they are given how far each series strays from the regression.
    """
    narrow = [(table, offsets) for table, offsets in columns if table.shape[1] <= _NARROW]
    wide: list[Columns] = [(table, (1,)) for table, _ in columns if table.shape[1] > _NARROW]
    truth = truth[rows]
    values = _filled(narrow, rows)
    series = _closest(_filled([(t, (0,)) for t, _ in narrow], rows), truth, part, _MOST_SERIES)
    others = _closest(_filled(wide, rows), truth, part, _MOST_OTHERS)
    misses = []
    for scored in np.array_split(np.flatnonzero(part.scored), _LESSONS):
        earlier = np.arange(len(truth)) < scored[0]
        linear = ridge(values, truth[:, None], earlier)
        strays = _standard(series, earlier) - _standard(linear, earlier)
        shifted = [np.roll(each, by, axis=0) for each in (linear, strays) for by in (-1, 0, 1)]
        table = np.hstack([*shifted, series, others, broad - linear])
        trees = boosted_trees(**_CLOSER_TREES).fit(table[earlier], (truth - linear[:, 0])[earlier])
        predicted = linear[scored, 0] + trees.predict(table[scored])
        misses.append(np.clip(predicted, 0, 1) - np.clip(truth[scored], 0, 1))
    return float(np.sqrt(np.mean(np.concatenate(misses) ** 2)))


def _filled(columns: list[Columns], rows: Bools) -> Floats:
    """The features at `rows`. A gap takes its column's mean."""
    values = features_of(columns).values
    if not values.size:
        return np.zeros((int(rows.sum()), 0))
    return np.where(np.isnan(values), np.nanmean(values, axis=0), values)[rows]


def _standard(values: Floats, rows: Bools) -> Floats:
    spread = values[rows].std(axis=0)
    return np.asarray((values - values[rows].mean(axis=0)) / np.where(spread > 0, spread, np.inf))


def _closest(values: Floats, truth: Floats, part: Split, count: int) -> Floats:
    """The columns that correlate most with the labelled truth."""
    relevance = np.abs(truth[part.labelled] @ _standard(values, part.labelled)[part.labelled])
    return values[:, np.argsort(-relevance, kind="stable")[:count]]
