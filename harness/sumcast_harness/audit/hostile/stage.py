"""Real agents in fresh folders, spoken to over channels in memory."""

import shutil
from contextlib import ExitStack, closing
from pathlib import Path

from sumcast.config.federation import Federation
from sumcast.enrolment.authority import Authority
from sumcast.protocol.kinds import Kind
from sumcast.system.service import first_to_end
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.channel import MemoryChannel
from sumcast_agent.egress.agent import Agent
from sumcast_agent.records import SharedForecast, shared_forecasts
from sumcast_harness.nodes import Nodes


class Stage:
    """One strategy's federation. Claims are once-only, so no two strategies can share one."""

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
