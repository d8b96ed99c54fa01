"""After a simulation, read the results out of each node's own store."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from sumcast.inputs.notes import kept_notes
from sumcast.state import forecasts, scenarios
from sumcast.state.forecasts import Forecasts
from sumcast.state.scenarios import Scenarios
from sumcast.state.store import Store
from sumcast_coordinator.history.var import stored_var
from sumcast_harness.nodes import Nodes
from sumcast_harness.parallel import for_each

LEDGER_COLUMNS = ["plant", "kind", "recipient", "messages", "bytes"]
_LEDGER = """
    SELECT kind, CASE WHEN kind LIKE '% shares' THEN 'committee'
                      WHEN recipient = 'coordinator' THEN recipient ELSE 'plants' END AS reader,
           count(*), sum(size)
    FROM ledger GROUP BY kind, reader
"""


@dataclass(frozen=True)
class Gathered:
    """The result tables that come from the stores, and the notes on the nodes' input."""

    forecasts: pd.DataFrame
    ledger: pd.DataFrame
    notes: list[str]


class _Stored(NamedTuple):
    runs: list[Forecasts]
    ledger: list[tuple[str, str, int, int]]
    notes: list[str]


def gather(nodes: Nodes) -> Gathered:
    """The groups' rows, the plants' own, and stand-ins for plants that took no part in a run."""
    coordinator = _read(nodes.coordinator)
    plants = dict(zip(nodes.plants, for_each(_read, list(nodes.plants.values())), strict=True))
    runs = [run for each in (coordinator, *plants.values()) for run in each.runs]
    ledger = [(plant, *row) for plant, each in plants.items() for row in each.ledger]
    return Gathered(
        as_table(_side_by_side(runs)),
        pd.DataFrame(ledger, columns=LEDGER_COLUMNS),
        [note for each in (*plants.values(), coordinator) for note in each.notes],
    )


def as_table(runs: Iterable[Forecasts]) -> pd.DataFrame:
    """The rows of all the runs. The best forecast comes last, even if their quantiles differ."""
    table = pd.concat([run.frame() for run in runs], ignore_index=True)
    table[forecasts.BEST] = table.pop(forecasts.BEST)
    return table


def _opened(folder: Path) -> closing[Store]:
    return closing(Store(folder, read_only=True, sync=False))


def _read(folder: Path) -> _Stored:
    with _opened(folder) as store:
        runs = [
            run
            for whose in ("forecasts", "stand-ins")
            for product in forecasts.PRODUCTS
            for run in forecasts.stored(store, product, whose=whose)
            # A plant that was left out of a run has its own forecast, not what was published.
            if not (run.status == forecasts.ALONE).any()
        ]
        return _Stored(runs, store.sql.execute(_LEDGER).fetchall(), kept_notes(store))


def _side_by_side(runs: Iterable[Forecasts]) -> Iterator[Forecasts]:
    """Join the nodes of each run, since a frame for each plant would take longer than the rest."""
    alike = defaultdict(list)
    for run in runs:
        alike[run.product, run.issued[0], run.issued[-1], *run.levels].append(run)
    for parts in alike.values():
        yield replace(
            parts[0],
            nodes=[node for part in parts for node in part.nodes],
            base=np.concatenate([part.base for part in parts]),
            forecast=np.concatenate([part.forecast for part in parts]),
            status=np.concatenate([part.status for part in parts]),
            quantiles=np.concatenate([part.quantiles for part in parts]),
            best=np.concatenate([part.best_or_gaps for part in parts]),
        )


def gather_scenarios(nodes: Nodes) -> Iterator[Scenarios]:
    """The groups' scenarios and then each plant's own."""
    products = [name for name, each in nodes.federation.products.items() if each.scenarios]
    for folder in (nodes.coordinator, *nodes.plants.values()) if products else ():
        with _opened(folder) as store:
            for product in products:
                yield from scenarios.shelf(store, product).one_by_one()


def gather_influence(nodes: Nodes) -> pd.DataFrame | None:
    """How much each plant (column) weighs in each other's forecast (row), in the last VARs."""
    federation = nodes.federation
    parts = []
    if not (settings := federation.intraday):
        return None
    with _opened(nodes.coordinator) as store:
        for var in filter(None, (stored_var(store, federation, name) for name in settings.within)):
            # Sum over the horizons, and then over the lags that belong to each plant.
            weights = np.abs(var.fit.coefficients).sum(axis=0) @ var.lineup.layout(settings).own.T
            np.fill_diagonal(weights, 0)
            parts.append(pd.DataFrame(weights, list(var.lineup.plants), list(var.lineup.plants)))
    return pd.concat(parts).fillna(0.0) if parts else None
