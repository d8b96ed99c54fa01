"""`sumcast demo`."""

from pathlib import Path
from typing import Annotated

import typer

from sumcast.core.errors import InputError
from sumcast_harness.cli import simulate_and_report

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

_MARKER = ".sumcast-demo"


@app.command()
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path("out"),
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives other weather.")] = 0,
) -> None:
    """Write a synthetic wind and PV federation to DIR/input, and simulate it into DIR."""
    from sumcast_harness.synthetic import write_federation

    folder = out / "input"
    if folder.is_dir() and any(folder.iterdir()) and not (folder / _MARKER).exists():
        raise InputError(f"{folder}: holds files that are not the demo's. Choose another --out.")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARKER).touch()
    print(
        f"This data is synthetic, so its scores say nothing about real plants. It is in {folder}."
    )
    path = write_federation(folder, seed=seed, gate="14h")  # Before the auction closes at noon.
    simulate_and_report(path, out, "process", synthetic=True)
