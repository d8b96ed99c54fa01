"""A backtest record built without running a federation, for the tests of the result files."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from sumcast.config.federation import Federation
from sumcast.core.grid import day_number
from sumcast.core.series import Series
from sumcast.core.text import quantile_column
from sumcast_harness.results import BacktestResult, RunSummary

KINDS = ("measurement shares", "base shares", "delta shares", "committee answer", "receipt")


def made_up_backtest(wind=("a", "b", "c"), pv=("x", "y", "z"), days=3, **settings):
    """Starts on the day before a clock change. The group `solar` is a plain sum."""
    rng = np.random.default_rng(0)
    kinds = dict.fromkeys(wind, "wind") | dict.fromkeys(pv, "pv")
    plants = [
        {"id": n, "kind": k, "capacity_mw": 2.0 + i % 9} for i, (n, k) in enumerate(kinds.items())
    ]
    federation = Federation.model_validate(
        {"timezone": "Europe/Lisbon", "day_ahead": {}, "intraday": {"horizons": 3}}
        | {"plants": plants, "groups": {"solar": {"plants": pv}} if pv else {}}
        | settings
    )
    grid, tree = federation.grid, federation.hierarchy
    nodes = np.array(tree.groups + tree.plants, dtype=object)
    summing = np.vstack([tree.membership, np.eye(len(plants))]).T
    capacity = tree.capacity @ summing
    starts = grid.first_slots(day_number(date(2025, 10, 25)) + np.arange(days + 1))
    slots = np.arange(starts[0] - 10 * grid.per_day, starts[-1])
    sun = np.maximum(-np.cos(2 * np.pi * (grid.time_of_day(slots) + 0.5) / grid.per_day), 0)
    ceiling = np.where([plant in pv for plant in tree.plants], sun[:, None], 1) * tree.capacity
    walk = rng.normal(0, 0.15, (len(slots), 1)) + rng.normal(0, 0.05, ceiling.shape)
    power = ceiling * np.sin(1 + walk.cumsum(axis=0)) ** 2

    tables = []
    for product, table in federation.products.items():
        due = np.arange(starts[0], starts[-1])
        if product == "day-ahead":
            issued = grid.from_wall(grid.days(due) * 86400 - table.gate)
        else:
            issued = grid.times(due).repeat(table.horizons)
            due = (due[:, None] + np.arange(table.horizons)).ravel()
        rows = np.minimum(due - slots[0], len(slots) - 1)
        shared, own = rng.normal(0, 0.1, (2, *power[rows].shape)) * ceiling[rows]
        forecast = (power[rows] + shared) @ summing
        base = (power[rows] + shared + own * np.linspace(0.1, 1, len(plants))) @ summing
        base[:, 0] += rng.normal(0, 0.03 * capacity[0], len(rows))
        base[:, nodes == "solar"] = np.nan
        columns = {"base_mw": base, "forecast_mw": forecast} | {
            quantile_column(q): forecast + 0.3 * (q - 0.5) * capacity for q in table.quantiles
        }
        columns["best_mw"] = (power[rows] + 0.9 * shared) @ summing
        columns["best_mw"][:, : len(tree.groups)] = np.nan
        keys = {
            "product": product,
            "issued": issued.repeat(len(nodes)),
            "time": grid.times(due).repeat(len(nodes)),
            "node": np.tile(nodes, len(due)),
            "status": "ok",
        }
        tables.append(pd.DataFrame(keys | {name: v.ravel() for name, v in columns.items()}))
    links = rng.exponential(size=(len(plants),) * 2) * np.eye(len(plants), k=-1)
    return BacktestResult(
        federation=federation,
        synthetic=True,
        engine="inline",
        settings={"seed": 0},
        forecasts=pd.concat(tables, ignore_index=True),
        actuals={n: Series(slots[0], v) for n, v in zip(nodes, (power @ summing).T, strict=True)},
        runs=[
            RunSummary(product, 0, rounds, True, np.geomspace(0.1, 1e-7, rounds).tolist(), 0.5, [])
            for product in federation.products
            for rounds in (4, 5, 9)
        ],
        influence=pd.DataFrame(links, tree.plants, tree.plants) if federation.intraday else None,
        ledger=pd.DataFrame(
            [(plant, kind, "committee", 2, 1000) for plant in tree.plants for kind in KINDS],
            columns=["plant", "kind", "recipient", "messages", "bytes"],
        ),
        seconds={"start": 1.0, "runs": 3.0},
        notes=[],
    )


def off_by(errors, **settings):
    """Day-ahead wind forecasts that are too high by a steady (alone, together) MW for each plant.

    A group's own model has twice the error of its published forecast. Bands reach 1.5 MW each way.
    A plant's best forecast has half its error alone.
    """
    backtest = made_up_backtest(wind=list(errors), pv=(), intraday=None, **settings)
    tree, rows = backtest.federation.hierarchy, backtest.forecasts
    sums = {group: sum(errors[plant][1] for plant in tree.members(group)) for group in tree.groups}
    errors = errors | {group: (2 * error, error) for group, error in sums.items()}
    slots = backtest.federation.grid.slots(rows["time"].unique())
    actual = np.column_stack([backtest.actuals[node].at(slots) for node in backtest.nodes]).ravel()
    base, forecast = actual + np.array([errors[node] for node in rows["node"]]).T
    quantiles = {"q10_mw": forecast - 1.5, "q50_mw": forecast, "q90_mw": forecast + 1.5}
    best = np.where(rows["node"].isin(tree.plants), (actual + base) / 2, np.nan)
    rows = rows.assign(base_mw=base, forecast_mw=forecast, best_mw=best, **quantiles)
    return replace(backtest, forecasts=rows)
