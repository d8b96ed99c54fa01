"""The coordinator's half of consensus ADMM. With one holder it is ADMM on the whole problem."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from sumcast.core.arrays import Bools, Floats
from sumcast.var.anderson import Anderson
from sumcast.var.holder import Describe, Holder, Reply, Request, Ridge, Score
from sumcast.var.penalties import Penalty

T = TypeVar("T")
Exchange = Generator[dict[str, Request], dict[str, Reply], T]
"""Yields a request for each holder that it needs, is sent their replies, and returns a result."""
Weights = Mapping[str, Mapping[int, float]]
"""For each holder, the weight of each of its blocks."""

TOLERANCE = 1e-5
"""The default bound on the error of fitted values, as a share of the targets' deviation."""
_RELAXATION = 1.7
"""Each round goes this many times its plain step. Douglas-Rachford converges below 2."""
_MAX_ROUNDS = 2000
"""A solve gives up after this many rounds, and reports the error that is left."""
_FLOOR = 5e-6
"""The least eigenvalue counts as at least this share of the greatest: plants can be collinear."""
_FINISHED_MARGIN = 3
"""A regression counts as finished at this many times under the tolerance, so that it stays
within."""
_FINISHED_SHARE = 0.3
"""Finished regressions stop iterating once they are this share of the rest. Dropping them copies
the accelerator's history, so it is not done for each."""


def converse(exchange: Exchange[T], holders: Mapping[str, Holder]) -> T:
    """Run an exchange with holders that are in this process."""
    try:
        requests = next(exchange)
        while True:
            requests = exchange.send(
                {name: holders[name].answer(r) for name, r in requests.items()}
            )
    except StopIteration as finished:
        result: T = finished.value
        return result


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where an ADMM run stands."""

    coefficients: Floats
    state: Floats
    """The consensus plus each holder's scaled dual: (horizons, plants, holders, predictors)."""
    error: Floats
    """An estimate of the error left, in the units of `TOLERANCE`: (horizons, plants)."""

    def where(self, keep: Bools, other: "Iterate") -> "Iterate":
        """This iterate for the (horizon, plant) pairs in `keep`, and `other` for the rest."""
        return Iterate(
            np.where(keep[..., None], self.coefficients, other.coefficients),
            np.where(keep[..., None, None], self.state, other.state),
            np.where(keep, self.error, other.error),
        )


class Consensus:
    """Minimises Σ (y − Bz)² / (2 rows) + penalty(B) over blocks that others hold.

    This is equation 24 of Cavalcante et al. (2017) in Douglas-Rachford form, which has one array
    a holder to accelerate. Each holder's step is in proportion to its rows.
    """

    def __init__(self, weights: Weights, penalty: Penalty, described: Mapping[str, Reply]) -> None:
        replies = [described[name] for name in weights]
        self._weights = weights
        self._rows = np.array([reply["rows"][0] for reply in replies])
        self.rows = float(self._rows.sum())
        self.variances: Floats = np.sum([reply["losses"] for reply in replies], axis=0) / self.rows
        """Of the targets: (horizons, plants)."""
        varies = np.any([reply["dual"].any(axis=(0, 1)) for reply in replies], axis=0)
        allowed = penalty.allowed & varies & (self.variances > 0)[..., None]
        self.penalty = replace(penalty, allowed=allowed)
        least, greatest = np.sum([reply["spectrum"] for reply in replies], axis=0) / self.rows
        # The geometric mean of the extreme eigenvalues gives the best worst-case rate.
        self._rho = float(np.sqrt(max(least, _FLOOR * greatest) * greatest)) or 1.0
        # A disagreement r along an eigenvector e leaves an error of about (e + rho) r / √e in the
        # fitted values, which is largest at one end of the spectrum.
        squared = max(greatest, self._rho**2 / least) if least else 0.0
        self._sensitivity = np.sqrt(squared / (self.variances.mean() or 1.0))

    @classmethod
    def open(cls, weights: Weights, penalty: Penalty) -> "Exchange[Consensus]":
        """Ask the holders for the sizes and spectra of their blocks, which set ADMM's step."""
        described = yield {name: Describe(blocks) for name, blocks in weights.items()}
        return cls(weights, penalty, described)

    def cold(self) -> Iterate:
        """A start with all coefficients at zero."""
        horizons, plants, predictors = self.penalty.allowed.shape
        state = np.zeros((horizons, plants, len(self._rows), predictors))
        return Iterate(state[:, :, 0], state, np.full((horizons, plants), np.inf))

    def resume(self, coefficients: Floats) -> Exchange[Iterate]:
        """A start from coefficients that were fitted on other blocks."""
        coefficients = coefficients * self.penalty.allowed
        if not coefficients.any():
            return self.cold()
        replies = yield {name: Score(w, coefficients) for name, w in self._weights.items()}
        duals = self._stack(replies, "dual") / self._rows[:, None]
        state = coefficients[:, :, None] + duals / self._rho
        return Iterate(coefficients, state, np.full(coefficients.shape[:2], np.inf))

    def solve(
        self,
        strength: Floats,
        start: Iterate,
        tolerance: Floats | float = TOLERANCE,
        *,
        on_average: bool = False,
    ) -> Exchange[Iterate]:
        """Iterate until every error is within `tolerance`, or the rounds run out.

        Args:
            strength: λ, shape (horizons, plants).
            start: From `cold`, `resume` or an earlier solve.
            tolerance: In the units of `TOLERANCE`: a number, or shape (horizons, plants).
            on_average: Let the plants that share a strength share their mean error too.
        """
        state = start.state.copy()
        shares = self._rows / self.rows
        # Each independent problem is accelerated alone: a regression, or a whole horizon if the
        # penalty ties its plants together. `points` is a view of `state`.
        problems = strength.size if self.penalty.separable else len(strength)
        points = state.reshape(problems, -1)
        moving = np.arange(problems)
        anderson = Anderson(*points.shape)
        rounds = 0
        while True:
            rounds += 1
            consensus = self.penalty.shrink(shares @ state, strength / self._rho)
            replies = yield {
                name: Ridge(blocks, self._rho * self._rows[i], 2 * consensus - state[:, :, i])
                for i, (name, blocks) in enumerate(self._weights.items())
            }
            disagreement = self._stack(replies, "coefficients") - consensus[:, :, None]
            error = self._sensitivity * np.sqrt(np.vecdot(disagreement, disagreement) @ shares)
            finished = (
                (error <= tolerance / _FINISHED_MARGIN).reshape(problems, -1).all(axis=1)[moving]
            )
            if on_average:
                error = self.penalty.pool(error)
            if (error <= tolerance).all() or rounds == _MAX_ROUNDS:
                return Iterate(consensus, state, error)
            if finished.mean() > _FINISHED_SHARE:
                anderson.keep(~finished)
                moving = moving[~finished]
            step = _RELAXATION * disagreement.reshape(problems, -1)[moving]
            points[moving] = anderson.advance(points[moving], step)

    def _stack(self, replies: Mapping[str, Reply], key: str) -> Floats:
        return np.stack([replies[name][key] for name in self._weights], axis=2)
