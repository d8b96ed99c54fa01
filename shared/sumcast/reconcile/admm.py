"""Constrained GTOP by sharing ADMM (Bai and Pinson 2019): a plant half and a coordinator half.

For each row, with gaps δ_g between a group's base forecast and the sum of its plants':

    minimise  Σ_k (Δ_k − centre_k)² / v_k + Σ_g (Σ_{k∈g} Δ_k − δ_g)² / v_g,   lo_k ≤ Δ_k ≤ hi_k

Prices go down and cell sums of Δ come up. `single-rho` and `fast-admm` pull each plant towards
its last answer with one penalty ρ. A plant's cost is strongly convex, so the default, `admm`,
can leave that pull out (the alternating minimisation form of Tseng 1991). Its plants then hold no
state, and the coordinator is free to fit each cell's step to the plants that are not clipped.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from sumcast.core.arrays import Bools, Floats
from sumcast.reconcile.dual import Dual
from sumcast.reconcile.secant import SecantSteps
from sumcast.reconcile.single_rho import SingleRhoSteps

PRICE_TERMS: Mapping[str, int] = {"admm": 1, "single-rho": 2, "fast-admm": 3}
"""How many of the price, ρ and the momentum each solver sends."""

_PAPER_ROUNDS = 100
"""The paper's solvers hand over to the default steps after this many rounds. No one ρ suits both
roofs and farms, and the paper's iteration would then need thousands."""
_ACCURACY = 2e-7
"""The error at which a row stops, as a share of the smallest capacity in a cell."""
_ROUNDING = 1e-13
"""The residual that cannot be told from zero, as a share of the sums that make it up."""
_MOST_NOISE = 4.0**8
"""How many times the usual floor of a residual may turn out to be noise in the sums."""
_CHANGED = 16
"""A converged row is reopened if a cell's sum moves by this many times its noise. A smaller factor
would reopen rows for rounding alone."""


class PlantSolver:
    """The plant's half. Arguments broadcast to (rows,), or to (rows, plants) for many at once."""

    def __init__(
        self,
        variance: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        centre: ArrayLike,
        solver: str = "admm",
    ):
        """`variance` is in MW². The bounds on Δ and its preferred value, `centre`, are in MW."""
        self._variance, self._lower, self._upper, self._centre = (
            np.asarray(each, dtype=float) for each in (variance, lower, upper, centre)
        )
        self._terms = PRICE_TERMS[solver]
        self._last: Floats = np.zeros(())
        self._before = self._last

    def propose(self, prices: Floats) -> Floats:
        """Answer a round. `prices` is the plant's own cell of `PriceSolver.prices`."""
        if self._terms == 1:
            return self.respond(prices[0])
        # The paper's solvers pull the plant towards its last answer, with ρ = prices[1].
        momentum = prices[2] if self._terms == 3 else 0.0
        copy = self._last + momentum * (self._last - self._before)
        pull = self._variance * prices[1]
        wanted = (self._centre + self._variance * prices[0] + pull * copy) / (1 + pull)
        deltas: Floats = np.clip(wanted, self._lower, self._upper)
        self._before, self._last = self._last, deltas
        return deltas

    def respond(self, final_prices: Floats) -> Floats:
        """The Δ that follows from a price. It is within the bounds at any price."""
        wanted: Floats = self._centre + self._variance * final_prices
        return wanted.clip(self._lower, self._upper)


