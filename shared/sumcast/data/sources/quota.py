"""Count calls against a service's quotas, across restarts."""

import json
import time
from bisect import bisect_right
from collections.abc import Mapping
from pathlib import Path

from sumcast.system.files import write_file

_FOR_HISTORY = 0.9
"""The share of each quota that a backfill may use, so that new runs are never crowded out."""


class Quota:
    """The recent calls of all feeds whose copies lie in one folder."""

    def __init__(self, path: Path, limits: Mapping[int, int]) -> None:
        """`limits` gives the most calls within each number of seconds."""
        self._path = path
        self._limits = limits
        self._calls: list[float] = []
        self._barred_until = 0.0
        try:
            stored = json.loads(path.read_bytes())
            self._calls = sorted(map(float, stored["calls"]))
            self._barred_until = float(stored["barred_until"])
        except (OSError, ValueError, KeyError, TypeError):
            pass  # Then the service's own refusals keep count.

    def wait(self, calls: int, *, urgent: bool) -> float:
        """The seconds until so many more calls are allowed."""
        now = time.time()
        waits = [0.0, self._barred_until - now]
        for seconds, limit in self._limits.items():
            room = max(int(limit * (1 if urgent else _FOR_HISTORY)) - calls, 0)
            if len(self._calls) > room:
                waits.append(self._calls[-room - 1] + seconds - now)
        return max(waits)

    def spend(self, calls: int) -> None:
        """Count calls that are about to be made."""
        now = time.time()
        del self._calls[: bisect_right(self._calls, now - max(self._limits, default=0))]
        self._calls += [now] * calls

    def bar(self, seconds: float) -> None:
        """Allow nothing for a while, as the service has asked."""
        self._barred_until = time.time() + seconds

    def save(self) -> None:
        """Write the count down."""
        stored = {"calls": [round(each, 1) for each in self._calls]}
        content = json.dumps(stored | {"barred_until": self._barred_until})
        write_file(self._path, content.encode(), sync=False)
