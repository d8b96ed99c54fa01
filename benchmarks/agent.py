"""One agent with two years of quarter-hours, beside a Python that only imports its libraries.

The libraries are those that this agent did import, as Python's import log lists them.
"""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.verdict import report
from sumcast_harness.synthetic import write_federation
from tests.support.deployment import Deployment

ISSUES = ("2025-10-19T11:00Z", "2025-11-19T12:00Z", "2025-12-20T12:00Z")
"""Each has a refit, during which the agent holds two sets of models."""
_IMPORT = """
import contextlib, importlib, sys
for name in sys.stdin.read().split():
    with contextlib.suppress(Exception):  # The log also lists imports that were tried and failed.
        importlib.import_module(name)
print(open("/proc/self/status").read())
"""


def peak_mb(status: str) -> float:
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def libraries_mb(log: list[dict]) -> float:
    lines = (entry["message"] for entry in log if entry["message"].startswith("import time:"))
    names = (line.rpartition("|")[2].strip() for line in lines)
    listed = "\n".join(name for name in names if not name.startswith("sumcast"))
    done = subprocess.run(
        [sys.executable, "-c", _IMPORT], input=listed, capture_output=True, text=True, check=True
    )
    return peak_mb(done.stdout)


def measure(folder: Path, kind: str) -> None:
    counts = {"wind": 0, "pv": 0, kind: 4}
    path = write_federation(folder, history_days=730, days=64, resolution="15min", **counts)
    with Deployment.init(path, folder / "nodes", deadline="20min") as nodes:
        plant, *others = nodes.plants
        nodes.start_coordinator()
        nodes.start_agents(*others)
        nodes.wait_online()
        began = time.perf_counter()
        process = nodes.start_agents(plant, env={"PYTHONPROFILEIMPORTTIME": "1"})
        nodes.wait(lambda: nodes.logged(plant, "connected", level="info"))
        report(f"{kind}: data read and connected", time.perf_counter() - began, "s", at_most=3)
        for at in ISSUES:
            for product in ("day-ahead", "intraday"):
                nodes.issue(product, at)
        assert len(nodes.logged(plant, "fitted")) >= len(ISSUES)
        peak = peak_mb(Path(f"/proc/{process.pid}/status").read_text())
    report(f"{kind}: peak memory over three fits and both products", peak, "MB", at_most=350)
    report("  its libraries alone", libraries_mb(nodes.log(plant)), "MB")


if __name__ == "__main__":
    for each in sys.argv[1:] or ("wind", "pv"):
        with TemporaryDirectory() as scratch:
            measure(Path(scratch), each)
