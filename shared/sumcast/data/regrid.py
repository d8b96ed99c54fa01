"""Average intervals of any length over the slots of a grid."""

from dataclasses import dataclass

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.core.errors import InputError
from sumcast.core.grid import HOUR, Grid
from sumcast.core.series import Runs, Series
from sumcast.data.errors import MOST_ROWS
from sumcast.data.reader import Reading
from sumcast.data.values.names import is_radiation
from sumcast.data.values.weather import is_direction


@dataclass(frozen=True)
class _Pieces:
    """The parts into which the edges of slots cut intervals."""

    rows: Ints
    slots: Ints
    starts: Ints
    seconds: Ints


def longest_slot(grid: Grid) -> int:
    """Seconds. Slots that follow the local clock are longer when it is put back."""
    return grid.step + HOUR * (grid.step > HOUR and grid.timezone != "UTC")


def regrid(reading: Reading, grid: Grid, completeness: float, *, causal: bool = False) -> Runs:
    """Time-weighted means, for each run, in the slots that are covered to `completeness`.

    With `causal`, an interval counts only in the slot within which it ends. Weather that is
    coarser than the grid runs in a straight line from each row to the next, but radiation that is
    a mean keeps that mean within its own interval.
    """
    starts = reading.starts
    stops = starts + reading.lengths
    first = grid.slots(starts)
    last = grid.slots(stops - 1)
    if np.array_equal(grid.times(first), starts) and np.array_equal(grid.times(first + 1), stops):
        return Runs(reading.columns, reading.issued, first, reading.values)
    pieces = _cut(starts, stops, last if causal else first, last, grid)
    issued = reading.issued[pieces.rows]
    # The first piece of each slot of each run. `reduceat` sums from one of these to the next.
    opens = np.flatnonzero(np.append(True, (np.diff(pieces.slots) != 0) | (np.diff(issued) != 0)))
    slots = pieces.slots[opens]
    needed = completeness * (grid.times(slots + 1) - grid.times(slots)) - 1e-6
    along = _progress(reading, pieces, grid) if reading.contents == "weather" else None

    def mean(column: Floats, *, is_mean: bool = False) -> Floats:
        values = column[pieces.rows]
        if is_mean:
            values += _about_the_mean(column, reading, pieces, grid)
        elif along is not None:
            values += along * np.nan_to_num(np.diff(column, append=np.nan))[pieces.rows]
        weights = pieces.seconds * np.isfinite(values)
        covered = np.add.reduceat(weights, opens)
        # Sums of differences leave a constant exactly as it is, which shows a stuck sensor.
        level = np.fmax.reduceat(values, opens)
        values -= np.repeat(level, np.diff(opens, append=len(values)))
        total = np.add.reduceat(np.nan_to_num(values) * weights, opens)
        return np.where(covered >= needed, level + total / np.maximum(covered, 1), np.nan)

    means = []
    for name, column in zip(reading.columns, reading.values.T, strict=True):
        if is_direction(name):
            east = mean(np.sin(np.radians(column)))
            north = mean(np.cos(np.radians(column)))
            means.append(np.degrees(np.arctan2(east, north)).round(9) % 360)
        else:
            means.append(mean(column, is_mean=reading.radiation_is_mean and is_radiation(name)))
    return Runs(reading.columns, issued[opens], slots, np.column_stack(means))


def as_series(runs: Runs) -> Series:
    """The first column of one run that has rows, with NaN in the slots that it lacks."""
    start = int(runs.slots[0])
    check_span(int(runs.slots[-1]) - start)
    values = np.full(runs.slots[-1] + 1 - start, np.nan)
    values[runs.slots - start] = runs.values[:, 0]
    return Series(start, values)


def check_span(slots: int) -> None:
    """Refuse data that would take more than the limit of rows once it is evenly spaced."""
    if slots > MOST_ROWS:
        raise InputError(
            f"the data spans more than {MOST_ROWS:,} intervals, which is the limit. "
            "Look for a wrong date in its first or last rows."
        )


def repeat_rows(counts: Ints) -> tuple[Ints, Ints]:
    """Each row as often as its count, and which of its copies each is, from 0."""
    check_span(int(counts.sum()))
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]


def _cut(starts: Ints, stops: Ints, first: Ints, last: Ints, grid: Grid) -> _Pieces:
    """Cut each interval into a piece for each of the slots from its `first` to its `last`."""
    rows, nth = repeat_rows(last - first + 1)
    slots = first[rows] + nth
    piece_starts = np.maximum(starts[rows], grid.times(slots))
    piece_stops = np.minimum(stops[rows], grid.times(slots + 1))
    return _Pieces(rows, slots, piece_starts, piece_stops - piece_starts)


def _about_the_mean(column: Floats, reading: Reading, pieces: _Pieces, grid: Grid) -> Floats:
    """What each piece of a coarse row adds to the row's mean, on a line through its middle.

    The line has the lesser of the slopes to the rows either side, so the night stays dark.
    """
    rise = np.nan_to_num(np.diff(column, prepend=np.nan)) * reading.follows
    onwards = np.append(rise[1:], 0)
    slope = np.where(rise * onwards > 0, np.sign(rise) * np.minimum(abs(rise), abs(onwards)), 0)
    rows = pieces.rows
    middle = (pieces.starts + pieces.seconds / 2 - reading.starts[rows]) / reading.lengths[rows]
    return np.asarray((slope * (reading.lengths > grid.step))[rows] * (middle - 0.5))


def _progress(reading: Reading, pieces: _Pieces, grid: Grid) -> Floats:
    """How far each piece is on the way to the next row: 0 unless its row is coarse and has one."""
    rows = pieces.rows
    sloped = np.append(reading.follows[1:], False) & (reading.lengths > grid.step)
    return np.asarray(sloped[rows] * (pieces.starts - reading.starts[rows]) / reading.lengths[rows])
