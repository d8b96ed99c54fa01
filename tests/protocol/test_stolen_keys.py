"""A thief has all that the coordinator ever saw, and then the whole folders of t + 1 members."""

import asyncio
import shutil
from collections import defaultdict
from contextlib import ExitStack, closing, suppress
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from sumcast.config.schedule import Schedule
from sumcast.core.grid import DAY, HOUR
from sumcast.core.refusals import ProtocolError, RefusedError
from sumcast.enrolment.daily_keys import live_days
from sumcast.protocol import exchange, teams
from sumcast.protocol.blocks import Lineup
from sumcast.protocol.kinds import Kind
from sumcast.protocol.linked_sums import SumSpan
from sumcast.protocol.topic import Topic
from sumcast.system.service import first_to_end
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.channel import MemoryChannel
from sumcast_agent.egress import agent as agents
from sumcast_agent.egress.own_keys import DAILY_KEYS
from sumcast_coordinator import coordinator as coordinators
from sumcast_coordinator.fit.blocks import Blocks
from sumcast_coordinator.sums import once, ranges
from sumcast_coordinator.sums.client import SumClient
from sumcast_coordinator.sums.opening import open_relay
from sumcast_coordinator.transport.daily_keys import KeyDirectory
from sumcast_coordinator.transport.switchboard import Deadline
from tests.support.days import Days
from tests.support.federations import MadeUp, equal_plants
from tests.support.keys import sealer_in
from tests.support.plants import NOW, Plants, parcels_for
from tests.support.wiretap import Wiretap

INTRADAY = {"block": "21d", "horizons": 1, "lags": 1}


class Live:
    """A live coordinator and live agents in memory, with all their traffic recorded."""

    def __init__(self, folder, monkeypatch, count=5, **settings):
        monkeypatch.setattr(agents, "ROTATION_SECONDS", 0.01)
        monkeypatch.setattr(coordinators, "_GRACE_SECONDS", 0)
        self.days = Days(monkeypatch)
        made_up = MadeUp(equal_plants(count), history=31)
        self.plants = Plants(folder, made_up=made_up, collusion=1, **settings)
        self.plants.nodes.configure_coordinator(schedule=False, http="127.0.0.1:0")
        self.folders = self.plants.nodes.plants
        self.wiretap = Wiretap()

    def serve(self, story, absent=()):
        """Start the nodes, await `story()`, and stop them."""
        self.present = [plant for plant in self.folders if plant not in absent]

        async def converse(agent, channel):
            await agent.greet(channel)
            await agent.attend(channel)

        async def once_connected():
            await self.coordinator.board.gather(self.present, None)
            return await story()

        async def main():
            with ExitStack() as opened:
                hub = coordinators.Coordinator(self.plants.nodes.coordinator)
                self.coordinator = opened.enter_context(closing(hub))
                jobs = [once_connected()]
                for plant in self.present:
                    agent = opened.enter_context(closing(agents.Agent(self.folders[plant])))
                    near, far = MemoryChannel.pair()
                    jobs += [hub.attend(plant, self.wiretap.tap(plant, near)), converse(agent, far)]
                return await first_to_end(*jobs)

        return asyncio.run(main())

    async def issue(self, product, at):
        batch = Schedule.of(self.plants.federation, product).batch(at, at)
        return await self.coordinator.run(batch, Deadline(600))

    async def wait(self, days):
        """Let days pass, until each plant has announced its new keys."""
        self.days.go_on(days)
        announced = self.coordinator.board.keys.announced
        async with asyncio.timeout(60):
            while any(announced[plant].first_day != live_days().start for plant in self.present):
                await asyncio.sleep(0.01)

    def refusals(self):
        return {reply.refusal.rule for _, _, reply, _ in self.wiretap.received} - {""}

    def asked(self, body):
        return [getattr(r, body) for _, r, *_ in self.wiretap.received if r and r.HasField(body)]


