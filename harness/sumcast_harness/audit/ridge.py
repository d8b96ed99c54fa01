"""Linear regression for many targets at once, from exact solutions to none at all."""

from collections.abc import Iterator

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints

LEAST_ROWS = 24

_PENALTIES = 10.0 ** np.array([-11, -8, -6, -5, -4, -3, -2.5, -2, -1.5, -1, -0.5, 0, 1, 2, 9])
"""Per row, on standardised columns. The least finds an exact leak; the most learns nothing."""
_FOLDS = 4


def ridge(features: Floats, targets: Floats, rows: Bools) -> Floats:
    """Learn each column of `targets` on `rows`, and predict it everywhere.

    `features` is finite. Each target's penalty is chosen on contiguous folds. A target with too
    few known values is predicted as zero.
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
    if common >= max(0.85 * known[:, targets].sum(axis=0).max(), LEAST_ROWS):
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
