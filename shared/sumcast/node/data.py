"""A node's data, read from files that may grow."""

import asyncio
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from sumcast.arrays import Bools, Floats, Ints
from sumcast.config.plant import Inputs
from sumcast.config.source import Source
from sumcast.data.doubts import question
from sumcast.data.errors import collecting_warnings
from sumcast.data.load import (
    fingerprint,
    load_availability,
    load_forecast,
    load_power,
    load_weather,
)
from sumcast.data.quality import Screened, screen, with_nights
from sumcast.errors import InputError
from sumcast.grid import Grid
from sumcast.models.forecaster import Drivers
from sumcast.models.persistence import last_before
from sumcast.models.site import Site
from sumcast.node.notes import InputNotes
from sumcast.series import Runs, Series

T = TypeVar("T")

_AT_THE_LIMIT = 0.9
"""A mean over an interval is below a limit that held for only part of it."""


@dataclass(frozen=True, eq=False)
class Data:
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


class DataFiles:
    """Reads a node's files again when they change."""

    def __init__(
        self,
        inputs: Inputs,
        site: Site,
        grid: Grid,
        growing: bool,
        availability: Source | None = None,
        *,
        node: str = "",
    ) -> None:
        self.notes = InputNotes(node)
        self._inputs = inputs
        self._site = site
        self._grid = grid
        self._growing = growing
        self._availability = availability
        self._loaded: dict[tuple[str, Source], tuple[Hashable, Any]] = {}
        """By role and source: the files' fingerprint when they were read, and their content."""
        self._data: Data | None = None
        self._lock = threading.Lock()

    async def current(self) -> Data:
        """The same as `read`, off the event loop if there is anything to read."""
        # A file that cannot be looked at is left to `read`, which knows what to keep.
        with suppress(InputError, OSError):
            # A copy, as a thread may be in `read`.
            loaded = list(self._loaded.items())
            data = self._data
            if data and all(fingerprint(source) == seen for (_, source), (seen, _) in loaded):
                # A file that was moved away and back is as it was read.
                for (role, source), _ in loaded:
                    self.notes.set(("failed", role, source), [])
                return data
        return await asyncio.to_thread(self.read)

    def read(self) -> Data:
        """The present data. A file that goes bad after its first reading keeps its last content."""
        with self._lock:
            inputs = self._inputs
            site = self._site
            read_availability = partial(load_availability, capacity_mw=site.capacity_mw)
            power = self._load("power", load_power, inputs.power)
            weather = [self._load("weather", load_weather, source) for source in inputs.weather]
            bought = [self._load("forecast", load_forecast, source) for source in inputs.forecast]
            availability = self._load("availability", read_availability, self._availability)
            if self._data is None:
                first, *others = bought or [None]
                drivers = Drivers(
                    weather=tuple(filter(None, weather)),
                    bought=first,
                    also_bought=tuple(filter(None, others)),
                    improve=inputs.improve,
                )
                power = power or Series(0, np.empty(0))
                drivers, doubts = question(site, self._grid, power, drivers)
                self.notes.set("doubts", doubts)
                self._data = Data(site, self._grid, power, drivers, availability)
            return self._data

    def drivers(self) -> dict[Source, Runs]:
        """What was last read from each source of weather or of bought forecasts."""
        loaded = list(self._loaded.items())
        return {key[1]: runs for key, (_, runs) in loaded if key[0] in ("weather", "forecast")}

    def _load(self, role: str, load: Callable[..., T], source: Source | None) -> T | None:
        if source is None:
            return None
        content: T | None
        before, content = self._loaded.get((role, source), (None, None))
        try:
            now = fingerprint(source)
            if now != before:
                with collecting_warnings() as warnings:
                    content = load(source, self._grid, growing=self._growing)
                self.notes.set(("read", role, source), warnings)
                self._data = None  # `read` builds it again, with the new content.
                self._loaded[role, source] = (now, content)
            self.notes.set(("failed", role, source), [])
        except (InputError, OSError) as error:
            if content is None:
                raise
            self.notes.set(("failed", role, source), [f"keeping the last good data. {error}"])
        return content
