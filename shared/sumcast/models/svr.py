"""The support vector regression of Bai and Pinson (2019): squared loss on RBF centres."""

from dataclasses import dataclass, replace

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.models.regressor import (
    FOLDS,
    Predictor,
    Regressor,
    check_range,
    contiguous_folds,
    spaced,
    standardiser,
)

_GAMMAS = (0.1, 0.3, 1.0)
"""The kernel widths that are tried, from smooth to narrow. The middle one serves the first
pilot."""
_RIDGES = (0.01, 0.1, 1.0, 10.0)
"""The ridges that are tried. Each costs only a solve, as all share one pass over the rows."""
_PILOT_ROWS = 5000
"""Rows in the small fits that choose relevance and gamma. More choose better, and take longer."""
_PILOT_CENTRES = 150
"""Centres in those fits. Their cost grows with the square of this."""
_ROWS_FOR_RELEVANCE = 1000
"""Features are weighed by relevance only from this many rows on. With fewer the weights are partly
noise, and as they are learnt from all folds, they make the held-out errors look too small."""
_CHUNK = 1024
"""Rows for which the kernel is evaluated at once. It bounds memory."""
_ROWS_PER_CENTRE = 12
"""A short history gets one centre for this many rows, so that it is not overfitted."""
_FEWEST_CENTRES = 30
"""Even the shortest history gets this many, enough to bend into a power curve."""
_LEAST_RELEVANCE = 0.02
"""Added to each feature's relevance, whose mean is 1, so that the pilot drops none altogether."""


