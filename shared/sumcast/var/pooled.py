"""The penalised fit for one owner of all the data: solvers, the path and cross-validation.

Never run `solve_by_sharing` between competitors. Spread over machines, its first broadcast is every
plant's series times a constant.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.var.admm import TOLERANCE, Consensus, Iterate, converse
from sumcast.var.anderson import Anderson
from sumcast.var.holder import Holder
from sumcast.var.moments import Moments, combine
from sumcast.var.penalties import Penalty

GRID = 2.0 ** -np.arange(17)
"""The strengths that cross-validation tries, as shares of λ_max."""
_RANKING_TOLERANCE = 2e-4
"""Cross-validation only ranks strengths, so its fits stop at this looser tolerance, sooner."""

_MAX_ROUNDS = 2000
"""Sharing ADMM gives up after this many rounds."""
_RHO = 1.0
"""Both sides of the constraint are fitted values, so this step has no unit."""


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


def solve_by_sharing(
    moments: Moments, penalty: Penalty, strength: Floats, parts: Ints
) -> tuple[Floats, bool]:
    """The coefficients by sharing ADMM over predictors, and whether they converged.

    `parts` numbers each predictor's part.

    This is equation 20 of Cavalcante et al. (2017), with the sign of its H update corrected. The
    parts use the time series H and U only through their products with the predictors, so those
    products are all that is kept. Side by side, the parts' subproblems are one penalised
    regression with a block-diagonal Gram matrix, in which a group may span parts.
    """
    count = len(np.unique(parts))
    apart = replace(moments, gram=moments.gram * (parts[:, None] == parts))
    inner = converse(Consensus.open({"": {0: 1.0}}, penalty), {"": Holder({0: apart})})
    iterate = inner.cold()
    unit = moments.gram.diagonal().mean() or 1.0  # gives the dual the size of a coefficient
    spread = moments.squares.mean() or 1.0
    problems = strength.size if penalty.separable else len(strength)
    state = np.stack([np.zeros_like(moments.cross), np.zeros_like(moments.cross)], axis=2)
    anderson = Anderson(problems, state.size // problems)
    change = 1.0
    for _ in range(_MAX_ROUNDS):
        coefficients = state[:, :, 0]
        dual = unit * state[:, :, 1]
        shared = (moments.cross + _RHO * dual) / count
        pull = shared - coefficients @ moments.gram / count - dual
        holder = Holder({0: replace(apart, cross=coefficients @ apart.gram + pull)})
        iterate = converse(inner.solve(strength / _RHO, iterate, change / 1000), {"": holder})
        fitted = iterate.coefficients @ moments.gram / count
        shared = (moments.cross + _RHO * (fitted + dual)) / (count + _RHO)
        step = np.stack([iterate.coefficients, (dual + fitted - shared) / unit], axis=2) - state
        change = float(np.sqrt(np.square(step).sum(axis=(2, 3)).max() * unit / spread))
        if change <= TOLERANCE / 10:
            return iterate.coefficients, True
        flat = anderson.advance(state.reshape(problems, -1), step.reshape(problems, -1))
        state = flat.reshape(state.shape)
    return iterate.coefficients, False
