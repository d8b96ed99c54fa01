"""`sumcast agent`."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, no_args_is_help=True)


@app.callback()
def agent() -> None:
    """Set up, run and look at a plant's node."""


@app.command()
def run(folders: Annotated[list[Path], typer.Argument(metavar="DIR...")]) -> None:
    """Run the agent in DIR until stopped. An owner of several plants may name several."""
    from sumcast.service import run_service
    from sumcast_agent.run import run_agents

    run_service(lambda: run_agents(folders))
