"""`sumcast agent`."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, no_args_is_help=True)
Folder = Annotated[Path, typer.Argument(metavar="DIR")]


@app.callback()
def agent() -> None:
    """Set up, run and look at a plant's node."""


@app.command()
def run(folders: Annotated[list[Path], typer.Argument(metavar="DIR...")]) -> None:
    """Run the agent in DIR until stopped. An owner of several plants may name several."""
    from sumcast.service import run_service
    from sumcast_agent.run import run_agents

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
    from sumcast_agent.views import forecasts_csv

    print(forecasts_csv(folder, product, at, since, until), end="")
