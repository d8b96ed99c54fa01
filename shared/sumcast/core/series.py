"""Data on the federation's grid: measured series, and forecast runs that know their issue time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints

ALWAYS = -(2**40)
"""The issue time of rows that count as known in advance."""
ANOMALY_LIMIT = 2.0
"""The largest size of a departure from the usual output, per unit, and so of a series in a VAR."""


@dataclass(frozen=True)
class Series:
    """One value for each slot from `start` on. NaN marks a gap."""

    start: int
    values: Floats

    @property
    def stop(self) -> int:
        """The slot after the last."""
        return self.start + len(self.values)

    @property
    def slots(self) -> Ints:
        """The slot of each value."""
        return np.arange(self.start, self.stop)

    def at(self, slots: Ints) -> Floats:
        """The values at `slots`, of any shape. NaN outside the series."""
        if not len(self.values):
            return np.full(slots.shape, np.nan)
        places = slots - self.start
        inside = (places >= 0) & (places < len(self.values))
        return np.where(inside, self.values.take(places, mode="clip"), np.nan)

    def between(self, start: int, stop: int) -> "Series":
        """The part of the series from `start` up to `stop`."""
        start = max(start, self.start)
        return Series(start, self.values[start - self.start : max(stop, start) - self.start])

    def followed_by(self, values: Floats) -> "Series":
        """The series with values for the next slots."""
        return Series(self.start, np.concatenate([self.values, values]))

    def same_before(self, other: "Series", stop: int) -> bool:
        """Whether both have the same values before a slot. No value is the same as a gap."""
        if self is other:
            return True
        start = min((each.start for each in (self, other) if len(each.values)), default=stop)
        slots = np.arange(start, min(stop, max(self.stop, other.stop)))
        return np.array_equal(self.at(slots), other.at(slots), equal_nan=True)


@dataclass(frozen=True)
class Runs:
    """Rows of weather or bought forecasts, in any order, unique by issue time and slot."""

    columns: tuple[str, ...]
    issued: Ints
    slots: Ints
    values: Floats
    """Shape (rows, columns). NaN marks a gap."""

    def newest(self, slots: Ints, known_at: Ints) -> Floats:
        """For each slot, the newest run issued by `known_at`: shape (slots, columns)."""
        return self.window(slots, known_at, (0,))[:, 0]

    def age(self, slots: Ints, known_at: Ints) -> Floats:
        """The seconds since that run was issued. NaN if there is none, and 0 if it is undated."""
        run_times, keys, _ = self._index
        if not len(keys):
            return np.full(len(slots), np.nan)
        place, covered = self._place(slots, known_at)
        issued = run_times[keys[place] % len(run_times)]
        return np.where(covered, (known_at - issued) * (issued != ALWAYS), np.nan)

    def window(self, slots: Ints, known_at: Ints, offsets: Sequence[int]) -> Floats:
        """Like `newest`, with that same run at each offset: shape (slots, offsets, columns)."""
        found = np.full((len(slots), len(offsets), len(self.columns)), np.nan)
        run_times, keys, rows = self._index
        if not len(keys):
            return found
        runs = len(run_times)
        place, covered = self._place(slots, known_at)
        # Adding `runs` to a key moves one slot on within the same run.
        wanted = keys[place][:, None] + np.asarray(offsets) * runs
        place = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        hit = covered[:, None] & (keys[place] == wanted)
        found[hit] = self.values[rows[place[hit]]]
        return found

    def same_until(self, other: "Runs", issued_by: int, stop: int) -> bool:
        """Whether both have the same rows, among those issued by a time for slots before `stop`."""
        if self is other:
            return True
        # A file with no issue times at all is read in another way than one with some.
        if self.columns != other.columns or self.is_undated != other.is_undated:
            return False
        mine, theirs = ((each.issued <= issued_by) & (each.slots < stop) for each in (self, other))
        return (
            np.array_equal(self.issued[mine], other.issued[theirs])
            and np.array_equal(self.slots[mine], other.slots[theirs])
            and np.array_equal(self.values[mine], other.values[theirs], equal_nan=True)
        )

    @cached_property
    def is_undated(self) -> bool:
        """Whether no row has an issue time."""
        return bool((self.issued == ALWAYS).all())

    def _place(self, slots: Ints, known_at: Ints) -> tuple[Ints, Bools]:
        """The key of each slot's newest run, and whether it has one."""
        run_times, keys, _ = self._index
        # Keys sort by slot and then by run. So the last key up to (slot, latest run) is that slot's
        # newest run, unless it belongs to an earlier slot.
        latest = np.searchsorted(run_times, known_at, side="right") - 1
        place = np.searchsorted(keys, slots * len(run_times) + latest, side="right") - 1
        return place, (place >= 0) & (keys[place] // len(run_times) == slots)

    @cached_property
    def _index(self) -> tuple[Ints, Ints, Ints]:
        """Run times, sorted (slot, run) keys and their rows. An empty row hides no older run."""
        rows = np.flatnonzero(np.isfinite(self.values).any(axis=1))
        run_times, run = np.unique(self.issued[rows], return_inverse=True)
        keys = self.slots[rows] * len(run_times) + run
        order = np.argsort(keys)
        return run_times, keys[order], rows[order]
