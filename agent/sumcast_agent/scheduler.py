"""Make sure that a plant always has a forecast, by making each issue that does not arrive.

The scheduler follows the federation's issue times. It forecasts *alone* if the agent is not
connected, if the issue was published without the plant, or if nothing has come within `patience`.
It uses models of its own, so that nothing it does can change what the plant shares.
"""

import asyncio
import logging
import sqlite3
from contextlib import suppress
from time import monotonic, time

from sumcast.config.schedule import Schedule
from sumcast.core.grid import DAY, iso
from sumcast.inputs.table import NodeData
from sumcast.state import forecasts
from sumcast_agent.egress.agent import Agent
from sumcast_agent.transport.link import Link
from sumcast_agent.values.draft import draft
from sumcast_agent.values.output import write_output
from sumcast_agent.values.plant import Plant
from sumcast_agent.values.result import forecast_alone

log = logging.getLogger(__name__)

_RETRY_SECONDS = 10
"""How long a product is left alone after an issue could not be made."""
_CUT_OFF_SECONDS = 5
"""How long a break must last to count. A shorter one is a start, or a new connection."""
_CUT_OFF_SECONDS_IN_A_REPLAY = 30
"""The same in a trial on past data, where an issue for today would hide those that were asked
for."""
_REPLAY = 30 * DAY
"""A plant whose files all end this long before an issue is in a trial on past data."""
_REFIT = DAY
"""How long one fit serves the forecasts that the plant makes alone."""
_REACH = 2 * DAY
"""How far back issues are made up for, after the machine has slept or its clock has jumped."""


class Scheduler:
    """Writes the plant's own issues. It sends nothing, and writes no record but the forecast."""

    def __init__(self, agent: Agent, link: Link, ease: float = 1):
        """`ease` multiplies the time between its looks, and between its retries."""
        self._agent = agent
        self._link = link
        self._ease = ease
        self._next: dict[Schedule, int] = {}
        """The first issue that is not known to have a forecast."""
        self._resting: dict[Schedule, float] = {}
        """Until when a product is left alone, after a failure or in a trial on past data."""
        self._last_connected = monotonic()
        self._fit: tuple[int, Plant] | None = None

    async def serve(self) -> None:
        """Look every second, until cancelled."""
        write_output(self._agent.config, self._agent.store)
        while True:
            await asyncio.sleep(self._ease)
            with suppress(sqlite3.Error):  # An unreadable store is reported where it matters.
                await self.look(int(time()))

    async def look(self, now: int) -> None:
        """Make the issues that are due at `now` and missing, oldest first."""
        agent = self._agent
        self._cut_off_for()
        if self._fit and now > self._fit[0] + 2 * _REFIT:
            self._fit = None  # Free the models.
        federation = agent.roster.federation
        products = (each for each in federation.products if each in agent.config.policy.products)
        schedules = [Schedule.of(federation, product) for product in products]
        self._next = {each: self._first_open(each, now) for each in schedules}
        waiting = {each for each in schedules if self._resting.get(each, 0) <= monotonic()}
        while waiting:
            schedule = min(waiting, key=self._next.__getitem__)
            at = self._next[schedule]
            if at <= now and await self._settle(schedule, at, now - at):
                self._next[schedule] = schedule.following(at)
            else:
                waiting.remove(schedule)

    def _cut_off_for(self) -> float:
        """Note whether the agent is connected, and return the seconds since it last was."""
        if self._link.connected:
            self._last_connected = monotonic()
        return monotonic() - self._last_connected

    def _first_open(self, schedule: Schedule, now: int) -> int:
        """Where to go on from. At a start, or if the clock was set, that is the latest issue."""
        at = self._next.get(schedule)
        if at is None or at < now - _REACH or (at > now and at != schedule.following(now)):
            return schedule.latest(now - self._agent.config.delay)
        return at

    async def _settle(self, schedule: Schedule, at: int, waited: int) -> bool:
        """Make the issue of the time `at`, which is `waited` seconds old, if it is time to.

        Returns whether the scheduler can move on to the next issue.
        """
        agent = self._agent
        if forecasts.stored(agent.store, schedule.product, at, at):
            return True
        cut_off = self._cut_off_for()
        if cut_off >= _CUT_OFF_SECONDS and waited >= agent.config.delay:
            cause = "the agent is not connected"
        elif agent.told.get(schedule.product) == at:
            cause = "the issue was published without this plant"
        elif waited >= agent.config.patience:
            cause = "no issue arrived in time"
        else:
            return False
        try:
            # In a trial on past data, an issue for today would hide those that were asked for.
            lately_connected = cut_off < _CUT_OFF_SECONDS_IN_A_REPLAY
            if not (lately_connected and _is_replay(await agent.plant.data(), at)):
                await self._make(schedule, at, cause)
                return True
        except Exception:
            log.exception("could not forecast alone", extra={"plant": agent.config.id})
        # It is tried again until the next is due, and holds up no other.
        self._resting[schedule] = monotonic() + self._ease * _RETRY_SECONDS
        return schedule.following(at) <= at + waited

    async def _make(self, schedule: Schedule, at: int, cause: str) -> None:
        agent = self._agent
        fit, plant = self._models_for(at)
        made = await forecast_alone(await draft(plant, schedule.batch(at, at), fit))
        # The federation's result may have come meanwhile.
        if forecasts.stored(agent.store, schedule.product, at, at):
            return
        with agent.store.durably():
            made.save(agent.store)
        write_output(agent.config, agent.store)
        about = {"plant": plant.id, "product": schedule.product, "issued": iso(at), "cause": cause}
        log.warning("forecast alone", extra=about)
        agent.store.prune(agent.config.retention)

    def _models_for(self, at: int) -> tuple[int, Plant]:
        """The time of a fit, and the plant that holds it apart from the federation's."""
        if self._fit:
            fit, plant = self._fit
            if fit <= at < fit + _REFIT and plant.federation is self._agent.plant.federation:
                return self._fit
        self._fit = (at, self._agent.plant.apart())
        return self._fit


def _is_replay(data: NodeData, at: int) -> bool:
    ends = [int(runs.slots.max()) for runs in data.drivers.files if len(runs.slots)]
    if len(data.power.values):
        ends.append(data.power.stop)
    return bool(ends) and data.grid.time(max(ends)) < at - _REPLAY
