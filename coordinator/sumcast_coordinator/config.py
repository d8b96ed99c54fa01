"""`coordinator.toml`: the coordinator's private settings."""

from pathlib import Path

from pydantic import Field

from sumcast.config.alarms import Alarms
from sumcast.config.destination import Destinations
from sumcast.config.fields import Address, Duration, Name, Section
from sumcast.config.loading import load_toml
from sumcast.config.plant import Inputs
from sumcast.core.grid import DAY, HOUR

COORDINATOR_FILE = "coordinator.toml"
TOKEN_FILE = "http.token"
ADDRESS_SETTING = "listening on"
"""Where the command line finds the running coordinator."""


class CoordinatorAlarms(Alarms):
    """Also how much of the federation may be away."""

    estimated_share: float = Field(default=0.1, ge=0, le=1)
    """The share of capacity that may be estimated, or offline, without an alarm."""


class CoordinatorConfig(Section):
    """Where to listen, when to issue, and the groups' own data."""

    listen: Address = "127.0.0.1:7450"
    http: Address = "127.0.0.1:7451"
    schedule: bool = True
    """Whether to issue by the clock. If not, only `sumcast coordinator issue` does."""
    delay: Duration = 30
    """How long after its time a scheduled issue starts, so that measurements reach the files."""
    settle: Duration = 0
    """How long an interval must have been over before it is summed, for files that lag further."""
    deadline: Duration = Field(default=180, gt=0)
    """How long an issue may take from its start."""
    refit: Duration = Field(default=30 * DAY, ge=HOUR)
    retention: Duration = Field(default=730 * DAY, gt=0)
    alarms: CoordinatorAlarms = CoordinatorAlarms()
    deliver: Destinations = ()
    groups: dict[Name, Inputs] = Field(default_factory=dict)


def load_config(folder: Path) -> CoordinatorConfig:
    """Read the settings in a coordinator's folder."""
    return load_toml(folder / COORDINATOR_FILE, CoordinatorConfig)
