"""Run a coordinator as a service, and follow changes to the files in its folder."""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from sumcast.core.errors import InputError
from sumcast.core.grid import DAY
from sumcast.delivery.courier import couriers
from sumcast.enrolment import credentials as files
from sumcast.monitoring.versions import record_version
from sumcast.state.store import writing_to
from sumcast.system.files import stamp
from sumcast.system.service import first_to_end
from sumcast_coordinator.config import ADDRESS_SETTING, COORDINATOR_FILE
from sumcast_coordinator.coordinator import Coordinator
from sumcast_coordinator.health.lookout import Lookout
from sumcast_coordinator.scheduler import Scheduler
from sumcast_coordinator.transport.admission import Admission
from sumcast_coordinator.transport.server import Server
from sumcast_coordinator.web.server import serving_http

log = logging.getLogger(__name__)


async def run_coordinator(folder: Path) -> None:
    """Serve until cancelled."""
    with writing_to(folder), closing(Coordinator(folder)) as coordinator:
        record_version(coordinator.store)
        scheduler = Scheduler(coordinator)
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
                    Lookout(coordinator, scheduler).serve(),
                    _follow_files(coordinator, scheduler, server.admission),
                    *(courier.serve() for courier in deliveries),
                )
        finally:
            await server.stop()


async def _follow_files(
    coordinator: Coordinator, scheduler: Scheduler, admission: Admission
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
