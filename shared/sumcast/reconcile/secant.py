"""The step of the default solver: each cell's is scaled by the share of it that is not clipped."""

import numpy as np

from sumcast.arrays import Bools, Floats
from sumcast.reconcile.dual import Dual

_RETRIES = 4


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

    def restart(self, rows: Bools) -> None:
        """Build on the next round in `rows`, however it compares with earlier ones."""
        self._retries[rows] = _RETRIES

    def advance(self, multipliers: Floats, sums: Floats, rows: Bools) -> tuple[Floats, Bools]:
        """The next multipliers in `rows`, and the rows in which they build on this round."""
        dual, most = self._dual, self._dual.cell_variance
        moved = multipliers - self._multipliers
        run, rise = dual.prices(moved), sums - self._sums
        seen = np.clip(np.divide(rise, run, out=self._slopes.copy(), where=run != 0), 0, most)

        # The most that the dual objective can have risen, as sums never outrun the variance.
        share = np.divide(seen, most, out=np.zeros_like(seen), where=most > 0)
        ascent = ((dual.residual(multipliers, sums) - dual.group_variance * moved / 2) * moved).sum(
            axis=1
        ) - (share * seen * run**2).sum(axis=1) / 2
        accepted = rows & ((ascent <= 0) | (self._retries >= _RETRIES))
        refused = rows & ~accepted

        self._retries[accepted] = 0
        self._slopes[accepted] = seen[accepted]
        self._multipliers[accepted] = multipliers[accepted]
        self._sums[accepted] = sums[accepted]
        caution = np.where(seen > self._slopes, seen * 2.0 ** self._retries[:, None], self._slopes)
        self._slopes[refused] = np.minimum(caution, most)[refused]
        self._retries[refused] += 1

        residual = dual.residual(self._multipliers, self._sums)
        return self._multipliers + dual.step(residual, self._slopes, rows), accepted
