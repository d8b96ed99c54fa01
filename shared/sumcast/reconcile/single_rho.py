"""Algorithm 1 of Bai and Pinson (2019), with one ρ for all plants, and its Fast ADMM variant."""

import numpy as np

from sumcast.core.arrays import Bools, Floats
from sumcast.reconcile.dual import Dual

_TOLERANCE = 1e-6
"""The iteration stops at residuals of this share of a row's capacity and sums."""
_PROGRESS = 0.999
"""The momentum restarts unless the combined residual falls below this share of the last."""


class SingleRhoSteps:
    """The coordinator's updates. `fast` adds the momentum and restart of Goldstein et al. (2014).

    A plant is pulled towards its copy z, which is its last delta plus a shift common to its cell.
    The shift travels inside the price, so the coordinator needs only the cell sums of z.
    """

    def __init__(self, dual: Dual, cell_size: Floats, smallest: Floats, rho: float, fast: bool):
        """`rho` is a multiple of 1 / (mean plant variance), and `smallest` is in MW, by cell."""
        self._dual = dual
        self._fast = fast
        total = dual.cell_variance.sum(axis=1, keepdims=True)
        self._rho = rho * cell_size.sum() / np.where(total > 0, total, 1.0)
        self._slopes = cell_size / self._rho
        self._capacity = float(cell_size @ smallest)
        self._alpha = np.ones_like(total)
        self._combined = np.full_like(total, np.inf)
        self._momentum = np.zeros_like(total)
        self._multipliers = self._ahead = np.zeros_like(dual.gaps)
        self._copies = self._copies_ahead = np.zeros_like(self._slopes)
        self._shift = self._last_step = np.zeros_like(self._slopes)

    @property
    def terms(self) -> Floats:
        """The price, ρ and the momentum: shape (3, rows, cells)."""
        price = self._dual.prices(self._ahead) + self._shift
        return np.stack(np.broadcast_arrays(price, self._rho, self._momentum))

    def advance(self, sums: Floats, rows: Bools) -> tuple[Floats, Floats]:
        """The next multipliers in `rows`, and the residuals as a multiple of their tolerance."""
        dual = self._dual
        step = dual.step(dual.residual(self._ahead, sums), self._slopes, rows)
        multipliers = self._ahead + step
        primal = self._slopes * dual.prices(step)
        copies = sums + primal
        drift = copies - self._copies_ahead

        if self._fast:
            combined = ((primal**2 + drift**2) / self._slopes).sum(axis=1, keepdims=True)
            gaining = combined < _PROGRESS * self._combined
            alpha = np.where(gaining, (1 + np.sqrt(1 + 4 * self._alpha**2)) / 2, 1.0)
            self._momentum = np.where(gaining, (self._alpha - 1) / alpha, 0.0)
            self._alpha = alpha
            self._combined = combined
        self._ahead = multipliers + self._momentum * (multipliers - self._multipliers)
        self._copies_ahead = copies + self._momentum * (copies - self._copies)
        self._shift = dual.prices(step) * (1 + self._momentum) - self._momentum * self._last_step
        self._multipliers = multipliers
        self._copies = copies
        self._last_step = dual.prices(step)

        allowed = _TOLERANCE * (self._capacity + dual.scale(sums))
        return multipliers, np.maximum(np.abs(primal), np.abs(drift)).max(axis=1) / allowed
