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
def init(
    folder: Folder,
    address: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where agents find the coordinator.")
    ] = None,
    http: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where the API and status page listen.")
    ] = None,
) -> None:
    """Make the key, coordinator.toml and a request for the authority. What exists is kept."""
    from sumcast.enrolment.request import next_steps
    from sumcast_coordinator.config import init_coordinator, load_config, provide_token

    print(next_steps(init_coordinator(folder, address, http), "coordinator"))
    if token := provide_token(folder, load_config(folder).http):
        print(f"The API demands the bearer token in {token}.")


@app.command()
def install(
    folder: Folder,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...")],
    fingerprint: Annotated[
        str | None, typer.Option(metavar="HEX", help="The authority's. Needed the first time.")
    ] = None,
) -> None:
    """Check and install a certificate, signed file or revocation list. No restart is needed."""
    from sumcast.enrolment.install import install
    from sumcast_coordinator.config import IDENTITY, load_config

    load_config(folder)
    print(install(folder, IDENTITY, files, fingerprint).report)


@app.command()
def backup(folder: Folder, file: Annotated[Path, typer.Argument(metavar="FILE")]) -> None:
    """Write DIR, with its keys and state, to the ZIP file FILE. The node may be running."""
    from sumcast.commands.recovery import back_up

    print(back_up(folder, file, "coordinator"))


@app.command()
def restore(
    folder: Folder,
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    moved: Annotated[
        bool, typer.Option("--moved", help="The node has not run since the backup was made.")
    ] = False,
) -> None:
    """Put the backup FILE in DIR. No issue that was published since is made again."""
    from sumcast.commands import recovery
    from sumcast_coordinator.history.after_restore import mend

    print(recovery.restore(folder, file, "coordinator", mend, moved=moved))


@app.command()
def run(folder: Folder) -> None:
    """Run the coordinator in DIR until stopped."""
    from sumcast.system.service import run_service
    from sumcast_coordinator.service import run_coordinator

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
    from sumcast_coordinator.cli.client import get_issue

    rows, notes = get_issue(folder, product, at)
    print(rows, end="")
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


@app.command()
def status(
    folder: Folder,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    check: Annotated[bool, typer.Option("--check", help="Exit 1 if there is an alarm.")] = False,
) -> None:
    """Show whether the coordinator runs, who is online, the latest runs, alarms and warnings."""
    from sumcast_coordinator.cli.status import describe, read_status

    found = read_status(folder)
    print(json.dumps(found, indent=1) if as_json else describe(found))
    raise typer.Exit(1 if check and found["alarms"] else 0)
