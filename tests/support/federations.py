"""Small federations with bought forecasts, whose right answers a test can work out."""

from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
import pandas as pd
import tomli_w

from sumcast.core.grid import to_index
from sumcast_harness.simulation import simulate

FIRST_DAY = date(2024, 1, 1)


@dataclass
class MadeUp:
    """Hourly output and forecasts in MW, by node. Change them, then `write` or `run`."""

    capacities: dict
    groups: dict = field(default_factory=dict)
    history: int = 21
    days: int = 3
    seed: int = 0
    first_day: date = FIRST_DAY
    step: str = "1h"

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        end = self.first_day + timedelta(self.history + self.days + 2)
        self.times = pd.date_range(self.first_day, end, freq=self.step, tz="UTC", inclusive="left")
        rows = len(self.times)

        def wander(memory):
            shocks = pd.Series(rng.normal(size=rows + 20))
            smooth = shocks.ewm(alpha=1 - memory).mean().to_numpy()
            return smooth / np.sqrt((1 - memory) / (1 + memory))

        front, power, forecast = wander(0.9), {}, {}
        for k, (plant, capacity) in enumerate(self.capacities.items()):
            # The same front reaches the plants at different times, so neighbours help.
            wind = 0.4 + 0.3 * front[20 - k % 4 :][:rows] + 0.1 * wander(0.8)[20:]
            power[plant] = capacity * np.clip(wind, 0, 1)
            error = 0.04 * (1 + k % 3) * wander(0.5)[20:]
            forecast[plant] = capacity * np.clip(wind + error, 0, 1)
        self.members = {"total": list(self.capacities), **self.groups}
        for group, plants in self.members.items():
            capacity = sum(self.capacities[plant] for plant in plants)
            power[group] = sum(power[plant] for plant in plants)
            forecast[group] = power[group] + 0.05 * capacity * wander(0.5)[20:]
        self.power = pd.DataFrame(power, self.times)
        self.forecast = pd.DataFrame(forecast, self.times)
        self.start = self.first_day + timedelta(self.history)

    def write(self, folder, *, plants=None, plain=(), bought=True, **settings):
        """Write the files. `plants` adds keys to plants, and `plain` groups get no forecast."""
        folder.mkdir(parents=True, exist_ok=True)

        def source(table, node, kind):
            name = f"{kind}-{list(table).index(node)}.csv"
            column = table[node].rename("power_mw").rename_axis("time")
            column.to_csv(folder / name, date_format="%Y-%m-%dT%H:%MZ")
            return name

        def forecast(node):
            wanted = bought and node not in plain
            return {"forecast": source(self.forecast, node, "forecast")} if wanted else {}

        span = {"start": self.start, "end": self.start + timedelta(self.days)}
        # `wls` moves every plant from the first issue on, which gives a test more to see.
        table = {"resolution": self.step, "day_ahead": {"gate": "0h", "method": "wls"}, **settings}
        table = {key: value for key, value in table.items() if value is not None}
        table["backtest"] = span | settings.get("backtest", {})
        table["groups"] = {
            group: ({} if group == "total" else {"plants": members}) | forecast(group)
            for group, members in self.members.items()
        }
        table["plants"] = [
            {"id": plant, "kind": "wind", "capacity_mw": capacity}
            | {"power": source(self.power, plant, "power")}
            | forecast(plant)
            | (plants or {}).get(plant, {})
            for plant, capacity in self.capacities.items()
        ]
        path = folder / "federation.toml"
        path.write_text(tomli_w.dumps(table), encoding="utf-8")
        return path

    def run(self, folder, engine="inline", workers=None, **settings):
        """Write the files and simulate them."""
        return simulate(self.write(folder, **settings), folder / "out", engine, workers=workers)


def equal_plants(count, capacity=10.0):
    return {f"p{k}": capacity for k in range(count)}


def wide(backtest, column="forecast_mw", product="day-ahead"):
    """One column for each node, one row for each issue and time."""
    rows = backtest.forecasts[backtest.forecasts["product"] == product]
    table = rows.pivot(index=["issued", "time"], columns="node", values=column)
    return table.set_axis(
        pd.MultiIndex.from_arrays([to_index(table.index.get_level_values(k)) for k in (0, 1)])
    ).rename_axis(["issued", "time"])


def assert_adds_up(backtest):
    """Every node has every row, and groups equal the sums of their plants to 1e-9 of capacity."""
    tree = backtest.federation.hierarchy
    for product in backtest.federation.products:
        table = wide(backtest, product=product)
        assert set(table) == {*tree.plants, *tree.groups}
        assert np.isfinite(table.to_numpy()).all()
        for group, capacity in zip(tree.groups, tree.group_capacity, strict=True):
            plants = table[list(tree.members(group))].sum(axis=1)
            np.testing.assert_allclose(table[group], plants, rtol=0, atol=1e-9 * capacity)
