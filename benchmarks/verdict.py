"""Time rivals alike, and print one line for each figure, beside its target."""

import time
from collections.abc import Callable
from statistics import median


def report(case: str, value: float, unit: str, *, at_most=None, at_least=None) -> None:
    """Print a measured figure, and whether it meets a target."""
    line = f"{case:<62}{value:>10.4g} {unit:<8}"
    if at_most is not None:
        line += f" target at most {at_most:.4g}: {'met' if value <= at_most else 'MISSED'}"
    if at_least is not None:
        line += f" target at least {at_least:.4g}: {'met' if value >= at_least else 'MISSED'}"
    print(line.rstrip(), flush=True)


def median_seconds(*jobs: Callable[[], object], repeats: int = 5) -> list[float]:
    """Each job's median CPU time. They take turns, so a slow spell of the machine hits all."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(repeats):
        for job, taken in zip(jobs, times, strict=True):
            began = time.process_time()
            job()
            taken.append(time.process_time() - began)
    return [median(each) for each in times]
