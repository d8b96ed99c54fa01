"""One live day-ahead issue with ten agent processes, beside bare gRPC exchanges and disk syncs.

An issue is timed from its start until it is published: the sums of counts, measurements, signals
and base forecasts, every model's forecast, the rounds and the final sum.
"""

import asyncio
import json
import os
import time
from contextlib import closing
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.bare_grpc import exchange_seconds
from benchmarks.verdict import report
from sumcast.state.store import Store
from sumcast_coordinator.known.runs import latest_runs
from sumcast_harness.synthetic import write_federation
from tests.support.deployment import COORDINATOR, Deployment

DAYS = 25
SUMS_BESIDE_ROUNDS = 5
SYNCS = 4 * (2 + 10 + 5) + 1
"""In each once-only sum: two at the coordinator, one a plant and one a member. Then the result."""


def sync_seconds(folder: Path) -> float:
    times = []
    with (folder / "sync").open("wb", buffering=0) as file:
        for _ in range(100):
            began = time.perf_counter()
            file.write(bytes(8192))
            os.fdatasync(file.fileno())
            times.append(time.perf_counter() - began)
    return median(times)


def main(folder: Path) -> None:
    options = {"wind": 10, "pv": 0, "intraday": False, "timezone": "UTC", "days": DAYS + 2}
    with Deployment.init(write_federation(folder, **options), folder / "nodes") as nodes:
        nodes.start_coordinator()
        for plant in nodes.plants:
            nodes.start_agents(plant)
        nodes.wait_online()
        for day in range(DAYS + 1):
            nodes.issue(
                "day-ahead", time.strftime("%FT12:00Z", time.gmtime(1760918400 + day * 86400))
            )
    home = nodes.folder(COORDINATOR)
    with closing(Store(home, read_only=True)) as store:
        runs = latest_runs(store, "day-ahead", DAYS)
    assert all(run.converged and not run.estimated and not run.unreconciled for run in runs)
    name = json.loads((home / "federation.signed").read_text())["content"]["coordinator"]
    bare = asyncio.run(exchange_seconds(home, name, [nodes.folder(p) for p in nodes.plants]))
    sync = sync_seconds(folder)
    # Signals also have to be delivered.
    exchanges = 1 + median(2 * (len(run.residuals) + SUMS_BESIDE_ROUNDS) for run in runs)
    report("bare exchange with 10 processes", 1e3 * bare, "ms")
    report("disk sync", 1e3 * sync, "ms")
    report("exchanges in an issue", exchanges, "")
    budget = 3 * exchanges * bare + SYNCS * sync
    report(
        "live issue, median", 1e3 * median(run.seconds for run in runs), "ms", at_most=1e3 * budget
    )


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))
