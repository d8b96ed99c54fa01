"""The `fit` and `predict` contract of every base model: checked input, and held-out folds."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from sumcast.core.arrays import Floats, Ints
from sumcast.core.errors import InputError
from sumcast.core.estimator import Estimator, explained_share
from sumcast.core.polars_frames import to_pandas
from sumcast.magnitudes import Magnitudes

FOLDS = 5
"""The parts of a history that are held out in turn. More would leave each blind fit closer to the
whole one, but each costs a fit."""
GOLDEN = 0.6180339887498949
"""Its multiples, modulo 1, fill the unit interval evenly and never repeat."""
_OTHER_UNIT = 50
"""A feature that is this many times its largest in the fit is taken to be in another unit."""

Predictor = Callable[[Floats], Floats]

Names = tuple[Hashable, ...] | None
BLOCK_DAYS = 30
"""A node deals its history to the folds in blocks of about this many days. That puts a held-out row
about as far from training data as a real forecast is, and gives each fold every season."""


class Regressor(Estimator, ABC):
    """A model of one target from rows of features that are in time order."""

    _width: int | None = None
    _names: Names = None
    _magnitudes: Magnitudes | None = None
    _degraded = False
    """Whether another model is answering in place of the one that was asked for."""

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn from the rows that have no gap, forgetting any earlier fit.

        Args:
            X: Features in any units, shape (rows, features), oldest row first. The order matters
                because folds are contiguous. NaN marks a gap. The columns of a pandas or polars
                frame are matched by name from here on.
            y: The target in any unit, shape (rows,). NaN marks a gap.

        Returns:
            This model.

        Raises:
            InputError: The shapes do not match, or fewer than five rows are complete.
        """
        features, names = read_table(X)
        target = _target(y, len(features))
        complete = np.isfinite(features).all(axis=1) & np.isfinite(target)
        if complete.sum() < FOLDS:
            raise InputError(
                f"X and y have {complete.sum()} rows without a gap. Give at least {FOLDS}."
            )
        self._width = None  # A fit that fails must not leave half a model.
        self._fit(features[complete], target[complete])
        self._width = features.shape[1]
        self._names = names
        self._magnitudes = Magnitudes.of(features[complete])
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Forecast the target. The result is not clipped to a plant's capacity.

        Args:
            X: The features that `fit` had, in the same units, shape (rows, features). Unless both
                are frames, they must be in the same order.

        Returns:
            Forecasts in the unit of `y`, shape (rows,), with NaN where a row has a gap.

        Raises:
            InputError: The model is not fitted, or `X` has other columns or plainly other units.
        """
        features, names = read_table(X)
        if self._width is None:
            raise InputError(f"This {type(self).__name__} is not fitted. Call fit first.")
        features = in_order(features, names, self._names)
        if features.shape[1] != self._width:
            raise InputError(
                f"X has {features.shape[1]} columns. Give the {self._width} that fit was given."
            )
        if self._magnitudes:
            called = labels(self._names, self._width)
            self._magnitudes.refuse_larger(features, _OTHER_UNIT, called)
            self._magnitudes.refuse_smaller(features, called)
        complete = np.isfinite(features).all(axis=1)
        predicted = np.full(len(features), np.nan)
        if complete.any():
            predicted[complete] = self._predict(features[complete])
        return predicted

    def score(self, X: ArrayLike, y: ArrayLike) -> float:
        """R², by which scikit-learn's searches rank models unless told otherwise.

        Args:
            X: As for `predict`.
            y: The outcomes, shape (rows,). Rows with a gap are left out.

        Returns:
            1 for a perfect forecast, 0 for one as good as the outcomes' mean, and NaN if they do
            not vary.
        """
        predicted = self.predict(X)
        return explained_share(_target(y, len(predicted)), predicted)

    @property
    def n_features_in_(self) -> int:
        """The number of columns that `fit` was given."""
        if self._width is None:
            raise AttributeError("n_features_in_ is set by fit.")
        return self._width

    @property
    def feature_names_in_(self) -> NDArray[np.object_]:
        """Their names, if `fit` was given a frame whose columns are named by strings."""
        if self._names is None or not all(isinstance(name, str) for name in self._names):
            raise AttributeError("feature_names_in_ is set by a fit on named columns.")
        return np.array(self._names, dtype=object)

    def __sklearn_is_fitted__(self) -> bool:
        return self._width is not None

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags

        tags = super().__sklearn_tags__()
        tags.estimator_type = "regressor"
        tags.regressor_tags = RegressorTags()
        tags.target_tags.required = True
        return tags

    def _cross_fit(self, X: Floats, y: Floats, folds: Ints) -> tuple[Predictor, list[Predictor]]:
        """The predictor for new rows, and for each fold one that is blind to that fold's targets.

        The blind ones give the out-of-sample errors behind variances, bounds and quantiles. A model
        overrides this if it can share work between those fits.
        """
        whole = copy(self)
        whole._fit(X, y)
        return whole._predict, self._fit_without_each(X, y, folds)

    def _fit_without_each(self, X: Floats, y: Floats, folds: Ints) -> list[Predictor]:
        twins = [copy(self) for _ in range(FOLDS)]
        for fold, twin in enumerate(twins):
            twin._fit(X[folds != fold], y[folds != fold])
        return [twin._predict for twin in twins]

    @abstractmethod
    def _fit(self, X: Floats, y: Floats) -> None:
        """Learn from finite rows. Replace attributes, as a shallow copy shares their contents."""

    @abstractmethod
    def _predict(self, X: Floats) -> Floats:
        """Predict finite rows."""


def contiguous_folds(rows: int, blocks: int = FOLDS) -> Ints:
    """The fold of each row, shape (rows,). Equal contiguous blocks go to the folds in turn."""
    return np.arange(rows) * blocks // rows % FOLDS


def out_of_fold(blind: Sequence[Predictor], X: Floats, folds: Ints) -> Floats:
    """Predict each row with the predictor that has not seen its fold."""
    predicted = np.empty(len(X))
    for fold in np.unique(folds):
        predicted[folds == fold] = blind[fold](X[folds == fold])
    return predicted


def spaced(rows: int, most: int) -> Ints:
    """At most `most` row numbers, evenly spread but irregular, so as to follow no daily cycle."""
    if rows <= most:
        return np.arange(rows)
    edges = np.arange(most + 1) * rows // most
    within = np.arange(most) * GOLDEN % 1 * np.diff(edges)
    return np.asarray(edges[:-1] + within.astype(np.int64))


def standardiser(X: Floats) -> tuple[Floats, Floats]:
    """Each column's mean, and the factor that gives it unit variance (0 if it is constant)."""
    mean = X.mean(axis=0)
    spread = X.std(axis=0)
    varies = spread > 1e-9 * np.abs(mean)
    return mean, np.divide(1, spread, out=np.zeros_like(spread), where=varies)


