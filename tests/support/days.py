"""Let days pass for the daily keys alone, so that a federation's data can stay where it is."""

import time

from sumcast.core.grid import DAY
from sumcast.enrolment import daily_keys


class Days:
    """Stands for the clock of `sumcast.enrolment.daily_keys`. It moves only when told to."""

    def __init__(self, monkeypatch):
        self._now = time.time()
        monkeypatch.setattr(daily_keys, "time", self)

    def time(self):
        return self._now

    def go_on(self, days):
        self._now += days * DAY
