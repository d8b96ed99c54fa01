"""`sumcast simulate`."""

import logging
import signal
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from sumcast.core.errors import InputError

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


class EngineName(StrEnum):
    """Where the agents run."""

    process = "process"
    inline = "inline"
    dask = "dask"


@app.command()
def simulate(
    federation: Annotated[Path, typer.Argument(metavar="FEDERATION.toml")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    engine: Annotated[
        EngineName, typer.Option(help="A process for each plant, all in this one, or a cluster.")
    ] = EngineName.process,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Pack the plants into this many processes.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="The Dask cluster's scheduler.")
    ] = None,
    address: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Where Dask's workers find the coordinator."),
    ] = None,
) -> None:
    """Backtest a federation on this machine, or with its plants on a Dask cluster."""
    if engine is not EngineName.dask:
        if scheduler is not None or address is not None:
            raise InputError("--scheduler and --address are for a cluster. Add --engine dask.")
        simulate_and_report(federation, out, engine.value, workers=workers)
        return
    if not scheduler:
        raise InputError("--engine dask: needs a running cluster. Add --scheduler ADDRESS.")
    from sumcast_harness.simulation.cluster import Cluster

    # Unless logging is set up, Dask prints tracebacks for what the engine reports in one line.
    logging.getLogger().addHandler(logging.NullHandler())
    with Cluster(scheduler, workers, address) as cluster:
        simulate_and_report(federation, out, cluster, listen=cluster.listen)


def simulate_and_report(federation: Path, out: Path, engine: Any, **options: Any) -> None:
    """Simulate with progress bars, write the four result files and print the scores."""
    from sumcast.system.process import tune_process
    from sumcast_harness import simulation
    from sumcast_harness.results import print_scores, write_results

    stop_on_signals()
    tune_process()
    backtest = simulation.simulate(federation, out, engine, console=Console(stderr=True), **options)
    console = Console()
    print_scores(backtest, write_results(backtest, out), console)
    point_to(out / "report.html", console)


def point_to(page: Path, console: Console) -> None:
    """Print a command's last line, which says where its results are."""
    console.print(f"Results are in {page.parent}. Open {page}.", markup=False, soft_wrap=True)


def stop_on_signals() -> None:
    """Make SIGINT and SIGTERM both act as Ctrl-C, which stops the agents and exits with 130."""
    import pyarrow

    # Otherwise pyarrow takes over both signals while it reads a file, and fails with its own error.
    pyarrow.enable_signal_handlers(False)
    # A shell starts a script's background jobs with SIGINT ignored, and Python leaves it so.
    # asyncio cancels its main task on SIGINT, and so cleans up, only if it finds this handler.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
