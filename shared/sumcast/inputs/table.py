"""A node's data, and what can be told from it."""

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

_AT_THE_LIMIT = 0.9
"""A mean over an interval is below a limit that held for only part of it."""


@dataclass(frozen=True, eq=False)
class NodeData:
    """Everything that a node has. In a backtest that includes the future, so callers cut it."""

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

    @cached_property
    def _with_nights(self) -> Series:
        if self.site.kind != "pv":
            return self.power
        return with_nights(self.power, self.site.capacity_mw, self.grid)

    def _screen(self, power: Series, *, causal: bool) -> Screened:
        return screen(power, self.site.capacity_mw, self.site.kind, self.grid, causal=causal)
