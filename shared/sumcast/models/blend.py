"""Weighted means of forecasts, with the weights that had the least squared error in the past.

`Blend` mixes regressors that it fits itself. `Skill` mixes finished forecasts, such as vendors',
any of which may be missing.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.errors import InputError
from sumcast.models.linear import Lasso
from sumcast.models.regressor import Predictor, Regressor, contiguous_folds, out_of_fold
from sumcast.models.svr import SVR
from sumcast.models.trees import BoostedTrees

_ROWS_TO_TRUST = 200
"""With this many past rows, the weights are halfway from equal ones to the best past ones. A lower
number follows the record sooner, and luck too."""


class Blend(Regressor):
    """Mix base models with the weights of least out-of-sample squared error.

    This is the stacked regression of Breiman (1996), on contiguous folds and with weights that add
    up to 1.

    Args:
        models: One base model or more. They are copied, and stay unfitted themselves. By default,
            `SVR`, `BoostedTrees` and `Lasso`.

    Attributes:
        weights: After `fit`, the share of each model, shape (models,). None is negative.
    """

    weights: Floats

    def __init__(self, models: Sequence[Regressor] | None = None) -> None:
        self.models = (SVR(), BoostedTrees(), Lasso()) if models is None else tuple(models)
        if not self.models or not all(isinstance(model, Regressor) for model in self.models):
            raise InputError("models is not a list of base models. Give one or more.")

    def _fit(self, X: Floats, y: Floats) -> None:
        self._mixture = self._cross_fit(X, y, contiguous_folds(len(y)))[0]

    def _predict(self, X: Floats) -> Floats:
        return self._mixture(X)

    def _cross_fit(self, X: Floats, y: Floats, folds: Ints) -> tuple[Predictor, list[Predictor]]:
        whole, blind = zip(*(model._cross_fit(X, y, folds) for model in self.models), strict=True)
        errors = np.column_stack([out_of_fold(each, X, folds) - y for each in blind])
        self.weights = least_error_shares(errors)
        # A fold's own errors do not set its weights, or its forecasts would flatter the blend.
        return _mix(whole, self.weights), [
            _mix(predictors, least_error_shares(errors[folds != fold]))
            for fold, predictors in enumerate(zip(*blind, strict=True))
        ]


def _mix(predictors: Sequence[Predictor], shares: Floats) -> Predictor:
    # Not a lambda, which pickle refuses.
    return partial(_mixed, predictors, shares)


def _mixed(predictors: Sequence[Predictor], shares: Floats, X: Floats) -> Floats:
    used = np.flatnonzero(shares).tolist()
    return np.asarray(shares[used] @ np.array([predictors[each](X) for each in used]))


def least_error_shares(errors: Floats) -> Floats:
    """The weights w ≥ 0 that add up to 1 and minimise |errors @ w|², shape (forecasts,).

    `errors` has shape (rows, forecasts) and no gaps. Non-negative least squares, with one more row
    that asks for a sum of 1, finds the right direction. Dividing by the sum then gives the length.
    """
    from scipy.optimize import nnls

    system = np.vstack([errors / (np.linalg.norm(errors) or 1.0), np.ones(errors.shape[1])])
    shares = nnls(system, np.append(np.zeros(len(errors)), 1.0))[0]
    return np.asarray(shares / shares.sum())


class Skill:
    """Weighs the forecasts that a row has by how small their past errors were together."""

    def __init__(self, errors: Floats):
        """`errors` are out of sample, shape (rows, forecasts), with NaN where one had none."""
        self._errors = errors

    def blend(self, forecasts: Floats) -> Floats:
        """One value for each row of (rows, forecasts). NaN where all are."""
        blended = np.full(len(forecasts), np.nan)
        patterns, pattern_of = np.unique(np.isfinite(forecasts), axis=0, return_inverse=True)
        for number, present in enumerate(patterns):
            if present.any():
                rows = pattern_of.ravel() == number
                blended[rows] = forecasts[rows][:, present] @ self._shares(present)
        return blended

    def _shares(self, present: Bools) -> Floats:
        errors = self._errors[:, present]
        # A forecast with few past errors gets no weight, unless none has more.
        known = np.isfinite(errors).sum(axis=0)
        judged = known >= min(known.max(), _ROWS_TO_TRUST)
        errors = errors[:, judged]
        errors = errors[np.isfinite(errors).all(axis=1)]
        shares = np.zeros(len(judged))
        shares[judged] = 1 / judged.sum()
        if len(errors):
            trust = 1 - 1 / (1 + (len(errors) / _ROWS_TO_TRUST) ** 2)
            shares[judged] += trust * (least_error_shares(errors) - shares[judged])
        return shares
