"""Run `sumcast simulate`, and watch what it takes."""

import resource
import shutil
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from tests.support.deployment import SUMCAST


@dataclass(frozen=True)
class Usage:
    seconds: float
    cpu_seconds: float
    memory_gb: float
    """The peak of all its processes' resident memory together."""
    disk_gb: float
    """The peak growth of the whole file system, so nothing else should write to it."""


def simulate(path: Path, *options: object) -> Usage:
    """Backtest a federation file into the folder `out` beside it."""
    command = [*SUMCAST, "simulate", path, "--out", path.parent / "out", *map(str, options)]
    used = shutil.disk_usage(path).used
    memory = disk = 0
    cpu = _children_cpu()
    began = time.perf_counter()
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            memory = max(memory, sum(each.memory_info().rss for each in family))
        disk = max(disk, shutil.disk_usage(path).used - used)
        time.sleep(0.25)
    seconds = time.perf_counter() - began
    assert process.returncode == 0, f"{command} failed"
    return Usage(seconds, _children_cpu() - cpu, memory / 1e9, disk / 1e9)


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
