"""`sumcast coordinator`."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, no_args_is_help=True)
Folder = Annotated[Path, typer.Argument(metavar="DIR")]


@app.callback()
def coordinator() -> None:
    """Set up, run and look at the aggregator's node."""


@app.command()
def run(folder: Folder) -> None:
    """Run the coordinator in DIR until stopped."""
    from sumcast.service import run_service
    from sumcast_coordinator.live import run_coordinator

    run_service(lambda: run_coordinator(folder))
