"""Drive a coordinator through a backtest: refit, issue everything up to the next refit, repeat."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from rich.progress import Progress

from sumcast.config.federation import Federation
from sumcast.config.schedule import Schedule
from sumcast.core.arrays import Ints
from sumcast.core.grid import iso
from sumcast_coordinator.coordinator import Coordinator
from sumcast_coordinator.history.runs import PublishedRun
from sumcast_coordinator.sums.client import rows_at_once
from sumcast_coordinator.transport.switchboard import Deadline

_MOST_ROWS = 60_000
"""The most rows of forecasts in one batch. It bounds the memory of each node."""


class Stopwatch:
    """Seconds by phase."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Add the time that the block takes to a phase."""
        began = time.monotonic()
        yield
        self.seconds[name] = self.seconds.get(name, 0.0) + time.monotonic() - began


def issue_times(federation: Federation, start: int, end: int) -> dict[Schedule, Ints]:
    """Each product's issues for the local delivery days from `start` up to `end`."""
    grid = federation.grid
    found = {}
    for product in federation.products:
        schedule = Schedule.of(federation, product)
        if product == "day-ahead":
            found[schedule] = schedule.issues_for(np.arange(start, end))
        else:
            found[schedule] = grid.times(np.arange(*grid.first_slots([start, end])))
    return found


async def replay(
    coordinator: Coordinator, issues: Mapping[Schedule, Ints], progress: Progress, watch: Stopwatch
) -> list[PublishedRun]:
    """Make every issue, in batches.

    Args:
        coordinator: A coordinator to which an engine is connecting the plants.
        issues: The issue times of each product, in order.
        progress: Gets a bar for each product.
        watch: Gets the seconds of each phase.
    """
    plants = coordinator.federation.hierarchy.plants
    status = progress.add_task("starting plants", total=None)
    bars = {each: progress.add_task(each.product, total=len(issues[each])) for each in issues}
    with watch.phase("start-up"):
        await coordinator.board.gather(plants, None)
    runs = []
    left = dict(issues)
    while left:
        now = min(int(times[0]) for times in left.values())
        progress.update(status, description=f"fitting as of {iso(now)[:10]}")
        with watch.phase("fitting"):
            fit = await coordinator.refits.fit_for(now, Deadline())
        progress.update(status, description=f"issuing from {iso(now)[:10]}")
        for schedule, times in left.items():
            rows = schedule.most_rows
            # A batch is as many issues as keep one secure sum, and each node's rows, within memory.
            size = max(min(rows_at_once(coordinator.federation), _MOST_ROWS) // rows, 1)
            due = times[times < fit.until]
            for start in range(0, len(due), size):
                batch = schedule.batch(*due[start : start + size][[0, -1]].tolist())
                with watch.phase(schedule.product):
                    runs.append(await coordinator.run(batch, Deadline()))
                progress.advance(bars[schedule], len(batch.issues))
        left = {
            each: times[times >= fit.until]
            for each, times in left.items()
            if times[-1] >= fit.until
        }
    progress.remove_task(status)
    return runs
