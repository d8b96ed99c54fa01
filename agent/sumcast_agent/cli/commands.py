"""`sumcast agent`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from sumcast.core.errors import InputError

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, no_args_is_help=True)
Folder = Annotated[Path, typer.Argument(metavar="DIR")]


@app.callback()
def agent() -> None:
    """Set up, run and look at a plant's node."""


@app.command()
def init(
    folder: Folder,
    plant: Annotated[
        str | None, typer.Option("--id", metavar="ID", help="As in the federation file.")
    ] = None,
    coordinator: Annotated[str | None, typer.Option(metavar="HOST:PORT")] = None,
    power: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Measurements. By default DIR/power.csv.")
    ] = None,
    weather: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Weather forecasts. May be repeated.")
    ] = None,
    proxy: Annotated[
        str | None,
        typer.Option(metavar="URL", help="An HTTP proxy: http://USER:PASSWORD@HOST:PORT."),
    ] = None,
    guarded: Annotated[
        bool, typer.Option("--guarded", help="Share only in a guarded federation.")
    ] = False,
) -> None:
    """Make the plant's keys, agent.toml and a request for the authority. What exists is kept."""
    from sumcast.enrolment.request import next_steps
    from sumcast_agent.cli.init import init_agent

    request = init_agent(folder, plant, coordinator, power, weather or [], proxy, guarded=guarded)
    print(next_steps(request, "agent"))


@app.command()
def install(
    folder: Folder,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...")],
    fingerprint: Annotated[
        str | None, typer.Option(metavar="HEX", help="The authority's. Needed the first time.")
    ] = None,
) -> None:
    """Check and install a certificate, signed file or revocation list. No restart is needed."""
    from sumcast_agent.cli.concerns import install_files

    report, warnings = install_files(folder, files, fingerprint)
    print(report, flush=True)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


@app.command()
def backup(folder: Folder, file: Annotated[Path, typer.Argument(metavar="FILE")]) -> None:
    """Write DIR, with its keys and state, to the ZIP file FILE. The node may be running."""
    from sumcast.commands.recovery import back_up

    print(back_up(folder, file, "plant"))


@app.command()
def restore(
    folder: Folder,
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    moved: Annotated[
        bool, typer.Option("--moved", help="The node has not run since the backup was made.")
    ] = False,
) -> None:
    """Put the backup FILE in DIR. The plant shares nothing that it may have shared since."""
    from sumcast.commands import recovery
    from sumcast_agent.egress.after_restore import mend

    print(recovery.restore(folder, file, "plant", mend, moved=moved))


@app.command()
def run(folders: Annotated[list[Path], typer.Argument(metavar="DIR...")]) -> None:
    """Run the agent in DIR until stopped. An owner of several plants may name several."""
    from sumcast.system.service import run_service
    from sumcast_agent.service import run_agents

    run_service(lambda: run_agents(folders))


@app.command()
def forecasts(
    folder: Folder,
    product: Annotated[str | None, typer.Option(metavar="P", help="day-ahead or intraday.")] = None,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="Only this issue.")] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="Issues from then on.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Issues before then.")] = None,
) -> None:
    """Print the plant's forecasts as CSV. A TIME with no offset is in the federation's zone."""
    from sumcast_agent.cli.views import forecasts_csv

    print(forecasts_csv(folder, product, at, since, until), end="")


@app.command()
def status(
    folder: Folder,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    check: Annotated[bool, typer.Option("--check", help="Exit 1 if there is an alarm.")] = False,
    metrics: Annotated[
        bool, typer.Option("--metrics", help="Print metrics in Prometheus's text format.")
    ] = False,
) -> None:
    """Show whether the agent runs and is connected, what it refuses, alarms and warnings."""
    from sumcast_agent.cli.status import describe, read_status

    if as_json and metrics:
        raise InputError("--json and --metrics are two forms of one answer. Choose one.")
    found = read_status(folder)
    if metrics:
        from sumcast_agent.cli.metrics import as_metrics

        print(as_metrics(found), end="")
    else:
        print(json.dumps(found, indent=1) if as_json else describe(found))
    raise typer.Exit(1 if check and found["alarms"] else 0)


@app.command()
def scores(
    folder: Folder,
    product: Annotated[str | None, typer.Option(metavar="P", help="day-ahead or intraday.")] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Delivery from then. By default, 30 days.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Delivery before then.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show what joining has gained: the plant's errors, beside those it would have had alone."""
    from sumcast_agent.cli.scores import describe, read_scores

    found = read_scores(folder, product, since, until)
    print(json.dumps(found, indent=1) if as_json else describe(found))


@app.command()
def federation(folder: Folder) -> None:
    """Print the signed federation file in force. It may be newer than the one in DIR."""
    from sumcast.enrolment.held import roster_in_use
    from sumcast_agent.config import load_config

    load_config(folder)
    signed = roster_in_use(folder).signed
    print(signed.decode(json.detect_encoding(signed)), end="")


@app.command()
def ledger(
    folder: Folder,
    last: Annotated[
        int | None, typer.Option(min=0, max=2**31, metavar="N", help="Print only the newest N.")
    ] = None,
    head: Annotated[
        str | None, typer.Option(metavar="HEX", help="An earlier head that the chain must hold.")
    ] = None,
) -> None:
    """Print every message that left the plant as CSV, and verify the chain. Exit 1 if broken."""
    from sumcast_agent.cli.views import write_ledger

    intact, verdict = write_ledger(folder, sys.stdout, last, head)
    sys.stdout.flush()
    print(verdict, file=sys.stderr)
    raise typer.Exit(0 if intact else 1)
