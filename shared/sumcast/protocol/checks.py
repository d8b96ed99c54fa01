"""How the reader of a result checks it, so that a wrong answer is not taken for the truth.

A bad disk, a bug or a lie can make a member's answer wrong. A sum needs t + 1 answers, so its
reader takes 2t + 1, and up to t wrong ones cannot all agree with the others. Moments need every
answer, and can only be checked for what true cross-products must be like.

Answers that disagree do not show whose fault it is. A contributor or a deputy that hands a member a
bad share makes that member's honest answer wrong, and a seal proves nothing to a third party.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sumcast.config.federation import Federation
from sumcast.core.arrays import Floats, Ints
from sumcast.core.series import ANOMALY_LIMIT
from sumcast.privacy import shamir
from sumcast.privacy.decoding import wrong_places
from sumcast.protocol.kinds import SERIES_LIMIT
from sumcast.protocol.topic import Topic

_ROUNDING = 1e-6
"""Per unit squared and row. It is far above the rounding of true moments, which is in float64
alone, and far below the variance of any series that a VAR can use."""


def answers_wanted(federation: Federation) -> int:
    """So many answers that agree are right, as t + 1 of them are from honest members."""
    return 2 * federation.threshold + 1


@dataclass(frozen=True)
class Reading:
    """What the answers to one sum give."""

    residues: Ints | None
    """The sum. None if the answers disagree, and are too few to be corrected."""
    outvoted: frozenset[str]
    """The members whose answers were corrected. The fault need not be theirs."""
    sure: bool
    """False also for a correction that t wrong answers could have misled."""


def read_answers(topic: Topic, answers: Mapping[str, Ints]) -> Reading:
    """Check the answers of t + 1 members or more against each other, and open their sum."""
    committee = list(topic.message.committee)
    threshold = topic.federation.threshold
    shares = {committee.index(member): answer for member, answer in answers.items()}
    wrong = wrong_places(shares, threshold)
    if wrong is None:
        return Reading(None, frozenset(), sure=False)
    right = sorted(shares.keys() - wrong)
    return Reading(
        shamir.interpolate({place: shares[place] for place in right[: threshold + 1]}),
        frozenset(committee[place] for place in wrong),
        sure=not wrong or len(right) >= answers_wanted(topic.federation),
    )


def possible_signal(topic: Topic, signals: Floats) -> bool:
    """Whether a plant's signals are no larger than the series that they foretell can be."""
    # A day-ahead signal's second number is a weight, which its recipient cuts to size.
    foretold = signals[:, 0] if topic.message.product == "day-ahead" else signals
    return bool((np.abs(foretold) <= SERIES_LIMIT).all())


def possible_moments(products: Floats, rows: int) -> bool:
    """Whether series within their limits can have these lagged cross-products over so many rows.

    A block is padded with zeros, so its true products make a block Toeplitz matrix that is positive
    semi-definite. A small error passes.

    Args:
        products: Shape (lags, series, series).
        rows: The block's length.
    """
    by_row = products / rows
    same_time = by_row[0]
    return bool(
        np.abs(by_row).max() <= ANOMALY_LIMIT**2 + _ROUNDING
        and np.abs(same_time - same_time.T).max() <= _ROUNDING
        and _is_definite(same_time + _ROUNDING * np.eye(len(same_time)), by_row[1:])
    )


def _is_definite(same_time: Floats, lagged: Floats) -> bool:
    """Whether the block Toeplitz matrix of these blocks is positive definite.

    With many horizons that matrix would take gigabytes. So this is Schur's recursion: predict the
    series from one more lag at a time, and see that the errors' covariance stays definite.
    """
    errors = same_time
    # The covariances of the forward and the backward errors with the series at each further lag.
    forward = lagged
    backward = np.concatenate([same_time[None], lagged])
    try:
        np.linalg.cholesky(errors)
        while len(forward):
            forward_gain = np.linalg.solve(backward[0], forward[0].T).T
            backward_gain = np.linalg.solve(errors, forward[0]).T
            errors = errors - forward_gain @ forward[0].T
            np.linalg.cholesky(errors)
            forward, backward = (
                forward[1:] - forward_gain @ backward[1:-1],
                backward[:-1] - backward_gain @ forward,
            )
    except np.linalg.LinAlgError:
        return False
    return True
