"""An agent shares nothing under an expired file, and has no dealings with a revoked key."""

import asyncio
import shutil
import time
from contextlib import closing

import pytest

from sumcast.core.refusals import RefusedError
from sumcast.enrolment.authority import Authority
from sumcast.enrolment.request import read_request
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.channel import MemoryChannel
from sumcast_agent.egress.agent import Agent
from sumcast_agent.egress.requests import Requests
from tests.support.deployment import read_rows
from tests.support.deployment import sumcast_here as run
from tests.support.federations import MadeUp, equal_plants
from tests.support.plants import HOUR, NOW, Plants, ask, block, column, rules, without

YEAR = 366 * 24 * HOUR


@pytest.fixture
def plants(tmp_path):
    return Plants(tmp_path)


@pytest.fixture
def guarded(tmp_path):
    return Plants(tmp_path, guarded=True)


def revoke(plants, name, tell=()):
    """The new list, which the coordinator passes on to the plants in `tell`."""
    listed = Authority(plants.nodes.authority).revoke(name).read_bytes()
    for plant in tell:
        assert plants.ask(plant, revocations=listed).HasField("done")
    return listed


def reinstate(plants, name):
    request = read_request(plants.nodes.plants[name] / "request.csr")
    Authority(plants.nodes.authority).admit(request, 365, reinstate=True)
    return (plants.nodes.authority / "revoked.crl").read_bytes()


def ledger(plants, plant):
    return read_rows(run("agent", "ledger", plants.nodes.plants[plant]).stdout)


def test_after_the_end_date_a_plant_adopts_and_does_nothing_else(guarded, monkeypatch):
    topic = guarded.topic()
    shares = guarded.collect(topic)
    confirmations = guarded.confirm(topic, shares)
    later = time.time() + YEAR
    monkeypatch.setattr(time, "time", lambda: later)
    replies = {
        "share": guarded.share("p0", topic),
        "confirm": guarded.confirm(topic, shares, ["p0"])["p0"],
        "combine": guarded.answer("p0", topic, shares, confirmations),
        "solve": guarded.ask("p0", solve=pb.Solve()),
    }
    assert rules(replies) == {"expired"}
    span = pb.Run(product="day-ahead", first=NOW, last=NOW)
    guarded.ask("p0", commit=pb.Commit(run=span, outcome=pb.OUTCOME_ESTIMATED))
    assert len(read_rows(run("agent", "forecasts", guarded.nodes.plants["p0"]).stdout)) == 24


def test_a_file_expires_under_a_running_agent_and_a_newer_one_reaches_it(guarded, monkeypatch):
    share = pb.Share(topic=guarded.topic(), fit=NOW)
    later = time.time() + YEAR

    async def converse(agent):
        assert (await ask(agent, share=share)).HasField("shares")
        monkeypatch.setattr(time, "time", lambda: later)
        assert (await ask(agent, share=share)).refusal.rule == "expired"
        signed = Authority(guarded.nodes.authority).sign(guarded.federation, days=900)
        near, far = MemoryChannel.pair()
        await near.send(pb.Request(welcome={"signed_federation": signed}).SerializeToString())
        await agent.greet(far)
        assert "revocations" in pb.Reply.FromString(await near.receive()).hello.abilities
        assert (await ask(agent, share=share)).refusal.rule == "once-only"  # A year is no retry.
        share.topic.first = share.topic.last = NOW + 24 * HOUR
        assert (await ask(agent, share=share)).HasField("shares")

    with closing(Agent(guarded.nodes.plants["p0"])) as agent:
        asyncio.run(converse(agent))


def test_an_end_date_does_not_change_what_seals_bind(plants):
    signed = Authority(plants.nodes.authority).sign(plants.federation, days=9)
    for plant in ("p0", "p3"):
        (plants.nodes.plants[plant] / "federation.signed").write_bytes(signed)
    assert rules(plants.answers(plants.topic(), plants.collect(plants.topic()))) == {""}


def test_a_revoked_member_is_refused_and_nothing_is_spent(plants):
    revoke(plants, "p1", tell=["p4"])
    assert plants.share("p4", plants.topic()).refusal.rule == "revoked"
    assert plants.share("p4", plants.topic(committee=["p0", "p2", "p3"])).HasField("shares")


def test_a_seat_that_nobody_else_could_take_gets_a_blank(tmp_path):
    plants = Plants(tmp_path, made_up=MadeUp(equal_plants(4), history=31), guarded=True)
    others = ["p0", "p1", "p2"]
    revoke(plants, "p3", tell=others)
    topic = plants.topic()
    shares = plants.collect(topic, others)
    assert all(any(sent.sealed[0]) and not any(sent.sealed[3]) for sent in shares.values())
    assert ledger(plants, "p0")[-1]["recipient"] == "p0, p1, p2"
    confirmations = plants.confirm(topic, shares, others)
    assert sorted(confirmations["p0"].confirmation.tags) == ["p1", "p2"]
    assert plants.answer("p0", topic, shares, confirmations).answer.share


def test_moments_never_go_to_a_committee_with_a_revoked_seat(plants):
    for plant in ("p2", "p3", "p4"):
        revoke(plants, plant, tell=["p0"])
    assert plants.share("p0", block()).refusal.rule == "revoked"


def test_a_parcel_from_a_revoked_key_does_not_count(plants):
    topic = plants.topic()
    shares = plants.collect(topic)
    revoke(plants, "p4", tell=["p0"])
    assert plants.answer("p0", topic, shares).refusal.rule == "revoked"
    assert plants.answer("p0", topic, without(shares, "p4")).answer.share


