"""A closer look at a few single series, which a regression on hundreds of columns blurs."""

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from sumcast.core.arrays import Bools, Floats
from sumcast_harness.audit.ridge import ridge
from sumcast_harness.audit.split import Split
from sumcast_harness.audit.views import Columns, features_of

_LESSONS = 3
"""How often the attack learns anew as the scored times go by, each time from all earlier ones."""
_MOST_SERIES = 12
_NARROW = 3
_MOST_OTHERS = 30


def closer_look(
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
        trees = HistGradientBoostingRegressor(
            learning_rate=0.08,
            max_iter=80,
            max_leaf_nodes=14,
            max_bins=63,
            max_features=0.5,
            early_stopping=False,
            random_state=0,
        ).fit(table[earlier], (truth - linear[:, 0])[earlier])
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