class Thief:
    """Tries each private key that it found with each public key that was ever announced."""

    def __init__(self, live, robbed, folder):
        self._federation = live.plants.federation
        self._traffic = list(live.wiretap.received)
        self._public = defaultdict(set)
        for plant, _, reply, _ in self._traffic:
            self._public[plant] |= {*reply.hello.daily_keys.keys, *reply.daily_keys.keys}
        self.loot = {p: shutil.copytree(live.folders[p], folder / p) for p in robbed}
        self.private = {
            plant: [path.read_bytes() for path in (loot / DAILY_KEYS).iterdir()]
            for plant, loot in self.loot.items()
        }
        self._sealers = {}

    def sealers(self, robbed, peer):
        if (robbed, peer) not in self._sealers:
            long_lived = sealer_in(self.loot[robbed])
            own = map(X25519PrivateKey.from_private_bytes, self.private[robbed])
            daily = [long_lived.with_daily_keys(*two) for two in product(own, self._public[peer])]
            self._sealers[robbed, peer] = [long_lived, *daily]
        return self._sealers[robbed, peer]

    def shares(self):
        """For each sum and each other plant: the topic, the plant, and the shares that opened."""
        for plant, request, reply, _ in self._traffic:
            if reply.HasField("shares") and plant not in self.loot:
                topic = Topic(request.share.topic, self._federation)
                parts = {}
                for member in self.loot.keys() & set(topic.message.committee):
                    parcels = parcels_for(member, topic.message, {plant: reply.shares})
                    for sealer in self.sealers(member, plant):
                        with suppress(RefusedError):
                            parts[member] = exchange.unseal(topic, parcels, sealer)[plant]
                if parts:
                    yield topic, plant, parts

    def answers(self):
        """The kinds of sum in which it opened what a robbed member sealed for another plant."""
        kinds = set()
        for member, request, reply, _ in self._traffic:
            for reader, sealed in reply.answer.sealed.items() if member in self.loot else ():
                topic = Topic(request.combine.topic, self._federation)
                for sealer in self.sealers(member, reader):
                    with suppress(InvalidTag):
                        cipher = sealer._cipher(reader, member, reader)
                        cipher.decrypt(sealed[:12], sealed[12:], topic.answer_context())
                        kinds.add(topic.kind)
        return kinds

    def finds(self, key):
        """Whether any stolen file has these bytes, raw or in hex."""
        files = (path for loot in self.loot.values() for path in loot.rglob("*") if path.is_file())
        forms = (key, key.hex().encode())
        return any(form in content for content in map(Path.read_bytes, files) for form in forms)


