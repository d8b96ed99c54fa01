"""100 and 1,000 plants over real gRPC, packed into two processes.

Each size runs twice: as a whole two-day `sumcast simulate`, and as a live federation that makes
one issue at a time and waits for the disk. A fifth are PV. All have 30 days of history.
"""

import json
import sys
import time
from contextlib import closing
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psutil

from benchmarks.verdict import report
from sumcast.state.store import Store
from sumcast_coordinator.known.runs import latest_runs
from sumcast_harness.synthetic import write_federation
from tests.support.deployment import COORDINATOR, Deployment, sumcast


def simulation(path: Path, plants: int) -> None:
    began = time.perf_counter()
    sumcast("simulate", path, "--out", path.parent / "out", "--workers", 2, timeout=1800)
    seconds = time.perf_counter() - began
    target = 180 if plants == 1000 else None
    report(f"{plants} plants: two-day simulation with start-up", seconds, "s", at_most=target)
    phases = json.loads((path.parent / "out/summary.json").read_text())["seconds"]
    print("  " + ", ".join(f"{name} {value:.1f} s" for name, value in phases.items()))


def live(path: Path, plants: int) -> float:
    with Deployment.init(path, path.parent / "nodes", deadline="20min") as nodes:
        nodes.start_coordinator()
        names = nodes.plants
        nodes.start_agents(*names[0::2])
        nodes.start_agents(*names[1::2])
        nodes.wait_online(timeout=600)
        nodes.issue("day-ahead", "2025-10-19T11:00Z")  # This one includes the first fit.
        coordinator, times = psutil.Process(nodes.processes[COORDINATOR].pid), []
        busy = sum(coordinator.cpu_times()[:2])
        for day in (20, 21, 22):
            began = time.perf_counter()
            nodes.issue("day-ahead", f"2025-10-{day}T11:00Z")
            times.append(time.perf_counter() - began)
        busy, memory = (sum(coordinator.cpu_times()[:2]) - busy) / 3, coordinator.memory_info().rss
    with closing(Store(nodes.folder(COORDINATOR), read_only=True)) as store:
        runs = latest_runs(store, "day-ahead", 3)
    assert all(run.converged and not run.estimated and not run.unreconciled for run in runs)
    target = 15 if plants == 1000 else None
    report(
        f"{plants} plants: live issue, until all have adopted", median(times), "s", at_most=target
    )
    report("  rounds", median(len(run.residuals) for run in runs), "")
    report("  coordinator CPU for an issue", busy, "s")
    report("  coordinator memory", memory / 1e6, "MB")
    return median(times)


def main(sizes: list[int]) -> None:
    issue = {}
    for plants in sizes:
        with TemporaryDirectory() as scratch:
            mix = {
                "wind": plants * 4 // 5,
                "pv": plants // 5,
                "history_days": 30,
                "intraday": False,
            }
            simulation(write_federation(Path(scratch, "a"), days=2, **mix), plants)
            issue[plants] = live(write_federation(Path(scratch, "b"), days=4, **mix), plants)
    if sizes == [100, 1000]:
        report(
            "cost of 1,000 plants over that of 100", issue[1000] / issue[100], "times", at_most=12
        )


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [100, 1000])
