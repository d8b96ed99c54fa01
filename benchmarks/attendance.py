"""The check that a plant has a forecast for every issue time while its own agent runs."""

import time
from collections import Counter

import numpy as np

from sumcast.core.grid import HOUR, iso
from sumcast.state import forecasts
from sumcast.state.store import Store

_WAIT_SECONDS = 45
_MOST_AHEAD = 6 * HOUR
"""How far the agents' clock may run on while one of them is still at work."""


class Attendance:
    """Follows each issue until every plant has it, or has had its agent killed."""

    def __init__(self, nodes, plants, clock, expect):
        self.first_seen, self.excused = Counter(), 0
        self._nodes, self._clock, self._expect = nodes, clock, expect
        self._stores = {plant: Store(nodes.folder(plant), read_only=True) for plant in plants}
        self._owed, self._latest = [], None

    def fall_due(self, due):
        """Move the agents' clock to just after the time of these issues."""
        self._latest = at = due[0][1]
        self.wait(before=at - _MOST_AHEAD)
        self._clock.set(at + 30)
        processes = self._nodes.processes
        self._owed += [(p, processes[p], *issue) for p in self._stores for issue in due]

    def catch_up(self):
        """Let the agents' patience with the latest issues run out, and wait for those."""
        self._clock.set(self._latest + 300)
        self.wait()

    def wait(self, before=np.inf):
        """Wait for what the plants owe for the times `before`."""
        deadline = time.monotonic() + _WAIT_SECONDS
        while True:
            self._owed = [debt for debt in self._owed if not self._settled(*debt)]
            late = [debt for debt in self._owed if debt[-1] < before]
            if not late or time.monotonic() > deadline:
                break
            time.sleep(0.1)
        for debt in late:
            plant, _, product, at = debt
            self._expect(False, f"{plant} has no {product} forecast for {iso(at)}")
            self._owed.remove(debt)

    def _settled(self, plant, process, product, at):
        for run in forecasts.stored(self._stores[plant], product, at, at):
            whole = np.isfinite(run.forecast).all() and np.isfinite(run.quantiles).all()
            self._expect(whole and run.quantiles.size, f"{plant} has gaps at {iso(at)}")
            self.first_seen[forecasts.STATUSES[run.status.max()]] += 1
            return True
        started = self._clock.started(process)
        was_down = process.poll() is not None or (started is not None and started >= at + HOUR)
        self.excused += was_down
        return was_down
