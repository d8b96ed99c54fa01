"""The coordinator's process: its servers, its scheduler, and its watch over files and data."""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from sumcast.core.errors import InputError
from sumcast.core.grid import DAY
from sumcast.delivery.courier import couriers
from sumcast.enrolment import credentials as files
from sumcast.monitoring.freshness import LOOK_SECONDS, freshness
from sumcast.monitoring.observed import NEVER, Freshness, Observed, record_version
from sumcast.state.store import writing_to
from sumcast.system.files import stamp
from sumcast.system.service import first_to_end
from sumcast_coordinator.config import ADDRESS_SETTING, COORDINATOR_FILE
from sumcast_coordinator.coordinator import Coordinator
from sumcast_coordinator.history import runs
from sumcast_coordinator.history.measured import History
from sumcast_coordinator.scheduler import RunScheduler
from sumcast_coordinator.transport.admission import CallerCheck
from sumcast_coordinator.transport.server import Server
from sumcast_coordinator.web.server import serving_http

log = logging.getLogger(__name__)
_LOOK_BACK = 7 * DAY
"""How far to search for the last summed measurement, beyond the age that raises an alarm."""


async def run_coordinator(folder: Path) -> None:
    """Serve until cancelled."""
    with writing_to(folder), closing(Coordinator(folder)) as coordinator:
        record_version(coordinator.store)
        scheduler = RunScheduler(coordinator)
        name = coordinator.federation.name
        deliveries = couriers(coordinator.store, name, coordinator.config.deliver)
        server = Server(coordinator, scheduler.issue)
        try:
            async with serving_http(coordinator, scheduler, server.admission):
                address = await server.start()
                coordinator.store.set(ADDRESS_SETTING, address.encode())
                about = {"address": address, "serial": coordinator.roster.serial}
                log.info("listening", extra=about)
                await first_to_end(
                    scheduler.serve(),
                    HealthMonitor(coordinator, scheduler).serve(),
                    _follow_files(coordinator, scheduler, server.admission),
                    *(courier.serve() for courier in deliveries),
                )
        finally:
            await server.stop()


async def _follow_files(
    coordinator: Coordinator, scheduler: RunScheduler, admission: CallerCheck
) -> None:
    """Take up revocations, a renewed certificate and a newer roster without a restart."""

    def renew() -> None:
        coordinator.credentials = files.Credentials.load(coordinator.folder)

    def change_roster() -> None:
        roster = coordinator.offered_roster()
        if roster.serial > coordinator.roster.serial:
            coordinator.take_up(roster)
            log.info("took up a new federation file", extra={"serial": roster.serial})
            for warning in roster.warnings():
                log.warning(warning)

    seen: dict[tuple[str, ...], object] = {}

    def on_change(names: tuple[str, ...], take_up: Callable[[], None]) -> None:
        now = stamp(*(coordinator.folder / name for name in names))
        if seen.get(names) == now:
            return
        try:
            take_up()
        except InputError as error:
            log.error("refused a changed file", extra={"cause": str(error)})
        except sqlite3.Error:
            return  # Try again once the disk has room.
        seen[names] = now

    warned = -float(DAY)
    while True:
        on_change((files.REVOCATIONS,), admission.read_revocations)
        on_change((files.AUTHORITY_CERTIFICATE, files.CERTIFICATE, files.TLS_KEY), renew)
        if scheduler.idle:
            on_change((files.SIGNED_FEDERATION, COORDINATOR_FILE), change_roster)
        admission.sweep()
        if time.monotonic() - warned >= DAY:
            warned = time.monotonic()
            for warning in admission.warnings():
                log.warning(warning)
        await asyncio.sleep(1)


class HealthMonitor:
    """Stores the age of the groups' data for `status` and the API, after each issue and in
    between."""

    def __init__(self, coordinator: Coordinator, scheduler: RunScheduler):
        self._coordinator = coordinator
        self._scheduler = scheduler
        self._started = int(time.time())
        self._groups: dict[str, Freshness] = {}
        self._looked: object = None

    async def serve(self) -> None:
        """Look every second, until cancelled. No failure here ends the coordinator."""
        while True:
            try:
                await self.look(int(time.time()))
            except Exception:
                log.exception("could not look at the groups' data")
                await asyncio.sleep(LOOK_SECONDS)
            await asyncio.sleep(1)

    async def look(self, now: int) -> None:
        """Store how things are at `now`."""
        coordinator = self._coordinator
        store = coordinator.store
        serial = coordinator.roster.serial
        latest = runs.newest_runs(store, coordinator.federation).values()
        occasion = (now // LOOK_SECONDS, serial, [run.published for run in latest])
        if occasion != self._looked:
            # An issue may be asked for early, and has then summed only up to its own present.
            summed_at = max((min(run.last, int(run.published)) for run in latest), default=None)
            self._groups = await self._freshness(now, summed_at)
            self._looked = occasion
        newer = {plant: held for plant, held in coordinator.serials.items() if held > serial}
        Observed(self._started, self._groups, self._scheduler.failing, newer).keep(store)

    async def _freshness(self, now: int, summed_at: int | None) -> dict[str, Freshness]:
        groups = self._coordinator.groups
        summed = self._summed_until(summed_at) if summed_at else {}
        found = {}
        for name, sources in groups.files.items():
            metered = name in groups.metered
            found[name] = await freshness(sources, now, metered=metered)
            if not metered and name in summed:
                found[name] = replace(found[name], measured_until=summed[name], summed_at=summed_at)
        groups.follow_sources()
        return found

    def _summed_until(self, at: int) -> dict[str, int]:
        """For each group, the time at which its last summed interval before `at` ends."""
        config = self._coordinator.config
        federation = self._coordinator.federation
        grid = federation.grid
        reach = config.alarms.oldest_measurement(federation) + config.settle + _LOOK_BACK
        start, stop = grid.slots([at - reach, at]).tolist()
        history = History(self._coordinator.store, federation)
        ends = {}
        for name, output in history.groups(start, stop).items():
            known = output.slots[np.isfinite(output.values)]
            ends[name] = grid.time(known[-1] + 1) if len(known) else NEVER
        return ends
