"""Turn local clock readings into UTC, through the hours that a clock change skips or repeats."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.grid import DAY, to_index, to_seconds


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
    by_old, by_new = _by_both_clocks(wall, zone)
    fits_new = by_new + offsets_at(by_new, zone) == wall
    return np.where(fits_new, by_new, by_old)


def place_readings(wall: Ints, zone: tzinfo, values: Floats, runs: Ints, *, ends: bool) -> Placed:
    """Place readings by the order of their rows, which may be newest first.

    `runs` tells forecast runs apart. If the readings are the `ends` of intervals, the moment of
    a change may be written by the old clock or by the new.
    """
    by_old, by_new = _by_both_clocks(wall, zone)
    times = by_old.copy()
    skipped = np.zeros(len(wall), dtype=bool)
    unsure = np.zeros(len(wall), dtype=bool)
    near = np.flatnonzero(by_old != by_new)
    if not len(near):
        return Placed(times, skipped, unsure)

    # A reading fits a clock if that clock was in force at the time which it gives.
    # An end belongs to the second before it.
    fits_old = by_old[near] + offsets_at(by_old[near] - int(ends), zone) == wall[near]
    fits_new = by_new[near] + offsets_at(by_new[near], zone) == wall[near]
    only_new = near[fits_new & ~fits_old]
    times[only_new] = by_new[only_new]
    skipped[near] = ~fits_old & ~fits_new
    fits_both = np.zeros(len(wall), dtype=bool)
    fits_both[near] = fits_old & fits_new
    # The very moment of the change, as an end by the old clock.
    at_change = np.zeros(len(wall), dtype=bool)
    at_change[near] = fits_old & (by_old[near] + offsets_at(by_old[near], zone) != wall[near])

    order = _oldest_first(wall, runs)
    if order is None:
        # A repeated hour then ends as a conflict between its rows.
        return Placed(times, skipped, unsure)
    for places in _repeated_hours(fits_both, order, wall, runs):
        rows = order[places]
        second = _second_pass(wall[rows], values[rows], at_change[rows])
        each_once = len(np.unique(wall[rows])) == len(rows)
        if each_once and not (second & ~at_change[rows]).any():
            # A run that opens in the repeated hour and has it once began in the second pass.
            # A file that closes in it may just not have reached the second pass yet.
            opens_run = places[0] == 0 or runs[order[places[0] - 1]] != runs[rows[0]]
            rows_follow = places[-1] + 1 < len(order)
            if opens_run and rows_follow:
                second[:] = True
            unsure[rows] = ~second & rows_follow
        times[rows[second]] = by_new[rows[second]]
    return Placed(times, skipped, unsure)


def _by_both_clocks(wall: Ints, zone: tzinfo) -> tuple[Ints, Ints]:
    """Readings in UTC by the offsets of a day before and after, which differ near a change."""
    return wall - offsets_at(wall - DAY, zone), wall - offsets_at(wall + DAY, zone)


def _oldest_first(wall: Ints, runs: Ints) -> Ints | None:
    """The rows of each run in the order of time. None if the file is shuffled."""
    order = np.argsort(runs, kind="stable")
    moves = np.diff(wall[order])[np.diff(runs[order]) == 0]
    forwards = (moves > 0).sum()
    backwards = (moves < 0).sum()
    if min(forwards, backwards) > max(1, len(moves) / 5):
        return None
    return order[::-1] if backwards > forwards else order


def _repeated_hours(fits_both: Bools, order: Ints, wall: Ints, runs: Ints) -> list[Ints]:
    """For each time that a run passes through a repeated hour, its places in `order`."""
    places = np.flatnonzero(fits_both[order])
    if not len(places):
        return []
    rows = order[places]
    apart = (np.diff(places) > 1) | (np.diff(runs[rows]) != 0) | (np.abs(np.diff(wall[rows])) > DAY)
    return np.split(places, np.flatnonzero(apart) + 1)


def _second_pass(wall: Ints, values: Floats, at_change: Bools) -> Bools:
    """Which of the rows in a repeated hour belong to its second pass."""
    if (back := np.diff(wall) < 0).any():
        return np.append(False, np.cumsum(back) % 2 == 1)
    # The clock never steps back, so the two rows of a reading stand together.
    _, first, reading, counts = np.unique(
        wall, return_index=True, return_inverse=True, return_counts=True
    )
    original = values[first[reading]]
    differs = ~((values == original) | np.isnan(values) & np.isnan(original)).all(axis=1)
    last_of_reading = np.append(np.diff(wall) > 0, True)
    # An equal row is a mere duplicate, unless the whole hour is there twice.
    doubled = (counts > 1).sum() >= len(counts) - at_change.any()
    return np.asarray(differs | last_of_reading & np.where(counts[reading] > 1, doubled, at_change))
