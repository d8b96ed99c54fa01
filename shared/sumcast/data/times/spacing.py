"""Work out how long each row lasts from the spacing of the rows."""

import numpy as np

from sumcast.arrays import Bools, Ints
from sumcast.grid import DAY, HOUR

_ROUND = np.array(
    [1, 2, 5, 10, 15, 20, 30]
    + [60 * minutes for minutes in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)]
    + [HOUR * hours for hours in (1, 2, 3, 4, 6, 8, 12)]
    + [DAY]
)


def usual_step(gaps: Ints) -> tuple[int, bool]:
    """The step behind the positive gaps between rows, and whether the rows keep to it."""
    sizes, counts = np.unique(_rounded(gaps), return_counts=True)
    shares = counts / len(gaps)
    # Where rows are missing, the step is a common gap that the others are multiples of.
    for size in sizes[shares >= 0.1]:
        if shares[sizes % size == 0].sum() >= 0.9:
            return int(size), True
    if shares.max() > 0.5:
        return int(sizes[np.argmax(shares)]), True
    if (divisor := int(np.gcd.reduce(sizes))) >= 300 and divisor in _ROUND:
        return divisor, True
    return int(np.median(gaps)), False


def snapped(times: Ints, linked: Bools, step: int) -> Ints:
    """Move times that a logger wrote a moment early or late onto the step.

    `linked` says of each row but the last whether the next is in the same run.
    """
    unit = min(step, HOUR)
    error = (times + unit // 2) % unit - unit // 2
    moved = np.where(np.abs(error) <= min(unit // 10, 60), times - error, times)
    clash = linked & (np.diff(moved) <= 0)
    return np.where(np.append(clash, False) | np.append(False, clash), times, moved)


def nominal_lengths(gaps: Ints, step: int, steady: int, longest: int) -> Ints:
    """Each row's step, which may change within a file. `gaps` run to the next row, or are 0.

    Another step takes over where at least `steady` rows in a row keep to it, if it is no more
    than `longest`. Fewer are missing rows.
    """
    sizes = _rounded(gaps)
    starts = np.flatnonzero(np.diff(sizes, prepend=-1))
    counts, sizes = np.diff(starts, append=len(gaps)), sizes[starts]
    holds = (counts >= steady) & (sizes > 0) & (sizes <= max(longest, step))
    if not holds.any():
        return np.full(len(gaps), step)
    # The usual step needs less to come back.
    holds |= (sizes == step) & (counts >= 2)
    latest = np.maximum.accumulate(np.where(holds, np.arange(len(holds)), np.argmax(holds)))
    return np.repeat(sizes[latest], counts)


def _rounded(gaps: Ints) -> Ints:
    """Gaps within 5% of a round step become that step, as do days of 23 and 25 hours."""
    nearest = _ROUND[np.searchsorted((_ROUND[1:] + _ROUND[:-1]) / 2, gaps)]
    return np.where(np.abs(gaps - nearest) * 20 <= nearest, nearest, gaps)
