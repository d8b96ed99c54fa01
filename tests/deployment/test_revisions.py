"""An issue that a coordinator made before any plant was back."""

import asyncio
import json
import tomllib
from contextlib import closing
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest
import tomli_w

from sumcast.config.federation import load_federation
from sumcast.config.schedule import Schedule
from sumcast.system.service import first_to_end
from sumcast.wire.channel import MemoryChannel
from sumcast_agent.egress.agent import Agent
from sumcast_coordinator.coordinator import Coordinator
from sumcast_coordinator.transport.switchboard import Deadline
from sumcast_harness.nodes import Nodes
from tests.support.deployment import COORDINATOR, DAY_AHEAD, Deployment, read_rows, small_federation
from tests.support.federations import MadeUp, equal_plants
from tests.support.plants import START


@pytest.mark.parametrize("guarded", [pytest.param(False, marks=pytest.mark.slow), True])
def test_it_is_replaced_when_the_plants_return_and_stays_readable(tmp_path, guarded):
    path = small_federation(tmp_path / "data")
    table = tomllib.loads(path.read_text()) | {"guarded": guarded}
    table["day_ahead"]["scenarios"] = 3
    path.write_text(tomli_w.dumps(table))
    with Deployment.init(path, tmp_path / "nodes", deadline="2s") as nodes:

        def get(route):
            url = f"http://{nodes.settings(COORDINATOR)['http']}/v1/{route}"
            with build_opener(ProxyHandler({})).open(url, timeout=60) as answer:
                return answer.read().decode()

        nodes.start_coordinator()
        first = nodes.issue("day-ahead", DAY_AHEAD)
        assert {row["status"] for row in first} == {"estimated"}
        assert nodes.issue("day-ahead", DAY_AHEAD) == first

        nodes.stop(COORDINATOR)
        nodes.configure(COORDINATOR, deadline="1h")
        nodes.start_coordinator()
        nodes.start_agents()
        nodes.wait(lambda: nodes.logged(COORDINATOR, "published", revision=1), "the revision")
        revised = nodes.issue("day-ahead", DAY_AHEAD)
        assert {row["status"] for row in revised} == {"ok"}
        own = [
            nodes.wait(lambda plant=plant: nodes.forecasts(plant, "day-ahead", DAY_AHEAD))
            for plant in nodes.plants
        ]
        total = [row["forecast_mw"] for row in revised if row["node"] == "total"]
        assert [sum(row["forecast_mw"] for row in hour) for hour in zip(*own, strict=True)] == (
            pytest.approx(total)
        )

        assert [run["revision"] for run in json.loads(get("runs"))] == [1]
        route = f"forecasts.csv?issued={DAY_AHEAD}"
        assert read_rows(get(route)) == read_rows(get(f"{route}&revision=1")) == revised
        assert read_rows(get(f"{route}&revision=0")) == first
        with pytest.raises(HTTPError, match="404"):
            get(f"{route}&revision=2")

        assert len(json.loads(get("scenarios?group=total"))) == 3 * len(total)
        beside = nodes.folder(nodes.plants[0]) / "scenarios.csv"
        nodes.wait(lambda: beside.exists() and DAY_AHEAD in beside.read_text(), "the scenarios")
        assert len(read_rows(beside.read_text())) == 3 * len(total)


def test_a_plant_that_returns_is_told_of_the_issue_that_it_missed(tmp_path):
    nodes = Nodes(
        load_federation(MadeUp(equal_plants(3), history=2).write(tmp_path)), tmp_path / "n"
    )
    nodes.enrol()
    nodes.configure_coordinator(schedule=False)
    nodes.configure_agents("127.0.0.1:1")
    at = START + 2 * 86400

    async def miss_and_return(coordinator, agent):
        await coordinator.run(Schedule.of(nodes.federation, "day-ahead").batch(at, at), Deadline(1))
        near, far = MemoryChannel.pair()

        async def converse():
            await agent.greet(far)
            await agent.attend(far)

        async def told():
            while not agent.told:
                await asyncio.sleep(0.01)

        await asyncio.wait_for(first_to_end(coordinator.attend("p0", near), converse(), told()), 60)

    with (
        closing(Coordinator(nodes.coordinator)) as hub,
        closing(Agent(nodes.plants["p0"])) as agent,
    ):
        asyncio.run(miss_and_return(hub, agent))
        assert agent.told == {"day-ahead": at}
