"""The pooled models, with `fit` and `predict` on arrays or DataFrames."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError
from sumcast.var import pooled
from sumcast.var.admm import TOLERANCE
from sumcast.var.boosting import Boosting
from sumcast.var.layout import regressions, require_whole
from sumcast.var.linear import LinearModel
from sumcast.var.moments import combine
from sumcast.var.penalties import Penalty
from sumcast.var.pooled import solve_by_sharing
from sumcast.var.rls import RecursiveLeastSquares
from sumcast.var.schema import CARRY, AnySeries


@dataclass(kw_only=True, eq=False)
class VAR(LinearModel):
    """AR, VAR or VARX, by least squares or with a penalty of Cavalcante et al. (2017).

    For each horizon it minimises Σ (y − Bz)² / (2 rows) + λ penalty(B).

    Args:
        lags: How many past rows of power to use.
        horizons: How many rows to forecast, from the first that is not yet measured.
        diurnal: Rows in a day. If set, each horizon also uses the power one day before its target.
        neighbours: If false, each plant uses only its own series: AR or ARX.
        standardise: Fit on series divided by their standard deviations, so that units and sizes do
            not matter.
        penalty: `none`, `lasso`, `row`, `lag-group`, `lag-sparse-group`, `own-other` or
            `causality`.
        strength: λ, on the standardised scale if there is one: a number, shape (horizons,), or for
            `row` shape (horizons, plants). By default it is cross-validated.
        folds: How many contiguous folds choose λ, at least 2.
        solver: `whole`, which is fastest, `consensus` or `sharing`. All reach the same optimum.
        parts: Blocks of time for `consensus`, or sets of plants for `sharing`.

    Attributes:
        coefficients: After `fit`, shape (horizons, plants, predictors), in the units of the data.
        intercept: Shape (horizons, plants), likewise.
        layout: Its `owner`, `series` and `offsets` give each predictor's plant, its column (power
            first, then exogenous) and its row relative to the issue.
        chosen_strength: The λ that was used, shape (horizons, plants).
    """

    penalty: str = "lasso"
    strength: float | Floats | None = None
    folds: int = 5
    solver: Literal["whole", "consensus", "sharing"] = "whole"
    parts: int = 4

    chosen_strength: Floats = field(init=False, repr=False)

    def largest_strength(self, power: AnySeries, exogenous: "AnySeries | None" = None) -> Floats:
        """λ_max, the least λ that sets every penalised coefficient to zero.

        This model is left as it was, fitted or not.

        Args:
            power: As for `fit`, shape (times, plants).
            exogenous: As for `fit`.

        Returns:
            Shape (horizons, plants), on the scale of `strength`. It varies by plant only for `row`.
        """
        model = replace(self)
        (moments,) = model._blocks(model._prepare(power, exogenous)[0], 1)
        return Penalty.named(self.penalty, model.layout).largest_strength(moments)

    def path(
        self,
        power: AnySeries,
        exogenous: "AnySeries | None" = None,
        *,
        strengths: Sequence[float | Floats] | Floats,
    ) -> Floats:
        """Fit at each of several λ. This model is left as it was, fitted or not.

        Args:
            power: As for `fit`, shape (times, plants).
            exogenous: As for `fit`.
            strengths: Each in a form that `strength` takes. A fit starts from the one before, so
                they are quickest from the largest down.

        Returns:
            Coefficients in the units of the data, shape (strengths, horizons, plants, predictors).
        """
        model = replace(self)
        blocks = model._blocks(model._prepare(power, exogenous)[0], 1)
        penalty = Penalty.named(self.penalty, model.layout)
        fits = list(pooled.path(blocks, penalty, [_strength(s, penalty) for s in strengths]))
        _warn_unless(all(fit.error.max() <= TOLERANCE for fit in fits))
        return np.array([model._unscale(fit.coefficients) for fit in fits])

    def _learn(self, values: Floats, times: pd.DatetimeIndex | None) -> None:
        if self.solver not in ("whole", "consensus", "sharing"):
            raise InputError(
                f"There is no solver {self.solver!r}; use whole, consensus or sharing."
            )
        require_whole("folds", self.folds, 2)
        require_whole("parts", self.parts, 1)
        penalty = Penalty.named(self.penalty, self.layout)
        # With nothing penalised, least squares is exact and needs no ADMM.
        if np.array_equal(penalty.free, penalty.allowed):
            self.chosen_strength = np.zeros(self.layout.shape[:2])
            self._adopt(self._blocks(values, 1)[0].least_squares(penalty.allowed))
            return
        if self.strength is None:
            blocks = self._blocks(values, self.folds)
            strength = pooled.cross_validate(blocks, penalty)
        else:
            strength = _strength(self.strength, penalty)
            blocks = self._blocks(values, 1)
        if self.solver == "sharing":
            parts = self.layout.owner * self.parts // self.layout.plants
            scaled, converged = solve_by_sharing(combine(blocks), penalty, strength, parts)
        else:
            apart = self.solver == "consensus"
            blocks = self._blocks(values, self.parts) if apart else [combine(blocks)]
            (fit,) = pooled.path(blocks, penalty, [strength])
            scaled = fit.coefficients
            converged = fit.error.max() <= TOLERANCE
        _warn_unless(converged)
        self.chosen_strength = strength
        self._adopt(scaled)


@dataclass(kw_only=True, eq=False)
class BoostedVAR(LinearModel):
    """A sparse VAR by component-wise boosting (Lutz and Bühlmann 2006).

    Each step moves the one coefficient that lowers the squared error most. Cross-validation says
    when to stop.

    Args:
        lags: How many past rows of power to use.
        horizons: How many rows to forecast, from the first that is not yet measured.
        diurnal: Rows in a day. If set, each horizon also uses the power one day before its target.
        neighbours: If false, each plant uses only its own series: AR or ARX.
        standardise: Fit on series divided by their standard deviations, so that units and sizes do
            not matter.
        multivariate: Take each step in the one plant that gains most, and not in every plant.
        covariance: For `multivariate`: weigh the plants' errors by their inverse covariance, and
            not equally.
        shrinkage: The share of its best move that a step makes, above 0 and at most 1.
        steps: The most steps. By default 500, or for `multivariate` 200 a plant if that is more.
        folds: How many contiguous folds choose where to stop, at least 2. None takes all the steps.

    Attributes:
        coefficients: After `fit`, shape (horizons, plants, predictors), in the units of the data.
        intercept: Shape (horizons, plants), likewise.
        layout: Its `owner`, `series` and `offsets` give each predictor's plant, its column (power
            first, then exogenous) and its row relative to the issue.
        chosen_steps: The steps that were taken, shape (horizons, plants).
    """

    multivariate: bool = False
    covariance: bool = True
    shrinkage: float = 0.1
    steps: int | None = None
    folds: int | None = 5

    chosen_steps: Floats = field(init=False, repr=False)

    def _learn(self, values: Floats, times: pd.DatetimeIndex | None) -> None:
        if not 0 < self.shrinkage <= 1:
            raise InputError(f"shrinkage is {self.shrinkage}; it must be above 0 and at most 1.")
        boosting = Boosting(self.layout.allowed, self.multivariate, self.shrinkage, self.covariance)
        steps = require_whole(
            "steps", boosting.default_steps if self.steps is None else self.steps, 1
        )
        if self.folds is None:
            blocks = self._blocks(values, 1)
            stops = np.full(self.layout.shape[:2], float(steps))
        else:
            blocks = self._blocks(values, require_whole("folds", self.folds, 2))
            stops = boosting.stops(pooled.splits(blocks), steps)
        self.chosen_steps = stops
        self._adopt(boosting.fit(combine(blocks), stops))


@dataclass(kw_only=True, eq=False)
class RecursiveVAR(LinearModel):
    """AR, VAR or VARX by recursive least squares, which follows a changing fleet.

    Args:
        lags: How many past rows of power to use.
        horizons: How many rows to forecast, from the first that is not yet measured.
        diurnal: Rows in a day. If set, each horizon also uses the power one day before its target.
        neighbours: If false, each plant uses only its own series: AR or ARX.
        standardise: Fit on series divided by their standard deviations, so that units and sizes do
            not matter.
        forgetting: How much each row counts beside the next, above 0 and at most 1. The model
            remembers about 1 / (1 − forgetting) rows.
        ridge: The weight of the squared coefficients beside the sum of squared errors, above 0, on
            the standardised scale if there is one.

    Attributes:
        coefficients: After `fit`, shape (horizons, plants, predictors), in the units of the data.
        intercept: Shape (horizons, plants), likewise.
        layout: Its `owner`, `series` and `offsets` give each predictor's plant, its column (power
            first, then exogenous) and its row relative to the issue.
    """

    forgetting: float = 0.999
    ridge: float = 1e-3

    def update(self, power: AnySeries, exogenous: "AnySeries | None" = None) -> Self:
        """Learn the rows that follow those already seen. The scales stay those of `fit`.

        An issue is learnt once its last horizon has been measured.

        Args:
            power: New rows, as for `fit` and in the same units, shape (times, plants). With a
                `DatetimeIndex` or a polars column of times, those seen before are ignored and those
                skipped are gaps.
            exogenous: Needed if `fit` had it, for the same rows.

        Returns:
            This model.

        Raises:
            InputError: The model is not fitted, or the data does not match that of the fit.
        """
        step = self._schema.step if hasattr(self, "coefficients") else None
        last = None if step is None or self._next is None else self._next - step
        values, times = self._read(power, exogenous, last)
        self._extend(values[: -self.horizons], None if times is None else times[: -self.horizons])
        return self

    def _learn(self, values: Floats, times: pd.DatetimeIndex | None) -> None:
        self._learners = [
            (horizon, plants, used, self._learner(len(used) + 1, len(plants)))
            for horizon, plants, used in regressions(self.layout.allowed)
        ]
        self._tail = values[:0]
        self._next: pd.Timestamp | None = None
        self._extend(values, times)

    def _learner(self, features: int, targets: int) -> RecursiveLeastSquares:
        return RecursiveLeastSquares(features, targets, self.forgetting, self.ridge)

    def _extend(self, values: Floats, times: pd.DatetimeIndex | None) -> None:
        # The last rows are kept, for the issues whose lags or targets straddle two calls.
        joined = np.vstack([self._tail, values])
        predictors, targets = self._rows(joined, first=len(self._tail) - self.horizons + 1)
        scaled = np.zeros(self.layout.shape)
        intercept = np.zeros(self.layout.shape[:2])
        for horizon, plants, used, learner in self._learners:
            features = np.column_stack([np.ones(len(predictors)), predictors[:, used]])
            learner.update(features, targets[:, horizon, plants])
            learnt = learner.coefficients
            intercept[horizon, plants] = learnt[0]
            scaled[horizon][np.ix_(plants, used)] = learnt[1:].T
        self._adopt(scaled, intercept)
        self._tail = joined[-self.layout.reach - CARRY :].copy()
        if self._schema.step is not None and times is not None:
            self._next = times[-1] + self._schema.step if len(times) else self._next
        elif self._schema.step is not None and self._next is not None:
            self._next += len(values) * self._schema.step


def _strength(given: float | Floats, penalty: Penalty) -> Floats:
    shape = penalty.allowed.shape[:2]
    values = np.asarray(given, dtype=float)
    if (
        values.shape not in ((), shape[:1], shape)
        or not (np.isfinite(values) & (values >= 0)).all()
    ):
        raise InputError(
            f"strength must be zero or more: a number, or an array of shape {shape[:1]} or {shape}."
        )
    strength = np.broadcast_to(values.T, shape[::-1]).T.copy()
    if not penalty.by_plant and (strength != strength[:, :1]).any():
        raise InputError("strength varies by plant, which only the row penalty allows.")
    return strength


def _warn_unless(converged: bool) -> None:
    if not converged:
        message = "ADMM stopped short of the optimum; a larger strength converges sooner."
        warnings.warn(message, RuntimeWarning, stacklevel=4)
