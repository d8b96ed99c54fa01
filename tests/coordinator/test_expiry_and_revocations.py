"""The coordinator goes on issuing when its file expires or a plant is revoked."""

import asyncio
import shutil
import time
from contextlib import closing

import httpx
import pytest

from sumcast.config.schedule import Schedule
from sumcast.enrolment.authority import Authority
from sumcast.protocol.kinds import Kind
from sumcast.system.service import first_to_end
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.channel import MemoryChannel
from sumcast_coordinator.coordinator import Coordinator
from sumcast_coordinator.scheduler import RunScheduler
from sumcast_coordinator.sums.client import SumClient
from sumcast_coordinator.sums.once import stages
from sumcast_coordinator.transport.admission import CallerCheck
from sumcast_coordinator.transport.switchboard import Deadline
from sumcast_coordinator.web.app import create_app
from sumcast_coordinator.web.view import View
from sumcast_harness.simulation import engines
from tests.support.federations import MadeUp, equal_plants
from tests.support.plants import HOUR, NOW, Plants
from tests.support.wiretap import Wiretap


def federation(folder, count=5, **settings):
    plants = Plants(
        folder, made_up=MadeUp(equal_plants(count), history=31), intraday=None, **settings
    )
    plants.nodes.configure_coordinator(schedule=False, http="127.0.0.1:0")
    return plants


def revoke(plants, name):
    shutil.copy(Authority(plants.nodes.authority).revoke(name), plants.nodes.coordinator)


def issue(plants, wiretap):
    """A live day-ahead run. Agents are in memory, so even a revoked one is connected."""

    async def make(coordinator):
        batch = Schedule.of(coordinator.federation, "day-ahead").batch(NOW, NOW)
        return await coordinator.run(batch, Deadline(300))

    async def main():
        with closing(Coordinator(plants.nodes.coordinator)) as coordinator:
            CallerCheck(coordinator)
            agents = engines.inline(coordinator, plants.nodes, wiretap.tap)
            run = await first_to_end(agents, make(coordinator))
            return run, stages(coordinator.store, Kind.COUNT).overlapping()

    return asyncio.run(main())


@pytest.mark.parametrize(("count", "guarded"), [(5, False), (5, True), (4, True)])
def test_an_issue_goes_on_without_a_revoked_plant(tmp_path, count, guarded):
    plants = federation(tmp_path, count, guarded=guarded)
    revoked = plants.roster.seating[0]
    revoke(plants, revoked)
    run, _ = issue(plants, wiretap := Wiretap())
    assert run.estimated == [revoked] and not run.unreconciled
    others = [note for note in run.notes if "no day-ahead signal" not in note]
    assert others == [f"{revoked} was left out, by the rule 'revoked'."]
    asked = {r.WhichOneof("body") for p, r, *_ in wiretap.received if r and p == revoked}
    assert asked <= {"revocations", "commit"}


@pytest.mark.parametrize("deadline", [Deadline(), Deadline(60)])
def test_an_absent_plant_is_seated_before_a_revoked_one(tmp_path, deadline):
    plants = federation(tmp_path)
    revoke(plants, plants.roster.seating[0])
    with closing(Coordinator(plants.nodes.coordinator)) as coordinator:
        CallerCheck(coordinator)
        topic = SumClient(coordinator.roster, coordinator.board, deadline).topic(
            Kind.COUNT, NOW, NOW
        )
    assert tuple(topic.message.committee) == plants.roster.seating[1:4]


def test_the_list_goes_only_to_agents_that_understand_it(tmp_path):
    plants = federation(tmp_path)

    async def connect(coordinator, plant, abilities):
        near, far = MemoryChannel.pair()
        hello = pb.Hello(serial=1, abilities=abilities)
        await far.send(pb.Reply(hello=hello).SerializeToString())
        sessions.append(asyncio.create_task(coordinator.attend(plant, near)))
        await far.receive()
        return far

    async def heard(coordinator, plant, channel):
        """What comes before a request that is sent now."""
        coordinator.board.plants[plant].session.ask(pb.Request(refit={}), lambda _: None)
        lists = []
        while not (request := pb.Request.FromString(await channel.receive())).HasField("refit"):
            lists.append(request.revocations)
        return lists

    async def main(coordinator):
        admission = CallerCheck(coordinator)
        new = await connect(coordinator, "p0", ["revocations"])
        old = await connect(coordinator, "p1", [])
        revoke(plants, "p4")
        listed = (path := coordinator.folder / "revoked.crl").read_bytes()
        admission.read_revocations()
        path.unlink()
        admission.read_revocations()
        assert await heard(coordinator, "p0", new) == [listed]
        assert await heard(coordinator, "p1", old) == []
        assert await heard(coordinator, "p2", await connect(coordinator, "p2", [])) == []
        late = await connect(coordinator, "p3", ["other", "revocations"])
        assert await heard(coordinator, "p3", late) == [listed]

    sessions = []
    with closing(Coordinator(plants.nodes.coordinator)) as coordinator:
        asyncio.run(main(coordinator))


def test_under_an_expired_file_issues_are_estimated_and_no_history_is_spent(tmp_path):
    plants = federation(tmp_path, guarded=True)
    signed = Authority(plants.nodes.authority).sign(plants.federation, days=-1)
    (plants.nodes.coordinator / "federation.signed").write_bytes(signed)
    run, counted = issue(plants, Wiretap())
    assert run.estimated == plants.names and not counted
    assert "federation file expired on" in run.notes[0]


@pytest.mark.parametrize(("days", "warning"), [(334, None), (336, "expires"), (366, "expired")])
def test_the_status_page_and_metrics_show_the_end_date(tmp_path, monkeypatch, days, warning):
    plants = federation(tmp_path, guarded=True)
    later = time.time() + days * 24 * HOUR
    monkeypatch.setattr(time, "time", lambda: later)

    async def get(coordinator):
        view = View(coordinator, RunScheduler(coordinator), CallerCheck(coordinator))
        transport = httpx.ASGITransport(create_app(view, None))
        async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as client:
            return (await client.get("/v1/status")).json(), (await client.get("/metrics")).text

    with closing(Coordinator(plants.nodes.coordinator)) as coordinator:
        status, metrics = asyncio.run(get(coordinator))
    end = plants.roster.expires
    assert status["guarded"] and status["federation_expires"] == f"{end:%Y-%m-%dT%H:%M:%SZ}"
    assert [text.split()[4] for text in status["warnings"]] == ([warning] if warning else [])
    name = "\nsumcast_federation_expiry_timestamp_seconds "
    assert float(metrics.split(name)[1].split()[0]) == end.timestamp()
