"""Agents that share a process take turns, and keep the order of their requests."""

import asyncio
from contextlib import closing

from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.channel import MemoryChannel
from sumcast_agent.egress.agent import Agent
from sumcast_agent.records import pending_runs
from tests.support.plants import HOUR, NOW, Plants, ask


def test_a_commit_does_not_overtake_a_base_forecast_that_waits_its_turn(tmp_path):
    plants = Plants(tmp_path)
    run = pb.Run(product="day-ahead", first=NOW, last=NOW)
    share = pb.Request(id=1, share=pb.Share(topic=plants.topic(), fit=NOW))
    commit = pb.Request(id=2, commit=pb.Commit(run=run, outcome=pb.OUTCOME_ESTIMATED))

    async def main():
        turns = asyncio.Semaphore(2)
        with closing(Agent(plants.nodes.plants["p0"], turns)) as agent:
            near, far = MemoryChannel.pair()
            attending = asyncio.create_task(agent.attend(far))
            async with turns, turns:
                for request in (share, commit):
                    await near.send(request.SerializeToString())
                for _ in range(10):
                    await asyncio.sleep(0)
            assert [pb.Reply.FromString(await near.receive()).id for _ in range(2)] == [1, 2]
            assert not pending_runs(agent.store, "day-ahead").overlapping()
            attending.cancel()

    asyncio.run(main())


def test_of_two_overlapping_requests_that_are_under_way_together_one_is_refused(tmp_path):
    """Both find the issue unclaimed, and then wait for the same fit."""
    plants = Plants(tmp_path)
    topics = [plants.topic(), plants.topic(last=NOW + 24 * HOUR, committee=plants.names[2:])]

    async def main():
        with closing(Agent(plants.nodes.plants["p4"])) as agent:
            asked = (ask(agent, share=pb.Share(topic=each, fit=NOW)) for each in topics)
            return await asyncio.gather(*asked)

    assert sorted(reply.refusal.rule for reply in asyncio.run(main())) == ["", "once-only"]
