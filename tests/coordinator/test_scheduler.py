"""Issues by the clock: `delay`, `settle`, an outage, and a clock that jumps."""

import asyncio
import sys
import time
from contextlib import asynccontextmanager, closing
from functools import wraps

import numpy as np
import pytest

from sumcast import InputError
from sumcast.config.federation import load_federation
from sumcast.core.grid import DAY, HOUR
from sumcast.enrolment.credentials import SIGNED_FEDERATION
from sumcast.state.store import Store
from sumcast.system.service import first_to_end
from sumcast.wire.channel import MemoryChannel
from sumcast_agent.egress.agent import Agent
from sumcast_coordinator import scheduler
from sumcast_coordinator.coordinator import Coordinator
from sumcast_coordinator.history import runs
from sumcast_coordinator.history.measured import History
from sumcast_coordinator.scheduler import RunScheduler
from sumcast_harness.nodes import Nodes
from tests.support.deployment import COORDINATOR, sumcast_here
from tests.support.federations import MadeUp, equal_plants

PLANTS = equal_plants(3)
INTRADAY = {"horizons": 2, "lags": 1, "signals": "none"}
NOON = 1704369600  # 2024-01-04T12:00Z. Intraday is issued hourly, and day-ahead at midnight.
MIDNIGHT = NOON + 12 * HOUR
MINUTE = 60
LATE_DATA = "raise `delay` or `settle`"


def issued(folder, product):
    with closing(Store(folder, read_only=True)) as store:
        return runs.published(store, product).overlapping()


class Live:
    """A live federation in this process, under a clock that moves only when it is set."""

    def __init__(self, folder, monkeypatch):
        self._folder = folder
        self._made_up = MadeUp(PLANTS, history=3, days=2)
        self._power = self._made_up.power
        self._nodes = Nodes(load_federation(self._write()), folder / "nodes")
        self._authority = self._nodes.enrol()
        self._nodes.configure_agents("127.0.0.1:1")
        self._now = NOON
        # The scheduler sleeps until the next whole second, which this keeps very near.
        monkeypatch.setattr(time, "time", lambda: self._now + 0.999)

    @asynccontextmanager
    async def running(self, now, **settings):
        """Start every node at this time. Keywords go in coordinator.toml."""
        self._now = now
        self._nodes.configure_coordinator(**{"delay": "0s", "deadline": "1h"} | settings)
        coordinator = Coordinator(self._nodes.coordinator)
        agents = {plant: Agent(folder) for plant, folder in self._nodes.plants.items()}
        self.scheduler = RunScheduler(coordinator)
        jobs = [self.scheduler.serve()]
        for plant, agent in agents.items():
            near, far = MemoryChannel.pair()
            jobs += [coordinator.attend(plant, near), _converse(agent, far)]
        self._serving = asyncio.create_task(first_to_end(*jobs))
        try:
            await self.set_clock(now)
            yield
        finally:
            self._serving.cancel()
            await asyncio.wait([self._serving])
            for node in (coordinator, *agents.values()):
                node.close()

    async def set_clock(self, now):
        """Return once the scheduler has seen the new time and done what follows from it."""
        self._now = now
        # Timers fire in order, so the scheduler's shorter sleep ends first however slow we run.
        for _ in range(2):
            await asyncio.sleep(0.02)
        while not self.scheduler.idle:
            assert not self._serving.done(), self._serving.exception()
            assert not self.scheduler.failures
            await asyncio.sleep(0.02)

    def export_until(self, end):
        """The plants' files hold the intervals that had ended by this time."""
        self._made_up.power = self._power[self._seconds() + HOUR <= end]
        self._write()

    def sign(self, **settings):
        """Give the coordinator a new signed file."""
        federation = load_federation(
            self._made_up.write(self._folder, intraday=INTRADAY, **settings)
        )
        signed = self._authority.sign(federation.public())
        (self._nodes.coordinator / SIGNED_FEDERATION).write_bytes(signed)

    def recover(self, command, now):
        """Run `backup` or `restore` at this time."""
        self._now = now
        sumcast_here("coordinator", command, self._nodes.coordinator, self._folder / "hub.zip")

    def runs(self, product="intraday"):
        return issued(self._nodes.coordinator, product)

    def issues(self, product="intraday"):
        return [run.first for run in self.runs(product)]

    def has_in_history(self, interval):
        """Whether the total's history has the interval that starts then, and has it right."""
        federation = self._nodes.federation
        slot = federation.grid.slot(interval)
        with closing(Store(self._nodes.coordinator, read_only=True)) as store:
            (stored,) = History(store, federation).group("total", slot, slot + 1).values
        (true,) = self._power["total"][self._seconds() == interval] / sum(PLANTS.values())
        assert np.isnan(stored) or stored == pytest.approx(true)
        return not np.isnan(stored)

    def notes_late_data(self):
        return any(LATE_DATA in note for note in self.runs()[-1].notes)

    def _seconds(self):
        return self._power.index.as_unit("s").asi8

    def _write(self):
        return self._made_up.write(self._folder, intraday=INTRADAY)


