"""How long the coordinator waits for plants."""

import time
from dataclasses import dataclass, field
from math import inf


@dataclass(frozen=True)
class Deadline:
    """The time allowed for a job of many exchanges. The default, for backtests, has no limit."""

    total: float = inf
    each: float = inf
    started: float = field(default_factory=time.monotonic)

    @property
    def patient(self) -> bool:
        """Whether to wait for every plant, even one that has to be restarted."""
        return self.total == self.each == inf

    @property
    def spent(self) -> float:
        """The share of the time that has passed."""
        return (time.monotonic() - self.started) / self.total

    def step(self, share: float = 0.25) -> float | None:
        """The seconds for the next wait. As a share of what is left, they never add up to more."""
        # The last tenth is kept for computing and storing the result.
        seconds = min(max(0.9 - self.spent, 0) * self.total * share, self.each)
        return None if seconds == inf else seconds

    def background(self, each: float) -> "Deadline":
        """The pace of work that this job starts but that may outlast it."""
        return self if self.patient else Deadline(each=each)
