"""Run the agents of one or more folders in this process."""

import asyncio
from collections.abc import Coroutine, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from sumcast.delivery.courier import couriers
from sumcast.monitoring.observed import record_version
from sumcast.state.store import writing_to
from sumcast.system.process import favour_memory
from sumcast.system.service import first_to_end
from sumcast_agent.egress.agent import Agent
from sumcast_agent.scheduler import Scheduler
from sumcast_agent.transport.connection import stay_connected
from sumcast_agent.transport.link import Link
from sumcast_agent.transport.watch import rotate_keys, warn_daily, watch_data

_AT_FULL_PACE = 200
"""With more agents than this in one process, they take turns to share, and look at the clock and
their files less often. That keeps the process's memory and idle work from growing with them."""


async def run_agents(folders: Sequence[Path]) -> None:
    """Serve until cancelled."""
    with ExitStack() as opened:
        agents = []
        deliveries = []
        turns = asyncio.Semaphore(_AT_FULL_PACE)
        for folder in folders:
            with writing_to(folder):
                agent = opened.enter_context(closing(Agent(folder, turns)))
                record_version(agent.store)
                config = agent.config
                deliveries += couriers(agent.store, config.id, config.deliver, agent.note_delivery)
            agents.append(agent)
            await asyncio.sleep(0)  # Let a signal in.
        if all(agent.config.live for agent in agents):
            favour_memory()
        ease = max(len(agents) / _AT_FULL_PACE, 1)
        jobs = [job for agent in agents for job in _jobs(agent, ease)]
        await first_to_end(*jobs, *(courier.serve() for courier in deliveries))


def _jobs(agent: Agent, ease: float) -> list[Coroutine[Any, Any, None]]:
    link = Link(agent.store)
    jobs = [warn_daily(agent), stay_connected(agent, link, ease)]
    if agent.config.live:
        jobs += [Scheduler(agent, link, ease).serve(), watch_data(agent, ease), rotate_keys(agent)]
    return jobs
