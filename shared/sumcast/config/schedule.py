"""When each product is issued, and what each issue covers."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import cast

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.products import Product
from sumcast.core.arrays import Ints
from sumcast.core.grid import DAY, Grid, iso
from sumcast.core.refusals import ProtocolError

MAX_ROWS = 2**20
LATEST = 2**33
"""Times are from 1970 to this one, in the 23rd century."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Consecutive issues of one product. Each row is one issue's forecast for one slot."""

    product: Product
    issues: Ints
    """The issue times, each once."""
    issued: Ints
    """Each row's issue time."""
    slots: Ints
    """The slot that each row forecasts."""
    ahead: Ints
    """Each row's place within its issue, from 0."""

    @classmethod
    def of_rows(cls, product: str, issued: Ints, slots: Ints) -> "Batch":
        """A batch as it was stored, whatever the schedule is now."""
        issues, firsts, issue = np.unique(issued, return_index=True, return_inverse=True)
        return cls(cast(Product, product), issues, issued, slots, slots - slots[firsts][issue])

    @property
    def first(self) -> int:
        """The first issue time."""
        return int(self.issues[0])

    @property
    def last(self) -> int:
        """The last issue time."""
        return int(self.issues[-1])

    def __len__(self) -> int:
        return len(self.slots)


@dataclass(frozen=True)
class Schedule:
    """The issue times of one product."""

    product: Product
    grid: Grid
    gate: int = 0
    """Day-ahead: how long before the delivery day it is issued, in seconds of the local clock."""
    horizons: int = 0
    """Intraday: how many slots an issue covers."""
    later_gates: tuple[int, ...] = ()
    """Day-ahead: those of further issues for the same days, in their order."""
    days: int = 1
    """Day-ahead: how many delivery days an issue covers."""

    @classmethod
    def of(cls, federation: Federation, product: str) -> "Schedule":
        """The schedule of a product that is on."""
        if product == "day-ahead" and federation.day_ahead:
            first, *later = federation.day_ahead.gate
            days = federation.day_ahead.days
            return cls("day-ahead", federation.grid, first, later_gates=tuple(later), days=days)
        if product == "intraday" and federation.intraday:
            return cls("intraday", federation.grid, horizons=federation.intraday.horizons)
        raise ProtocolError(f"the federation has no product {product!r:.40}")

    def issues(self, start: int, stop: int) -> Ints:
        """The issue times from `start` up to `stop`."""
        if self.product == "intraday":
            times = self.grid.times(np.arange(self.grid.slot(start), self.grid.slot(stop) + 1))
        else:
            first, last = self._days(np.array([start, stop]))
            times = self.issues_for(np.arange(first, last + 2))
        return times[(times >= start) & (times < stop)]

    def latest(self, time: int) -> int:
        """The last issue time at or before `time`."""
        return int(self.issues(time - 2 * DAY, time + 1)[-1])

    @lru_cache(maxsize=4)  # noqa: B019 - as for `batch`
    def following(self, time: int) -> int:
        """The first issue time after `time`."""
        return int(self.issues(time + 1, time + 2 * DAY)[0])

    def gates(self, days: Ints) -> Ints:
        """The first day-ahead issue time of each local delivery day."""
        return self.grid.from_wall(days * DAY - self.gate)

    def issues_for(self, days: Ints) -> Ints:
        """The times of all day-ahead issues that begin with these delivery days, in order."""
        walls = days[:, None] * DAY - np.array([self.gate, *self.later_gates])
        return np.unique(self.grid.from_wall(walls.ravel()))

    def whole_days(self, first: int, last: int) -> tuple[int, int]:
        """A span of day-ahead issues, widened to all the gates of their delivery days."""
        times = self.issues_for(self._days(np.array([first, last])))
        return int(times[0]), int(times[-1])

    def overlaps_another(self, batch: Batch, issued: Ints, slots: Ints) -> bool:
        """Whether any of these day-ahead rows is for a slot of `batch`, and of another schedule."""
        shared = (slots >= batch.slots[0]) & (slots <= batch.slots[-1])
        if not shared.any():
            return False
        own = [lead.known_at(slots[shared]) == issued[shared] for _, lead in self.leads]
        return not np.any(own, axis=0).all()

    @property
    def most_rows(self) -> int:
        """About how many rows an issue has."""
        return self.horizons or self.days * self.grid.per_day

    @property
    def first_lead(self) -> "Schedule":
        """Day-ahead with only the first gate and the first day. Intraday is unchanged."""
        return replace(self, later_gates=(), days=1)

    @property
    def leads(self) -> list[tuple[int, "Schedule"]]:
        """Day-ahead as schedules that each forecast every slot once, with the day that each is."""
        return [
            (day, replace(self.first_lead, gate=gate + day * DAY))
            for day in range(self.days)
            for gate in (self.gate, *self.later_gates)
        ]

    def known_at(self, slots: Ints) -> Ints:
        """The time whose newest weather run this product uses for each slot, at its first gate."""
        if self.product == "intraday":
            return self.grid.times(slots - self.horizons)
        return self.gates(self.grid.days(slots))

    @lru_cache(maxsize=16)  # noqa: B019 - schedules are small values, equal across a process
    def batch(self, first: int, last: int) -> Batch:
        """The rows of the issues from `first` to `last`, which must both be issue times."""
        check_span(self.grid, first, last, self.horizons or len(self.leads))
        issues = self.issues(first, last + 1)
        if not len(issues) or (issues[0], issues[-1]) != (first, last):
            raise ProtocolError(f"{iso(first)} or {iso(last)} is not a {self.product} issue time")
        if self.product == "intraday":
            starts = self.grid.slots(issues)
            lengths = np.full(len(issues), self.horizons)
        else:
            days = self._days(issues)
            starts = self.grid.first_slots(days)
            lengths = self.grid.first_slots(days + self.days) - starts
        ahead = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        slots = np.repeat(starts, lengths) + ahead
        return Batch(self.product, issues, np.repeat(issues, lengths), slots, ahead)

    def classes(self, slots: Ints, ahead: Ints, by_time_of_day: bool) -> tuple[Ints, int]:
        """Sort rows into classes that share an error variance. Returns them and their number."""
        if self.product == "intraday":
            return ahead, self.horizons
        day = np.zeros(len(slots), dtype=np.int64)
        if self.days > 1:
            day = np.minimum(self.grid.days(slots) - self.grid.days(slots - ahead), self.days - 1)
        if by_time_of_day:
            per_day = self.grid.per_day
            return day * per_day + self.grid.time_of_day(slots), self.days * per_day
        return day, self.days

    def _days(self, times: Ints) -> Ints:
        """The first delivery day of a day-ahead issue at each time."""
        return (self.grid.to_wall(times) + self.gate) // DAY


def check_span(grid: Grid, first: int, last: int, rows_per_slot: int = 1) -> None:
    """Refuse times that are out of order, or so far apart that they would exhaust memory."""
    if not 0 <= first <= last < LATEST or (last - first) // grid.step * rows_per_slot > MAX_ROWS:
        raise ProtocolError("a span of time is reversed, too long or out of range")
