"""A live node's sources as they come, go and hang."""

import asyncio
import gc

import numpy as np
import pandas as pd
import pytest

from sumcast.config.federation import Federation
from sumcast.config.plant import Inputs
from sumcast.config.schedule import Schedule
from sumcast.core.errors import InputError
from sumcast.core.grid import DAY, HOUR
from sumcast.data.sources import poller
from sumcast.forecast.inputs import ForecastInputs
from sumcast.inputs import sources
from sumcast.inputs.notes import kept_notes
from sumcast.inputs.sources import DataFiles
from sumcast.models.site import Site
from sumcast.state.store import Store
from sumcast_agent.config import AgentConfig
from sumcast_agent.values.plant import Plant
from sumcast_coordinator.history.groups import Groups
from sumcast_coordinator.history.measured import History
from tests.support.fleets import wind_fleet
from tests.support.open_meteo import OpenMeteo
from tests.support.servers import Web
from tests.support.waiting import until

PLANTS = [
    {"id": f"p{k}", "kind": "wind", "capacity_mw": 10.0, "latitude": 50 + k // 2, "longitude": 8}
    for k in range(3)
]
FEDERATION = Federation.model_validate({"history": "40d", "day_ahead": {}, "plants": PLANTS})


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(poller, "FRESH", 0)
    # Only where a test says so does a loaded machine get to run out of patience.
    monkeypatch.setattr(poller, "GRACE", 60)
    monkeypatch.setattr(sources, "GRACE", 60)


@pytest.fixture
def web():
    with Web() as server:
        yield server


def files_in(folder, node="p0", **inputs):
    return DataFiles(node, Inputs(**inputs), Site("wind", 10), FEDERATION, folder, live=True)


def csv(values, first=0, step="1h"):
    times = pd.date_range("2024-01-01", periods=first + len(values), freq=step, tz="UTC")[first:]
    return pd.Series(values, times, name="power_mw").rename_axis("time").to_csv()


def power(files):
    return asyncio.run(files.current()).power.values.tolist()


def test_an_issue_gets_the_newest_rows_and_the_earlier_ones_are_kept(web, tmp_path):
    web.answer = lambda _: csv([1, 3, 5, 7, 2, 2], step="30min")
    files = files_in(tmp_path, power=web.url)
    assert power(files) == [2, 6, 2]
    # The window has moved into the middle of an hour, and a later value is corrected.
    web.answer = lambda _: csv([7, 4, 4, 9, 9], first=3, step="30min")
    assert power(files) == [2, 6, 4, 9]
    assert files.notes.current() == []

    asked = len(web.requests)
    asyncio.run(files.current(hurry=False))
    inputs = Inputs(power=web.url)
    looking = DataFiles(
        "p0", inputs, Site("wind", 10), FEDERATION, tmp_path, live=True, fetch=False
    )
    assert power(looking) == [2, 6, 4, 9]
    assert len(web.requests) == asked

    web.answer = lambda _: "Maintenance until noon\n"
    assert power(files) == [2, 6, 4, 9]
    assert "keeping the last good data" in files.notes.current()[0]
    web.answer = lambda _: (503, "")
    restarted = files_in(tmp_path, power=web.url)
    assert power(restarted) == [2, 6, 4, 9]
    assert "answered 503" in restarted.notes.current()[0]

    web.answer = lambda _: csv([1, 1], first=4)
    until(lambda: not restarted.notes.current())
    assert power(restarted) == [2, 6, 4, 9, 1, 1]


def test_a_vendors_runs_add_up_and_a_lifted_limit_goes(web, tmp_path):
    def serve(day):
        rows = [f"2024-01-0{day}T00:00Z,2024-01-05T0{h}:00Z,{day}" for h in range(3)]
        web.answer = lambda _: "\n".join(["issued,time,power_mw", *rows])

    serve(1)
    inputs = Inputs(forecast=web.url)
    site = Site("wind", 10)
    limits = inputs.forecast[0]
    files = DataFiles("p0", inputs, site, FEDERATION, tmp_path, live=True, availability=limits)
    until(lambda: len(files.read().drivers.bought.slots))
    serve(2)
    data = asyncio.run(files.current())
    assert data.drivers.bought.values.ravel().tolist() == [1, 1, 1, 2, 2, 2]
    assert data.availability.values.ravel().tolist() == [2, 2, 2]


def test_a_source_that_hangs_is_waited_for_once_at_most(web, tmp_path, monkeypatch):
    waits = []
    wait = sources.wait
    monkeypatch.setattr(sources, "wait", lambda *given: waits.append(wait(*given)))
    web.answer = lambda _: csv([1, 2])
    files = files_in(tmp_path / "running", power={"url": web.url, "timeout": "1h"})
    web.answer = lambda _: web.closing.wait() and None
    for module, name in ((poller, "GRACE"), (sources, "GRACE"), (sources, "FIRST_WAIT")):
        monkeypatch.setattr(module, name, 0.3)
    waits.clear()
    assert power(files) == [1, 2]
    until(lambda: not files._all[0].poller.hurry())
    assert power(files) == power(files) == [1, 2]
    assert len(waits) == 1

    started = files_in(tmp_path / "new", power={"url": web.url, "timeout": "1h"})
    assert power(started) == []
    assert "has not answered yet" in started.notes.current()[0]


def test_every_is_kept_to_and_fetching_ends_with_the_node(web, tmp_path):
    web.answer = lambda _: csv([1, 2])
    files = files_in(tmp_path, power={"url": web.url, "every": "1h"})
    assert power(files) == power(files) == [1, 2]
    assert len(web.requests) == 1
    thread = files_in(tmp_path / "b", power={"url": web.url, "every": "1s"})._all[0].poller
    gc.collect()
    until(lambda: not thread.is_alive())


def test_a_file_may_be_missing_at_the_start_but_not_wrong(tmp_path):
    path = tmp_path / "later/power.csv"
    files = files_in(tmp_path, power=path)
    assert power(files) == []
    assert "no such file" in files.notes.current()[0]
    path.parent.mkdir()
    path.write_text(csv([1, 2]))
    assert power(files) == [1, 2]
    assert files.notes.current() == []
    path.write_text(csv([1, 2]).replace("power_mw", "power"))
    assert power(files) == [1, 2]
    with pytest.raises(InputError, match="unit"):
        files_in(tmp_path, power=path)


def test_a_group_gets_weather_at_its_plants_from_its_first_measurement_on(tmp_path):
    with OpenMeteo() as service:
        times = pd.to_datetime([service.newest - k * HOUR for k in (24, 23)], unit="s", utc=True)
        pd.Series(1.0, times, name="power_mw").to_csv(path := tmp_path / "meter.csv")
        weather = {"open_meteo": "ecmwf_ifs", "url": service.url}
        files = files_in(tmp_path, "total", power=path, weather=weather)

        def counts():
            return [len(np.unique(runs.issued)) for runs in files.read().drivers.weather]

        until(lambda: counts() == [13, 13])
        assert len(service.asked) == 2 * 13
        assert {asked["latitude"] for asked in service.asked} == {"50.0", "51.0"}
        assert list(tmp_path.glob("sources/*/runs-*.csv"))
    with pytest.raises(InputError, match="gives weather, not power"):
        files_in(tmp_path, power=weather)


@pytest.mark.parametrize("node", ["p0", "total"])
def test_models_are_fitted_again_when_their_weather_turns_up(web, tmp_path, node):
    fleet = wind_fleet(0, history=30, days=2, count=1)
    fleet.power["p0"].rename("power_mw").to_csv(tmp_path / "power.csv")
    web.answer = lambda _: (503, "")
    inputs = {"power": tmp_path / "power.csv", "weather": web.url, "model": "rls"}
    at = int(fleet.day(0).timestamp())
    schedule = Schedule.of(FEDERATION, "day-ahead")
    batch = schedule.batch(*[int(schedule.issues(at, at + DAY)[0])] * 2)
    store = Store(tmp_path, sync=False)

    async def forecaster():
        """A function that gives the node's forecast by the models that are in use."""
        if node == "p0":
            config = AgentConfig(id="p0", coordinator="127.0.0.1:1", **inputs)
            plant = Plant(config, FEDERATION, store)

            async def parts():
                return await plant.fitted(at)
        else:
            history = History(store, FEDERATION)
            groups = Groups(FEDERATION, {node: Inputs(**inputs)}, history, store, live=True)
            pipelines = await groups.fit(at)

            async def parts():
                data = await groups.data(at, 0)
                return (await pipelines.current(data, None))[node], data[node]

        async def forecast():
            model, data = await parts()
            return model.issue(batch, ForecastInputs(data)).rows

        return forecast

    async def main():
        forecast = await forecaster()
        assert np.isfinite((await forecast()).alone).all()
        async with asyncio.timeout(60):
            while "the weather source is down; there is no data yet" not in str(kept_notes(store)):
                await asyncio.sleep(0.02)
        web.answer = lambda _: fleet.weather["p0"].to_csv()
        async with asyncio.timeout(60):
            # The status follows the source with no issue to prompt it.
            while kept_notes(store):
                await asyncio.sleep(0.02)
            restarted = await (await forecaster())()
            while not np.array_equal((await forecast()).alone, restarted.alone):
                await asyncio.sleep(0.05)
        assert not restarted.fallback.any()

    asyncio.run(main())
    store.close()
