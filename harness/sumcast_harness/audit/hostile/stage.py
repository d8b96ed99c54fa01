"""The two sides of a hostile play: the honest agents, and the colluders' keys."""

import os
import shutil
from collections.abc import Collection, Mapping
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from sumcast.config.federation import Federation
from sumcast.core.arrays import Floats, Ints
from sumcast.core.refusals import RefusedError
from sumcast.enrolment.authority import Authority
from sumcast.enrolment.held import roster_in_use
from sumcast.protocol import exchange
from sumcast.protocol.kinds import Kind
from sumcast.protocol.teams import teams_of
from sumcast.protocol.topic import Topic
from sumcast.system.service import first_to_end
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.channel import MemoryChannel
from sumcast_agent.egress.agent import Agent
from sumcast_agent.egress.committee import Member
from sumcast_agent.egress.once import Cells, Claims
from sumcast_agent.records import SharedForecast, shared_forecasts
from sumcast_harness.nodes import Nodes


class LocalAgents:
    """Real agents for one play. They share each time only once, so every play needs fresh ones."""

    def __init__(self, enrolled: Nodes, folder: Path):
        """An agent starts when it is first asked, from a copy of its folder among `enrolled`."""
        self._enrolled = enrolled
        self._nodes = Nodes(enrolled.federation, folder)
        self._agents: dict[str, Agent] = {}
        self._opened = ExitStack()
        self.refusals: set[str] = set()
        """The rules by which any agent refused."""

    def close(self) -> None:
        """Release the agents' folders."""
        self._opened.close()

    async def ask(self, plant: str, request: pb.Request) -> pb.Reply:
        """Send one request, and wait for the reply."""
        near, far = MemoryChannel.pair()
        await near.send(request.SerializeToString())
        message = await first_to_end(self._agent(plant).attend(far), near.receive())
        reply = pb.Reply.FromString(message or b"")
        if reply.HasField("refusal"):
            self.refusals.add(reply.refusal.rule)
        return reply

    async def sign_anew(self, federation: Federation) -> None:
        """Have the honest authority sign another file, and pass it to the agents that run."""
        shutil.copytree(self._enrolled.authority, self._nodes.authority)
        welcome = pb.Welcome(signed_federation=Authority(self._nodes.authority).sign(federation))
        for agent in self._agents.values():
            near, far = MemoryChannel.pair()
            await near.send(pb.Request(welcome=welcome).SerializeToString())
            await agent.greet(far)

    def shared_bases(self, plant: str, product: str) -> list[SharedForecast]:
        """What a plant put into sums of base forecasts. Only scoring may look."""
        return shared_forecasts(self._agent(plant).store, Kind.BASE, product).overlapping()

    def _agent(self, plant: str) -> Agent:
        if plant not in self._agents:
            folder = shutil.copytree(self._enrolled.plants[plant], self._nodes.plants[plant])
            self._agents[plant] = self._opened.enter_context(closing(Agent(folder)))
        return self._agents[plant]


class Colluders:
    """The only keys that a strategy can use."""

    def __init__(self, enrolled: Nodes, plants: Collection[str]):
        roster = roster_in_use(enrolled.coordinator)
        self._teams = teams_of(roster)
        self.sealers = {plant: enrolled.sealer(plant, roster) for plant in plants}

    def __contains__(self, plant: str) -> bool:
        return plant in self.sealers

    def share(
        self, topic: Topic, plant: str, request: pb.Share, values: Floats | None = None
    ) -> pb.Shares:
        """Shares that count towards every quorum. Zeros leave nothing to subtract afterwards."""
        if values is None:
            rows = (len(topic.slots), topic.series_of(plant)) if topic.rules.multiplied else None
            values = np.zeros(rows or topic.shape)
        helps = range(len(topic.message.plants))
        conditions = pb.Conditions(terms=topic.terms(request), helps=helps)
        return exchange.share(topic, plant, values, conditions, self.sealers[plant], os.urandom(32))

    def confirm(self, topic: Topic, member: str, request: pb.Combine) -> Mapping[str, bytes]:
        """Tags for any set of senders that an honest member could accept, however many sets."""
        try:
            careless = Member(member, _NoClaims(), self.sealers[member], self._teams)
            return careless.confirm(topic, request).tags
        except RefusedError:
            return {}

    def combine(self, topic: Topic, member: str, request: pb.Combine) -> Ints:
        """A member's share of the result, with no check at all."""
        sealer = self.sealers[member]
        shares = exchange.unseal(topic, request.parcels, sealer)
        if topic.rules.multiplied:
            return exchange.multiply(topic, member, shares, sealer)
        return exchange.add(topic, list(shares.values()))


class _NoClaims(Claims):
    """A member's records that keep nothing."""

    def __init__(self) -> None:
        pass

    def answer_once(self, topic: Topic, cells: Cells, shares: Mapping[str, bytes]) -> None:
        pass
