"""When each product is issued, and what each issue covers."""

from dataclasses import dataclass
from functools import lru_cache
from typing import cast

import numpy as np

from sumcast.arrays import Ints
from sumcast.config.federation import Federation
from sumcast.config.products import Product
from sumcast.grid import DAY, Grid, iso
from sumcast.wire.errors import ProtocolError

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

    @classmethod
    def of(cls, federation: Federation, product: str) -> "Schedule":
        """The schedule of a product that is on."""
        if product == "day-ahead" and federation.day_ahead:
            return cls("day-ahead", federation.grid, gate=federation.day_ahead.gate)
        if product == "intraday" and federation.intraday:
            return cls("intraday", federation.grid, horizons=federation.intraday.horizons)
        raise ProtocolError(f"the federation has no product {product!r:.40}")

    def issues(self, start: int, stop: int) -> Ints:
        """The issue times from `start` up to `stop`."""
        if self.product == "intraday":
            times = self.grid.times(np.arange(self.grid.slot(start), self.grid.slot(stop) + 1))
        else:
            first, last = self._days(np.array([start, stop]))
            times = self.gates(np.arange(first, last + 2))
        return times[(times >= start) & (times < stop)]

    def latest(self, time: int) -> int:
        """The last issue time at or before `time`."""
        return int(self.issues(time - 2 * DAY, time + 1)[-1])

    @lru_cache(maxsize=4)  # noqa: B019 - as for `batch`
    def following(self, time: int) -> int:
        """The first issue time after `time`."""
        return int(self.issues(time + 1, time + 2 * DAY)[0])

    def gates(self, days: Ints) -> Ints:
        """The day-ahead issue time of each local delivery day."""
        return self.grid.from_wall(days * DAY - self.gate)

    def known_at(self, slots: Ints) -> Ints:
        """The time whose newest weather run this product uses for each slot."""
        if self.product == "intraday":
            return self.grid.times(slots - self.horizons)
        return self.gates(self.grid.days(slots))

    @lru_cache(maxsize=16)  # noqa: B019 - schedules are small values, equal across a process
    def batch(self, first: int, last: int) -> Batch:
        """The rows of the issues from `first` to `last`, which must both be issue times."""
        check_span(self.grid, first, last, max(self.horizons, 1))
        issues = self.issues(first, last + 1)
        if not len(issues) or (issues[0], issues[-1]) != (first, last):
            raise ProtocolError(f"{iso(first)} or {iso(last)} is not a {self.product} issue time")
        if self.product == "intraday":
            starts = self.grid.slots(issues)
            lengths = np.full(len(issues), self.horizons)
        else:
            days = self._days(issues)
            starts = self.grid.first_slots(days)
            lengths = self.grid.first_slots(days + 1) - starts
        ahead = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        slots = np.repeat(starts, lengths) + ahead
        return Batch(self.product, issues, np.repeat(issues, lengths), slots, ahead)

    def classes(self, slots: Ints, ahead: Ints, by_time_of_day: bool) -> tuple[Ints, int]:
        """Sort rows into classes that share an error variance. Returns them and their number."""
        if self.product == "intraday":
            return ahead, self.horizons
        if by_time_of_day:
            return self.grid.time_of_day(slots), self.grid.per_day
        return np.zeros(len(slots), dtype=np.int64), 1

    def _days(self, times: Ints) -> Ints:
        """The delivery day of a day-ahead issue at each time."""
        return (self.grid.to_wall(times) + self.gate) // DAY


def check_span(grid: Grid, first: int, last: int, rows_per_slot: int = 1) -> None:
    """Refuse times that are out of order, or so far apart that they would exhaust memory."""
    if not 0 <= first <= last < LATEST or (last - first) // grid.step * rows_per_slot > MAX_ROWS:
        raise ProtocolError("a span of time is reversed, too long or out of range")
