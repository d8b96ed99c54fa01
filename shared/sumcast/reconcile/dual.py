"""The coordinator's side of constrained GTOP: the algebra of multipliers, prices and sums.

With A the group-by-cell membership, each group has a multiplier μ, the cells' prices are Aᵀμ,
and the plants answer with cell sums s. The optimum is where the residual v_g μ + A s − δ is zero.
"""

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints

_CHUNK = 2**21
"""The numbers in the systems that are solved at once. It bounds memory."""


def by_row(rows: Floats, matrix: Floats) -> Floats:
    """`rows @ matrix`, one row at a time: BLAS rounds a row differently in a larger batch."""
    return (np.ascontiguousarray(rows)[:, None, :] @ matrix)[:, 0]


class Dual:
    """One problem for each row. Groups of zero precision keep a multiplier of zero."""

    def __init__(self, membership: Floats, gaps: Floats, precision: Floats, variance: Floats):
        """Shapes: (groups, cells), (rows, groups), (rows, groups) and (rows, cells)."""
        self.membership = np.ascontiguousarray(membership, dtype=float)
        self._transposed = np.ascontiguousarray(self.membership.T)
        self._disjoint, self._rest = _disjoint_and_rest(self.membership > 0)
        precision = np.broadcast_to(precision, gaps.shape).copy()
        self.weighted: Bools = precision > 0
        self.gaps: Floats = np.ascontiguousarray(np.where(self.weighted, gaps, 0.0))
        self.group_variance: Floats = 1 / np.where(self.weighted, precision, 1.0)
        self.cell_variance: Floats = np.broadcast_to(
            np.asarray(variance, dtype=float), (len(gaps), membership.shape[1])
        ).copy()

    def prices(self, multipliers: Floats) -> Floats:
        """The price in each cell: shape (rows, cells)."""
        return by_row(multipliers, self.membership)

    def residual(self, multipliers: Floats, sums: Floats) -> Floats:
        """By how many MW each group misses the optimum's condition: shape (rows, groups)."""
        missed = self.group_variance * multipliers + by_row(sums, self._transposed) - self.gaps
        return np.where(self.weighted, missed, 0.0)

    def scale(self, sums: Floats) -> Floats:
        """The size in MW of the numbers that make up each row's residual."""
        return np.asarray(np.abs(self.gaps).max(axis=1) + np.abs(sums).sum(axis=1))

    def step(self, residual: Floats, slopes: Floats, rows: Bools) -> Floats:
        """The coordinator's update of sharing ADMM, as a change of the multipliers in `rows`.

        It would end the run if each cell's sum moved by `slopes` times the change in its price.
        """
        steps = np.zeros_like(residual)
        chosen = np.flatnonzero(rows)
        size = max(1, _CHUNK // (max(len(self._rest), 1) * max(self.membership.shape)))
        for start in range(0, len(chosen), size):
            part = chosen[start : start + size]
            diagonal = self.group_variance[part] + by_row(slopes[part], self._transposed)
            # A unit diagonal keeps a group of roofs accurate beside a group of farms.
            unit = self.weighted[part] / np.sqrt(diagonal)
            steps[part] = -unit * self._solve(unit, slopes[part], unit * residual[part])
        return steps

    def _solve(self, unit: Floats, slopes: Floats, right: Floats) -> Floats:
        """Solve with diag(v_g) + A diag(slopes) Aᵀ, scaled by `unit` on both sides.

        Its block for the disjoint groups is the identity, so they are eliminated at no cost.
        That leaves a system for the upper levels alone, which is far smaller.
        """
        disjoint = self._disjoint
        rest = self._rest
        block = (self.membership[rest] * slopes[:, None, :]) @ self._transposed
        block *= unit[:, rest, None]
        block *= unit[:, None, :]
        # The excess keeps duplicate groups of negligible variance solvable.
        block[:, np.arange(len(rest)), rest] = 1 + 1e-14
        coupling = block.take(disjoint, axis=2)
        below = right.take(disjoint, axis=1)[:, :, None]
        above = np.linalg.solve(
            block[:, :, rest] - coupling @ coupling.mT, right[:, rest, None] - coupling @ below
        )
        solution = np.empty_like(right)
        solution[:, rest] = above[:, :, 0]
        solution[:, disjoint] = (below - coupling.mT @ np.ascontiguousarray(above))[:, :, 0]
        return solution


def _disjoint_and_rest(members: Bools) -> tuple[Ints, Ints]:
    """Many groups that share no cell, picked from the smallest up, and the other groups."""
    picked = np.zeros(len(members), dtype=bool)
    covered = np.zeros(members.shape[1], dtype=bool)
    for group in np.argsort(members.sum(axis=1), kind="stable"):
        if not covered[members[group]].any():
            picked[group] = True
            covered |= members[group]
    return np.flatnonzero(picked), np.flatnonzero(~picked)