async def _converse(agent, channel):
    await agent.greet(channel)
    await agent.attend(channel)


@pytest.fixture
def live(tmp_path, monkeypatch):
    return Live(tmp_path, monkeypatch)


def in_a_loop(test):
    """Run a test that is a coroutine."""

    @wraps(test)
    def run(**fixtures):
        asyncio.run(test(**fixtures))

    return run


@in_a_loop
async def test_an_issue_starts_delay_after_its_time_and_keeps_that_time(live):
    async with live.running(MIDNIGHT - MINUTE, delay="5min"):
        for now in (MIDNIGHT, MIDNIGHT + 5 * MINUTE - 1):
            await live.set_clock(now)
            assert live.issues() == live.issues("day-ahead") == []
        await live.set_clock(MIDNIGHT + 5 * MINUTE)
        assert live.issues() == live.issues("day-ahead") == [MIDNIGHT]


@pytest.mark.parametrize(("delay", "in_time"), [("0s", False), ("5min", True)])
@in_a_loop
async def test_delay_saves_a_measurement_that_is_minutes_late(live, delay, in_time):
    live.export_until(NOON - HOUR)
    async with live.running(NOON - MINUTE, delay=delay):
        await live.set_clock(NOON)
        live.export_until(NOON)
        await live.set_clock(NOON + 5 * MINUTE)
        assert live.issues() == [NOON]
        assert live.has_in_history(NOON - HOUR) == in_time
        assert live.notes_late_data() != in_time


@pytest.mark.parametrize(("settle", "in_time"), [("0s", False), ("1h", True)])
@in_a_loop
async def test_settle_saves_measurements_that_are_an_hour_late(live, settle, in_time):
    async with live.running(NOON - MINUTE, settle=settle):
        for now in (NOON, NOON + HOUR, NOON + 2 * HOUR):
            live.export_until(now - HOUR)
            await live.set_clock(now)
            assert live.issues()[-1] == now
            assert live.notes_late_data() != in_time
        assert live.has_in_history(NOON - 2 * HOUR)
        assert live.has_in_history(NOON) == in_time


@in_a_loop
async def test_an_interval_that_had_not_settled_at_a_refit_is_summed_once_it_has(live):
    async with live.running(NOON, settle="1h", schedule=False):
        await live.scheduler.issue("intraday", NOON)
        await live.set_clock(NOON + HOUR)
        await live.scheduler.issue("intraday", NOON + HOUR)
        assert live.has_in_history(NOON - HOUR)


@pytest.mark.parametrize(("waited", "summed"), [(10 * MINUTE - 1, False), (10 * MINUTE, True)])
@in_a_loop
async def test_settle_counts_from_an_intervals_end_to_the_clock(live, waited, summed):
    async with live.running(NOON + waited, settle="10min", schedule=False):
        await live.scheduler.issue("intraday", NOON)
        assert live.has_in_history(NOON - 2 * HOUR)
        assert live.has_in_history(NOON - HOUR) == summed


@in_a_loop
async def test_a_new_coordinator_waits_for_the_next_issue_though_it_restarts(live):
    for now in (NOON + MINUTE, NOON + 2 * MINUTE):
        async with live.running(now):
            await live.set_clock(now + 1)
    assert live.issues() == live.issues("day-ahead") == []


@in_a_loop
async def test_after_an_outage_the_newest_missed_issue_of_each_product_is_made(live):
    async with live.running(NOON - MINUTE):
        await live.set_clock(NOON)
    back = MIDNIGHT + DAY + 2 * HOUR
    async with live.running(back + MINUTE):
        assert live.issues() == [NOON, back]
        assert live.issues("day-ahead") == [MIDNIGHT + DAY]
        assert live.has_in_history(MIDNIGHT)


@in_a_loop
async def test_a_restart_within_the_delay_does_not_hurry_the_issue(live):
    async with live.running(NOON - MINUTE, delay="5min"):
        pass
    async with live.running(NOON + MINUTE, delay="5min"):
        assert live.issues() == []
        await live.set_clock(NOON + 5 * MINUTE)
        assert live.issues() == [NOON]


@in_a_loop
async def test_a_restart_does_not_make_an_issue_again(live):
    async with live.running(NOON - MINUTE):
        await live.set_clock(NOON)
    async with live.running(NOON + MINUTE):
        assert [int(run.published) for run in live.runs()] == [NOON]


