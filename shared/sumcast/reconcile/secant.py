"""The step of the default solver: each cell's is scaled by the share of it that is not clipped."""

from collections import deque

import numpy as np

from sumcast.core.arrays import Bools, Floats
from sumcast.reconcile.dual import Dual

_MEMORY = 8
"""The past rounds that are searched for a price which a step would leap over."""
_RETRIES = 4
"""After this many overshoots in a row, the fault is taken to lie with the point they start from."""
_NEAR = 4.0
"""A past price is in the way if it lies within this many steps."""


class SecantSteps:
    """Learns the unclipped variance of each cell from how its sum follows its price.

    A sum is piecewise linear in the price, so two rounds on the last piece give the optimum
    exactly. A round that overshoots is not built on: it only corrects the slopes.
    """

    def __init__(self, dual: Dual):
        self._dual = dual
        self._slopes = dual.cell_variance.copy()
        # The point that steps start from. At first it is a guess: no price, so no deltas.
        self._multipliers = np.zeros_like(dual.gaps)
        self._sums = np.zeros_like(dual.cell_variance)
        self._retries = np.full(len(dual.gaps), _RETRIES)
        self._past: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
        self._discount = np.ones_like(self._slopes)

    def restart(self, rows: Bools) -> None:
        """Forget the past rounds of `rows`, which no longer describe the plants."""
        self._retries[rows] = _RETRIES
        self._discount[rows] = 1
        for prices, _ in self._past:
            prices[rows] = np.nan

    def advance(self, multipliers: Floats, sums: Floats, rows: Bools) -> tuple[Floats, Bools]:
        """The next multipliers in `rows`, and the rows in which they build on this round."""
        dual = self._dual
        accepted = self._learn(multipliers, sums, rows)
        self._past.append((np.where(rows[:, None], dual.prices(multipliers), np.nan), sums))
        residual = dual.residual(self._multipliers, self._sums)
        step = dual.step(residual, self._slopes, rows)
        held = self._heed_past(dual.prices(step))
        step[held] = dual.step(residual, self._slopes, held)[held]
        return self._multipliers + step, accepted

    def _learn(self, multipliers: Floats, sums: Floats, rows: Bools) -> Bools:
        """Update the slopes, and move to the new point in the rows where it is surely better."""
        dual = self._dual
        most = self._dual.cell_variance
        moved = multipliers - self._multipliers
        run = dual.prices(moved)
        rise = sums - self._sums
        seen = np.clip(np.divide(rise, run, out=self._slopes.copy(), where=run != 0), 0, most)
        discount = np.where(seen < self._slopes / 2, self._discount / 2, 1.0)
        self._discount[rows] = discount[rows]

        # The most that the dual objective can have risen, given that no slope is above `most`.
        gradient = dual.residual(multipliers, sums) - dual.group_variance * moved / 2
        bend = np.divide((seen * run) ** 2, most, out=np.zeros_like(seen), where=most > 0)
        ascent = (gradient * moved).sum(axis=1) - bend.sum(axis=1) / 2
        accepted: Bools = rows & ((ascent <= 0) | (self._retries >= _RETRIES))
        refused = rows & ~accepted

        # Each overshoot in a row doubles the slopes that were too flat, to shorten the next step.
        caution = np.where(seen > self._slopes, seen * 2.0 ** self._retries[:, None], self._slopes)
        self._slopes[refused] = np.minimum(caution, most)[refused]
        self._retries[refused] += 1
        self._slopes[accepted] = seen[accepted]
        self._retries[accepted] = 0
        self._multipliers[accepted] = multipliers[accepted]
        self._sums[accepted] = sums[accepted]
        return accepted

    def _heed_past(self, step: Floats) -> Bools:
        """Steepen the cells that a past round shows to rise ahead. Return the rows that changed.

        A cell that is all clipped looks flat, and would leap over the narrow range of prices in
        which its plants move. It takes the chord to the nearest price beyond instead, discounted
        each time that the chord falls short, as in the Illinois method.
        """
        here = self._dual.prices(self._multipliers)
        nearest = _NEAR * np.abs(step)
        chord = np.zeros_like(step)
        for prices, sums in self._past:
            run = (prices - here) * np.sign(step)
            rise = (sums - self._sums) * np.sign(step)
            ahead = (run > 0) & (run < nearest) & (rise > self._slopes * run)
            np.divide(rise, run, out=chord, where=ahead)
            np.copyto(nearest, run, where=ahead)
        chord = np.minimum(chord, self._dual.cell_variance) * self._discount
        held = np.asarray((chord > self._slopes).any(axis=1))
        self._slopes = np.maximum(self._slopes, chord)
        return held
