"""The federation's intervals and delivery days.

A *time* is whole seconds since 1970 UTC. A *slot* is the number of an interval, so that a lag
is a subtraction. Steps up to an hour are evenly spaced. Longer ones follow the local clock, so
a daily interval is the local day, 23 or 25 hours long at a clock change.
"""

from bisect import bisect_left
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cache, cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from sumcast.core.arrays import Ints

if TYPE_CHECKING:
    import pandas as pd

HOUR = 3600
DAY = 86400
_PHASE_AT = 1577836800
"""Evenly spaced slots meet local midnight as it was on the first day of 2020."""
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True)
class Grid:
    """Intervals of `step` seconds, aligned with midnight in `timezone`."""

    step: int
    timezone: str = "UTC"

    @property
    def per_day(self) -> int:
        """The number of slots in an ordinary day."""
        return DAY // self.step

    def slots(self, times: ArrayLike) -> Ints:
        """The slot that holds each time."""
        times = np.asarray(times, dtype=np.int64)
        if self.step <= HOUR:
            return np.asarray((times + self._phase) // self.step)
        slots = self.to_wall(times) // self.step
        # In a repeated hour the clock can fall back across a boundary that has already passed.
        return slots + (self.times(slots + 1) <= times)

    def times(self, slots: ArrayLike) -> Ints:
        """The time at which each slot starts."""
        starts = np.asarray(slots, dtype=np.int64) * self.step
        return starts - self._phase if self.step <= HOUR else self.from_wall(starts)

    def slot(self, time: int) -> int:
        """The slot that holds `time`. Every earlier slot has ended by then."""
        if self.step <= HOUR:
            return (int(time) + self._phase) // self.step
        return int(self.slots([time])[0])

    def time(self, slot: int) -> int:
        """The time at which `slot` starts."""
        if self.step <= HOUR:
            return int(slot) * self.step - self._phase
        return int(self.times([slot])[0])

    def days(self, slots: ArrayLike) -> Ints:
        """The local day of each slot, counted from 1970."""
        return self.to_wall(self.times(slots)) // DAY

    def first_slots(self, days: ArrayLike) -> Ints:
        """The first slot of each local day."""
        # The slot after the one that holds the last second of the day before.
        return self.slots(self.from_wall(np.asarray(days, dtype=np.int64) * DAY) - 1) + 1

    def time_of_day(self, slots: ArrayLike) -> Ints:
        """Each slot's place in the day, below `per_day`. Like the sun, it ignores clock changes."""
        return np.asarray(slots, dtype=np.int64) % self.per_day

    def to_wall(self, times: Ints) -> Ints:
        """What the local clock reads at each time, in seconds since its own 1970."""
        clock = _clock(self.timezone)
        return times + clock.offsets[clock.begins[1:].searchsorted(times, side="right")]

    def from_wall(self, wall: Ints) -> Ints:
        """The first time at which the local clock reads `wall` or later."""
        clock = _clock(self.timezone)
        period = clock.last_readings.searchsorted(wall, side="right")
        # A reading that a change skips is reached at the change itself.
        return np.asarray(np.maximum(wall - clock.offsets[period], clock.begins[period]))

    @cached_property
    def _phase(self) -> int:
        return int(self.to_wall(np.array([_PHASE_AT]))[0] - _PHASE_AT) % self.step


class _Clock(NamedTuple):
    """The periods from 1970 to 2100 in which a zone keeps one offset."""

    begins: Ints
    offsets: Ints
    last_readings: Ints
    """What the clock reads as each period but the last ends."""


@cache
def _clock(timezone: str) -> _Clock:
    zone = ZoneInfo(timezone)

    def offset(time: int) -> int:
        return int((datetime.fromtimestamp(time, zone).utcoffset() or timedelta()).total_seconds())

    changes = []
    offsets = [offset(0)]
    week = 7 * DAY
    # `zoneinfo` does not list its changes. So look once a week, and bisect where one has passed.
    for time in range(week, 130 * 366 * DAY, week):
        if offset(time) != offsets[-1]:
            before = range(time - week, time + 1)
            changes.append(
                before[bisect_left(before, True, key=lambda t: offset(t) != offsets[-1])]
            )
            offsets.append(offset(time))
    begins = np.array([np.iinfo(np.int64).min, *changes], dtype=np.int64)
    shifts = np.array(offsets, dtype=np.int64)
    return _Clock(begins, shifts, begins[1:] + shifts[:-1])


def day_number(day: date) -> int:
    """Count `day` from 1970."""
    return (day - _EPOCH).days


def to_index(times: ArrayLike) -> "pd.DatetimeIndex":
    """Turn times into a UTC index."""
    import pandas as pd  # Commands that only look at a node start in half the time without it.

    return pd.DatetimeIndex(np.asarray(times, dtype=np.int64).astype("datetime64[s]"), tz="UTC")


def to_seconds(index: "pd.DatetimeIndex") -> Ints:
    """Turn an index into times."""
    naive = index.tz_convert(None) if index.tz else index
    return np.asarray(naive.to_numpy().astype("datetime64[s]").astype(np.int64))


@lru_cache(maxsize=1024)
def iso(time: int) -> str:
    """Write a time in ISO 8601."""
    return datetime.fromtimestamp(int(time), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
