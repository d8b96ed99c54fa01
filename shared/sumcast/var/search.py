"""Choose the penalty's strength λ by the loss on held-out blocks, in few rounds of ADMM."""

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.var.admm import Consensus, Exchange, Iterate, Weights
from sumcast.var.holder import Describe, Score

_NOISE = 0.25
"""A gradient's sampling noise, times √rows, as a share of the targets' variance."""
_RATIO = 4.0
"""The factor between the strengths that are tried. The held-out loss is so flat near its least that
a finer step only costs rounds."""
_SPAN = 3
"""The search takes at most this many steps from its first guess."""
_TILT = 2e-5
"""Each step down in λ gets this share of the held-out loss as a bonus, so ties go to denser
fits."""
_LOOSE = 1e-2
"""The tolerance to which two strengths are solved at first. It often suffices to rank them."""
_TIGHT = 1e-6
"""If it does not, they are solved more finely, down to about this tolerance."""
_LOSS_PER_ERROR = 0.15
"""The most that an iterate's error moves its held-out loss, both relative to the targets. A larger
value makes rankings surer, and costs rounds."""


def first_guess(problem: Consensus) -> Floats:
    """The power of two nearest the strength that just removes a gradient made of sampling noise."""
    noise = _NOISE * problem.variances.mean() / np.sqrt(problem.rows)
    horizons = len(problem.variances)
    growth = np.sqrt(np.arange(1, horizons + 1) / horizons)[:, None, None]  # as in a random walk
    strength = problem.penalty.dual_norm(noise * growth * problem.penalty.allowed)
    return np.exp2(np.round(np.log2(np.where(strength > 0, strength, noise or 1.0))))


def search(
    training: Consensus, held_out: Weights, guess: Floats, start: Floats
) -> Exchange[tuple[Floats, Floats]]:
    """Step each strength down, or else up, while its held-out loss falls.

    All strengths move at once. Two rivals are solved only as finely as it takes to rank them,
    which is both quick and independent of who holds which block. Returns the strengths and their
    rough coefficients.
    """
    pool = training.penalty.pool
    described = yield {name: Describe(blocks) for name, blocks in held_out.items()}
    squares = pool(np.sum([reply["losses"] for reply in described.values()], axis=0))
    searching = (squares > 0) & (pool(training.variances) > 0)
    # With a strength for each plant, errors do not average out over the plants.
    loss_per_error = _LOSS_PER_ERROR * (2 if training.penalty.by_plant else 1)
    scale = np.where(searching, squares, 1.0)

    def trial(level: Ints, start: Iterate, tolerance: Floats) -> Exchange[tuple[Iterate, Floats]]:
        fit = yield from training.solve(guess * _RATIO**level, start, tolerance, on_average=True)
        replies = yield {name: Score(w, fit.coefficients) for name, w in held_out.items()}
        losses = pool(np.sum([replies[name]["losses"] for name in held_out], axis=0))
        return fit, losses / scale + _TILT * level

    # A strength is guess × _RATIO ** level. Each turns upwards only if its first step down loses.
    level = np.zeros(guess.shape, dtype=int)
    direction = np.full(guess.shape, -1)
    tolerance = np.full(guess.shape, _LOOSE)
    best, best_loss = yield from trial(level, (yield from training.resume(start)), tolerance)
    rival = best
    while searching.any():
        needed = np.where(searching, tolerance, np.inf)
        if (best.error > needed).any():
            best, best_loss = yield from trial(level, best, needed)
        rival, rival_loss = yield from trial(level + direction * searching, rival, needed)
        # If the errors left could swap the two, both are solved more finely before either wins.
        uncertainty = loss_per_error * (best.error + rival.error)
        gap = np.abs(rival_loss - best_loss)
        unsure = searching & (gap < uncertainty) & (tolerance > _TIGHT)
        wins = searching & ~unsure & (rival_loss < best_loss)
        loses = searching & ~unsure & ~wins
        reverses = loses & (level == 0) & (direction < 0)
        best = rival.where(wins, best)
        best_loss = np.where(wins, rival_loss, best_loss)
        rival = rival.where(unsure, best)
        level = level + direction * wins
        direction = np.where(reverses, 1, direction)
        finer = np.clip(gap / (3 * loss_per_error), tolerance / 30, tolerance / 3)
        tolerance = np.where(unsure, finer, _LOOSE)
        searching &= (~loses | reverses) & (np.abs(level) < _SPAN)
    return guess * _RATIO**level, best.coefficients
