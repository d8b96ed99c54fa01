"""A node's data as one table, which knows when each value became available.

A measurement is available once its interval has ended, and a row of a weather run, a bought
forecast or an availability file once that was issued. A backtest's table holds the future too, so
whoever reads it says as of when.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.grid import Grid
from sumcast.core.series import Runs, Series
from sumcast.data.quality import Screened, screen, with_nights
from sumcast.models.forecaster import Drivers
from sumcast.models.persistence import last_before
from sumcast.models.site import Site
from sumcast.models.weather import FEATURE_REACH

_AT_THE_LIMIT = 0.9
"""The share of a stated limit from which output counts as held by it. A mean over an interval is
below a limit that held for only part of it."""


@dataclass(frozen=True, eq=False)
class NodeData:
    """Everything that a node has read. It never changes: new data makes a new table."""

    site: Site
    grid: Grid
    power: Series
    """MW as read."""
    drivers: Drivers
    availability: Runs | None = None
    parts: tuple[Series, ...] = ()
    """For a group: the sums of its cells, per unit."""

    @cached_property
    def measured(self) -> Series:
        """What the node delivered, less readings that seemed wrong from what came before them."""
        return self._screen(self._with_nights, causal=True).delivered

    def same_until(self, other: "NodeData", until: int, ahead: int) -> bool:
        """Whether two tables of one node agree on all that was available at the time `until`.

        Forecasts of the weather and the like count for up to `ahead` seconds after that time.
        """
        if self is other:
            return True
        now = self.grid.slot(until)
        mine, theirs = (each._with_nights.between(0, now) for each in (self, other))
        # A fit depends on where its history begins and ends, even if it ends in gaps.
        if (mine.start, mine.stop) != (theirs.start, theirs.stop):
            return False
        if self._shape != other._shape:
            return False
        series = zip((mine, *self.parts), (theirs, *other.parts), strict=True)
        runs = zip(self._runs, other._runs, strict=True)
        stop = self.grid.slot(until + ahead + FEATURE_REACH) + 1
        return all(one.same_before(two, now) for one, two in series) and all(
            one.same_until(two, until, stop) for one, two in runs
        )

    def training(self, start: int, stop: int) -> Series:
        """The measurements in these slots that show what the plant can do, as judged at `stop`."""
        power = self._screen(self._with_nights.between(start, stop), causal=False).power
        return Series(power.start, self.unless_curtailed(power.values, power.slots))

    def outages(self, start: int, stop: int) -> Bools:
        """For each slot of `training`: whether it lacks a long zero that no limit explains."""
        screened = self._screen(self._with_nights.between(start, stop), causal=False)
        delivered = screened.delivered
        free = np.isfinite(self.unless_curtailed(delivered.values, delivered.slots))
        return screened.flags["outage"] & free

    def unless_curtailed(self, power: Floats, slots: Ints) -> Floats:
        """`power`, with gaps where the plant was at a limit below its capacity."""
        if self.availability is None:
            return power
        capacity = self.site.capacity_mw
        ceiling = self.ceiling(slots, self.grid.times(slots + 1))
        binds = (ceiling < 0.999 * capacity) & (power >= _AT_THE_LIMIT * ceiling)
        return np.where(binds, np.nan, power)

    def within_limits(self, mw: Floats, slots: Ints, known_at: Ints) -> Floats:
        """A forecast, cut to any stated limit below the capacity."""
        if self.availability is None:
            return mw
        ceiling = self.ceiling(slots, known_at)
        return np.where(ceiling < self.site.capacity_mw, np.minimum(mw, ceiling), mw)

    def age(self, now: Ints, night: Callable[[Ints], Bools]) -> Ints:
        """How many slots before each of `now` lack a measurement, up to two days. Nights do not."""
        reach = 2 * self.grid.per_day
        slots = np.arange(now.min() - reach, now.max())
        known = np.isfinite(self.measured.at(slots)) | night(slots)
        return np.asarray(np.minimum(now - 1 - last_before(now, int(slots[0]), known), reach))

    def ceiling(self, slots: Ints, known_at: Ints) -> Floats:
        """The most that the node can deliver in each slot, in MW."""
        capacity = self.site.capacity_mw
        if self.availability is None:
            return np.full(len(slots), capacity)
        stated = self.availability.newest(slots, known_at)[:, 0]
        return np.clip(np.nan_to_num(stated, nan=capacity), 0, capacity)

    @property
    def _runs(self) -> list[Runs]:
        return [*self.drivers.files, *([self.availability] if self.availability else [])]

    @property
    def _shape(self) -> tuple[int, ...]:
        """How many it has of each kind of input."""
        return (
            len(self.parts),
            len(self.drivers.weather),
            len(self.drivers.vendors),
            len(self._runs),
        )

    @cached_property
    def _with_nights(self) -> Series:
        if self.site.kind != "pv":
            return self.power
        return with_nights(self.power, self.site.capacity_mw, self.grid)

    def _screen(self, power: Series, *, causal: bool) -> Screened:
        return screen(power, self.site.capacity_mw, self.site.kind, self.grid, causal=causal)
