"""Accuracy and cost of the base models on real data: `python -m benchmarks.models [CASE ...]`.

The cases are wind, solar, macleish and cost, and `catalogue` (slow) for every named model.
"""

import os
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sumcast.config.federation import load_federation
from sumcast.core.arrays import Floats, Ints
from sumcast.core.grid import DAY, HOUR, Grid
from sumcast.core.series import Series
from sumcast.data.load import load_power, load_weather
from sumcast.models import SVR, ErrorQuantiles, Lasso, SingleIndex
from sumcast.models.forecaster import Drivers, Forecaster
from sumcast.models.persistence import PERSISTENCE
from sumcast.models.site import Site

GRID = Grid(HOUR)
LEVELS = np.arange(1, 100) / 100
MONTH, YEAR = 30 * 24, 365 * 24


@dataclass(frozen=True)
class Node:
    site: Site
    power: Series
    drivers: Drivers


def show(case: str, value: float, baseline: str = "", target: str = "") -> None:
    print(f"{case:<56}{value:>9.4g}   {baseline:<28}{target}", flush=True)


def load(folder: Path, name: str) -> list[Node]:
    """The plants of a GEFCom2014 set, then their total."""
    nodes = [
        Node(
            Site(plant.kind, plant.capacity_mw),
            load_power(plant.power, GRID),
            Drivers(tuple(load_weather(source, GRID) for source in plant.weather)),
        )
        for plant in load_federation(folder / f"gefcom2014-{name}" / "day-ahead.toml").plants
        if plant.power is not None
    ]
    slots = nodes[0].power.slots
    total = Node(
        Site(nodes[0].site.kind, sum(node.site.capacity_mw for node in nodes)),
        Series(int(slots[0]), np.sum([node.power.at(slots) for node in nodes], axis=0)),
        Drivers(tuple(runs for node in nodes for runs in node.drivers.weather)),
    )
    return [*nodes, total]


def midnight(slots: Ints) -> Ints:
    return slots // 24 * DAY


def fitted(node: Node, model: str | None, start: int, stop: int) -> Forecaster:
    forecaster, history = Forecaster(node.site, GRID, model, {}), node.power.between(start, stop)
    forecaster.fit(history, node.drivers, midnight(history.slots))
    return forecaster


def periods(node: Node, length: int) -> Iterator[Ints]:
    """The slots between refits, over the last year."""
    for start in range(node.power.stop - YEAR, node.power.stop, length):
        yield np.arange(start, min(start + length, node.power.stop))


def forecast(node: Node, forecaster: Forecaster, slots: Ints) -> Floats:
    return forecaster.predict(slots, midnight(slots), node.drivers, node.power).mw


def backtest(nodes: list[Node], slots: Ints) -> tuple[Floats, Floats, Floats]:
    """Per-unit base forecasts and WLS forecasts (nodes, slots), and the latter's quantiles."""
    capacity = np.array([[node.site.capacity_mw] for node in nodes])
    pv = nodes[0].site.kind == "pv"
    models = [fitted(node, None, int(slots[0]) - 2 * YEAR, int(slots[0])) for node in nodes]
    past = [model.held_out() for model in models]
    history = past[0].slots
    actual = np.array([node.power.at(history) for node in nodes])
    squares = (actual - [each.values for each in past]) ** 2
    hours = 24 if pv else 1
    by_hour = [np.nanmean(squares[:, history % hours == hour], axis=1) for hour in range(hours)]
    variance = np.array(by_hour).T[:, slots % hours] + 1e-8

    base = np.array([forecast(*pair, slots) for pair in zip(nodes, models, strict=True)])
    moved = base + variance * (base[-1] - base[:-1].sum(axis=0)) / variance.sum(axis=0)
    moved = np.clip(moved, 0, capacity) * [~model.night(slots) for model in models]
    moved[-1] = moved[:-1].sum(axis=0)

    quantiles = []
    for at, (model, size) in enumerate(zip(models, capacity, strict=True)):
        then, now = (model.clear_sky(each) / size if pv else None for each in (history, slots))
        errors = ErrorQuantiles(LEVELS.tolist())
        errors.fit(past[at].values / size, actual[at] / size, history % hours, then)
        quantiles.append(errors.predict(moved[at] / size, slots % hours, now))
    return base / capacity, moved / capacity, np.array(quantiles)


