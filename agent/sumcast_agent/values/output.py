"""The plant's files of its newest forecasts and scenarios.

They are for its owner, so they have the best forecast. Files for others go by `sumcast.delivery`.
"""

import logging
from pathlib import Path

from sumcast.core.text import csv_table
from sumcast.state import forecasts, scenarios
from sumcast.state.store import Store
from sumcast.system.files import write_file
from sumcast_agent.config import AgentConfig

log = logging.getLogger(__name__)


def write_output(config: AgentConfig, store: Store) -> list[forecasts.Forecasts]:
    """Bring the output file up to the newest run of each product, and return those runs."""
    runs = [run for name in forecasts.PRODUCTS for run in forecasts.latest(store, name)]
    newest = (run.issue(int(run.issued[-1])) for run in runs)
    content = forecasts.as_csv(newest, with_best=True).encode()
    drawn = [scenarios.of_issue(store, run.product, int(run.issued[-1])) for run in runs]
    paths = (row for issue in drawn if issue for row in issue.rows())
    beside = _scenario_file(config.output)
    try:
        # Scenarios come first, so whoever sees new forecasts finds the scenarios of their issue.
        if any(drawn):
            _update(beside, csv_table(scenarios.COLUMNS, paths).encode())
        if runs:
            _update(config.output, content)
    except OSError as error:
        about = {"plant": config.id, "cause": str(error)}
        log.warning("could not write the output file", extra=about)
    return runs


def _scenario_file(output: Path) -> Path:
    """Plants may share a folder, each with an output file of its own."""
    prefix = "" if output.stem == "forecasts" else f"{output.stem}-"
    return output.with_name(f"{prefix}scenarios.csv")


def _update(path: Path, content: bytes) -> None:
    if not (path.is_file() and path.read_bytes() == content):
        write_file(path, content, sync=False)
