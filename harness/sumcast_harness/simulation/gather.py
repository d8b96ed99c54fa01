"""After a simulation, read the results out of each node's own store."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np
import pandas as pd

from sumcast.node.notes import kept_notes
from sumcast.state import forecasts, scenarios
from sumcast.state.scenarios import Scenarios
from sumcast.state.store import Store
from sumcast_coordinator.known.var import stored_var
from sumcast_harness.nodes import Nodes

LEDGER_COLUMNS = ["plant", "kind", "recipient", "messages", "bytes"]
_LEDGER = """
    SELECT kind, CASE WHEN kind LIKE '% shares' THEN 'committee'
                      WHEN recipient = 'coordinator' THEN recipient ELSE 'plants' END AS reader,
           count(*), sum(size)
    FROM ledger GROUP BY kind, reader
"""


def gather_forecasts(nodes: Nodes) -> pd.DataFrame:
    """The groups' rows, the plants' own, and stand-ins for plants that took no part in a run."""
    products = nodes.federation.products
    with closing(Store(nodes.coordinator, read_only=True, sync=False)) as store:
        runs = [run for name in products for run in forecasts.stored(store, name)]
        runs += [
            run for name in products for run in forecasts.stored(store, name, whose="stand-ins")
        ]
    for folder in nodes.plants.values():
        with closing(Store(folder, read_only=True, sync=False)) as store:
            own = (run for name in products for run in forecasts.stored(store, name))
            # A plant that was left out of a run has its own forecast, not what was published.
            runs += [run for run in own if not (run.status == forecasts.ALONE).any()]
    return pd.concat([run.frame() for run in runs], ignore_index=True)


def gather_scenarios(nodes: Nodes) -> Iterator[Scenarios]:
    """The groups' scenarios and then each plant's own."""
    products = [name for name, each in nodes.federation.products.items() if each.scenarios]
    for folder in (nodes.coordinator, *nodes.plants.values()) if products else ():
        with closing(Store(folder, read_only=True, sync=False)) as store:
            for product in products:
                yield from scenarios.shelf(store, product).one_by_one()


def gather_ledgers(nodes: Nodes) -> pd.DataFrame:
    """What left each plant, by kind and by who could read it."""
    rows = []
    for plant, folder in nodes.plants.items():
        with closing(Store(folder, read_only=True, sync=False)) as store:
            rows += [(plant, *row) for row in store.sql.execute(_LEDGER)]
    return pd.DataFrame(rows, columns=LEDGER_COLUMNS)


def gather_notes(nodes: Nodes) -> list[str]:
    """What each plant, and then the coordinator, found wrong with its input."""
    notes = []
    for folder in [*nodes.plants.values(), nodes.coordinator]:
        with closing(Store(folder, read_only=True, sync=False)) as store:
            notes += kept_notes(store)
    return notes


def gather_influence(nodes: Nodes) -> pd.DataFrame | None:
    """How much each plant (column) weighs in each other's forecast (row), in the last VARs."""
    federation = nodes.federation
    parts = []
    if not (settings := federation.intraday):
        return None
    with closing(Store(nodes.coordinator, read_only=True, sync=False)) as store:
        for var in filter(None, (stored_var(store, federation, name) for name in settings.within)):
            # Sum over the horizons, and then over the lags that belong to each plant.
            weights = np.abs(var.fit.coefficients).sum(axis=0) @ var.lineup.layout(settings).own.T
            np.fill_diagonal(weights, 0)
            parts.append(pd.DataFrame(weights, list(var.lineup.plants), list(var.lineup.plants)))
    return pd.concat(parts).fillna(0.0) if parts else None
