"""When a live issue is made: by the clock, on request, or again after a failure or a crash.

However it is started, an issue has one task at a time, and one that is stored is not made again.
The exception is an issue in which no plant took part, which is revised once plants are back.
"""

import asyncio
import logging
import sqlite3
import time
from contextlib import suppress

from sumcast.config.schedule import Schedule
from sumcast.core.errors import InputError
from sumcast.core.grid import iso
from sumcast.protocol.kinds import Kind
from sumcast.protocol.mode import mode_of
from sumcast.protocol.sizes import GATES_APART
from sumcast.state import forecasts
from sumcast_coordinator.coordinator import Coordinator
from sumcast_coordinator.history import after_restore, runs
from sumcast_coordinator.history.runs import check_issue_time, schedule_for
from sumcast_coordinator.sums.once import stages
from sumcast_coordinator.transport.switchboard import Deadline

log = logging.getLogger(__name__)

_RETRY_SECONDS = 5
"""Between looks for issues to retry or revise. A full disk then causes no busy loop."""
_WARM_SECONDS = 900
"""How long before the next issue a first fit starts, so that the issue need not wait for it."""
_HELLO_SECONDS = 20
"""After a restore, how long from the start a requested issue waits for the plants' hellos."""
_STRAGGLER_SECONDS = 45
"""How long a revision waits for the last plants. Agents redial at growing intervals, and an issue
can be revised only once."""
_PAST_THE_SECOND = 0.01
"""Seconds. The loop wakes this long after each whole second, so that it never wakes just before."""
_SCHEDULED = "scheduled/{}"
"""The stored setting that says since when a product has been issued by the clock."""


