"""One backtest, from the federation file to its results."""

import asyncio
import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console
from rich.progress import Progress

from sumcast.config.exposure import exposure_warnings
from sumcast.config.federation import FederationFile, load_federation
from sumcast.config.schedule import Schedule
from sumcast.core.arrays import Ints
from sumcast.core.errors import InputError
from sumcast.core.series import Series
from sumcast.monitoring.concerns import some
from sumcast.state.folder import lock_folder
from sumcast.system.process import allow_many_files
from sumcast.system.service import JsonLines, first_to_end
from sumcast_coordinator.coordinator import Coordinator
from sumcast_coordinator.history import runs
from sumcast_harness.nodes import Nodes, check_inputs
from sumcast_harness.progress import progress_bars
from sumcast_harness.results import BacktestResult, RunSummary
from sumcast_harness.simulation import alone, engines, gather
from sumcast_harness.simulation.cluster import Cluster
from sumcast_harness.simulation.plan import DAYS_BEFORE, delivery_days, read_actuals, with_groups
from sumcast_harness.simulation.replay import Stopwatch, issue_times, replay
from sumcast_harness.simulation.sources import with_copies

NODES_FOLDER = "nodes"
_MARKER = ".sumcast-simulation"
_MOST_PROCESSES = 64
"""With more plants than this, they share a process for each core, as each process takes memory."""


def simulate(
    path: Path,
    out: Path,
    engine: str | engines.Engine = "process",
    *,
    workers: int | None = None,
    listen: str = "127.0.0.1:0",
    synthetic: bool = False,
    console: Console | None = None,
    copied: tuple[FederationFile, list[str]] | None = None,
) -> BacktestResult:
    """Backtest a federation.

    Args:
        path: The federation file, which names every plant's data.
        out: Takes the nodes' folders and copies of remote data. `write_results` adds the rest.
        engine: "process", "inline", or an engine such as a `Cluster`.
        workers: For "process": how many processes to pack the plants into.
        listen: The HOST:PORT that the coordinator binds. Port 0 takes a free one.
        synthetic: Whether the results should say that the data is made up.
        console: Where to show progress. By default, nowhere.
        copied: What `with_copies` gave, if the caller has fetched the sources already.
    """
    watch = Stopwatch()
    console = console or Console(quiet=True)
    with watch.phase("start-up"):
        federation = load_federation(path)
        if too_few := len(federation.plants) <= alone.MOST_PLANTS:
            federation.check_has_product(path)
        else:
            federation.check_can_federate(path)
        check_inputs(federation, path)
        federation, fetch_notes = copied or with_copies(federation, path, out, console)
        issues, actuals, notes = _plan(federation, path)
        notes += fetch_notes
        folder = _fresh_folder(out.absolute() / NODES_FOLDER)
    result = partial(
        BacktestResult,
        federation=federation.public(),
        synthetic=synthetic,
        settings=_settings(federation),
        actuals=actuals,
        seconds=watch.seconds,
    )

    if too_few:  # No node runs, so there is no engine, run or ledger.
        log = _log_to(folder / engines.LOG_FILE)
        with watch.phase("forecasting"), log, progress_bars(console) as bars:
            forecasts, scenarios = alone.replay_alone(federation, issues, bars)
        return result(
            engine="inline",
            forecasts=forecasts,
            runs=[],
            influence=None,
            ledger=pd.DataFrame(columns=gather.LEDGER_COLUMNS),
            notes=[alone.NOTE, *notes],
            alone=True,
            scenarios=lambda: scenarios,
        )

    with watch.phase("start-up"):
        notes += exposure_warnings(federation)
        if engine == "process" and workers is None and len(federation.plants) > _MOST_PROCESSES:
            workers = os.cpu_count() or 1
            notes.append(f"So many plants were packed into {workers} processes. See --workers.")
        named: dict[str, engines.Engine] = {
            "inline": engines.inline,
            "process": partial(engines.processes, workers=workers),
        }
        serve = named[engine] if isinstance(engine, str) else engine
        allow_many_files()
        nodes = Nodes(federation, folder)
        nodes.enrol(sync=False)
        nodes.configure_coordinator(listen=listen, schedule=False)

    async def main(progress: Progress) -> list[runs.PublishedRun] | None:
        with closing(Coordinator(nodes.coordinator, live=False)) as coordinator:
            return await first_to_end(
                serve(coordinator, nodes), replay(coordinator, issues, progress, watch)
            )

    with _log_to(nodes.coordinator / engines.LOG_FILE), progress_bars(console) as bars:
        made = asyncio.run(main(bars)) or []

    with watch.phase("gathering"):
        if isinstance(serve, Cluster):
            serve.bring_back()
        stored = gather.gather(nodes)
        return result(
            engine=engine if isinstance(engine, str) else getattr(engine, "name", "inline"),
            forecasts=stored.forecasts,
            runs=list(map(_summary, made)),
            influence=gather.gather_influence(nodes),
            ledger=stored.ledger,
            notes=stored.notes + notes,
            scenarios=partial(gather.gather_scenarios, nodes),
        )


