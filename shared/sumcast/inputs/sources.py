"""Gather a node's data from its sources, and follow them as they change."""

import asyncio
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakMethod

import numpy as np

from sumcast.config.federation import Federation
from sumcast.config.plant import Inputs
from sumcast.config.source import Source
from sumcast.core.grid import DAY
from sumcast.core.series import Runs, Series
from sumcast.data.load import load_availability, load_forecast, load_power, load_weather
from sumcast.data.plausibility import question
from sumcast.data.sources.catalogue import feeds_of, needs_of
from sumcast.data.sources.feed import COPIES_FOLDER, Needs
from sumcast.data.sources.files import is_absent
from sumcast.data.sources.once import fetch_all
from sumcast.data.sources.poller import GRACE, follow
from sumcast.inputs.notes import InputNotes
from sumcast.inputs.source import Input, T
from sumcast.inputs.table import NodeData
from sumcast.models.forecaster import Drivers
from sumcast.models.site import Site

FIRST_WAIT = 10.0
"""Seconds that a start waits for measurements that it has never had. History is summed only once,
so a plant should bring them when it first connects."""


class DataFiles:
    """The data of a plant or a group. Live, a source that is down or missing stops nothing."""

    def __init__(
        self,
        node: str,
        inputs: Inputs,
        site: Site,
        federation: Federation,
        folder: Path,
        *,
        live: bool,
        availability: Source | None = None,
        fetch: bool = True,
    ) -> None:
        """Read the sources. Those that are fetched keep their copies within `folder`.

        Without `fetch` the copies are read as they are, for a look at a node from outside.
        """
        self.notes = InputNotes(node)
        self._inputs = inputs
        self._site = site
        self._federation = federation
        self._copies = folder.absolute() / COPIES_FOLDER
        self._live = live
        self._fetch = fetch
        self._all: list[Input[Any]] = []
        self._data: NodeData | None = None
        self._lock = threading.Lock()
        self._watcher: Callable[[], object] = lambda: None

        needs = replace(needs_of(federation, node), live=live)
        read_availability = partial(load_availability, capacity_mw=site.capacity_mw)
        # A poller may call `read` before all sources are open.
        with self._lock:
            self._power = self._open(needs, [inputs.power], load_power, Series(0, np.empty(0)))
            needs = replace(needs, start=self._weather_needed_from())
            self._weather = self._open_runs(needs, "weather", inputs.weather, load_weather)
            self._bought = self._open_runs(needs, "forecast", inputs.forecast, load_forecast)
            self._limits = self._open_runs(needs, "availability", [availability], read_availability)
        self.read()

    async def current(self, *, hurry: bool = True) -> NodeData:
        """The same as `read`, off the event loop. `hurry` first asks quick sources for new rows."""
        pollers = {each.poller for each in self._all if each.poller and hurry}
        if fetches := [fetch for poller in pollers if (fetch := poller.hurry())]:
            await asyncio.to_thread(wait, fetches, GRACE)
        data = self._data
        if data and not self._lock.locked() and not any(each.changed for each in self._all):
            for each in self._all:
                each.report()
            return self._data or data
        return await asyncio.to_thread(self.read)

    def read(self) -> NodeData:
        """The present data. A source that goes bad keeps its last good content."""
        with self._lock:
            changed = [each.refresh() for each in self._all]
            if self._data is None or any(changed):
                self._data = self._gather()
            return self._data

    def drivers(self) -> dict[Source, Runs]:
        """What was last read from the files of each source of weather or of bought forecasts."""
        return {each.files: each.content for each in self._weather + self._bought}

    def watch(self, method: Callable[[], None]) -> None:
        """Have a method called on the running event loop after each fetch in the background."""
        with suppress(RuntimeError):
            loop = asyncio.get_running_loop()
            # Weak, so that the sources are let go of as soon as their node is.
            reference = WeakMethod(method)
            self._watcher = partial(loop.call_soon_threadsafe, lambda: (m := reference()) and m())

    @property
    def latest(self) -> NodeData:
        """The data as it was last read."""
        return self._data or self.read()

    @property
    def catching_up(self) -> bool:
        """Whether a source is still fetching its history, so that more is about to come."""
        pollers = (each.poller for each in self._all if each.poller)
        return any(each.feed.behind and not each.problem for each in pollers)

    def _gather(self) -> NodeData:
        site = self._site
        power = self._power[0].content if self._power else Series(0, np.empty(0))
        bought = tuple(each.content for each in self._bought)
        drivers = Drivers(
            weather=tuple(each.content for each in self._weather),
            bought=bought[0] if bought else None,
            also_bought=bought[1:],
            improve=self._inputs.improve,
        )
        availability = self._limits[0].content if self._limits else None
        drivers, doubts = question(site, self._federation.grid, power, drivers)
        self.notes.set("doubts", doubts)
        return NodeData(site, self._federation.grid, power, drivers, availability)

    def _open_runs(
        self, needs: Needs, role: str, sources: Sequence[Source | None], load: Callable[..., Runs]
    ) -> list[Input[Runs]]:
        none = np.empty(0, dtype=np.int64)
        columns = {"forecast": ("power_mw",), "availability": ("available_mw",)}.get(role, ())
        nothing = Runs(columns, none, none, np.empty((0, len(columns))))
        return self._open(replace(needs, role=role), sources, load, nothing)

    def _open(
        self, needs: Needs, sources: Sequence[Source | None], load: Callable[..., T], nothing: T
    ) -> list[Input[T]]:
        opened: list[Input[T]] = []
        for source in filter(None, sources):
            feeds = feeds_of(source, self._copies, needs)
            # A copy is replaced whole, so its last line is never half written.
            read = partial(load, grid=self._federation.grid, growing=self._live and not feeds)
            rest = (read, nothing, self._federation, self.notes)
            if not feeds:
                opened.append(Input(needs.role, source, *rest))
                # A file that is there at the start and cannot be read needs other settings.
                opened[-1].refresh(strict=not (self._live and is_absent(source)))
            for feed in feeds:
                poller = None
                if self._fetch and self._live:
                    poller = follow(feed, self._after_a_fetch)
                    if needs.role == "power" and not feed.has_copy:
                        wait([poller.first], FIRST_WAIT)
                elif self._fetch:
                    fetch_all(feed)
                opened.append(Input(needs.role, source, *rest, feed, poller))
                opened[-1].refresh(strict=not self._live)
        self._all += opened
        return opened

    def _weather_needed_from(self) -> int:
        """Runs from before the first measurement would teach nothing."""
        start = int(time.time()) - self._federation.history
        if self._power and np.isfinite(first := self._power[0].begins):
            start = max(start, self._federation.grid.time(int(first)) - 2 * DAY)
        return start

    def _after_a_fetch(self) -> None:
        self.read()
        with suppress(RuntimeError):  # The loop has closed.
            self._watcher()