def test_a_confirmation_from_a_revoked_key_does_not_count(tmp_path):
    plants = Plants(tmp_path, made_up=MadeUp(equal_plants(4), history=31), guarded=True)
    topic = plants.topic()
    shares = plants.collect(topic, ["p0", "p1", "p2"])
    confirmations = plants.confirm(topic, shares, ["p1", "p3"])
    assert plants.answer("p2", topic, shares, confirmations).answer.share
    revoke(plants, "p3", tell=["p0"])
    assert plants.answer("p0", topic, shares, confirmations).refusal.rule == "unconfirmed"


def test_a_revoked_plant_gets_no_signal_and_holds_no_moments(plants):
    signal = plants.topic(pb.KIND_SIGNAL)
    shares = plants.collect(signal, plants.names[:4], **column([1] * 5))
    four = block(plants=plants.names[:4])
    moments = plants.collect(four, four.plants)
    revoke(plants, "p4", tell=["p0"])
    assert sorted(plants.answer("p0", signal, shares).answer.sealed) == plants.names[:4]
    assert "p4" in plants.answer("p1", signal, shares).answer.sealed
    assert plants.answer("p0", four, moments, holder="p4").refusal.rule == "revoked"


def test_a_plant_does_not_share_with_its_own_revoked_key(plants):
    revoke(plants, "p4", tell=["p4"])
    assert plants.share("p4", plants.topic()).refusal.rule == "revoked"


def during_a_share(plants, monkeypatch, listed):
    """p4's reply to a request that a revocation list overtakes."""
    with closing(Agent(plants.nodes.plants["p4"])) as agent:
        answer = Requests.answer

        async def overtaken(self, request):
            (agent.folder / "revoked.crl").write_bytes(listed)
            agent.read_revocations()
            return await answer(self, request)

        async def converse():
            near, far = MemoryChannel.pair()
            request = pb.Request(share=pb.Share(topic=plants.topic(), fit=NOW))
            await agent._answer(far, request)
            return pb.Reply.FromString(await near.receive())

        monkeypatch.setattr(Requests, "answer", overtaken)
        return asyncio.run(converse())


def test_a_request_that_is_under_way_seals_nothing_to_a_key_revoked_meanwhile(plants, monkeypatch):
    sealed = during_a_share(plants, monkeypatch, revoke(plants, "p1")).shares.sealed
    assert [any(each) for each in sealed] == [True, False, True]
    assert len(sealed[1]) == 8 * Topic(plants.topic(), plants.federation).size("p4") + 28


def test_a_request_that_is_under_way_is_not_answered_to_a_revoked_coordinator(plants, monkeypatch):
    with pytest.raises(RefusedError, match="coordinator's key is revoked"):
        during_a_share(plants, monkeypatch, revoke(plants, "coordinator"))
    assert not ledger(plants, "p4")


def test_nothing_is_said_to_a_revoked_coordinator_or_spent_on_it(plants):
    listed = revoke(plants, "coordinator")

    async def converse(step, **body):
        near, far = MemoryChannel.pair()
        await near.send(pb.Request(**body).SerializeToString())
        with closing(Agent(plants.nodes.plants["p0"])) as agent:
            await asyncio.wait_for(step(agent, far), 20)

    for step, body in [
        (Agent.attend, {"revocations": listed}),
        (Agent.greet, {"welcome": {}}),
        (Agent.attend, {"share": pb.Share(topic=plants.topic(), fit=NOW)}),
    ]:
        with pytest.raises(RefusedError) as refused:
            asyncio.run(converse(step, **body))
        assert refused.value.rule == "revoked"
    assert not ledger(plants, "p0")

    request = read_request(plants.nodes.coordinator / "request.csr")
    Authority(plants.nodes.authority).admit(request, 365, reinstate=True)
    shutil.copy(plants.nodes.authority / "revoked.crl", plants.nodes.plants["p0"])
    assert plants.share("p0", plants.topic(committee=["p1", "p2", "p3"])).HasField("shares")


def test_a_plant_never_goes_back_to_an_older_list(plants):
    first = revoke(plants, "p3")
    second = revoke(plants, "p1")
    reinstated = reinstate(plants, "p1")
    revoke(plants, "p1", tell=["p4"])
    for older in (first, second, reinstated):
        assert plants.ask("p4", revocations=older).HasField("done")
        (plants.nodes.plants["p4"] / "revoked.crl").write_bytes(older)
        assert plants.share("p4", plants.topic()).refusal.rule == "revoked"


def test_an_installed_list_is_kept_though_its_file_is_deleted(plants):
    revoke(plants, "p1")
    folder = plants.nodes.plants["p4"]
    run("agent", "install", folder, plants.nodes.authority / "revoked.crl")
    Agent(folder).close()
    (folder / "revoked.crl").unlink()
    assert plants.share("p4", plants.topic()).refusal.rule == "revoked"


def test_only_the_authoritys_list_is_believed(plants, tmp_path):
    other = Authority.create(tmp_path / "other", plants.federation.name)
    other.approve([read_request(plants.nodes.plants["p1"] / "request.csr")])
    for listed in (other.revoke("p1").read_bytes(), b"", b"\xff" * 99):
        assert plants.ask("p4", revocations=listed).refusal.rule == "malformed"
    assert plants.share("p4", plants.topic()).HasField("shares")


def test_a_reinstated_key_is_good_again_by_the_new_list_or_by_a_new_file(plants):
    revoked = revoke(plants, "p1", tell=["p2", "p3", "p4"])
    plants.ask("p2", revocations=reinstate(plants, "p1"))
    plants.ask("p2", revocations=revoked)
    plants.sign(only=["p3"])
    replies = {plant: plants.share(plant, plants.topic()) for plant in ("p2", "p3", "p4")}
    assert [reply.refusal.rule for reply in replies.values()] == ["", "", "revoked"]
