"""A coordinator's folder with made-up issues in its store, for tests of what shows them."""

from contextlib import closing
from datetime import datetime

import numpy as np

from sumcast.config.federation import FederationFile
from sumcast.config.schedule import Schedule
from sumcast.state.forecasts import ESTIMATED, Forecasts
from sumcast.state.store import Store
from sumcast_coordinator.history.measured import History
from sumcast_coordinator.history.runs import PublishedRun, published
from sumcast_harness.nodes import Nodes

PLANTS = ("<img src=x onerror=alert(1)>", '=1+1",{a="b"}\\', "風力 & {{ 1 }}", "d", "e", "f")
GROUP = '=</title><u>x</u>,"&group=#'
NOON = "2025-10-20T12:00:00Z"
"""An issue time of both products."""
STAND_IN = 0.987654321


def enrolled(root, plants=PLANTS, **settings):
    """Folders for plants of 10 MW, the first three of which are in `GROUP`."""
    table = {
        "name": "<u>coast",
        "day_ahead": {},
        "intraday": {},
        "groups": {GROUP: {"plants": plants[:3]}},
        "plants": [{"id": plant, "kind": "wind", "capacity_mw": 10} for plant in plants],
    }
    nodes = Nodes(FederationFile.model_validate(table | settings), root)
    nodes.enrol()
    nodes.configure_coordinator(listen="127.0.0.1:0", http="127.0.0.1:0", schedule=False)
    return nodes


def store_issue(nodes, product, issued=NOON, **outcome):
    """Store an issue in which the first plant was estimated. Only `total` has a base forecast."""
    federation, tree = nodes.federation, nodes.federation.hierarchy
    at = int(datetime.fromisoformat(issued).timestamp())
    batch = Schedule.of(federation, product).batch(at, at)
    times, levels = federation.grid.times(batch.slots), federation.products[product].quantiles
    forecast = np.outer(tree.group_capacity, 0.5 + 0.3 * np.sin((times + at) / 2e4))
    base = np.full(forecast.shape, np.nan)
    base[0] = 1.05 * forecast[0]
    quantiles = forecast[..., None] * (0.75 + np.array(levels) / 2)
    rows, status = (levels, batch.issued, times), np.zeros(forecast.shape, dtype=int)
    groups = Forecasts(product, tree.groups, *rows, base, forecast, status, quantiles)
    guess = np.full((1, len(times)), STAND_IN)
    guesses = (guess, guess, status[:1] + ESTIMATED, np.full(quantiles[:1].shape, STAND_IN))
    run = {
        "published": at + 2.5,
        "seconds": 2.5,
        "converged": True,
        "residuals": [1.0, 0.1, 0.0],
        "reconciled": [list(tree.plants[1:])],
        "unreconciled": [],
        "estimated": [tree.plants[0]],
        "attempt": 0,
        "notes": [],
    }
    with closing(Store(nodes.coordinator)) as store, store.atomically():
        groups.save(store)
        Forecasts(product, tree.plants[:1], *rows, *guesses).save(store, "stand-ins")
        published(store, product).put(
            PublishedRun(product=product, first=at, last=at, **run | outcome)
        )
    return groups


def store_output(nodes, since, until):
    """Store summed measurements near the forecasts of `store_issue`. Returns the total's MW."""
    federation, tree = nodes.federation, nodes.federation.hierarchy
    slots = np.arange(*federation.grid.slots([since, until]))
    share = 0.5 + 0.3 * np.sin(federation.grid.times(slots) / 1e4)
    counts = np.outer(federation.cell_owners, np.ones(len(slots)))
    with closing(Store(nodes.coordinator)) as store:
        history = History(store, federation)
        sums = np.outer(tree.cell_capacity, share)
        output = history.per_unit(sums, frozenset(tree.plants), counts)
        history.add(int(slots[0]), counts.sum(axis=0), output)
    return share * tree.group_capacity[0]
