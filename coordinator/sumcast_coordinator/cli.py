"""`sumcast coordinator`."""

import json
import sys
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


@app.command()
def issue(
    folder: Folder,
    product: Annotated[str, typer.Option(metavar="P", help="day-ahead or intraday.")],
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="ISO 8601; with no offset, in the federation's time zone. By default the latest.",
        ),
    ] = None,
) -> None:
    """Print an issue's rows for the groups as CSV. The running coordinator makes a missing one."""
    from sumcast_coordinator.issue_command import get_issue

    rows, notes = get_issue(folder, product, at)
    print(rows, end="")
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


@app.command()
def status(
    folder: Folder, as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False
) -> None:
    """Show whether the coordinator runs, who is online, the latest runs and any warnings."""
    from sumcast_coordinator.status_command import describe, read_status

    found = read_status(folder)
    print(json.dumps(found, indent=1) if as_json else describe(found))
