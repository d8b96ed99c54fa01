"""Ways to run a simulation's agents. Each serves until cancelled, and leaves nothing running."""

import asyncio
import os
import sys
from collections.abc import AsyncIterator, Callable, Coroutine, Sequence
from contextlib import ExitStack, asynccontextmanager, closing, suppress
from pathlib import Path
from typing import Any

from sumcast.core.errors import InputError
from sumcast.system.service import SUPERVISED, first_to_end
from sumcast.wire.channel import Channel, MemoryChannel
from sumcast_agent.egress.agent import Agent
from sumcast_coordinator.coordinator import Coordinator
from sumcast_coordinator.transport.server import Server
from sumcast_harness.nodes import Nodes

Engine = Callable[[Coordinator, Nodes], Coroutine[Any, Any, None]]
Tap = Callable[[str, Channel], Channel]
"""Wraps the coordinator's end of a plant's channel, to watch what passes."""

LOG_FILE = "node.log"
_MOST_CRASHES = 3
"""How often a process of agents may fail by itself before the backtest gives up."""
_MOST_KILLS = 100
"""How often it is started in all. A kill from outside is no fault of its own, so this is high."""


async def inline(coordinator: Coordinator, nodes: Nodes, tap: Tap | None = None) -> None:
    """The same protocol in this process, without sockets."""

    async def converse(agent: Agent, channel: Channel) -> None:
        await agent.greet(channel)
        await agent.attend(channel)

    point_agents_at(nodes, coordinator.config.listen)
    with ExitStack() as opened:
        agents = [opened.enter_context(closing(Agent(path))) for path in nodes.plants.values()]
        jobs = []
        for plant, agent in zip(nodes.plants, agents, strict=True):
            near, far = MemoryChannel.pair()
            jobs += [
                coordinator.attend(plant, tap(plant, near) if tap else near),
                converse(agent, far),
            ]
        await first_to_end(*jobs)


async def processes(coordinator: Coordinator, nodes: Nodes, workers: int | None = None) -> None:
    """`sumcast agent run` for each plant, or for each of `workers` packs, over gRPC on loopback."""
    async with listening(coordinator) as address:
        point_agents_at(nodes, address)
        await first_to_end(*map(supervise, nodes.packs(workers or len(nodes.plants))))


@asynccontextmanager
async def listening(coordinator: Coordinator) -> AsyncIterator[str]:
    """Serve plants over gRPC, and give the address."""
    server = Server(coordinator)
    try:
        yield await server.start()
    finally:
        await server.stop()


def point_agents_at(nodes: Nodes, address: str) -> None:
    """Write the agents' settings for a backtest, whose noise must be repeatable."""
    nodes.configure_agents(address, backtest_seed=nodes.federation.backtest.seed)


async def supervise(folders: Sequence[Path]) -> None:
    """Keep one process of agents running."""
    log = folders[0] / LOG_FILE
    crashes = 0
    for _ in range(_MOST_KILLS):
        code = await _run_once(folders, log)
        # Status 2 is bad input, which another start would not cure.
        if code == 2:
            raise InputError(log.read_text(errors="replace").rpartition("\nerror: ")[2].strip())
        crashes += code > 0  # A negative status is a signal from outside, and no fault of its own.
        if crashes == _MOST_CRASHES:
            break
    raise InputError(f"{log}: this agent keeps stopping. The log says why.")


async def _run_once(folders: Sequence[Path], log: Path) -> int:
    with log.open("ab", buffering=0) as output:
        output.write(b"\n")
        # The agent stops when this pipe closes, so it ends even if the harness is killed.
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "sumcast", "agent", "run", *map(str, folders)),
            stdin=asyncio.subprocess.PIPE,
            stdout=output,
            stderr=output,
            env=os.environ | {SUPERVISED: "1"},
            start_new_session=True,
        )
    try:
        return await process.wait()
    finally:
        # Whatever an agent has acknowledged is stored, so there is nothing to wait for.
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
