"""One agent with two years of hourly data, beside a Python that only imports its libraries."""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.verdict import report
from sumcast_harness.synthetic import write_federation
from tests.support.deployment import DAY_AHEAD, Deployment

_IMPORTS = "import grpc, numpy, pandas, pydantic, cryptography.x509, sklearn.svm"


def peak_mb(status: str) -> float:
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def measure(folder: Path, kind: str) -> None:
    counts = {"wind": 0, "pv": 0, kind: 4}
    path = write_federation(folder, history_days=730, days=2, **counts)
    with Deployment.init(path, folder / "nodes", deadline="10min") as nodes:
        plant, *others = nodes.plants
        nodes.start_coordinator()
        nodes.start_agents(*others)
        nodes.wait_online()
        began = time.perf_counter()
        process = nodes.start_agents(plant)
        nodes.wait(lambda: nodes.logged(plant, "connected", level="info"))
        report(f"{kind}: data read and connected", time.perf_counter() - began, "s", at_most=3)
        nodes.issue("day-ahead", DAY_AHEAD)
        nodes.issue("intraday", DAY_AHEAD)
        peak = peak_mb(Path(f"/proc/{process.pid}/status").read_text())
        report(f"{kind}: peak memory after a fit and both products", peak, "MB", at_most=250)


if __name__ == "__main__":
    started = time.perf_counter()
    script = f"{_IMPORTS}; print(open('/proc/self/status').read())"
    bare = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    report("importing the libraries alone", time.perf_counter() - started, "s")
    report("  memory", peak_mb(bare.stdout), "MB")
    for each in ("wind", "pv"):
        with TemporaryDirectory() as scratch:
            measure(Path(scratch), each)
