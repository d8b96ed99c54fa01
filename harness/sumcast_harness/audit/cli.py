"""`sumcast audit`."""

from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from sumcast_harness.cli import point_to, stop_on_signals

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def audit(
    federation: Annotated[Path, typer.Argument(metavar="FEDERATION.toml")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    hostile: Annotated[
        bool,
        typer.Option(
            "--hostile", help="Also let the coordinator and colluders break the protocol."
        ),
    ] = False,
) -> None:
    """Backtest a federation, then measure what each party could recover about each plant."""
    from sumcast_harness.audit.output import print_summary
    from sumcast_harness.audit.run import run_audit

    stop_on_signals()
    findings = run_audit(federation, out, Console(stderr=True), hostile=hostile)
    console = Console()
    print_summary(findings, console)
    point_to(out / "audit.html", console)