class PriceSolver:
    """The coordinator's half. Rows are independent, bit for bit, and freeze as they converge."""

    def __init__(
        self,
        membership: Floats,
        gaps: Floats,
        precision: Floats,
        cell_variance: Floats,
        cell_size: ArrayLike,
        smallest: Floats,
        solver: str = "admm",
        rho: float = 1.0,
        noise: float = 0.0,
    ):
        """Start every row at the prices that would be right if no plant were clipped.

        Args:
            membership: Ones and zeros, shape (groups, cells).
            gaps: δ in MW, shape (rows, groups). Ignored where the precision is zero.
            precision: 1 / v_g, or zero for a plain sum, shape (rows, groups).
            cell_variance: Cell sums of v_k, shape (rows, cells). It may count plants that left.
            cell_size: The number of plants in each cell.
            smallest: The capacity in MW of the smallest plant in each cell.
            solver: A key of `PRICE_TERMS`.
            rho: The penalty of the paper's solvers, as a multiple of 1 / (mean plant variance).
            noise: The rounding error in MW of a sum over all plants. If it is not given, a run
                whose accuracy it limits takes a few rounds to notice.
        """
        self._dual = dual = Dual(membership, gaps, precision, cell_variance)
        self._terms = PRICE_TERMS[solver]
        self._smallest = np.asarray(smallest, dtype=float)
        self._noise = noise
        self._open: Bools = np.asarray(dual.weighted.any(axis=1))
        """The rows that have not converged. One with only plain sums has nothing to solve."""
        self._secant = SecantSteps(dual)
        self._paper = SingleRhoSteps(
            dual, np.asarray(cell_size, dtype=float), self._smallest, rho, solver == "fast-admm"
        )
        # The paper's iteration stops on changes alone, which prove nothing about a small plant.
        # So a row that it has finished passes to the default steps, which check and polish it.
        self._with_paper = self._open & (solver != "admm")
        self._asked = dual.step(-dual.gaps, dual.cell_variance, self._open)
        """The multipliers behind the prices now on offer: shape (rows, groups)."""
        self._best = self._asked.copy()
        self._sums = np.zeros_like(dual.cell_variance)
        self._least = np.full(len(gaps), np.inf)
        """Each row's smallest residual since it became tiny."""
        self._patience = np.ones(len(gaps))
        """How many times the usual floor each row accepts as noise. Stalling raises it."""
        self.residuals: list[float] = []
        """After each round, the worst open row's residual relative to its gaps and sums."""

    @property
    def prices(self) -> Floats:
        """What to send in the next round: shape (terms, rows, cells)."""
        terms = np.zeros((self._terms, *self._sums.shape))
        terms[0] = self._dual.prices(self._asked)
        if self._with_paper.any():
            terms[:, self._with_paper] = self._paper.terms[: self._terms, self._with_paper]
        return terms

    @property
    def final_prices(self) -> Floats:
        """The best prices so far, for `PlantSolver.respond`: shape (rows, cells)."""
        return self._dual.prices(self._best)

    @property
    def converged(self) -> bool:
        """Whether every plant, in every row, is within 1e-6 of its capacity of the optimum."""
        return not self._open.any()

    @property
    def rounds(self) -> int:
        """The number of updates so far."""
        return len(self.residuals)

    def restart(self) -> None:
        """Reopen every row from its present prices, because the set of plants has changed."""
        self._reopen(np.asarray(self._dual.weighted.any(axis=1)))

    def update(self, cell_sums: Floats) -> None:
        """Take the cell sums of the deltas proposed at `prices`: shape (rows, cells)."""
        dual = self._dual
        sums = np.array(cell_sums, dtype=float, order="C")
        scale = dual.scale(sums)
        floor = np.maximum(_ROUNDING * scale, self._noise)
        # A converged row is sent the same price again, so a new sum means that a plant has left.
        tolerated = _CHANGED * np.maximum(floor, _ACCURACY * self._smallest.min()) * self._patience
        changed = np.abs(sums - self._sums).max(axis=1) > tolerated
        self._reopen(changed & ~self._open & dual.weighted.any(axis=1))
        rows = self._open & ~self._with_paper
        self._sums[rows] = sums[rows]

        residual = np.abs(dual.residual(self._asked, sums)).max(axis=1)
        relative = np.divide(residual, scale, out=np.zeros_like(scale), where=scale > 0)
        self.residuals.append(float(relative[self._open].max(initial=0.0)))
        if self._with_paper.any():
            multipliers, excess = self._paper.advance(sums, self._with_paper)
            self._asked[self._with_paper] = multipliers[self._with_paper]
            self._best[self._with_paper] = multipliers[self._with_paper]
            self._with_paper &= (excess > 1) & (self.rounds < _PAPER_ROUNDS)

        following, accepted = self._secant.advance(self._asked, sums, rows)
        # No plant moves further than its cell would if none of the cell were clipped.
        reach = dual.cell_variance * np.abs(dual.prices(following - self._asked))
        close = (reach <= _ACCURACY * self._smallest).all(axis=1)
        self._open &= ~(accepted & (close | self._at_noise(residual, floor, rows)))
        self._best[rows] = following[rows]
        self._asked[rows & self._open] = following[rows & self._open]

    def _at_noise(self, residual: Floats, floor: Floats, rows: Bools) -> Bools:
        """Whether each residual is as small as the sums allow. Tiny ones that stall are noise."""
        usual = np.maximum(floor, _ACCURACY * self._smallest.min() / 4)
        tiny = residual <= _MOST_NOISE * usual
        stalled = rows & tiny & (residual > self._least / 2)
        self._patience[stalled] = np.minimum(4 * self._patience[stalled], _MOST_NOISE)
        self._patience[rows & ~tiny] = 1
        self._least[rows] = np.where(tiny, np.minimum(self._least, residual), np.inf)[rows]
        return np.asarray((residual <= floor) | (stalled & (residual <= self._patience * usual)))

    def _reopen(self, rows: Bools) -> None:
        self._open |= rows
        self._least[rows] = np.inf
        self._patience[rows] = 1
        self._secant.restart(rows)
