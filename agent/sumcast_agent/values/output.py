"""The plant's file of its newest forecasts."""

import logging

from sumcast.files import write_file
from sumcast.state import forecasts
from sumcast.state.store import Store
from sumcast_agent.config import AgentConfig

log = logging.getLogger(__name__)


def write_output(config: AgentConfig, store: Store) -> list[forecasts.Forecasts]:
    """Bring the output file up to the newest run of each product, and return those runs."""
    runs = [run for name in forecasts.PRODUCTS for run in forecasts.latest(store, name)]
    rows = (row for run in runs for row in run.issue(int(run.issued[-1])).rows())
    content = forecasts.to_csv(rows).encode()
    path = config.output
    try:
        if runs and not (path.is_file() and path.read_bytes() == content):
            write_file(path, content, sync=False)
    except OSError as error:
        about = {"plant": config.id, "cause": str(error)}
        log.warning("could not write the output file", extra=about)
    return runs
