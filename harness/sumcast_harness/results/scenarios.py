"""Write and score a backtest's scenarios."""

from collections import defaultdict
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from sumcast import scores
from sumcast.core.arrays import Floats, Ints
from sumcast.state.scenarios import COLUMNS, Scenarios
from sumcast_harness.results.backtest import BacktestResult

SCORES = ("crps", "energy_score", "energy_coverage")
_TIME = pa.timestamp("s", "UTC")
_TYPES = (pa.string(), _TIME, _TIME, pa.string(), pa.int32(), pa.float64())
_SCHEMA = pa.schema(zip(COLUMNS, _TYPES, strict=True))


def write_scenarios(backtest: BacktestResult, file: BinaryIO) -> None:
    """One row for each node, issue, time and scenario."""
    with pyarrow.parquet.ParquetWriter(file, _SCHEMA) as writer:
        for run in backtest.scenarios():
            for node, mw in zip(run.nodes, run.mw, strict=True):
                writer.write_table(_table(run, node, mw))


def score_scenarios(backtest: BacktestResult) -> pd.DataFrame:
    """The columns `SCORES` by product and node, in % of capacity and, for the coverage, in %."""
    tree = backtest.federation.hierarchy
    capacity = dict(zip(backtest.nodes, [*tree.group_capacity, *tree.capacity], strict=True))
    sums: dict[tuple[str, str], Floats] = defaultdict(lambda: np.zeros((2, len(SCORES))))
    for run in backtest.scenarios():
        slots = backtest.federation.grid.slots(run.times)
        for node, mw in zip(run.nodes, run.mw, strict=True):
            actual = backtest.actuals[node].at(slots) / capacity[node]
            sums[run.product, node] += _sums(actual, mw / capacity[node], run.issued)
    with np.errstate(invalid="ignore"):
        rows = [(*key, *(100 * total / count)) for key, (total, count) in sums.items()]
    return pd.DataFrame(rows, columns=["product", "node", *SCORES])


def _sums(actual: Floats, drawn: Floats, issued: Ints) -> Floats:
    """The sum of each score, and over how many rows or issues. An issue counts only if whole."""
    found = np.zeros((2, len(SCORES)))
    if rows := np.isfinite(actual).sum():
        found[:, 0] = rows * scores.crps(actual, drawn), rows
    _, firsts, lengths = np.unique(issued, return_index=True, return_counts=True)
    for length in np.unique(lengths):  # The day of a clock change has its own.
        places = firsts[lengths == length, None] + np.arange(length)
        places = places[np.isfinite(actual[places]).all(axis=1)]
        if count := len(places):
            outcome = actual[places]
            paths = drawn[places]
            energy = scores.energy_score(outcome, paths) / np.sqrt(length)
            held = scores.coverage(outcome.sum(axis=1), *np.quantile(paths.sum(1), [0.1, 0.9], 1))
            found[:, 1:] += count * np.array([[energy, held], [1, 1]])
    return found


def _table(run: Scenarios, node: str, mw: Floats) -> Any:
    rows, count = mw.shape
    columns = [
        pa.repeat(run.product, mw.size),
        np.repeat(run.issued, count),
        np.repeat(run.times, count),
        pa.repeat(node, mw.size),
        np.tile(np.arange(count), rows),
        mw.ravel(),
    ]
    return pa.table(columns, schema=_SCHEMA)
