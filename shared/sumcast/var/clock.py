"""Regular rows, in elapsed time or on a local clock, whose days may have 23 or 25 hours."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

_HOUR = pd.Timedelta(hours=1)
_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Clock:
    """A row every `step`: of elapsed time, or on the clocks of a `zone`."""

    step: pd.Timedelta
    zone: tzinfo | None = None

    def rows(self, start: pd.Timestamp, count: int, given: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """`count` rows from `start`. Of a clock time that comes twice, the one that is `given`."""
        if self.zone is None and start.tz is None:
            return pd.date_range(start, periods=count, freq=self.step)
        if self.zone is None:
            # In UTC, since pandas 2 takes a step of 24 hours in any other zone for a local day.
            rows = pd.date_range(start.tz_convert("UTC"), periods=count, freq=self.step)
            return rows.tz_convert(start.tz)
        first = start.tz_convert(self.zone).tz_localize(None)
        faces = pd.date_range(first, periods=count, freq=self.step)
        earlier, later = (
            faces.tz_localize(self.zone, np.full(count, summer), "shift_forward").tz_convert(
                start.tz
            )
            for summer in (True, False)
        )
        return earlier.where(~later.isin(given), later)


def clocks(step: pd.Timedelta, zone: tzinfo | None, times: pd.DatetimeIndex) -> list[Clock]:
    """The clocks that `times` may follow, the likelier first. `zone` is that of the fit."""
    zone = zone or times.tz
    # The clocks change by an hour, so shorter steps are the same on both.
    if times.tz is None or step <= _HOUR:
        return [Clock(step)]
    faces = times.tz_convert(zone).tz_localize(None)
    # Rows that meet no change of the clocks suit both. Those that keep to local midnight are local.
    local = ((faces - faces.normalize()) % min(step, _DAY) == pd.Timedelta(0)).mean() > 0.5
    return [Clock(step, zone), Clock(step)] if local else [Clock(step), Clock(step, zone)]
