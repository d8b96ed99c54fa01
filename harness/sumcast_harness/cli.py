"""`sumcast simulate`."""

import signal
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


class EngineName(StrEnum):
    """Where the agents run."""

    process = "process"
    inline = "inline"


@app.command()
def simulate(
    federation: Annotated[Path, typer.Argument(metavar="FEDERATION.toml")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    engine: Annotated[
        EngineName, typer.Option(help="A process for each plant, or all in this one.")
    ] = EngineName.process,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Pack the plants into this many processes.")
    ] = None,
) -> None:
    """Backtest a federation with every node on this machine."""
    simulate_and_report(federation, out, engine.value, workers=workers)


def simulate_and_report(federation: Path, out: Path, engine: Any, **options: Any) -> None:
    """Simulate with progress bars, write the four result files and print the scores."""
    from sumcast_harness import simulation
    from sumcast_harness.results import print_scores, write_results

    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    backtest = simulation.simulate(federation, out, engine, console=Console(stderr=True), **options)
    console = Console()
    print_scores(backtest, write_results(backtest, out), console)
    console.print(
        f"Results are in {out}. Open {out / 'report.html'}.", markup=False, soft_wrap=True
    )
