"""A plant makes each issue that does not reach it, and that changes nothing that it shares."""

import asyncio
import shutil
from contextlib import closing

import numpy as np
import pytest

from sumcast.core.grid import DAY, HOUR
from sumcast.state import forecasts
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from sumcast_agent import scheduler
from sumcast_agent.egress.agent import Agent
from sumcast_agent.records import shared_bases
from sumcast_agent.transport.link import Link
from tests.support.deployment import read_rows
from tests.support.plants import NOW, Plants, ask

RUN = pb.Run(product="day-ahead", first=NOW, last=NOW)


class Running:
    """An agent whose schedule a test steps through."""

    def __init__(self, agent, monkeypatch):
        self.agent, self.link, self._now = agent, Link(agent.store), 0
        monkeypatch.setattr(scheduler, "monotonic", lambda: self._now)
        self._scheduler = scheduler.Scheduler(agent, self.link)

    async def look(self, now, connected):
        self._now = now
        self.link.note(None if connected else "cut")
        await self._scheduler.look(now)

    def issues(self, product):
        stored = forecasts.stored(self.agent.store, product)
        return {int(run.issued[0]): forecasts.STATUSES[run.status.max()] for run in stored}

    def output(self):
        return read_rows(self.agent.config.output.read_text())


@pytest.fixture
def plants(tmp_path):
    return Plants(tmp_path)


@pytest.fixture
def play(plants, monkeypatch):
    def play(story, folder=plants.nodes.plants["p0"]):
        with closing(Agent(folder)) as agent:
            return asyncio.run(story(Running(agent, monkeypatch)))

    return play


def test_a_plant_that_is_cut_off_makes_every_issue_and_touches_nothing_else(play):
    async def story(p0):
        await p0.look(NOW + 40, connected=False)
        assert p0.issues("day-ahead") == p0.issues("intraday") == {NOW: "alone"}
        await p0.look(NOW + 3 * HOUR + 29, connected=False)
        assert list(p0.issues("intraday")) == [NOW, NOW + HOUR, NOW + 2 * HOUR]
        await p0.look(NOW + 3 * HOUR + 30, connected=False)
        rows = p0.output()
        assert len(rows) == 24 + 6 and rows[-1]["issued"] == "2024-02-01T03:00:00Z"
        assert all(row["forecast_mw"] == row["base_mw"] == row["best_mw"] for row in rows)
        assert np.mean([row["q90_mw"] - row["q10_mw"] for row in rows]) > 0.2
        sql = p0.agent.store.sql
        shelves = {name for (name,) in sql.execute("SELECT shelf FROM records")}
        assert shelves == {"forecasts/day-ahead", "forecasts/intraday"}
        assert not sql.execute("SELECT * FROM ledger").fetchall()

    play(story)


def test_a_connected_plant_waits_and_a_late_result_replaces_its_own(play, plants):
    async def story(p0):
        await ask(p0.agent, share=pb.Share(topic=plants.topic(), fit=NOW))
        await p0.look(NOW + 239, connected=True)
        assert not p0.issues("day-ahead")
        await p0.look(NOW + 240, connected=True)
        assert p0.issues("day-ahead") == {NOW: "alone"}
        prices = pack(np.zeros(24))
        await ask(p0.agent, commit=pb.Commit(run=RUN, outcome=pb.OUTCOME_RECONCILED, prices=prices))
        await p0.look(NOW + 300, connected=False)
        assert p0.issues("day-ahead") == {NOW: "ok"}
        assert {row["status"] for row in p0.output() if row["product"] == "day-ahead"} == {"ok"}

    play(story)


def test_an_issue_made_alone_stands_if_the_federation_has_nothing_better(play, plants):
    async def story(p0):
        await ask(p0.agent, share=pb.Share(topic=plants.topic(), fit=NOW))
        plants.made_up.forecast *= 0.5
        plants.rewrite()
        await p0.look(NOW + 240, connected=True)
        made = p0.output()
        assert made
        await ask(p0.agent, commit=pb.Commit(run=RUN, outcome=pb.OUTCOME_ESTIMATED))
        assert p0.output() == made

    play(story)


@pytest.mark.parametrize("shared", [False, True])
def test_a_plant_that_is_left_out_does_not_wait(play, plants, shared):
    async def story(p0):
        if shared:
            await ask(p0.agent, share=pb.Share(topic=plants.topic(), fit=NOW))
        await ask(p0.agent, commit=pb.Commit(run=RUN, outcome=pb.OUTCOME_ESTIMATED))
        await p0.look(NOW + 31, connected=True)
        assert p0.issues("day-ahead") == {NOW: "alone"} and not p0.issues("intraday")

    play(story)


def test_what_is_shared_afterwards_is_the_same_to_the_bit(play, plants, tmp_path):
    folder = plants.nodes.plants["p0"]
    Agent(folder).close()  # Both copies get the same secret.
    untouched = shutil.copytree(folder, tmp_path / "copy")

    async def share(p0):
        topic = plants.topic(product="intraday", first=NOW + HOUR)
        await ask(p0.agent, share=pb.Share(topic=topic, fit=NOW))
        return shared_bases(p0.agent.store, "intraday").newest()[0].to_record()

    async def alone_first(p0):
        pipeline, _ = await p0.agent.plant.fitted(NOW)
        for hours in (0, 30, 60):
            await p0.look(NOW + hours * HOUR + 30, connected=False)
        assert len(p0.issues("intraday")) == 61
        assert (await p0.agent.plant.fitted(NOW))[0] is pipeline
        return await share(p0)

    assert play(alone_first) == play(share, untouched)


def test_a_trial_on_past_data_is_not_hidden_by_issues_for_today(play):
    async def story(p0):
        await p0.look(NOW + 100 * DAY + 300, connected=True)
        await p0.look(NOW + 100 * DAY + 320, connected=False)
        assert not p0.issues("intraday")
        await p0.look(NOW + 100 * DAY + 330, connected=False)
        assert p0.issues("intraday") == {NOW + 100 * DAY: "alone"}

    play(story)


def test_the_schedule_follows_a_clock_that_is_set(play):
    async def story(p0):
        for hours in (72, 0, 1):
            await p0.look(NOW + hours * HOUR + 240, connected=True)
        assert list(p0.issues("intraday")) == [NOW, NOW + HOUR, NOW + 72 * HOUR]

    play(story)


def test_an_issue_that_fails_holds_up_no_other(play, monkeypatch):
    draft = scheduler.draft

    async def fails_at_first(plant, batch, fit):
        assert batch.first != NOW
        return await draft(plant, batch, fit)

    async def story(p0):
        for hours in (0, 1):
            await p0.look(NOW + hours * HOUR + 30, connected=False)
        assert not p0.issues("day-ahead") and list(p0.issues("intraday")) == [NOW + HOUR]
        monkeypatch.setattr(scheduler, "draft", draft)
        await p0.look(NOW + HOUR + 40, connected=False)
        assert list(p0.issues("day-ahead")) == [NOW]

    monkeypatch.setattr(scheduler, "draft", fails_at_first)
    play(story)