def check_range(name: str, value: object, low: float, high: float, *, whole: bool = False) -> None:
    """Refuse a setting that is not a number from `low` to `high`."""
    kinds = (int, np.integer) if whole else (int, float, np.integer, np.floating)
    if isinstance(value, bool) or not isinstance(value, kinds) or not low <= value <= high:
        number = "a whole number" if whole else "a number"
        raise InputError(f"{name} is {value!r}. Give {number} from {low:g} to {high:g}.")


def _target(y: ArrayLike, rows: int) -> Floats:
    target = numbers(y, "y")
    if target.shape != (rows,):
        raise InputError(
            f"y has shape {target.shape}, but X has {rows} rows. Give one value for each row."
        )
    return target


def read_table(X: ArrayLike) -> tuple[Floats, Names]:
    """Shape (rows, features), and the columns' names if `X` is a frame."""
    table = to_pandas(X)
    matrix = numbers(table, "X")
    if matrix.ndim != 2 or not matrix.shape[1]:
        raise InputError(f"X has shape {matrix.shape}. Give a table of (rows, features).")
    return matrix, tuple(table.columns) if hasattr(table, "columns") else None


def in_order(matrix: Floats, given: Names, fitted: Names) -> Floats:
    """`matrix` with its columns as they were in the fit. Without names they go by position."""
    if given is None or fitted is None or given == fitted:
        return matrix
    if len(set(given)) == len(given) == len(fitted) and set(given) == set(fitted):
        return matrix[:, [given.index(name) for name in fitted]]
    # pandas numbers the columns of a frame that was given no names.
    if tuple(range(len(given))) in (given, fitted):
        return matrix
    if missing := [name for name in fitted if name not in given]:
        raise InputError(f"X has no column {missing[0]!r}. Give the columns that fit was given.")
    if unknown := [name for name in given if name not in fitted]:
        raise InputError(f"X has a column {unknown[0]!r}, which fit was not given. Drop it.")
    raise InputError("X has two columns of one name, so they cannot be matched. Rename one.")


def labels(names: Names, width: int) -> Sequence[str]:
    """What to call each column in a message."""
    return [f"the column {name!r} of X" for name in names or range(width)]


def numbers(values: ArrayLike, name: str) -> Floats:
    """`values` as float64, with NaN for any kind of missing value."""
    try:
        if isinstance(values, pd.DataFrame | pd.Series):
            if any(kind.kind in "mM" for kind in pd.DataFrame(values).dtypes):
                raise TypeError("it holds times")
            return np.asarray(values.to_numpy(dtype=np.float64, na_value=np.nan))
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not numeric ({error}). Give numbers only.") from error
