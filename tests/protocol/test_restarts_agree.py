"""A node that has been running and one that has just started make the same forecast and band.

Both read the same files and the same store. Meanwhile data is appended, corrected, delivered late
and deleted, at random: before the fit and after it, in the power, the weather, the limits and the
signals.
"""

import asyncio
import os
from contextlib import closing
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sumcast.config.federation import Federation
from sumcast.config.plant import Inputs
from sumcast.config.schedule import Schedule
from sumcast.core.grid import DAY, HOUR
from sumcast.forecast.pipeline import Pipeline
from sumcast.forecast.regression import Regression
from sumcast.state.store import Store
from sumcast_agent.config import AgentConfig
from sumcast_agent.values.draft import draft
from sumcast_agent.values.plant import Plant
from sumcast_agent.values.result import forecast_alone
from sumcast_coordinator.history.groups import Groups
from sumcast_coordinator.history.measured import History
from sumcast_coordinator.history.past_errors import PastForecasts, remember
from sumcast_coordinator.history.track_record import Archive, TrackRecord
from tests.support.fleets import CAPACITY, pv_fleet, wind_fleet

HORIZONS = 3
PRODUCTS = ("day-ahead", "intraday")
_STAMPS = count(1)


class World:
    """One site's files as they stand at `now`, and the store of the node that reads them."""

    def __init__(self, folder, kind, seed, *, dated, **settings):
        fleet = {"wind": wind_fleet, "pv": pv_fleet}[kind](seed, history=25, days=22, count=1)
        self.rng = np.random.default_rng(seed)
        self.folder = folder
        self.store = Store(folder, sync=False)
        self.dated = dated
        self.true_power, self.true_weather = fleet.power["p0"], fleet.weather["p0"]
        self.power, self.weather = self.true_power.copy(), self.true_weather.copy()
        self.limits = [(fleet.times[0], fleet.times[1], CAPACITY)]
        self.fit = self.now = int(fleet.day(0).timestamp()) + 5 * HOUR
        self.lateness = 0
        plants = [{"id": f"p{k}", "kind": kind, "capacity_mw": CAPACITY} for k in range(3)]
        products = {"day_ahead": {}, "intraday": {"horizons": HORIZONS}}
        self.federation = Federation.model_validate(
            {"timezone": "Europe/Berlin", **products, "plants": plants, **settings}
        )
        self.files = {name: f"{folder}/{name}.csv" for name in ("power", "weather", "availability")}
        self._written = {}
        self.write()

    def span(self, ahead=0):
        """From hours to a week, mostly of late, and at times long before the fit."""
        back = self.rng.choice([6, 48, 24 * 20]) * self.rng.random()
        end = pd.Timestamp(self.now + int(ahead - back) * HOUR, unit="s", tz="UTC")
        return slice(end - pd.Timedelta(hours=self.rng.choice([2, 30, 24 * 7])), end)

    def change(self):
        """Let time pass, and do one thing to the past."""
        self.now += int(self.rng.choice([0, 1, 1, 2, 20, 50])) * HOUR
        self.lateness = int(self.rng.choice([0, 0, 0, 1, 30]))
        power, weather = self.span(), self.span(ahead=24)
        match self.rng.integers(9):
            case 0:
                self.power.loc[power] *= 0.5
            case 1:
                self.power.loc[power] = 0.0
            case 2:
                self.power.loc[power] = np.nan
            case 3:
                self.power = self.true_power.copy()
            case 4:
                self.weather.loc[weather] = np.nan
            case 5:
                self.weather.loc[weather] *= 1.2
            case 6:
                self.weather = self.true_weather.copy()
            case 7:
                self.limits.append((power.start, power.stop, 0.2 * CAPACITY))
        self.write()

    def write(self):
        now = pd.Timestamp(self.now, unit="s", tz="UTC")
        power = self.power.loc[: now - pd.Timedelta(hours=1 + self.lateness)].dropna()
        weather = self.weather.loc[: now + pd.Timedelta(days=3)].dropna().round(3).reset_index()
        if self.dated:
            weather["issued"] = weather["time"].dt.floor("D") - pd.Timedelta(days=2)
            weather = weather[weather["issued"] <= now]
        limits = pd.DataFrame(self.limits[-1:], columns=["from", "to", "available_mw"])
        tables = (power.rename("power_mw").round(4).reset_index(), weather, limits)
        for path, table in zip(map(Path, self.files.values()), tables, strict=True):
            text = table.to_csv(index=False, date_format="%Y-%m-%dT%H:%MZ")
            if self._written.get(path) != text:
                self._written[path] = text
                path.write_text(text)
                os.utime(path, (stamp := next(_STAMPS), stamp))

    def batch(self, product):
        schedule = Schedule.of(self.federation, product)
        at = max(schedule.latest(self.now), schedule.following(self.fit - 1))
        return schedule.batch(at, at)


