"""500 and 5,000 plants over real gRPC, packed into two processes: `python -m benchmarks.scale`.

Each size runs twice: as a whole two-day `sumcast simulate`, and as a live federation that makes
one issue at a time and waits for the disk. A fifth are PV. All have 30 days of history. Other sizes
may be given as arguments. The largest needs 8 GB of memory and 20 GB of disk.
"""

import json
import sys
import time
from contextlib import closing
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psutil

from benchmarks.usage import simulate
from benchmarks.verdict import report
from sumcast.config.federation import Federation, load_federation
from sumcast.enrolment.authority import Authority
from sumcast.enrolment.roster import make_patch
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_coordinator.history.runs import latest_runs
from sumcast_harness.synthetic import write_federation
from tests.support.deployment import COORDINATOR, Deployment

TARGETS = {1000: {"live": 15}, 5000: {"seconds": 180, "memory": 5, "disk": 3, "live": 30}}


def simulation(path: Path, plants: int) -> dict[str, float]:
    usage = simulate(path, "--workers", 2)
    target = TARGETS.get(plants, {}).get
    report(f"{plants} plants: two-day simulation", usage.seconds, "s", at_most=target("seconds"))
    phases = json.loads((path.parent / "out/summary.json").read_text())["seconds"]
    print("  " + ", ".join(f"{name} {value:.1f} s" for name, value in phases.items()))
    report("  peak memory", usage.memory_gb, "GB", at_most=target("memory"))
    report("  peak disk", usage.disk_gb, "GB", at_most=target("disk"))
    return {"simulation": usage.seconds, "memory": usage.memory_gb, "disk": usage.disk_gb}


def live(path: Path, plants: int) -> dict[str, float]:
    with Deployment.init(path, path.parent / "nodes", deadline="30min") as nodes:
        nodes.start_coordinator()
        names = nodes.plants
        nodes.start_agents(*names[0::2])
        nodes.start_agents(*names[1::2])
        nodes.wait_online(timeout=1200)
        nodes.issue("day-ahead", "2025-10-19T11:00Z")  # This one includes the first fit.
        coordinator = psutil.Process(nodes.processes[COORDINATOR].pid)
        busy = sum(coordinator.cpu_times()[:2])
        times = []
        for day in (20, 21, 22):
            began = time.perf_counter()
            nodes.issue("day-ahead", f"2025-10-{day}T11:00Z")
            times.append(time.perf_counter() - began)
        busy = (sum(coordinator.cpu_times()[:2]) - busy) / 3
        memory = coordinator.memory_info().rss
    with closing(Store(nodes.folder(COORDINATOR), read_only=True)) as store:
        runs = latest_runs(store, "day-ahead", 3)
    assert all(run.converged and not run.estimated and not run.unreconciled for run in runs)
    published = median(run.seconds for run in runs)
    target = TARGETS.get(plants, {}).get("live")
    report(f"{plants} plants: live issue, until published", published, "s", at_most=target)
    report("  until all have adopted it", median(times), "s", at_most=target)
    report("  rounds", median(len(run.residuals) for run in runs), "")
    report("  coordinator CPU for an issue", busy, "s")
    report("  coordinator memory", memory / 1e6, "MB")
    one_plant_leaves(path, nodes.folder("ca"))
    return {"live issue": median(times)}


def one_plant_leaves(path: Path, folder: Path) -> None:
    authority = Authority(folder)
    before = authority.last_signed().signed
    table = load_federation(path).public().model_dump()
    gone, *table["plants"] = table["plants"]
    for group in table["groups"].values():
        group["plants"] = [plant for plant in group["plants"] if plant != gone["id"]]
    after = authority.sign(Federation.model_validate(table))
    report("  the signed file", len(after) / 1e3, "kB")
    patch = pb.Welcome(patch=make_patch(before, after))
    report("  what each plant is sent when one leaves", patch.ByteSize() / 1e3, "kB")


def main(sizes: list[int]) -> None:
    figures = []
    for plants in sizes:
        with TemporaryDirectory() as scratch:
            mix = {"wind": plants * 4 // 5, "pv": plants // 5}
            write = partial(write_federation, history_days=30, intraday=False, **mix)
            found = simulation(write(Path(scratch, "a"), days=2), plants)
            figures.append(found | live(write(Path(scratch, "b"), days=4), plants))
    if sizes[-1] == 10 * sizes[0]:
        for name, largest in figures[-1].items():
            report(f"ten times the plants: {name}", largest / figures[0][name], "times", at_most=12)


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [500, 5000])
