"""One live day-ahead issue with ten agent processes, beside bare gRPC exchanges and disk syncs.

An issue is timed from its start until it is published: the sums of counts, measurements, signals
and base forecasts, every model's forecast, and any rounds with their final sum. All are medians.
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
from sumcast.core.grid import DAY, iso
from sumcast.state.store import Store
from sumcast_coordinator.history.runs import latest_runs
from sumcast_harness.synthetic import write_federation
from tests.support.deployment import COORDINATOR, Deployment, edit_toml

DAYS = 25
FIRST_ISSUE = 1760961600  # Noon on 20 October 2025.
ONCE_ONLY_SUMS = 4
COORDINATOR_SYNCS = 2 * ONCE_ONLY_SUMS + 1


def sync_seconds(folder: Path) -> float:
    times = []
    with (folder / "sync").open("wb", buffering=0) as file:
        for _ in range(100):
            began = time.perf_counter()
            file.write(bytes(8192))
            os.fdatasync(file.fileno())
            times.append(time.perf_counter() - began)
    return median(times)


def messages(nodes: Deployment) -> int:
    """How many the plants have sent. Each waited for the disk."""
    count = 0
    for plant in nodes.plants:
        with closing(Store(nodes.folder(plant), read_only=True)) as store:
            count += store.sql.execute("SELECT count(*) FROM ledger").fetchone()[0]
    return count


def main(folder: Path, guarded: bool) -> None:
    options = {"wind": 10, "pv": 0, "intraday": False, "timezone": "UTC", "days": DAYS + 2}
    path = write_federation(folder, **options)
    edit_toml(path, guarded=guarded)
    with Deployment.init(path, folder / "nodes") as nodes:
        nodes.start_coordinator()
        for plant in nodes.plants:
            nodes.start_agents(plant)
        nodes.wait_online()
        nodes.issue("day-ahead", iso(FIRST_ISSUE))  # This one includes the first fit.
        sent = messages(nodes)
        for day in range(1, DAYS + 1):
            nodes.issue("day-ahead", iso(FIRST_ISSUE + day * DAY))
        # Each plant's last message, its receipt, comes after the issue is out.
        syncs = COORDINATOR_SYNCS + (messages(nodes) - sent) / DAYS - len(nodes.plants)
    home = nodes.folder(COORDINATOR)
    with closing(Store(home, read_only=True)) as store:
        runs = latest_runs(store, "day-ahead", DAYS)
    assert all(run.converged and not run.estimated and not run.unreconciled for run in runs)
    name = json.loads((home / "federation.signed").read_text())["content"]["coordinator"]
    bare = asyncio.run(exchange_seconds(home, name, [nodes.folder(p) for p in nodes.plants]))
    sync = sync_seconds(folder)
    rounds = median(len(run.residuals) for run in runs)
    # Rounds end with a final sum. Signals also have to be delivered.
    exchanges = (3 if guarded else 2) * (ONCE_ONLY_SUMS + rounds + (rounds > 0)) + 1
    issue = 1e3 * median(run.seconds for run in runs)
    budget = 1e3 * (3 * exchanges * bare + syncs * sync)
    report(f"live issue, {'guarded' if guarded else 'not guarded'}", issue, "ms", at_most=budget)
    if guarded:
        report("  the same where a bare exchange takes 2 ms", issue * 2e-3 / bare, "ms", at_most=70)
    report(f"  {exchanges:g} exchanges. A bare one with 10 processes", 1e3 * bare, "ms")
    report(f"  {syncs:.0f} disk syncs. One alone", 1e3 * sync, "ms")


if __name__ == "__main__":
    for each in (False, True):
        with TemporaryDirectory() as scratch:
            main(Path(scratch), each)