@pytest.mark.parametrize("guarded", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_thief_opens_today_and_yesterday_and_nothing_older(tmp_path, monkeypatch, guarded):
    live = Live(tmp_path, monkeypatch, guarded=guarded, day_ahead=None, intraday=INTRADAY)
    robbed = live.plants.roster.seating[:2]

    async def story():
        runs = [await live.issue("intraday", NOW)]
        thieves = []
        for day in (1, 2):
            await live.wait(1)
            thieves.append(Thief(live, robbed, tmp_path / f"day {day}"))
        runs.append(await live.issue("intraday", NOW + HOUR))
        return runs, *thieves, Thief(live, robbed, tmp_path / "after another issue")

    runs, early, late, later = live.serve(story)
    assert [(run.estimated, run.unreconciled) for run in runs] == [([], [])] * 2
    assert not live.refusals()

    # The control: while the keys live, it reads every other plant exactly.
    kinds = {Kind.COUNT, Kind.MEASUREMENT, Kind.MOMENTS, Kind.SIGNAL, Kind.REHEARSAL, Kind.BASE}
    assert {topic.kind for topic, _, parts in early.shares() if len(parts) == 2} >= kinds
    assert early.answers() == {Kind.SIGNAL, Kind.MOMENTS}
    read = set()
    for topic, plant, parts in early.shares():
        if topic.kind is Kind.MEASUREMENT and topic.message.last == NOW - HOUR:
            values = topic.decode(exchange.open_sum(topic, parts, topic.shape))
            truth = live.plants.truth(plant, NOW - HOUR, NOW - HOUR)
            np.testing.assert_allclose(values[-1:], truth, atol=1e-9)
            read.add(plant)
    assert read == live.folders.keys() - set(robbed)

    assert not list(late.shares()) and not late.answers()
    erased = [key for p in robbed for key in set(early.private[p]) - set(late.private[p])]
    assert len(erased) == 2
    assert all(map(early.finds, erased)) and not any(map(late.finds, erased))
    assert {topic.message.first for topic, *_ in later.shares()} == {NOW, NOW + HOUR}
    assert {topic.message.first for topic, *_ in later.shares() if topic.kind is Kind.BASE} == {
        NOW + HOUR
    }
    moments = [each for each in live.asked("combine") if each.topic.kind == pb.KIND_MOMENTS]
    assert moments and all(set(each.mask_keys) == set(each.topic.committee) for each in moments)


def test_a_block_whose_keys_are_erased_is_shared_again_for_a_new_holder(tmp_path, monkeypatch):
    live = Live(tmp_path, monkeypatch, guarded=True, day_ahead=None, intraday=INTRADAY)

    async def place(lost):
        hub = live.coordinator
        client = SumClient(hub.roster, hub.board, Deadline(600))
        blocks = Blocks(hub.store, client, "total", NOW, "intraday")
        blocks.plan(hub.federation.grid.slot(NOW - 31 * DAY), Lineup.of(live.present, [1] * 5))
        before = len(live.asked("share"))
        (holder,) = (await blocks.place({}, set(lost))).values()
        return holder, len(live.asked("share")) - before

    async def story():
        found = {}
        for _ in range(3):
            holder, shares = await place(found)
            found[holder] = shares
            await live.wait(1)
        return list(found.values())

    assert live.serve(story) == [5, 0, 5]
    assert not live.refusals()


def test_a_member_that_is_away_for_days_is_sent_blanks_and_then_returns(tmp_path, monkeypatch):
    live = Live(tmp_path, monkeypatch, require_daily_keys=True, intraday=None)
    away = live.plants.roster.seating[0]

    async def count(ago):
        hub = live.coordinator
        client = SumClient(hub.roster, hub.board, Deadline(600))
        at = NOW - ago * HOUR
        topic = client.topic(Kind.COUNT, at, at, list(hub.roster.seating[:3]))
        relay = await client.collect_by_cell(topic, live.present, lambda _: pb.Share(), NOW)
        for_away = {any(parcel.sealed) for parcel in relay.combines[0].parcels}
        opened = await open_relay(client, relay, ranges.of_counts(hub.federation))
        return for_away, round(opened.values.item(), 6)

    found = [live.serve(partial(count, 1))]
    for ago in (2, 3):
        live.days.go_on(1)
        found.append(live.serve(partial(count, ago), absent=[away]))
    found.append(live.serve(partial(count, 4)))
    assert found == [({True}, 5), ({True}, 4), ({False}, 4), ({True}, 5)]
    assert not live.refusals()


def test_deputies_get_daily_keys_and_each_is_passed_on_once(tmp_path, monkeypatch):
    monkeypatch.setattr(teams, "LARGE", 0)
    live = Live(tmp_path, monkeypatch, count=12, require_daily_keys=True, intraday=None)

    async def count(ago):
        hub = live.coordinator
        client = SumClient(hub.roster, hub.board, Deadline(600))
        topic = client.topic(Kind.COUNT, NOW - ago * HOUR, NOW - ago * HOUR)
        before = len(live.wiretap.received)
        relay = await client.collect_by_cell(topic, live.present, lambda _: pb.Share(), NOW)
        opened = await open_relay(client, relay, ranges.of_counts(hub.federation))
        assert opened.values.item() == pytest.approx(12)
        return [(plant, request) for plant, request, *_ in live.wiretap.received[before:]]

    async def story():
        return await count(1), await count(2)

    first, second = live.serve(story)
    assert {len(r.daily_keys) for _, r in first if r.HasField("share")} == {6}
    assert not any(request.daily_keys for _, request in second)
    combines = live.asked("combine")
    assert combines and all(each.subtotals and not each.parcels for each in combines)
    assert not live.refusals()


def test_a_resumed_sum_is_not_made_again_without_a_plant_that_lost_its_keys(tmp_path, monkeypatch):
    """Members may have answered before the crash. A second sum would then give that plant away."""
    live = Live(tmp_path, monkeypatch, intraday=None)
    moved = live.plants.roster.seating[-1]

    async def count():
        hub = live.coordinator
        client = SumClient(hub.roster, hub.board, Deadline(600))
        span = SumSpan(Kind.COUNT, "", NOW - HOUR, NOW - HOUR)
        return await once.sum_once(
            hub.store,
            client,
            span,
            lambda _: pb.Share(),
            NOW,
            once.Limits(),
            ranges.of_counts(hub.federation),
        )

    async def crash(*arguments):
        assert await open_relay(*arguments)
        raise InterruptedError

    with monkeypatch.context() as patched, pytest.raises(InterruptedError):
        patched.setattr(once, "open_relay", crash)
        live.serve(count)
    shutil.rmtree(live.folders[moved] / DAILY_KEYS)
    assert not live.serve(count).plants
    assert {len(each.parcels) for each in live.asked("combine")} == {5}


def test_an_oversized_announcement_is_not_passed_on():
    directory = KeyDirectory()
    with pytest.raises(ProtocolError, match="daily keys take more"):
        directory.record("p0", pb.DailyKeys(certificate=bytes(3000)))
    assert not directory.announced
