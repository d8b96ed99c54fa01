"""Turn local clock readings into UTC, through the hours that a clock change skips or repeats."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from sumcast.arrays import Bools, Floats, Ints
from sumcast.grid import DAY, to_index, to_seconds


@dataclass(frozen=True)
class Placed:
    """Clock readings in UTC."""

    times: Ints
    skipped: Bools
    """The clock never showed this reading."""
    unsure: Bools
    """The clock showed it twice and the file has it once. It is taken as the first."""


def offsets_at(times: Ints, zone: tzinfo) -> Ints:
    """Seconds by which the zone is ahead of UTC at each time."""
    if (fixed := zone.utcoffset(None)) is not None:
        return np.full(len(times), int(fixed.total_seconds()))
    return to_seconds(to_index(times).tz_convert(zone).tz_localize(None)) - times


def latest_times(wall: Ints, zone: tzinfo) -> Ints:
    """The last moment that each reading can mean, so that no run is known before its time."""
    before, after = (wall - offsets_at(wall + side, zone) for side in (-DAY, DAY))
    fits = after + offsets_at(after, zone) == wall
    return np.where(fits, after, before)


def place(wall: Ints, zone: tzinfo, values: Floats, runs: Ints, *, ends: bool) -> Placed:
    """Place readings by the order of their rows, which may be newest first.

    `runs` tells forecast runs apart. If the readings are the `ends` of intervals, the moment of
    a change may be written by the old clock or by the new.
    """
    before, after = (wall - offsets_at(wall + side, zone) for side in (-DAY, DAY))
    times = before.copy()
    skipped, unsure, twice, edge = np.zeros((4, len(wall)), dtype=bool)
    near = np.flatnonzero(before != after)
    if not len(near):
        return Placed(times, skipped, unsure)
    old = before[near] + offsets_at(before[near] - ends, zone) == wall[near]
    new = after[near] + offsets_at(after[near], zone) == wall[near]
    times[near[new & ~old]] = after[near[new & ~old]]
    skipped[near], twice[near] = ~old & ~new, old & new
    edge[near] = old & (before[near] + offsets_at(before[near], zone) != wall[near])

    order = np.argsort(runs, kind="stable")
    moves = np.sign(np.diff(wall[order]))[np.diff(runs[order]) == 0]
    if moves.sum() < 0:
        order = order[::-1]
    # In a shuffled file the order says nothing, and a repeated hour ends as a conflict.
    ordered = min((moves > 0).sum(), (moves < 0).sum()) <= max(1, len(moves) / 5)
    places = np.flatnonzero(twice[order])
    rows = order[places]
    apart = (np.diff(places) > 1) | (np.diff(runs[rows]) != 0) | (np.abs(np.diff(wall[rows])) > DAY)
    for block in np.split(places, np.flatnonzero(apart) + 1) if ordered and len(rows) else ():
        rows = order[block]
        second = _second_pass(wall[rows], values[rows], edge[rows])
        if not (second & ~edge[rows]).any() and len(np.unique(wall[rows])) == len(rows):
            opens = block[0] == 0 or runs[order[block[0] - 1]] != runs[rows[0]]
            if opens and block[-1] + 1 < len(order):
                second[:] = True
            unsure[rows] = ~second & (block[-1] + 1 < len(order))
        times[rows[second]] = after[rows[second]]
    return Placed(times, skipped, unsure)


def _second_pass(wall: Ints, values: Floats, edge: Bools) -> Bools:
    """Which of the rows in a repeated hour belong to its second pass."""
    if (back := np.diff(wall) < 0).any():
        return np.append(False, np.cumsum(back) % 2 == 1)
    _, first, reading, counts = np.unique(
        wall, return_index=True, return_inverse=True, return_counts=True
    )
    original = values[first[reading]]
    differs = ~((values == original) | np.isnan(values) & np.isnan(original)).all(axis=1)
    last = np.append(np.diff(wall) > 0, True)
    # An equal row is a mere duplicate, unless the whole hour is there twice.
    doubled = (counts > 1).sum() >= len(counts) - edge.any()
    return np.asarray(differs | last & np.where(counts[reading] > 1, doubled, edge))
