"""A federation's fit, from blocks of moments: among their holders, or by one party alone."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError
from sumcast.var.admm import TOLERANCE, Consensus, Exchange, Weights, converse
from sumcast.var.boosting import Boosting
from sumcast.var.holder import Describe, Holder, Reply, Request, Ridge, Score, reply_shapes
from sumcast.var.layout import Layout
from sumcast.var.moments import Moments, combine
from sumcast.var.penalties import Penalty
from sumcast.var.search import first_guess, search

__all__ = [
    "Describe",
    "Fit",
    "Holder",
    "Reply",
    "Request",
    "Ridge",
    "Score",
    "converse",
    "fit_alone",
    "fit_by_consensus",
    "reply_shapes",
]

_START_TOLERANCE = TOLERANCE / 30
"""The first solution is solved this much more finely, so that the holders can confirm it in one
round. Their estimate of its error is larger than that of a party with all the blocks."""
_HELD_OUT_EVERY = 4
"""One block in this many is held out to choose λ. The rest are trained on."""


@dataclass(frozen=True)
class Fit:
    """A fitted VAR on centred series."""

    coefficients: Floats
    """Shape (horizons, plants, predictors)."""
    strength: Floats
    """λ, or for boosting the number of steps: (horizons, plants)."""
    rounds: int
    """Exchanges with the holders."""
    converged: bool


def fit_by_consensus(
    holdings: Mapping[str, Sequence[int]],
    weights: Mapping[int, float],
    layout: Layout,
    penalty: str,
    warm: Fit | None = None,
) -> Exchange[Fit]:
    """Choose λ on held-out blocks, then fit on all the blocks in `weights`.

    The choice of λ and a first solution are worked out here, from a few replies. Consensus ADMM
    with the holders starts from that, and so as a rule needs one round to confirm it.

    Args:
        holdings: The ids of each holder's blocks. Ids rise with time.
        weights: How much each block counts, by id.
        layout: The predictors and targets.
        penalty: One of `PENALTIES`.
        warm: An earlier fit. It saves time and does not change the result.
    """
    exchange = _with_holders(holdings, _positive(weights), Penalty.named(penalty, layout), warm)
    requests = next(exchange)
    rounds = 0
    while True:
        replies = yield requests
        rounds += 1
        try:
            requests = exchange.send(replies)
        except StopIteration as finished:
            fit: Fit = finished.value
            return replace(fit, rounds=rounds)


def fit_alone(
    blocks: Mapping[int, Moments],
    weights: Mapping[int, float],
    layout: Layout,
    penalty: str,
    estimator: str = "admm",
    warm: Fit | None = None,
) -> Fit:
    """The fit of `fit_by_consensus` by a party that holds every block, or a boosted one."""
    if estimator == "admm":
        return _alone(blocks, _positive(weights), Penalty.named(penalty, layout), warm, TOLERANCE)
    if estimator not in ("boosting", "multivariate-boosting"):
        raise InputError(
            f"There is no estimator {estimator!r}; use admm, boosting or multivariate-boosting."
        )
    weights = _assign({"": list(blocks)}, _positive(weights))[""]

    def total(ids: Collection[int]) -> Moments:
        return combine([blocks[i] for i in ids], [weights[i] for i in ids])

    boosting = Boosting(layout.allowed, multivariate=estimator != "boosting")
    training, held_out = _split(weights)
    splits = [(total(training), total(held_out))] if training else []
    stops = boosting.stops(splits, boosting.default_steps)
    return Fit(boosting.fit(total(weights), stops), stops, rounds=0, converged=True)


def _with_holders(
    holdings: Mapping[str, Sequence[int]],
    weights: Mapping[int, float],
    penalty: Penalty,
    warm: Fit | None,
) -> Exchange[Fit]:
    whole = yield from Consensus.open(_assign(holdings, weights), penalty)
    # The training blocks become one block, and the held-out ones a newer one.
    parts = {}
    for place, part in enumerate(_split(weights)):
        if part:
            parts[place] = yield from summed_moments(_assign(holdings, part))
    start = _alone(parts, dict.fromkeys(parts, 1.0), penalty, warm, _START_TOLERANCE)
    iterate = yield from whole.solve(start.strength, (yield from whole.resume(start.coefficients)))
    return Fit(iterate.coefficients, start.strength, 0, bool((iterate.error <= TOLERANCE).all()))


def _alone(
    blocks: Mapping[int, Moments],
    weights: Mapping[int, float],
    penalty: Penalty,
    warm: Fit | None,
    tolerance: float,
) -> Fit:
    holdings = {"": list(blocks)}

    def steps() -> Exchange[Fit]:
        whole = yield from Consensus.open(_assign(holdings, weights), penalty)
        shape = penalty.allowed.shape
        usable = warm is not None and warm.coefficients.shape == shape
        strength = np.zeros(shape[:2])
        start = warm.coefficients if warm and usable else np.zeros(shape)
        if (penalty.allowed & ~penalty.free).any():
            strength = first_guess(whole)
            training, held_out = (_assign(holdings, part) for part in _split(weights))
            if training:
                part = yield from Consensus.open(training, penalty)
                strength, start = yield from search(part, held_out, strength, start)
        iterate = yield from whole.solve(strength, (yield from whole.resume(start)), tolerance)
        return Fit(iterate.coefficients, strength, 0, bool((iterate.error <= TOLERANCE).all()))

    return converse(steps(), {"": Holder(blocks)})


def _positive(weights: Mapping[int, float]) -> dict[int, float]:
    if not any(weights.values()) or not all(0 <= w < math.inf for w in weights.values()):
        raise InputError("A fit needs a block with a positive weight, and no negative weight.")
    return {block: weight for block, weight in sorted(weights.items()) if weight > 0}


def _split(weights: Mapping[int, float]) -> tuple[dict[int, float], dict[int, float]]:
    """Hold out the newest block and every fourth before it, so both parts span the seasons."""
    held_out = {block: weights[block] for block in sorted(weights)[::-_HELD_OUT_EVERY]}
    return {block: w for block, w in weights.items() if block not in held_out}, held_out


def _assign(holdings: Mapping[str, Sequence[int]], weights: Mapping[int, float]) -> Weights:
    """Each block goes to one of its holders; a holder with none is left out."""
    holder_of = {block: name for name in sorted(holdings) for block in holdings[name]}
    assigned: dict[str, dict[int, float]] = {}
    for block, weight in weights.items():
        if block not in holder_of:
            raise InputError(f"Block {block} has a weight but no holder.")
        assigned.setdefault(holder_of[block], {})[block] = weight
    return assigned


def summed_moments(weights: Weights) -> Exchange[Moments]:
    """Learn the weighted sum of these blocks from a few replies. `outer` has only its diagonal.

    A reply is linear in the coefficients that it was asked about. So the first few rounds of any
    consensus fit already determine all later replies, and the hundreds that follow only cost
    traffic.
    """
    described = yield {name: Describe(blocks) for name, blocks in weights.items()}
    cross, squares, rows = (
        np.sum([described[name][key] for name in weights], axis=0)
        for key in ("dual", "losses", "rows")
    )
    horizons, plants, predictors = cross.shape
    parts = []
    # With a coefficient of one, each regression of a request gives one row of the Gram matrix.
    for first in range(0, predictors, horizons * plants):
        ones = np.eye(horizons * plants, predictors, first).reshape(cross.shape)
        replies = yield {name: Score(blocks, ones) for name, blocks in weights.items()}
        dual = np.sum([replies[name]["dual"] for name in weights], axis=0)
        parts.append((cross - dual).reshape(-1, predictors))
    gram = np.vstack(parts)[:predictors]
    outer = squares[..., None] * np.eye(plants)
    return Moments((gram + gram.T) / 2, cross, outer, float(rows[0]))
