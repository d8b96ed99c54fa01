"""A source as intervals in UTC, and two corrections that take several rows to see.

`add_up` sums the turbines or meters of one plant. `mend_thinned` tells a file of energy whose step
changes from one whose rows are missing.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sumcast.config.fields import format_duration
from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.grid import DAY, iso
from sumcast.data.errors import quoted, setting

Contents = Literal["power", "share", "weather"]
"""MW, a share of capacity, or weather in its standard units."""

_NOTED = 0.05
"""The share of intervals without a sum from which that is worth a warning."""

_COMPARED = 14 * DAY
"""Seconds on each side of a change of step whose energy is compared. Weather evens out over it."""


@dataclass(frozen=True)
class Reading:
    """Intervals that do not overlap within a run, sorted by issue time and start."""

    columns: tuple[str, ...]
    contents: Contents
    issued: Ints
    starts: Ints
    lengths: Ints
    """Seconds."""
    steps: Ints
    """The seconds between rows around each row, where none is missing."""
    values: Floats
    """Shape (rows, columns)."""
    lengths_stated: bool
    """The lengths come from the file or the `interval` key, not from the spacing of the rows."""
    zone_assumed: bool
    detected: dict[str, str]
    """In words, for `sumcast inspect`."""
    warnings: list[str]
    radiation_is_mean: bool = False
    """The radiation is known to be the mean of each interval, and not a sample at its start."""

    @property
    def follows(self) -> Bools:
        """Whether each row starts as the one before it ends, in the same run."""
        follows = np.zeros(len(self.starts), dtype=bool)
        follows[1:] = (np.diff(self.starts) == self.lengths[:-1]) & (np.diff(self.issued) == 0)
        return follows

    def take(self, rows: Ints | Bools) -> "Reading":
        """Some of the rows."""
        return replace(
            self,
            issued=self.issued[rows],
            starts=self.starts[rows],
            lengths=self.lengths[rows],
            steps=self.steps[rows],
            values=self.values[rows],
        )


def add_up(parts: Mapping[str, Reading]) -> tuple[Reading, str | None]:
    """The sum of readings of one column, by their names, and a warning if it has many gaps.

    The sum is missing wherever a part is, since a smaller sum would pass for a measurement.
    """
    readings = list(parts.values())
    rows = replace(
        readings[0],
        issued=np.concatenate([each.issued for each in readings]),
        starts=np.concatenate([each.starts for each in readings]),
        lengths=np.concatenate([each.lengths for each in readings]),
        steps=np.concatenate([each.steps for each in readings]),
        values=np.concatenate([each.values for each in readings]),
        warnings=list(dict.fromkeys(text for each in readings for text in each.warnings)),
    )
    if not len(rows.starts):
        return rows, None
    rows = rows.take(np.lexsort((rows.lengths, rows.starts, rows.issued)))
    opens = np.flatnonzero(
        np.append(True, (np.diff(rows.starts) != 0) | (np.diff(rows.issued) != 0))
    )
    counts = np.add.reduceat(np.isfinite(rows.values[:, 0]), opens)
    alike = np.maximum.reduceat(rows.lengths, opens) == rows.lengths[opens]
    whole = alike & (counts == len(parts))
    sums = np.where(whole, np.add.reduceat(rows.values[:, 0], opens), np.nan)
    total = replace(rows.take(opens), values=sums[:, None])
    # Parts that are out of step give empty rows which reach into each other.
    reaching = np.flatnonzero(
        (np.diff(total.starts) < total.lengths[:-1]) & (np.diff(total.issued) == 0)
    )
    total.lengths[reaching] = np.diff(total.starts)[reaching]

    lost = (counts > 0) & ~whole
    # The newest row may only be waiting for its other parts.
    stopped = len(lost) > 24 and lost[-24:].all()
    if not stopped and lost[:-1].sum() <= _NOTED * (counts > 0).sum():
        return total, None
    since = total.starts[lost][-24 if stopped else 0]
    worst = min(parts, key=lambda name: _seconds_known(parts[name], since))
    return total, (
        f"the sum is missing in {lost.sum():,} of {(counts > 0).sum():,} intervals, the last at "
        f"{iso(total.starts[lost][-1])}, where a part has no value or other times. "
        f"{quoted(worst)} has the fewest. If it stood still, write zeros. Otherwise leave it out "
        f"of {setting('where')} or {setting('column')}."
    )


def _seconds_known(part: Reading, since: int) -> int:
    return int(part.lengths[np.isfinite(part.values[:, 0]) & (part.starts >= since)].sum())


def mend_thinned(energy: Reading, *, ends: bool) -> tuple[Reading, str | None]:
    """Question each stretch with a longer step, whose rows should then hold more energy.

    If they do not, there is a warning. If the shorter step also returns, the rows get its length.
    With `ends`, the file's times mark the ends of intervals.
    """
    edges = np.flatnonzero(np.diff(energy.steps, prepend=0, append=0))
    steps = energy.steps.copy()
    warning = None
    for number in range(len(edges) - 1):
        own = slice(edges[number], edges[number + 1])
        step = int(energy.steps[own.start])
        before = slice(edges[max(number - 1, 0)], own.start)
        after = slice(own.stop, edges[min(number + 2, len(edges) - 1)])
        finer = [s for s in (before, after) if s.stop > s.start and energy.steps[s.start] < step]
        if not finer:
            continue
        short = int(energy.steps[finer[0].start])
        near = np.concatenate([_nearest(energy, side, own) for side in finer])
        usual = _mean(near)
        found = _mean(np.concatenate([_nearest(energy, own, side) for side in finer]))
        # Far less than either length would give is a night or a calm.
        if not usual or not 0.5 < found / usual < (step / short) ** 0.4:
            continue
        returns = len(finer) == 2
        if returns:
            steps[own] = short
        warning = warning or (
            f"from {iso(energy.starts[own.start])} the step seems to change from "
            f"{format_duration(short)} to {format_duration(step)}, but a row holds no more energy, "
            f"so rows are likely missing. "
            f"Each is read as {format_duration(int(steps[own.start]))}. "
            f"Set {setting('interval')}, or export the start and the end of each row."
        )
    lengths = np.where(steps < energy.steps, np.minimum(energy.lengths, steps), energy.lengths)
    starts = energy.starts + ends * (energy.lengths - lengths)
    return replace(energy, starts=starts, lengths=lengths, steps=steps), warning


def _nearest(energy: Reading, stretch: slice, to: slice) -> Floats:
    """The values of a stretch that lie next to another."""
    count = max(_COMPARED // int(energy.steps[stretch.start]), 1)
    values = energy.values[stretch, 0]
    return values[-count:] if stretch.start < to.start else values[:count]


def _mean(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else 0.0
