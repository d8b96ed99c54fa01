"""The pooled models, with `fit` and `predict` on arrays or DataFrames."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from sumcast.arrays import Floats
from sumcast.errors import InputError
from sumcast.var import pooled
from sumcast.var.admm import TOLERANCE
from sumcast.var.boosting import Boosting
from sumcast.var.layout import regressions
from sumcast.var.linear import LinearModel
from sumcast.var.moments import combine
from sumcast.var.penalties import Penalty
from sumcast.var.rls import RecursiveLeastSquares
from sumcast.var.sharing import solve_by_sharing
from sumcast.var.tables import CARRY, Table


@dataclass(kw_only=True, eq=False)
class VAR(LinearModel):
    """AR, VAR or VARX, by least squares or with a penalty of Cavalcante et al. (2017).

    For each horizon it minimises Σ (y − Bz)² / (2 rows) + λ penalty(B).
    """

    penalty: str = "lasso"
    strength: float | Floats | None = None
    """λ: a number, or one a horizon, or for `row` (horizons, plants). None cross-validates."""
    folds: int = 5
    solver: Literal["whole", "consensus", "sharing"] = "whole"
    parts: int = 4
    """Blocks of time for `consensus`, or sets of plants for `sharing`."""

    chosen_strength: Floats = field(init=False, repr=False)
    """After `fit`: the λ that was used, (horizons, plants)."""

    def largest_strength(self, power: Table, exogenous: Table | None = None) -> Floats:
        """λ_max, the least λ that sets every penalised coefficient to zero: (horizons, plants)."""
        model = replace(self)
        (moments,) = model._blocks(model._prepare(power, exogenous)[0], 1)
        return Penalty.named(self.penalty, model.layout).largest_strength(moments)

    def path(
        self,
        power: Table,
        exogenous: Table | None = None,
        *,
        strengths: Sequence[float | Floats] | Floats,
    ) -> Floats:
        """The coefficients at each λ, warm-started: (strengths, horizons, plants, predictors)."""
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
        _require("folds", self.folds, 2)
        _require("parts", self.parts, 1)
        penalty = Penalty.named(self.penalty, self.layout)
        if np.array_equal(penalty.free, penalty.allowed):
            self.chosen_strength = np.zeros(self.layout.shape[:2])
            self._adopt(self._blocks(values, 1)[0].least_squares(penalty.allowed))
            return
        if self.strength is None:
            blocks = self._blocks(values, self.folds)
            strength = pooled.cross_validate(blocks, penalty)
        else:
            strength, blocks = _strength(self.strength, penalty), self._blocks(values, 1)
        if self.solver == "sharing":
            parts = self.layout.owner * self.parts // self.layout.plants
            scaled, converged = solve_by_sharing(combine(blocks), penalty, strength, parts)
        else:
            apart = self.solver == "consensus"
            blocks = self._blocks(values, self.parts) if apart else [combine(blocks)]
            (fit,) = pooled.path(blocks, penalty, [strength])
            scaled, converged = fit.coefficients, fit.error.max() <= TOLERANCE
        _warn_unless(converged)
        self.chosen_strength = strength
        self._adopt(scaled)


@dataclass(kw_only=True, eq=False)
class BoostedVAR(LinearModel):
    """A sparse VAR by component-wise boosting, stopped by cross-validation."""

    multivariate: bool = False
    """Take each step in the one plant that gains most, and not in every plant."""
    covariance: bool = True
    """For `multivariate`: weigh the plants' errors by their inverse covariance, not equally."""
    shrinkage: float = 0.1
    steps: int | None = None
    """The most steps. None means 500, or for `multivariate` 200 a plant if that is more."""
    folds: int | None = 5
    """None takes all the steps."""

    chosen_steps: Floats = field(init=False, repr=False)
    """After `fit`: the steps that were taken, (horizons, plants)."""

    def _learn(self, values: Floats, times: pd.DatetimeIndex | None) -> None:
        if not 0 < self.shrinkage <= 1:
            raise InputError(f"shrinkage is {self.shrinkage}; it must be above 0 and at most 1.")
        boosting = Boosting(self.layout.allowed, self.multivariate, self.shrinkage, self.covariance)
        steps = _require("steps", boosting.default_steps if self.steps is None else self.steps, 1)
        if self.folds is None:
            blocks, stops = self._blocks(values, 1), np.full(self.layout.shape[:2], float(steps))
        else:
            blocks = self._blocks(values, _require("folds", self.folds, 2))
            stops = boosting.stops(pooled.splits(blocks), steps)
        self.chosen_steps = stops
        self._adopt(boosting.fit(combine(blocks), stops))


@dataclass(kw_only=True, eq=False)
class RecursiveVAR(LinearModel):
    """AR, VAR or VARX by recursive least squares, which follows a changing fleet."""

    forgetting: float = 0.999
    ridge: float = 1e-3

    def update(self, power: Table, exogenous: Table | None = None) -> Self:
        """Learn the rows that follow those already seen. Times seen before are ignored."""
        values, times = self._read(power, exogenous, self._next)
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
        joined = np.vstack([self._tail, values])
        predictors, targets = self._rows(joined, first=len(self._tail) - self.horizons + 1)
        scaled, intercept = np.zeros(self.layout.shape), np.zeros(self.layout.shape[:2])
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


def _require(name: str, value: int, least: int) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} is {value!r}; it must be a whole number, at least {least}.")
    return value


def _warn_unless(converged: bool) -> None:
    if not converged:
        message = "ADMM stopped short of the optimum; a larger strength converges sooner."
        warnings.warn(message, RuntimeWarning, stacklevel=4)
