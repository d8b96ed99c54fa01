"""Write forecasts.csv, scores.csv, summary.json, report.html and any scenarios.parquet."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from sumcast.core.errors import InputError
from sumcast.core.text import csv_text, quantile_column
from sumcast.state.forecasts import BEST
from sumcast_harness.results.backtest import BacktestResult
from sumcast_harness.results.panel import make_panels
from sumcast_harness.results.report import render_report
from sumcast_harness.results.scenarios import score_scenarios, write_scenarios
from sumcast_harness.results.scoring import ALL, BEST_COLUMNS, score
from sumcast_harness.results.summary import summarise


def write_results(backtest: BacktestResult, out: Path) -> pd.DataFrame:
    """Write the result files into `out`, each whole or not at all. Return the scores."""
    with _replacing(out / "forecasts.csv") as file:
        _write_csv(_forecast_table(backtest), backtest.nodes, file)
    panels = make_panels(backtest)
    scores = score(panels, backtest.nodes)
    if any(settings.scenarios for settings in backtest.federation.products.values()):
        with _replacing(out / "scenarios.parquet") as file:
            write_scenarios(backtest, file)
        found = score_scenarios(backtest).assign(horizon=ALL)
        scores = scores.merge(found, how="left", on=["product", "node", "horizon"])
        # Programs may read the scenarios' scores by their place, which is older than these columns.
        scores = scores[[*scores.columns.drop(list(BEST_COLUMNS)), *BEST_COLUMNS]]
    else:  # Those of an earlier backtest would pass for this one's.
        (out / "scenarios.parquet").unlink(missing_ok=True)
    with _replacing(out / "scores.csv") as file:
        table = pa.Table.from_pandas(scores.assign(node=scores["node"].map(csv_text)))
        _write_csv(table, backtest.nodes, file)
    summary = summarise(backtest, panels, scores)
    with _replacing(out / "summary.json") as file:
        file.write(f"{json.dumps(summary, indent=2, allow_nan=False)}\n".encode())
    with _replacing(out / "report.html") as file:
        file.write(render_report(backtest, panels, scores, summary).encode())
    return scores


def _forecast_table(backtest: BacktestResult) -> Any:
    """The rows of forecasts.csv, sorted so that every engine gives the same file."""
    rows = backtest.forecasts
    federation = backtest.federation
    product, products = pd.factorize(rows["product"], sort=True)
    status, statuses = pd.factorize(rows["status"])
    node = pd.Index(backtest.nodes).get_indexer(pd.Index(rows["node"]))
    issues, issue = np.unique(rows["issued"].to_numpy(np.int64), return_inverse=True)
    times, time = np.unique(rows["time"].to_numpy(np.int64), return_inverse=True)
    slots = federation.grid.slots(times)
    actuals = np.column_stack([backtest.actuals[name].at(slots) for name in backtest.nodes])
    order = np.lexsort((node, time, issue, product))

    # Texts stay as codes into a short list, or a year of rows would be millions of strings.
    def labels(codes: Any, names: Any) -> Any:
        return pa.DictionaryArray.from_arrays(codes[order], pa.array(list(names), pa.string()))

    def stamps(codes: Any, seconds: Any) -> Any:
        return labels(codes, np.datetime_as_string(seconds.astype("datetime64[s]"), timezone="UTC"))

    def numbers(values: Any) -> Any:
        return pa.array(np.asarray(values, dtype=float)[order], from_pandas=True)

    levels = sorted({level for each in federation.products.values() for level in each.quantiles})
    quantiles = [name for name in map(quantile_column, levels) if name in rows]
    return pa.table(
        {
            "product": labels(product, products),
            "issued": stamps(issue, issues),
            "time": stamps(time, times),
            "node": labels(node, map(csv_text, backtest.nodes)),
            "base_mw": numbers(rows["base_mw"]),
            "forecast_mw": numbers(rows["forecast_mw"]),
            "actual_mw": numbers(actuals[time, node]),
            "status": labels(status, statuses),
            **{name: numbers(rows[name]) for name in quantiles},
            BEST: numbers(rows.reindex(columns=[BEST])[BEST]),
        }
    )


def _write_csv(table: Any, names: Sequence[str], file: BinaryIO) -> None:
    # Arrow quotes all text or none, and a plain file is easier on line-based tools.
    plain = not set("".join(names)) & set(',;"')
    options = pyarrow.csv.WriteOptions(
        include_header=False, quoting_style="none" if plain else "needed", batch_size=16384
    )
    file.write(f"{','.join(table.column_names)}\n".encode())
    pyarrow.csv.write_csv(table, file, options)


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """Write to a draft beside `path`, which takes its place only if the block ends well."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                yield file
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). "
            "Close the file, free some space or choose another folder."
        ) from None
