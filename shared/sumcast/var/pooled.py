"""The penalised fit for one owner of all the data: solvers, the path and cross-validation."""

from collections.abc import Iterator, Sequence

import numpy as np

from sumcast.core.arrays import Floats
from sumcast.var.admm import TOLERANCE, Consensus, Iterate, converse
from sumcast.var.holder import Holder
from sumcast.var.moments import Moments, combine
from sumcast.var.penalties import Penalty

GRID = 2.0 ** -np.arange(17)
"""The strengths that cross-validation tries, as shares of λ_max."""
_RANKING_TOLERANCE = 2e-4


def path(
    blocks: Sequence[Moments],
    penalty: Penalty,
    strengths: Sequence[Floats] | Floats,
    tolerance: float = TOLERANCE,
) -> Iterator[Iterate]:
    """The fit at each strength, started from the one before, by consensus among `blocks`."""
    holders = {str(i): Holder({0: block}) for i, block in enumerate(blocks)}
    problem = converse(Consensus.open({name: {0: 1.0} for name in holders}, penalty), holders)
    iterate = problem.cold()
    for strength in strengths:
        iterate = converse(problem.solve(strength, iterate, tolerance), holders)
        yield iterate


def splits(folds: Sequence[Moments]) -> list[tuple[Moments, Moments]]:
    """Each fold held out in turn, after the sum of the others."""
    return [(combine([*folds[:i], *folds[i + 1 :]]), fold) for i, fold in enumerate(folds)]


def cross_validate(folds: Sequence[Moments], penalty: Penalty) -> Floats:
    """The strength on `GRID` with the least held-out loss: (horizons, plants)."""
    strengths = np.multiply.outer(GRID, penalty.largest_strength(combine(folds)))
    losses = np.zeros_like(strengths)
    for training, held_out in splits(folds):
        for i, fit in enumerate(path([training], penalty, strengths, _RANKING_TOLERANCE)):
            losses[i] += held_out.losses(fit.coefficients)
    best = penalty.pool(losses).argmin(axis=0)
    return np.take_along_axis(strengths, best[None], axis=0).squeeze(axis=0)
