"""Work out how long each row lasts from the spacing of the rows."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from sumcast.core.arrays import Bools, Ints
from sumcast.core.grid import DAY, HOUR
from sumcast.data.errors import CellError
from sumcast.data.times.dst import offsets_at

_ROUND = np.array(
    [1, 2, 5, 10, 15, 20, 30]
    + [60 * minutes for minutes in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)]
    + [HOUR * hours for hours in (1, 2, 3, 4, 6, 8, 12)]
    + [DAY]
)


@dataclass(frozen=True)
class RowIntervals:
    """When each row starts, and for how many seconds it lasts."""

    starts: Ints
    lengths: Ints
    steps: Ints
    """The seconds between rows around each row, where none is missing."""


def find_intervals(
    times: Ints,
    issued: Ints,
    stated_lengths: Ints,
    zone: tzinfo | None,
    *,
    interval: int | None,
    if_alone: int,
    if_few: int | None,
    ends: bool,
    weather: bool = False,
) -> RowIntervals:
    """The intervals of rows that are sorted by issue and time, and whose times may be `ends`.

    A row lasts as long as it states, or else `interval`, or else as the spacing suggests. That is
    `if_alone` where no run has two rows, and `if_few` where two or three rows fit it.
    """
    if not len(times):
        return RowIntervals(times, times, times)
    linked = np.diff(issued) == 0
    step, regular = _usual_step(np.diff(times)[linked]) if linked.any() else (if_alone, True)
    # Two or three rows far apart are a new plant with gaps, not a coarse meter.
    if if_few and len(times) < 4 and step % if_few == 0:
        step = if_few
    step = interval or step
    if regular:
        times = _snapped(times, linked, step)
    gaps = np.diff(times) * linked
    if (overlaps := linked & (stated_lengths[:-1] > gaps + 60)).any():
        raise CellError("give intervals that overlap. Remove one.", int(np.argmax(overlaps)))

    # An end label is a start label with time reversed: its interval reaches to the row before.
    direction = -1 if ends else 1
    gaps = np.append(gaps[::direction], 0)
    if interval:
        steps = np.full(len(times), step)
    elif weather:
        # A run thins out after a few days, and may have only a few rows at each step.
        steps = _local_steps(gaps, step, steady=3, longest=6 * HOUR)
    else:
        steps = _local_steps(gaps, step, steady=12, longest=DAY)
    gaps = gaps[::direction]
    steps = steps[::direction]

    # A row lasts until its neighbour, unless that is so far off that rows are missing between.
    reach = 1.5 if regular else 3
    if interval and step <= HOUR:
        reach = 1
    whole = steps
    if zone and step == DAY:
        clock_change = offsets_at(times + direction * steps, zone) - offsets_at(times, zone)
        whole = steps - direction * clock_change
    lengths = np.where((gaps > 0) & (gaps < reach * steps), gaps, whole)

    stated = stated_lengths > 0
    lengths = np.where(stated, stated_lengths, lengths)
    steps = np.where(stated & (stated_lengths <= HOUR), stated_lengths, steps)
    return RowIntervals(times - lengths if ends else times, lengths, steps)


def _usual_step(gaps: Ints) -> tuple[int, bool]:
    """The step behind the positive gaps between rows, and whether the rows keep to it."""
    sizes, counts = np.unique(_rounded(gaps), return_counts=True)
    shares = counts / len(gaps)
    # Where rows are missing, the step is a common gap that the others are multiples of.
    for size in sizes[shares >= 0.1]:
        if shares[sizes % size == 0].sum() >= 0.9:
            return int(size), True
    if shares.max() > 0.5:
        return int(sizes[np.argmax(shares)]), True
    # A log that skips most rows, as at night, still keeps to multiples of its step.
    if (divisor := int(np.gcd.reduce(sizes))) >= 300 and divisor in _ROUND:
        return divisor, True
    return int(np.median(gaps)), False


def _snapped(times: Ints, linked: Bools, step: int) -> Ints:
    """Move times that a logger wrote a moment early or late onto the step.

    `linked` says of each row but the last whether the next is in the same run.
    """
    unit = min(step, HOUR)
    error = (times + unit // 2) % unit - unit // 2
    moved = np.where(np.abs(error) <= min(unit // 10, 60), times - error, times)
    # Two rows that would land on one time both stay where they are.
    clash = linked & (np.diff(moved) <= 0)
    return np.where(np.append(clash, False) | np.append(False, clash), times, moved)


def _local_steps(gaps: Ints, step: int, steady: int, longest: int) -> Ints:
    """Each row's step, which may change within a file. `gaps` run to the next row, or are 0.

    Another step takes over where at least `steady` rows in a row keep to it, if it is no more
    than `longest`. Fewer are missing rows.
    """
    sizes = _rounded(gaps)
    # From here on, each entry is a stretch of equal gaps.
    starts = np.flatnonzero(np.diff(sizes, prepend=-1))
    counts = np.diff(starts, append=len(gaps))
    sizes = sizes[starts]
    holds = (counts >= steady) & (sizes > 0) & (sizes <= max(longest, step))
    if not holds.any():
        return np.full(len(gaps), step)
    # The usual step needs less to come back.
    holds |= (sizes == step) & (counts >= 2)
    # Each stretch takes the step of the latest that holds, and those before any of the first.
    latest = np.maximum.accumulate(np.where(holds, np.arange(len(holds)), np.argmax(holds)))
    return np.repeat(sizes[latest], counts)


def _rounded(gaps: Ints) -> Ints:
    """Gaps within 5% of a round step become that step, as do days of 23 and 25 hours."""
    nearest = _ROUND[np.searchsorted((_ROUND[1:] + _ROUND[:-1]) / 2, gaps)]
    return np.where(np.abs(gaps - nearest) * 20 <= nearest, nearest, gaps)
