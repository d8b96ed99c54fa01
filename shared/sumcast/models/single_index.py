"""The LASSO-based single-index model of Tang, Mao, Wang and Nelms (2017)."""

from copy import copy
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sumcast.core.arrays import Floats, Ints
from sumcast.core.errors import InputError
from sumcast.models.regressor import (
    FOLDS,
    Predictor,
    Regressor,
    check_range,
    contiguous_folds,
    spaced,
    standardiser,
)

_PENALTIES = (0.3, 0.1, 0.03, 0.01, 0.0)
"""The penalties that are tried, in tau for a coefficient of 1, from the sparsest fit to the
densest."""
_LEAST_GAIN = 1e-3
"""Selection stops when no feature adds this much tau. A larger value gives sparser fits."""
_MOST_PAIRS = 6000
"""Pairs of rows from which tau is estimated. More make it less noisy, and cost time in
proportion."""
_MOST_PAIRS_TO_TUNE = 2000
"""The same for the many fits that only rank penalties."""
_STEPS = np.tan(np.radians(np.linspace(-80, 80, 17)))
"""Coarse values for a new coefficient, which turn the unit index by equal angles."""
_BANDWIDTHS = np.geomspace(0.02, 1.0, 10)
"""The link's kernel widths that are tried, in standard deviations of the index."""
_LINK_POINTS = 256
"""The points between which the link is interpolated. More are smoother, and slower to fit."""
_HALVINGS = 3
"""How often the angle between `_STEPS` is halved around the best. Three leave 1.25°."""
_RANKING_PENALTIES = (0.0, *np.geomspace(1e-3, 1, 25))
"""`ranking` counts at how many of these each feature survives. More break more ties."""


class SingleIndex(Regressor):
    """y = max(f(x·β), `floor`), with β of unit length on standardised features and f rising.

    The model is that of Tang, Mao, Wang and Nelms (2017). Variables enter β one at a time, each
    with the coefficient that maximises a smoothed Kendall's tau, less a penalty on its size. f is
    an isotonic regression smoothed by a Gaussian kernel, whose bandwidth is cross-validated.

    Args:
        penalty: The tau that a coefficient of 1 costs, from 0 to 10. Or "cv", for the best tau on
            held-out folds. Or "path", for the largest penalty whose tau is within `tolerance` of
            the best, which is quicker and sparser.
        floor: The least forecast, in the unit of the target. `-np.inf` is none.
        smoothing: Tau counts a pair of rows as tanh(difference of the index / `smoothing`) in
            place of its sign. In standard deviations of a feature, from 0.001 to 10.
        tolerance: The tau that "path" may give up, from 0 to 1.

    Attributes:
        coefficients: After `fit`, β, shape (features,).
        chosen_penalty: The penalty that was used.
        path: Kendall's tau at each penalty tried: held out under "cv", and otherwise in sample.
    """

    coefficients: Floats
    chosen_penalty: float
    path: dict[float, float]

    def __init__(
        self,
        penalty: float | Literal["cv", "path"] = "cv",
        floor: float = 0.0,
        smoothing: float = 0.3,
        tolerance: float = 0.01,
    ) -> None:
        if not isinstance(penalty, str):
            check_range("penalty", penalty, 0, 10)
        elif penalty not in ("cv", "path"):
            raise InputError(f'penalty is {penalty!r}. Give a number, "cv" or "path".')
        check_range("floor", floor, -np.inf, 1e30)
        check_range("smoothing", smoothing, 1e-3, 10)
        check_range("tolerance", tolerance, 0, 1)
        self.penalty = penalty
        self.floor = floor
        self.smoothing = smoothing
        self.tolerance = tolerance

    @property
    def ranking(self) -> list[int]:
        """The columns of X, most important first: by the penalty that it takes to drop each."""
        survives = np.zeros(len(self.coefficients))
        for penalty in _RANKING_PENALTIES:
            survives += self._pairs.select(penalty, self.smoothing) != 0
        alone = np.abs(self._pairs.marginal_taus())
        return [int(at) for at in np.lexsort((-alone, -np.abs(self.coefficients), -survives))]

    def _fit(self, X: Floats, y: Floats) -> None:
        self._mean, self._scale = standardiser(X)
        X = (X - self._mean) * self._scale
        self._pairs = _Pairs.of(X, y)
        folds = contiguous_folds(len(y))
        if self.penalty == "cv":
            splits = [
                (_Pairs.of(X[~test], y[~test], _MOST_PAIRS_TO_TUNE), _Pairs.of(X[test], y[test]))
                for test in (folds == fold for fold in range(FOLDS))
            ]
        else:
            splits = [(self._pairs, self._pairs)]
        self.path = {}
        for penalty in _PENALTIES if isinstance(self.penalty, str) else (self.penalty,):
            taus = [test.tau(train.select(penalty, self.smoothing)) for train, test in splits]
            self.path[penalty] = float(np.mean(taus))
        good = max(self.path.values()) - (self.tolerance if self.penalty == "path" else 1e-12)
        self.chosen_penalty = max(penalty for penalty, tau in self.path.items() if tau >= good)
        self.coefficients = self._pairs.select(self.chosen_penalty, self.smoothing)
        self._link = _fit_link(X @ self.coefficients, y, folds)

    def _predict(self, X: Floats) -> Floats:
        index = (X - self._mean) * self._scale @ self.coefficients
        return np.asarray(np.maximum(np.interp(index, *self._link), self.floor))

    def _cross_fit(self, X: Floats, y: Floats, folds: Ints) -> tuple[Predictor, list[Predictor]]:
        # Choosing the penalty is most of the work, and is done once for all the folds.
        whole = copy(self)
        whole._fit(X, y)
        whole.penalty = whole.chosen_penalty
        return whole._predict, whole._fit_without_each(X, y, folds)