def _summary(run: runs.PublishedRun) -> RunSummary:
    rounds = len(run.residuals)
    return RunSummary(
        run.product, run.first, rounds, run.converged, run.residuals, run.seconds, run.notes
    )


def _plan(
    federation: FederationFile, path: Path
) -> tuple[dict[Schedule, Ints], dict[str, Series], list[str]]:
    """The issues to make, the output to score them by, and notes on the plants' data."""
    actuals, notes = read_actuals(federation)
    start, end = delivery_days(federation, actuals, path)
    return (
        issue_times(federation, start, end),
        with_groups(federation, actuals, *_scored(federation, start, end)),
        notes + _without_weather(federation),
    )


def _without_weather(federation: FederationFile) -> list[str]:
    """A note on the plants that have nothing to forecast tomorrow from."""
    blind = [p.id for p in federation.plants if not (p.weather or p.forecast or p.model)]
    if not (blind and federation.day_ahead):
        return []
    return [
        f"There is neither weather nor a bought forecast for {some(blind)}. "
        "Day-ahead, such a plant forecasts little more than its mean by time of day."
    ]


def _scored(federation: FederationFile, start: int, end: int) -> tuple[int, int]:
    """The first slot that scoring needs, and the one after the last that any issue forecasts."""
    further = federation.day_ahead.days - 1 if federation.day_ahead else 0
    first, last = federation.grid.first_slots([start - DAYS_BEFORE, end + further]).tolist()
    return first, last + (federation.intraday.horizons if federation.intraday else 0)


def _settings(federation: FederationFile) -> dict[str, Any]:
    settings = federation.public().model_dump(mode="json", exclude={"plants", "groups"})
    return settings | {"backtest": federation.backtest.model_dump(mode="json")}


def _fresh_folder(folder: Path) -> Path:
    """Clear the nodes of an earlier simulation, but never anything else."""
    if folder.exists():
        if not (folder / _MARKER).exists():
            raise InputError(f"{folder}: exists and is not a simulation's. Choose another --out.")
        if (folder / "coordinator").is_dir():
            lock_folder(folder / "coordinator").close()
        shutil.rmtree(folder)
    folder.mkdir(parents=True)
    (folder / _MARKER).touch()
    return folder


@contextmanager
def _log_to(path: Path) -> Iterator[None]:
    """Keep the nodes' logs off the progress bars."""
    root = logging.getLogger()
    handler = logging.FileHandler(path, encoding="utf-8")
    handler.setFormatter(JsonLines())
    level = root.level
    root.addHandler(handler)
    root.setLevel(logging.INFO)
    try:
        yield
    finally:
        root.setLevel(level)
        root.removeHandler(handler)
        handler.close()