class RunScheduler:
    """Starts a coordinator's runs."""

    def __init__(self, coordinator: Coordinator):
        self._coordinator = coordinator
        self._running: dict[tuple[str, int], asyncio.Task[runs.PublishedRun]] = {}
        self._owed = {(product, run.first) for product, run in coordinator.unfinished()}
        self._started = time.monotonic()
        self._revisable_since: dict[tuple[str, int], float] = {}
        self.failures = 0
        """How many attempts at an issue have failed since the start."""

    @property
    def idle(self) -> bool:
        """Whether no issue is under way or waiting to be tried again."""
        return not self._running and not self._owed

    @property
    def failing(self) -> bool:
        """Whether an issue has failed and has not succeeded since."""
        return bool(self._owed) and self.failures > 0

    async def issue(self, product: str, at: int) -> runs.PublishedRun:
        """The run of a product's issue at the time `at`, which is made now if it is not stored.

        Cancelling the call does not stop the run.

        Raises:
            InputError: `at` is not a time at which the issue can be made, or the disk is full.
        """
        await self._await_hellos(product)
        run = runs.run_at(self._coordinator.store, product, at)
        if run and not ((product, at) in self._running or self._revisable(run)):
            return run
        self._check(product, at)
        try:
            return await asyncio.shield(self._start(product, at))
        except sqlite3.Error as error:
            raise InputError(
                f"{self._coordinator.store.path}: cannot be written ({error}). Free some disk "
                "space; the issue is then tried again."
            ) from None

    async def serve(self) -> None:
        """Resume what is unfinished, then issue by the clock until cancelled."""
        coordinator = self._coordinator
        checked = time.time() - coordinator.config.delay
        retried = 0.0
        try:
            self._catch_up(int(checked))
            unsure = self._awaits_plants()
            while True:
                if time.monotonic() - retried > _RETRY_SECONDS:
                    retried = time.monotonic()
                    if unsure:  # The plants may have cleared an issue by now.
                        with suppress(sqlite3.Error):
                            self._catch_up(int(checked))
                            unsure = self._awaits_plants()
                    self._revise()
                    for product, at in sorted(self._owed):
                        self._start(product, at)
                    self._warm(int(time.time()))
                now = time.time() - coordinator.config.delay
                if int(now) != int(checked):
                    self._start_due(int(checked), int(now))
                checked = now
                await asyncio.sleep(1 + _PAST_THE_SECOND - now % 1)
        finally:
            for task in self._running.values():
                task.cancel()

    def _awaits_plants(self) -> bool:
        store = self._coordinator.store
        federation = self._coordinator.federation
        return any(
            after_restore.awaits_plants(store, federation, each) for each in federation.products
        )

    async def _await_hellos(self, product: str) -> None:
        """After a restore, give the plants time to say which issues were published."""
        coordinator = self._coordinator
        if after_restore.awaits_plants(coordinator.store, coordinator.federation, product):
            left = max(self._started + _HELLO_SECONDS - time.monotonic(), 0)
            await coordinator.board.gather(coordinator.roster.keys.keys(), left)

    def _schedules(self) -> list[Schedule]:
        federation = self._coordinator.federation
        products = federation.products if self._coordinator.config.schedule else ()
        return [Schedule.of(federation, product) for product in products]

    def _warm(self, now: int) -> None:
        """Start fitting before an issue needs it.

        A first fit is dated at the latest issue times that have passed, so that it can serve those
        too.
        """
        if schedules := self._schedules():
            soon = min(each.following(now) for each in schedules) - now < _WARM_SECONDS
            latest = min(each.latest(now) for each in schedules)
            with suppress(sqlite3.Error):
                self._coordinator.refits.warm(now, latest if soon else None)

    def _start_due(self, checked: int, now: int) -> None:
        """Start what fell due since the time `checked`. If the clock jumped, only the newest."""
        for schedule in self._schedules():
            at = schedule.latest(now)
            if at > checked and self._wanted(schedule, at):
                self._start(schedule.product, at)

    def _catch_up(self, now: int) -> None:
        """Make the newest issue if it fell due while a coordinator that was issuing was down."""
        store = self._coordinator.store
        for schedule in self._schedules():
            at = schedule.latest(now)
            key = _SCHEDULED.format(schedule.product)
            since = int(store.setting(key) or now)
            store.set(key, b"%d" % since)
            # A first start in the future was under a wrong clock, and was really in the past.
            was_issuing = at > since or since > time.time()
            if was_issuing and self._wanted(schedule, at):
                self._owed.add((schedule.product, at))

    def _revise(self) -> None:
        """Replace a newest issue that had no plants, once all are back or no more are coming."""
        coordinator = self._coordinator
        waiting: dict[tuple[str, int], float] = {}
        for product, run in runs.newest_runs(coordinator.store, coordinator.federation).items():
            if self._revisable(run):
                key = (product, run.first)
                waiting[key] = since = self._revisable_since.get(key, time.monotonic())
                everyone = all(map(coordinator.board.connected, coordinator.federation.plant))
                if everyone or time.monotonic() - since > _STRAGGLER_SECONDS:
                    self._start(*key)
        self._revisable_since = waiting

    def _revisable(self, run: runs.PublishedRun) -> bool:
        coordinator = self._coordinator
        if run.product not in coordinator.federation.products or not coordinator.can_revise(run):
            return False
        schedule = Schedule.of(coordinator.federation, run.product)
        return schedule.latest(run.first) == run.last and not self._obstacle(schedule, run.last)

    def _wanted(self, schedule: Schedule, at: int) -> bool:
        made = runs.run_at(self._coordinator.store, schedule.product, at)
        return not made and not self._obstacle(schedule, at)

    def _obstacle(self, schedule: Schedule, at: int) -> str | None:
        """Why an issue that is not stored must not be made, or plants would refuse it."""
        store = self._coordinator.store
        product = schedule.product
        until = after_restore.lost_until(store, self._coordinator.federation, product)
        if until is not None and at <= until:
            return f"may have been published before the restore, as may any up to {iso(until)}"
        rehearsed = stages(store, Kind.REHEARSAL, product).overlapping(at, at)
        if rehearsed and mode_of(self._coordinator.federation).rehearsal_excludes_issue:
            return "is part of the history that was rehearsed, which guarded plants share only once"
        if product == "day-ahead":
            batch = schedule.batch(at, at)
            for run in forecasts.stored(store, product, at - GATES_APART, at + GATES_APART):
                if schedule.overlaps_another(batch, run.issued, schedule.grid.slots(run.times)):
                    return "is for a day that was forecast under an earlier gate"
        return None

    def _check(self, product: str, at: int) -> None:
        coordinator = self._coordinator
        schedule = schedule_for(coordinator.federation, product)
        check_issue_time(coordinator.federation, schedule, at)
        if at > (upcoming := schedule.following(int(time.time()))):
            raise InputError(f"{iso(at)} is in the future. The next issue is {iso(upcoming)}.")
        if at <= stages(coordinator.store, Kind.BASE, product).forgotten:
            raise InputError(f"{iso(at)} is older than the retention, and cannot be made again.")
        if reason := self._obstacle(schedule, at):
            raise InputError(f"{iso(at)} {reason}. Ask for a later issue.")

    def _start(self, product: str, at: int) -> asyncio.Task[runs.PublishedRun]:
        key = (product, at)
        coordinator = self._coordinator
        if key not in self._running:
            batch = Schedule.of(coordinator.federation, product).batch(at, at)
            task = asyncio.create_task(
                coordinator.run(batch, Deadline(coordinator.config.deadline))
            )
            task.add_done_callback(lambda _: self._finished(key))
            self._running[key] = task
        return self._running[key]

    def _finished(self, key: tuple[str, int]) -> None:
        task = self._running.pop(key)
        self._owed.discard(key)
        if not task.cancelled() and task.exception():
            self.failures += 1
            about = {"product": key[0], "issued": iso(key[1])}
            log.error("issue failed", extra=about, exc_info=task.exception())
            store = self._coordinator.store
            begun = runs.unfinished(store, key[0]).get(key[1], key[1])
            if begun or not runs.run_at(store, *key):
                self._owed.add(key)