class PlantNode:
    def __init__(self, world):
        config = AgentConfig(id="p0", coordinator="127.0.0.1:1", backtest_seed=0, **world.files)
        self.world = world
        self.plant = Plant(config, world.federation, world.store)

    def follow(self):
        """Receive signals that know a little of the truth, now and then for the past too."""
        world = self.world
        truth = world.true_power / CAPACITY
        for product, ahead, width in (("intraday", 0, HORIZONS), ("day-ahead", 36, 1)):
            if world.rng.random() < 0.8:
                hours = int(world.rng.choice([1, 1, 40, 400])) + ahead
                known = truth.loc[: pd.Timestamp(world.now + ahead * HOUR, unit="s", tz="UTC")]
                signal = 0.3 * known.diff(6).to_numpy()[-hours:, None]
                signal = signal + world.rng.normal(0, 0.02, (hours, width))
                first = world.now // HOUR + ahead + 1 - hours
                fit = world.fit - int(world.rng.choice([0, 0, DAY]))
                self.plant.signals.keep(product, first, signal, fit, replace=True)

    async def forecast(self, product):
        made = await draft(self.plant, self.world.batch(product), self.world.fit)
        rows = (await forecast_alone(made)).forecasts
        return np.column_stack([rows.base[0], rows.forecast[0], rows.quantiles[0]])


class GroupNode:
    """The total. Its output is the sum of its plants', unless it has a meter."""

    metered = False

    def __init__(self, world):
        files = {name: world.files[name] for name in ["weather"] + ["power"] * self.metered}
        self.world = world
        self.history = History(world.store, world.federation)
        inputs = {"total": Inputs(**files)}
        self.groups = Groups(world.federation, inputs, self.history, world.store, live=False)
        self.archive = Archive(world.store, world.federation)
        self.fitted = None

    def follow(self):
        world = self.world
        start = int(world.power.index[0].timestamp()) // HOUR
        output = world.power.to_numpy()[: world.now // HOUR - start].copy() / CAPACITY
        output[len(output) - world.lateness :] = np.nan
        self.history.add(start, np.full(len(output), 3.0), {"group/total": output})

    async def forecast(self, product):
        world = self.world
        batch = world.batch(product)
        self.fitted = self.fitted or await self.groups.fit(world.fit)
        data = await self.groups.data(world.fit, batch.last // HOUR)
        pipelines = await self.fitted.current(data, None)
        own = await self.groups.base(batch, pipelines, data)
        sums = 0.9 * own.mw
        parts = (sums, own.mw - sums, own.mw, own.fallback, own.inflation)
        rows = PastForecasts(batch.issued, batch.slots, batch.ahead, *parts)
        record = TrackRecord(world.federation, batch, self.archive.before(batch), own.actual)
        made = np.column_stack([own.mw, record.merits(rows), record.quantiles(rows, pipelines)[0]])
        remember(world.store, world.federation, batch, world.fit, rows, sums)
        return made


class MeteredGroupNode(GroupNode):
    metered = True


async def assert_same_as_a_restart(running):
    fresh = type(running)(running.world)
    for product in PRODUCTS:
        found = await running.forecast(product)
        np.testing.assert_allclose(found, await fresh.forecast(product), rtol=0, atol=1e-7)
        assert np.isfinite(found).all()


CASES = [
    (PlantNode, "wind", False, {}),
    (PlantNode, "pv", True, {"day_ahead": {"gate": ["14h", "2h"]}}),
    (GroupNode, "wind", True, {}),
    (MeteredGroupNode, "pv", False, {}),
]


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 10))]
)
@pytest.mark.parametrize(("node", "kind", "dated", "settings"), CASES)
def test_after_any_changes_to_the_data(tmp_path, node, kind, dated, settings, seed):
    world = World(tmp_path, kind, seed, dated=dated, **settings)

    async def main():
        running = node(world)
        for _ in range(14):
            running.follow()
            await assert_same_as_a_restart(running)
            world.change()

    with closing(world.store):
        asyncio.run(main())


@pytest.mark.parametrize("days_after_the_fit", [2, 9])
def test_after_a_meter_that_read_half_for_a_week_is_corrected(tmp_path, days_after_the_fit):
    world = World(tmp_path, "wind", 1, dated=False)
    world.now += days_after_the_fit * DAY
    world.power.loc[pd.Timestamp(world.now - 7 * DAY, unit="s", tz="UTC") :] *= 0.5
    world.write()

    async def main():
        running = PlantNode(world)
        misled = await running.forecast("day-ahead")
        await running.forecast("intraday")
        world.power = world.true_power
        world.write()
        await assert_same_as_a_restart(running)
        return misled, await running.forecast("day-ahead")

    with closing(world.store):
        misled, corrected = asyncio.run(main())
    assert misled[:, 0].sum() < 0.9 * corrected[:, 0].sum()


@pytest.mark.parametrize("node", [PlantNode, GroupNode])
def test_data_that_is_only_appended_is_not_learnt_again(tmp_path, monkeypatch, node):
    world = World(tmp_path, "wind", 2, dated=True)
    running = node(world)
    learnt = []

    def spy(regression, start, issues, *rest, run=Regression._run):
        learnt.append(issues[-1] - start)
        return run(regression, start, issues, *rest)

    async def issue():
        if node is GroupNode:
            running.follow()
        for product in PRODUCTS:
            await running.forecast(product)

    async def main():
        await issue()
        monkeypatch.setattr(Pipeline, "fit", None)
        monkeypatch.setattr(Regression, "_run", spy)
        for _ in range(26):
            world.now += HOUR
            world.write()
            await issue()

    with closing(world.store):
        asyncio.run(main())
    assert learnt == [1] * 26
