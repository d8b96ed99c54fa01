"""`agent.toml`: the plant's private settings."""

from pathlib import Path

from pydantic import Field

from sumcast.config.fields import Address, Duration, Name, RelativePath
from sumcast.config.loading import load_toml
from sumcast.config.node import Alarms, Destinations, ProxyUrl
from sumcast.config.plant import PlantInputs
from sumcast.config.source import Source
from sumcast.core.grid import DAY

AGENT_FILE = "agent.toml"


class AgentConfig(PlantInputs):
    """The plant's keys from the federation file, and where to connect."""

    id: Name
    coordinator: Address
    proxy: ProxyUrl | None = None
    """The HTTP proxy through which to reach the coordinator."""
    power: Source
    output: RelativePath = Field(default=Path("forecasts.csv"), validate_default=True)
    """The file that holds the newest issue of each product."""
    deliver: Destinations = ()
    delay: Duration = 30
    """How long after an issue's time a plant that is not connected forecasts alone."""
    patience: Duration = 240
    """How long after it a connected one does. By default a coordinator takes up to 210 s."""
    retention: Duration = Field(default=730 * DAY, gt=0)
    alarms: Alarms = Alarms()
    backtest_seed: int | None = None
    """Set by a simulation. The noise follows from it, so anyone who knows it can remove that."""

    @property
    def live(self) -> bool:
        """Whether files may grow, and state must survive a power cut."""
        return self.backtest_seed is None


def load_config(folder: Path) -> AgentConfig:
    """Read the settings in an agent's folder."""
    return load_toml(folder / AGENT_FILE, AgentConfig)
