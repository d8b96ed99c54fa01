"""Recursive least squares with forgetting, stable on input that stops varying."""

import math
from collections.abc import Sequence
from copy import deepcopy

import numpy as np

from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError

_ROWS_AT_ONCE = 1024
"""Rows that `update` adds in one matrix product. It bounds memory."""
_CHUNK_VALUES = 2**16
"""`trace` works on about this many sums at a time, so that they stay in the cache."""
_SOLVES_AT_ONCE = 32
"""Enough to spread the cost of a call, and few enough for their sums to stay in the cache."""
_RELATIVE_RIDGE = 1e-12
"""Keeps collinear features solvable when they are so large that `ridge` is lost in rounding."""


class RecursiveLeastSquares:
    """Minimises Σ forgetting^age ‖y − xB‖² + ridge ‖B‖² over the rows learnt so far.

    The textbook recursion updates an inverse covariance, which grows without bound in any
    direction that the input stops exciting, as at night or in an outage. This keeps the weighted
    sums themselves, and a ridge that is never forgotten. Rows with a NaN or an infinity are
    skipped, and do not age the others. There is no intercept: add a column of ones.

    Args:
        features: The number of columns of X.
        targets: The number of columns of Y.
        forgetting: How much each row counts beside the next, above 0 and at most 1. The model
            remembers about 1 / (1 − forgetting) rows.
        ridge: Above 0, in the square of the features' unit. Nothing is standardised.

    Attributes:
        rows: How many rows have been learnt.
    """

    def __init__(
        self, features: int, targets: int = 1, forgetting: float = 0.999, ridge: float = 1e-3
    ) -> None:
        if features < 1 or targets < 1:
            raise InputError("RLS needs at least one feature and one target.")
        if not 0 < forgetting <= 1:
            raise InputError(f"forgetting is {forgetting}; it must be above 0 and at most 1.")
        if not 0 < ridge < math.inf:
            raise InputError(f"ridge is {ridge}; it must be a positive number.")
        self.rows = 0
        self._features = features
        self._targets = targets
        self._forgetting = forgetting
        self._ridge = ridge
        self._sums = np.zeros((features, features + targets))  # XᵀX beside XᵀY
        chunk = max(1, _CHUNK_VALUES // self._sums.size)
        if forgetting < 1:  # `trace` divides by these powers, which must not underflow
            chunk = min(chunk, max(1, int(-100 / math.log(forgetting))))
        self._decay = forgetting ** np.arange(1.0, chunk + 1)

    @property
    def coefficients(self) -> Floats:
        """B, shape (features, targets). Zero before the first row."""
        return self._solve(self._sums[None].copy()).squeeze(axis=0)

    def update(self, X: Floats, Y: Floats) -> None:
        """Learn more rows.

        Args:
            X: Features in any units, shape (rows, features), oldest row first.
            Y: Targets in any units, shape (rows, targets).

        Raises:
            InputError: A shape is wrong.
        """
        self._check(X, Y)
        for start in range(0, len(X), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            rows = np.concatenate([X[part], Y[part]], axis=1, dtype=np.float64)
            rows = rows[np.isfinite(rows).all(axis=1)]
            weights = self._forgetting ** np.arange(len(rows) - 1.0, -1.0, -1.0)
            self._sums *= self._forgetting ** len(rows)
            self._sums += (rows[:, : self._features].T * weights) @ rows
            self.rows += len(rows)

    def trace(self, X: Floats, Y: Floats) -> Floats:
        """Learn more rows as `update` does, and keep the coefficients along the way.

        Args:
            X: Features in any units, shape (rows, features), oldest row first.
            Y: Targets in any units, shape (rows, targets).

        Returns:
            B after each row, shape (rows, features, targets). To forecast a row out of sample, use
            the B of a row before it.

        Raises:
            InputError: A shape is wrong.
        """
        self._check(X, Y)
        rows = np.concatenate([X, Y], axis=1, dtype=np.float64)
        complete = np.asarray(np.isfinite(rows).all(axis=1))
        rows = rows[complete]
        # path[k] is B after k complete rows. path[0] is read only if the first row is skipped.
        path = np.empty((len(rows) + 1, self._features, self._targets))
        if len(complete) and not complete[0]:
            path[0] = self.coefficients
        for start in range(0, len(rows), len(self._decay)):
            chunk = rows[start : start + len(self._decay)]
            decay = self._decay[: len(chunk), None]
            # Sₖ = γᵏ (S₀ + Σ γ⁻ⁱ xᵢ zᵢᵀ) turns the recursion into a cumulative sum.
            sums = np.einsum("ni,nj->nij", chunk[:, : self._features] / decay, chunk)
            sums[0] += self._sums
            np.cumsum(sums, axis=0, out=sums)
            sums *= decay[:, :, None]
            self._sums = sums[-1].copy()
            path[start + 1 : start + 1 + len(chunk)] = self._solve(sums)
        self.rows += len(rows)
        return path[np.cumsum(complete)]

    def _solve(self, sums: Floats) -> Floats:
        """The coefficients for a stack of sums, which is overwritten."""
        diagonal = sums.reshape(len(sums), -1)[:, :: sums.shape[2] + 1]
        diagonal += _RELATIVE_RIDGE * diagonal + self._ridge
        gram = sums[:, :, : self._features]
        cross = sums[:, :, self._features :]
        return np.asarray(np.linalg.solve(gram, cross), dtype=np.float64)

    def _check(self, X: Floats, Y: Floats) -> None:
        if np.shape(X)[1:] != (self._features,) or np.shape(Y) != (len(X), self._targets):
            raise InputError(
                f"X has shape {np.shape(X)} and Y {np.shape(Y)}; "
                f"they must be (n, {self._features}) and (n, {self._targets})."
            )


def learnt_in_steps(
    model: RecursiveLeastSquares, X: Floats, Y: Floats, stops: Sequence[int]
) -> tuple[RecursiveLeastSquares, Floats]:
    """A copy of `model` that has also learnt these rows, and its B before each row in `stops`.

    It is quicker than to call `update` and `coefficients` for each. `stops` must rise, and B has
    the shape (stops, features, targets).
    """
    model = deepcopy(model)
    features, forgetting = model._features, model._forgetting
    path = np.empty((len(stops), features, model._targets))
    done = stops[0] if stops else 0
    model.update(X[:done], Y[:done])
    for first in range(0, len(stops), _SOLVES_AT_ONCE):
        some = np.array(stops[first : first + _SOLVES_AT_ONCE])
        rows = np.concatenate([X[done : some[-1]], Y[done : some[-1]]], axis=1, dtype=np.float64)
        complete = np.isfinite(rows).all(axis=1)
        rows = rows[complete]
        ends = np.append(0, complete.cumsum())[some - done]
        counts = np.diff(ends, prepend=0)
        ages = np.repeat(ends, counts) - 1 - np.arange(len(rows))
        weighted = rows[:, :features] * (forgetting**ages)[:, None]
        sums = np.empty((len(some), *model._sums.shape))
        for step, (end, count) in enumerate(zip(ends.tolist(), counts.tolist(), strict=True)):
            model._sums *= forgetting**count
            model._sums += weighted[end - count : end].T @ rows[end - count : end]
            sums[step] = model._sums
        path[first : first + len(some)] = model._solve(sums)
        model.rows += len(rows)
        done = int(some[-1])
    model.update(X[done:], Y[done:])
    return model, path
