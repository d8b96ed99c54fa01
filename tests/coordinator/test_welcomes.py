"""A new signed file reaches a plant as a patch, where the plant can take one."""

import asyncio
from contextlib import closing

import pytest

from sumcast.core.errors import InputError
from sumcast.enrolment.credentials import SIGNED_FEDERATION
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.channel import MemoryChannel
from sumcast_agent.egress.agent import Agent
from sumcast_coordinator.coordinator import Coordinator
from tests.support.federations import MadeUp, equal_plants
from tests.support.plants import Plants


@pytest.fixture
def plants(tmp_path):
    """The coordinator has had files 1 to 3, and has been restarted. The agents have the first."""
    plants = Plants(tmp_path, made_up=MadeUp(equal_plants(60), history=1))
    plants.nodes.configure_coordinator()
    for capacity in (11.0, 12.0):
        Coordinator(plants.nodes.coordinator).close()
        plants.sign(only=["p59"], plants={"p7": {"capacity_mw": capacity}})
        (plants.nodes.coordinator / SIGNED_FEDERATION).write_bytes(plants.roster.signed)
    Coordinator(plants.nodes.coordinator).close()
    return plants


def greet(plants, plant, on_hello=lambda _: None, on_welcome=lambda _: None):
    """The welcome that a plant is sent, and the file that it then goes by."""

    async def converse(coordinator, agent):
        (near, far), (to_agent, at_agent) = MemoryChannel.pair(), MemoryChannel.pair()
        serving = asyncio.create_task(coordinator.attend(plant, near))
        greeting = asyncio.create_task(agent.greet(at_agent))
        on_hello((reply := pb.Reply.FromString(await to_agent.receive())).hello)
        await far.send(reply.SerializeToString())
        on_welcome((request := pb.Request.FromString(await far.receive())).welcome)
        await to_agent.send(request.SerializeToString())
        serving.cancel()
        await greeting
        return request.welcome, agent.roster.signed

    with (
        closing(Coordinator(plants.nodes.coordinator)) as coordinator,
        closing(Agent(plants.nodes.plants[plant])) as agent,
    ):
        return asyncio.run(converse(coordinator, agent))


def test_a_small_change_travels_small_even_to_a_plant_that_missed_a_file(plants):
    welcome, held = greet(plants, "p0")
    assert held == plants.roster.signed
    assert 0 < welcome.ByteSize() < 500 < len(held) / 20
    assert greet(plants, "p0") == (pb.Welcome(takes_daily_keys=True), held)


def test_an_older_agent_or_one_with_an_unknown_file_gets_the_whole(plants):
    signed = plants.roster.signed
    whole = (pb.Welcome(signed_federation=signed, takes_daily_keys=True), signed)
    assert greet(plants, "p0", lambda hello: hello.ClearField("abilities")) == whole
    assert greet(plants, "p1", lambda hello: hello.ClearField("digest")) == whole


def test_a_patched_file_needs_the_authoritys_signature(plants):
    def alter(welcome):
        [piece] = [piece for piece in welcome.patch if b"12.0" in piece.added]
        piece.added = piece.added.replace(b"12.0", b"13.0")

    with pytest.raises(InputError, match="was altered"):
        greet(plants, "p0", on_welcome=alter)