def accuracy(folder: Path, name: str) -> None:
    nodes = load(folder, name)
    parts = [backtest(nodes, slots) for slots in periods(nodes[0], MONTH)]
    base, reconciled, quantiles = (np.concatenate(p, axis=1) for p in zip(*parts, strict=True))
    slots = nodes[0].power.slots[-YEAR:]
    actual = np.array([node.power.at(slots) / node.site.capacity_mw for node in nodes])
    before, after = (100 * np.nanmean((f - actual) ** 2, axis=1) ** 0.5 for f in (base, reconciled))
    miss = actual[..., None] - quantiles
    pinball = np.nanmean(np.maximum(LEVELS * miss, (LEVELS - 1) * miss), axis=(1, 2))
    # By day means that the site was forecast to produce, which does not depend on the outcome.
    counted = np.isfinite(actual) & ((base > 0.005) | (name == "wind"))
    inside = (miss[..., 9] >= 0) & (miss[..., 89] <= 0)
    coverage = 100 * (inside & counted).sum(axis=1) / counted.sum(axis=1)
    limits = (15.7, 7.15) if name == "wind" else (7.9, 6.15)
    for who, rows, limit in (("plants", slice(-1), limits[0]), ("total", -1, limits[1])):
        alone = f"base {before[rows].mean():.2f}"
        show(f"{name}, {who}: nRMSE after WLS, %", after[rows].mean(), alone, f"≤ {limit}")
        show(f"{name}, {who}: 10-90% coverage", coverage[rows].mean(), "nominal 80", "76 to 84")
    best = ("GEFCom2014's best 0.01213", "≤ 0.0135") if name == "solar" else ()
    show(f"{name}, plants: pinball, 99 quantiles", pinball[:-1].mean(), *best)


def catalogue(folder: Path) -> None:
    """Every named model, fitted once on all that precedes the last year."""
    models = ("svr", "rls", "lasso", "single-index", "boosted-trees", "auto", *PERSISTENCE)
    for name in ("wind", "solar"):
        plants = load(folder, name)[:-1]
        slots = next(periods(plants[0], YEAR))
        for model in models:
            errors = [
                forecast(node, fitted(node, model, 0, int(slots[0])), slots) - node.power.at(slots)
                for node in plants
            ]
            nrmse = 100 * np.nanmean(np.square(errors), axis=1) ** 0.5
            show(f"{name}, plants: nRMSE of {model}, %", nrmse.mean())


def macleish(folder: Path) -> None:
    table = pd.read_csv(folder / "macleish-daily.csv", index_col="date")
    y = table.pop("solar_intensity").to_numpy()
    X = table.to_numpy()
    naive = f"persistence {np.mean((y[30:] - y[29:-1]) ** 2) ** 0.5:.1f}"
    for name, model, target in (
        ("single-index", SingleIndex(), "≤ 52"),
        ("single-index along a path", SingleIndex("path"), ""),
        ("lasso", Lasso(), ""),
        ("svr", SVR(), ""),
    ):
        days = range(30, len(y))
        said = [model.fit(X[d - 30 : d], y[d - 30 : d]).predict(X[[d]])[0] for d in days]
        show(f"MacLeish: RMSE of {name}, W/m²", np.mean((said - y[30:]) ** 2) ** 0.5, naive, target)


def cost(folder: Path) -> None:
    wind, solar = load(folder, "wind"), load(folder, "solar")
    for name, node, model, days, target in (
        ("wind", wind[0], None, 30, "≤ 0.04"),
        ("wind", wind[0], None, 730, "≤ 0.8"),
        ("wind, 10 files", wind[-1], None, 730, "≤ 2"),
        ("wind, single-index", wind[0], "single-index", 365, ""),
        ("PV", solar[0], None, 30, "≤ 0.08"),
        ("PV", solar[0], None, 120, "≤ 1"),
        ("PV", solar[0], None, 730, "≤ 5"),
    ):
        seconds = []
        for _ in range(2):  # the first pays for imports
            began = time.process_time()
            fitted(node, model, node.power.stop - 24 * days, node.power.stop).held_out()
            seconds.append(time.process_time() - began)
        show(f"{name}, {days} days: fit and held-out, CPU s", seconds[-1], target=target)
    random = np.random.default_rng(0)
    for rows, ahead, target in ((700, 24, "≤ 0.005"), (25_000, 4320, "≤ 0.1")):
        said, actual, horizon = random.random(rows), random.random(rows), np.arange(rows) % 6
        began = time.process_time()
        ErrorQuantiles(LEVELS.tolist()).fit(said, actual, horizon).predict(
            said[:ahead], horizon[:ahead]
        )
        show(f"99 quantiles from {rows} errors, CPU s", time.process_time() - began, target=target)


def main() -> None:
    if "SUMCAST_DATA" not in os.environ:
        print("Skipped: set SUMCAST_DATA to the folder of the GEFCom2014 and MacLeish data.")
        return
    folder = Path(os.environ["SUMCAST_DATA"])
    cases = {
        "wind": lambda folder: accuracy(folder, "wind"),
        "solar": lambda folder: accuracy(folder, "solar"),
        "macleish": macleish,
        "cost": cost,
        "catalogue": catalogue,
    }
    chosen = sys.argv[1:] or ["wind", "solar", "macleish", "cost"]
    if unknown := set(chosen) - set(cases):
        sys.exit(f"There is no case {min(unknown)!r}. Use any of {', '.join(cases)}.")
    print(f"{'case':<56}{'measured':>9}   {'baseline':<28}target")
    with threadpool_limits(1):
        for case in chosen:
            cases[case](folder)


if __name__ == "__main__":
    main()
