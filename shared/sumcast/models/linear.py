"""Linear base models."""

import warnings

import numpy as np

from sumcast.core.arrays import Floats
from sumcast.models.regressor import FOLDS, Regressor, check_range, standardiser
from sumcast.var.rls import RecursiveLeastSquares

_PENALTIES = np.geomspace(1, 3e-4, 25)
"""The penalties that the lasso tries, from one that leaves no feature to nearly least squares.
Smaller ones converge slowly among collinear features."""


class RLS(Regressor):
    """Linear regression with an intercept, by recursive least squares, which favours recent rows.

    Args:
        forgetting: How much each row counts beside the next, from 0.5 to 1. The model remembers
            about 1 / (1 − forgetting) rows, and at 1 all of them.
        ridge: The weight of the squared coefficients, on standardised features, beside the sum of
            squared errors. From 1e-9 to 1e9.
    """

    def __init__(self, forgetting: float = 0.9998, ridge: float = 1.0) -> None:
        check_range("forgetting", forgetting, 0.5, 1)
        check_range("ridge", ridge, 1e-9, 1e9)
        self.forgetting = forgetting
        self.ridge = ridge

    def _fit(self, X: Floats, y: Floats) -> None:
        self._mean, self._scale = standardiser(X)
        self._level = y.mean()
        recursion = RecursiveLeastSquares(
            X.shape[1] + 1, forgetting=self.forgetting, ridge=self.ridge
        )
        recursion.update(self._design(X), (y - self._level)[:, None])
        self._weights = np.ravel(recursion.coefficients)

    def _predict(self, X: Floats) -> Floats:
        return np.asarray(self._design(X) @ self._weights + self._level)

    def _design(self, X: Floats) -> Floats:
        return np.column_stack([(X - self._mean) * self._scale, np.ones(len(X))])


class Lasso(Regressor):
    """Least squares with an L1 penalty (Tibshirani 1996), on standardised features and target.

    Args:
        penalty: The weight of Σ |b| beside half the mean squared error, from 1e-9 to 1. At 1 no
            feature is left. By default it is chosen on contiguous folds.

    Attributes:
        coefficients: After `fit`, the change in the target for one unit of each feature, shape
            (features,).
    """

    coefficients: Floats

    def __init__(self, penalty: float | None = None) -> None:
        if penalty is not None:
            check_range("penalty", penalty, 1e-9, 1)
        self.penalty = penalty

    def _fit(self, X: Floats, y: Floats) -> None:
        from sklearn import linear_model
        from sklearn.exceptions import ConvergenceWarning

        self._mean, scale = standardiser(X)
        self._level = y.mean()
        spread = y.std() or 1.0
        if self.penalty is None:
            solver = linear_model.LassoCV(alphas=_PENALTIES, cv=min(FOLDS, len(y)))
        else:
            solver = linear_model.Lasso(alpha=self.penalty, precompute=True, tol=1e-8)
        with warnings.catch_warnings():
            # Among near-collinear features the weights settle long after the fitted values do.
            warnings.simplefilter("ignore", ConvergenceWarning)
            solver.fit((X - self._mean) * scale, (y - self._level) / spread)
        self.coefficients = solver.coef_ * scale * spread

    def _predict(self, X: Floats) -> Floats:
        return np.asarray((X - self._mean) @ self.coefficients + self._level)
