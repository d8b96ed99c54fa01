"""MinT for one owner: the two halves of `mint`, joined in memory, and then the bounds."""

from dataclasses import replace

import numpy as np

from sumcast.core.arrays import Floats
from sumcast.reconcile.covariance import fill_gaps, mean_squares, schafer_strimmer
from sumcast.reconcile.gtop import gtop
from sumcast.reconcile.mint import mint_multipliers, mint_shift
from sumcast.reconcile.problem import PooledProblem
from sumcast.reconcile.projection import outside, project


def exact_mint(
    problem: PooledProblem, errors: Floats, variance: Floats, shrinkage: float | None
) -> Floats:
    """The plants' forecasts that are nearest the base forecasts in the metric of the covariance."""
    filled = fill_gaps(errors)
    shrinkage = schafer_strimmer(filled) if shrinkage is None else shrinkage
    common = np.sqrt(1 - shrinkage) * filled
    # What the errors do not explain of a variance, such as a prior, is the series' own.
    own = np.maximum(variance - mean_squares(common), shrinkage * variance)
    # Equal parts of `own` and of the moments of `common` are half the covariance, which is as good.
    plants = _unbounded(problem, common, own, 0.5)
    if len(rows := outside(problem, plants)):
        covariance = np.diag(own) + common.T @ common / max(len(common), 1)
        plants[rows] = project(problem, rows, plants, covariance)
    return plants


def federated_mint(
    problem: PooledProblem, errors: Floats, variance: Floats, shrinkage: float | None
) -> Floats:
    """As in a federation: MinT without bounds, then the nearest point within them by WLS."""
    filled = np.nan_to_num(errors)
    shrinkage = schafer_strimmer(filled) if shrinkage is None else shrinkage
    coherent = problem.summed(_unbounded(problem, filled, variance, shrinkage))
    return gtop(replace(problem, base=np.where(np.isnan(problem.base), np.nan, coherent)), variance)


def _unbounded(
    problem: PooledProblem, errors: Floats, variance: Floats, shrinkage: float
) -> Floats:
    plants = problem.base[:, problem.plants].copy()
    gaps = problem.gaps
    own_errors = errors[:, problem.plants]
    own_variance = variance[problem.plants]
    # Rows in which the same groups have a forecast share one system of equations.
    patterns, pattern_of = np.unique(~np.isnan(gaps), axis=0, return_inverse=True)
    for number, forecast in enumerate(patterns):
        rows = pattern_of.ravel() == number
        groups = np.flatnonzero(forecast)
        membership = problem.membership[groups]
        incoherence = errors[:, groups] - own_errors @ membership.T
        multipliers = mint_multipliers(
            incoherence,
            gaps[rows][:, groups],
            variance[groups],
            membership,
            own_variance,
            shrinkage,
        )
        plants[rows] += mint_shift(
            own_errors, incoherence, multipliers, membership, own_variance, shrinkage
        )
    return plants