class SVR(Regressor):
    """Kernel ridge regression on Nyström centres, with a linear trend (Bai and Pinson 2019).

    The kernel is exp(-gamma × mean squared difference of the standardised features). From 1,000
    rows on, that mean weighs each feature by how much a pilot fit depends on it.

    Args:
        centres: The most rows to centre a kernel on, from 1 to 4,000. A short history gets one for
            every 12 rows, or 30 if that is more. The cost grows with their square.
        gamma: How narrow the kernel is, from 1e-6 to 1e6. By default the best of 0.1, 0.3 and 1 on
            contiguous folds.
        ridge: The weight of the function's squared norm beside the sum of squared errors, from 1e-6
            to 1e6. By default the best of 0.01, 0.1, 1 and 10, likewise.
    """

    def __init__(
        self, centres: int = 350, gamma: float | None = None, ridge: float | None = None
    ) -> None:
        check_range("centres", centres, 1, 4000, whole=True)
        for name, value in (("gamma", gamma), ("ridge", ridge)):
            if value is not None:
                check_range(name, value, 1e-6, 1e6)
        self.centres = centres
        self.gamma = gamma
        self.ridge = ridge

    def _fit(self, X: Floats, y: Floats) -> None:
        self._expansion = self._cross_fit(X, y, contiguous_folds(len(y)))[0]

    def _predict(self, X: Floats) -> Floats:
        return self._expansion(X)

    def _cross_fit(self, X: Floats, y: Floats, folds: Ints) -> tuple[Predictor, list[Predictor]]:
        mean, scale = standardiser(X)
        metric = scale / np.sqrt(np.count_nonzero(scale) or 1)
        ridges = _RIDGES if self.ridge is None else (self.ridge,)
        count = min(self.centres, max(len(y) // _ROWS_PER_CENTRE, _FEWEST_CENTRES))

        def solve(rows: Ints, centres: int, metric: Floats, gamma: float) -> _Solution:
            chosen = X[spaced(len(y), centres)]
            basis = _Basis(mean, metric, (chosen - mean) * metric, gamma)
            return _solve(basis, X[rows], y[rows], folds[rows], ridges)

        # Relevance and gamma are settled on a small pilot, so that only one fit is at full size.
        pilot = spaced(len(y), _PILOT_ROWS)
        few = min(count, _PILOT_CENTRES)
        if len(y) >= _ROWS_FOR_RELEVANCE and np.ptp(y) > 0 and scale.any():
            slopes = solve(pilot, few, metric, _GAMMAS[1]).whole.squared_slopes(X[pilot])
            relevance = slopes / (slopes.mean() or 1.0) + _LEAST_RELEVANCE
            metric = scale * np.sqrt(relevance / relevance[scale > 0].sum())
        gammas = _GAMMAS if self.gamma is None else (self.gamma,)
        best = min((solve(pilot, few, metric, gamma) for gamma in gammas), key=lambda s: s.loss)
        if count > few:
            best = solve(np.arange(len(y)), count, metric, best.whole.basis.gamma)
        return best.whole, [replace(best.whole, weights=weights) for weights in best.blind]


@dataclass(frozen=True)
class _Basis:
    """Radial functions round `centres`, the coordinates themselves, and a constant."""

    mean: Floats
    metric: Floats
    centres: Floats
    gamma: float

    def __call__(self, X: Floats) -> Floats:
        points = (X - self.mean) * self.metric
        return np.column_stack([self.kernel(points), points, np.ones(len(X))])

    def kernel(self, points: Floats) -> Floats:
        exponent = points @ (2 * self.gamma * self.centres.T)
        exponent -= self.gamma * (points**2).sum(axis=1)[:, None]
        exponent -= self.gamma * (self.centres**2).sum(axis=1)
        return np.exp(exponent, out=exponent)

    def penalty(self) -> Floats:
        """The squared norm of a function, as a quadratic form in its weights."""
        count = len(self.centres)
        form = np.eye(count + len(self.metric) + 1)
        # The jitter keeps the form definite when centres coincide.
        form[:count, :count] = self.kernel(self.centres) + 1e-5 * np.eye(count)
        form[-1, -1] = 0
        return form


@dataclass(frozen=True)
class _Expansion:
    basis: _Basis
    weights: Floats

    def __call__(self, X: Floats) -> Floats:
        starts = range(0, len(X), _CHUNK)
        return np.concatenate([self.basis(X[at : at + _CHUNK]) @ self.weights for at in starts])

    def squared_slopes(self, X: Floats) -> Floats:
        """The mean square over `X` of the derivative along each of the basis's coordinates."""
        basis = self.basis
        count = len(self.basis.centres)
        points = (X - basis.mean) * basis.metric
        terms = basis.kernel(points) * self.weights[:count]
        pull = terms @ basis.centres - terms.sum(axis=1, keepdims=True) * points
        return np.asarray(((2 * basis.gamma * pull + self.weights[count:-1]) ** 2).mean(axis=0))


@dataclass(frozen=True)
class _Solution:
    loss: float
    whole: _Expansion
    blind: Floats
    """Shape (folds, basis functions): the weights without each fold."""


def _solve(
    basis: _Basis, X: Floats, y: Floats, folds: Ints, ridges: tuple[float, ...]
) -> _Solution:
    """Fit with the ridge of least held-out loss. One pass over the rows serves all the fits."""
    penalty = basis.penalty()
    grams = np.zeros((FOLDS, *penalty.shape))
    crosses = np.zeros((FOLDS, len(penalty)))
    for fold in range(FOLDS):
        rows = np.flatnonzero(folds == fold)
        for at in range(0, len(rows), _CHUNK):
            design = basis(X[rows[at : at + _CHUNK]])
            grams[fold] += design.T @ design
            crosses[fold] += y[rows[at : at + _CHUNK]] @ design
    gram, cross = grams.sum(axis=0), crosses.sum(axis=0)

    # One system for each ridge and fold, less that fold's rows.
    systems = gram + np.multiply.outer(ridges, penalty)
    without = (cross - crosses)[..., None]
    blind = np.array([np.linalg.solve(system - grams, without) for system in systems])
    # Each fold's squared error under its blind weights, expanded so as to need only the sums.
    losses = y @ y + np.sum(blind * (grams @ blind - 2 * crosses[..., None]), axis=(1, 2, 3))
    best = int(np.argmin(losses))
    whole = _Expansion(basis, np.linalg.solve(systems[best], cross))
    return _Solution(float(losses[best]), whole, blind[best, ..., 0])