@in_a_loop
async def test_with_the_schedule_off_nothing_is_issued_or_caught_up(live):
    async with live.running(NOON - MINUTE):
        pass
    async with live.running(NOON + MINUTE, schedule=False):
        await live.set_clock(MIDNIGHT)
        assert live.issues() == live.issues("day-ahead") == []


@in_a_loop
async def test_a_clock_that_jumps_ahead_gives_only_the_newest_issues(live):
    async with live.running(NOON + MINUTE):
        await live.set_clock(MIDNIGHT + 3 * HOUR + MINUTE)
        assert live.issues() == [MIDNIGHT + 3 * HOUR]
        assert live.issues("day-ahead") == [MIDNIGHT]


@in_a_loop
async def test_a_clock_that_jumps_back_repeats_no_issue_and_skips_none(live):
    async with live.running(NOON - MINUTE):
        for now in (NOON, NOON - MINUTE, NOON + MINUTE, NOON + HOUR):
            await live.set_clock(now)
        made = [(run.first, int(run.published)) for run in live.runs()]
        assert made == [(NOON, NOON), (NOON + HOUR, NOON + HOUR)]


@in_a_loop
async def test_a_clock_that_is_put_right_issues_from_the_right_time_on(live):
    async with live.running(NOON + 300 * DAY + MINUTE):
        for now in (NOON - MINUTE, NOON):
            await live.set_clock(now)
        assert live.issues() == [NOON]


@in_a_loop
async def test_a_first_start_under_a_clock_far_ahead_does_not_stop_catching_up(live):
    async with live.running(NOON + 300 * DAY + MINUTE):
        await live.set_clock(NOON - MINUTE)
    async with live.running(NOON + MINUTE):
        assert live.issues() == [NOON]


@pytest.mark.skipif(sys.platform != "linux", reason="the rig forks")
def test_a_killed_coordinator_makes_the_missed_issue_once_its_plants_are_back(tmp_path):
    from tests.faults import traps
    from tests.faults.nursery import Nursery
    from tests.faults.rig import Rig

    def clock_at(now):
        return {traps.CLOCK: str(now - time.time()), traps.GRACE: "300"}

    file = MadeUp(PLANTS, history=3, days=2).write(tmp_path, day_ahead=None, intraday=INTRADAY)
    settings = {"schedule": True, "deadline": "20min"}
    with closing(Nursery()) as nursery, Rig.init(file, tmp_path / "nodes", **settings) as rig:
        rig.nursery = nursery
        rig.start(env=clock_at(NOON + MINUTE))
        for node in (COORDINATOR, "p0"):  # The plants share one process.
            rig.kill(node)

        missed = NOON + 3 * HOUR
        rig.start_coordinator(env=clock_at(missed + MINUTE))
        rig.wait(lambda: len(rig.logged(COORDINATOR, "listening")) == 2, "the restart")
        rig.start_agents()
        rig.wait(lambda: all(rig.rows(plant, "intraday", missed) for plant in PLANTS), "the issue")
        (run,) = issued(rig.folder(COORDINATOR), "intraday")
        assert (run.first, run.reconciled) == (missed, [list(PLANTS)])
        rig.assert_no_tracebacks()


@in_a_loop
async def test_a_day_is_not_issued_again_under_a_new_gate(live):
    live.sign(day_ahead={"gate": "2h"})
    async with live.running(MIDNIGHT - 3 * HOUR + MINUTE):
        await live.set_clock(MIDNIGHT - 2 * HOUR)
    live.sign(day_ahead={"gate": "1h"})
    async with live.running(MIDNIGHT - 90 * MINUTE):
        await live.set_clock(MIDNIGHT - HOUR)
        with pytest.raises(InputError, match="under an earlier gate"):
            await live.scheduler.issue("day-ahead", MIDNIGHT - HOUR)
    assert live.issues("day-ahead") == [MIDNIGHT - 2 * HOUR]


@pytest.mark.parametrize("down", [0, 2])
@in_a_loop
async def test_a_restored_coordinator_makes_only_what_the_old_one_did_not(live, monkeypatch, down):
    monkeypatch.setattr(scheduler, "_RETRY_SECONDS", 0)
    async with live.running(NOON - MINUTE):
        await live.set_clock(NOON)
        live.recover("backup", NOON + MINUTE)
        await live.set_clock(NOON + HOUR)
        await live.scheduler.issue("intraday", NOON + 2 * HOUR)  # Early, by hand.
    now = NOON + (1 + down) * HOUR + MINUTE
    live.recover("restore", now)
    async with live.running(now):
        for hours in range(2 + down, 4):
            await live.set_clock(NOON + hours * HOUR)
        await live.set_clock(NOON + 3 * HOUR + 2 * MINUTE)
        assert live.issues() == [NOON, NOON + 3 * HOUR]
        assert not live.runs()[-1].estimated