@dataclass(frozen=True)
class _Pairs:
    """Shape (features, pairs): x_i − x_j, signed by y_i − y_j."""

    differences: Floats

    @classmethod
    def of(cls, X: Floats, y: Floats, most: int = _MOST_PAIRS) -> "_Pairs":
        """All pairs of rows, or a fixed sample of them, so that the cost does not grow as n²."""
        rows = len(y)
        if rows * (rows - 1) // 2 <= most:
            first, second = np.triu_indices(rows, 1)
        else:
            first = spaced(rows * most, most) // most
            second = (first + np.random.default_rng(0).integers(1, rows, most)) % rows
        return cls(np.ascontiguousarray((X[first] - X[second]).T * np.sign(y[first] - y[second])))

    def tau(self, coefficients: Floats) -> float:
        """Kendall's tau between the index and the target: equation (3)."""
        signs = np.sign(coefficients @ self.differences)
        return float(signs.sum() / max(len(signs), 1))

    def marginal_taus(self) -> Floats:
        """Each feature's own tau: equation (5)."""
        return np.asarray(np.sign(self.differences).mean(axis=1))

    def select(self, penalty: float, smoothing: float) -> Floats:
        """Forward selection: equations (5) to (9)."""
        taus = self.marginal_taus()
        coefficients = np.zeros(len(taus))
        first = np.abs(taus).argmax()
        coefficients[first] = np.sign(taus[first])
        # Single precision makes tanh, which is nearly all of the work, several times quicker.
        differences = (self.differences / smoothing).astype(np.float32)
        while len(left := np.flatnonzero(coefficients == 0)):
            index = coefficients.astype(np.float32) @ differences
            steps, reached = _best_steps(index, differences[left], penalty)
            best = reached.argmax()
            if steps[best] == 0 or reached[best] - np.tanh(index).mean() < _LEAST_GAIN:
                break
            coefficients[left[best]] = steps[best]
            coefficients /= np.linalg.norm(coefficients)
        return coefficients


def _best_steps(
    index: NDArray[np.floating[Any]], candidates: NDArray[np.float32], penalty: float
) -> tuple[Floats, Floats]:
    """For each candidate, the coefficient that solves equation (6), and the tau that it reaches.

    The trial index is scaled to unit length first. Otherwise any large coefficient would raise
    the smoothed tau, merely by sharpening the tanh.
    """

    def smoothed_tau(steps: Floats) -> Floats:
        length = np.sqrt(1 + steps**2)
        trial = (steps / length).astype(np.float32)[:, None] * candidates
        trial += (1 / length).astype(np.float32)[:, None] * index
        return np.asarray(np.tanh(trial, out=trial).mean(axis=1), dtype=np.float64)

    each = np.arange(len(candidates))
    steps = np.repeat(_STEPS[:, None], len(candidates), axis=1)
    taus = np.array([smoothed_tau(row) for row in steps])
    # Refine the best of the coarse steps, which are 10° apart, by halving.
    turn = np.radians(5.0)
    for _ in range(_HALVINGS):
        best = (taus - penalty * np.abs(steps)).argmax(axis=0)
        step, tau = steps[best, each], taus[best, each]
        beside = [np.tan(np.arctan(step) + side * turn) for side in (-1, 1)]
        steps = np.array([step, *beside])
        taus = np.array([tau, *map(smoothed_tau, beside)])
        turn /= 2
    best = (taus - penalty * np.abs(steps)).argmax(axis=0)
    return steps[best, each], taus[best, each]


def _fit_link(index: Floats, y: Floats, folds: Ints) -> tuple[Floats, Floats]:
    """The link of equation (11) as points to interpolate, at the best held-out bandwidth."""
    points = np.linspace(index.min(), index.max(), _LINK_POINTS)
    bandwidths = _BANDWIDTHS * (index.std() or 1.0)
    losses = np.zeros(len(bandwidths))
    for fold in range(FOLDS):
        test = folds == fold
        for at, link in enumerate(_smooth(index[~test], y[~test], points, bandwidths)):
            losses[at] += np.sum((np.interp(index[test], points, link) - y[test]) ** 2)
    return points, _smooth(index, y, points, bandwidths[[losses.argmin()]])[0]


def _smooth(index: Floats, y: Floats, points: Floats, bandwidths: Floats) -> list[Floats]:
    """Kernel means of the isotonic regression of `y` on `index`, binned to the nearest point."""
    from scipy.optimize import isotonic_regression

    bins = np.searchsorted((points[1:] + points[:-1]) / 2, index)
    used, bin_of, counts = np.unique(bins, return_inverse=True, return_counts=True)
    rising = isotonic_regression(np.bincount(bin_of, y) / counts, weights=counts).x
    squares = (points[:, None] - points[used]) ** 2
    squares -= squares.min(axis=1, keepdims=True)  # so that no row of weights underflows
    kernels = (np.exp(np.maximum(-squares / (2 * width**2), -60)) for width in bandwidths)
    return [kernel @ (counts * rising) / (kernel @ counts) for kernel in kernels]
