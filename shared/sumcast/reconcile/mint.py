"""MinT (Wickramasuriya et al. 2019) in two halves, so that no plant's errors leave it.

MinT needs the covariance only along the constraints, and there it is the covariance of the groups'
past *incoherence*: a group's error (actual − base) less the sum of its plants'. Second moments
are not centred. Missing values count as zero.
"""

import numpy as np

from sumcast.core.arrays import Floats, zero_gaps
from sumcast.reconcile.dual import by_row

_SINGULAR = 1e-12
"""Directions with a smaller eigenvalue, relative to the variances, are taken for rounding."""


def mint_multipliers(
    incoherence: Floats,
    gaps: Floats,
    group_variance: Floats,
    membership: Floats,
    cell_variance: Floats,
    shrinkage: float,
) -> Floats:
    """The coordinator's half: the multipliers μ, shape (rows, groups).

    Where the past says nothing about a gap (at night, with duplicate groups, with fewer errors
    than groups) and there is no shrinkage, that part of the gap moves no plant.

    Args:
        incoherence: In MW, shape (past, groups), for the groups that have a forecast.
        gaps: Each group's base forecast less its plants', shape (rows, groups).
        group_variance: Shape (groups,).
        membership: Shape (groups, cells).
        cell_variance: Cell sums of the plants' variances, shape (cells,).
        shrinkage: From 0, for the sample covariance, to 1, for its diagonal.
    """
    past = zero_gaps(incoherence)
    diagonal = np.diag(group_variance) + (membership * cell_variance) @ membership.T
    system = shrinkage * diagonal + (1 - shrinkage) * past.T @ past / max(len(past), 1)
    # Rank is judged against the series' own variances, so that it has no unit and the rounding
    # noise in an incoherence of zero is not taken for information.
    size = np.sqrt(np.maximum(np.diag(diagonal), np.diag(system)))
    unit = np.divide(1, size, out=np.zeros(len(size)), where=size > 0)
    values, vectors = np.linalg.eigh(unit[:, None] * system * unit)
    kept = values > _SINGULAR
    basis = unit[:, None] * vectors[:, kept]
    return by_row(zero_gaps(gaps), (basis / values[kept]) @ basis.T)


def mint_shift(
    errors: Floats,
    incoherence: Floats,
    multipliers: Floats,
    member_of: Floats,
    variance: float | Floats,
    shrinkage: float,
) -> Floats:
    """The plant's half: what to add to its base forecast, in MW, shape (rows,).

    Args:
        errors: The plant's own, at the times of `incoherence`, shape (past,).
        incoherence: As given to `mint_multipliers`.
        multipliers: Its result.
        member_of: One for each group that holds the plant, else zero, shape (groups,).
        variance: The plant's part of `cell_variance`.
        shrinkage: As given to `mint_multipliers`.

    For many plants at once, `errors`, `member_of`, `variance` and the result gain a last axis.
    """
    covariance = zero_gaps(incoherence).T @ zero_gaps(errors) / max(len(errors), 1)
    gain = shrinkage * variance * member_of - (1 - shrinkage) * covariance
    return by_row(multipliers, gain) if gain.ndim > 1 else by_row(multipliers, gain[:, None])[:, 0]
