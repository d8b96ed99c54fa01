"""The table `[alarms]` of a node's settings."""

from pydantic import Field

from sumcast.config.federation import Federation
from sumcast.config.fields import Duration, Section
from sumcast.core.grid import DAY, HOUR


class Alarms(Section):
    """How old a node's data may be."""

    measurement_age: Duration | None = Field(default=None, gt=0)
    weather_age: Duration = Field(default=36 * HOUR, gt=0)
    """A daily run that is published six hours late reaches 30 hours."""

    def oldest_measurement(self, federation: Federation) -> int:
        """`measurement_age` in seconds. Day-ahead alone makes do with a daily export."""
        usual = HOUR if federation.intraday else 2 * DAY
        return self.measurement_age or max(usual, 3 * federation.resolution)
