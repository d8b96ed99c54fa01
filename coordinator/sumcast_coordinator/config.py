"""`coordinator.toml`: the coordinator's private settings."""

import secrets
from pathlib import Path

from pydantic import Field, field_validator

from sumcast.config.fields import Address, Duration, Name, Section
from sumcast.config.loading import load_toml
from sumcast.config.node import Alarms, Destinations
from sumcast.config.plant import Inputs
from sumcast.core.grid import DAY, HOUR
from sumcast.enrolment import addresses, settings
from sumcast.enrolment.certificates import Identity
from sumcast.enrolment.request import make_request
from sumcast.system.files import write_file

COORDINATOR_FILE = "coordinator.toml"
TOKEN_FILE = "http.token"
ADDRESS_SETTING = "listening on"
"""Where the command line finds the running coordinator."""
IDENTITY = Identity("coordinator", "coordinator")
_MORE = """
# A group with weather or a bought forecast gets a forecast of its own. Any other is a plain sum.
# [groups.total]
# weather = ["weather/north.csv", "weather/south.csv"]
"""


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

    @field_validator("deliver")
    @classmethod
    def _no_best_forecast(cls, tables: Destinations) -> Destinations:
        if any(table.best_forecast for table in tables):
            raise ValueError("only a plant has a best forecast. Remove best_forecast")
        return tables


def load_config(folder: Path) -> CoordinatorConfig:
    """Read the settings in a coordinator's folder."""
    return load_toml(folder / COORDINATOR_FILE, CoordinatorConfig)


def init_coordinator(folder: Path, address: str | None, http: str | None) -> Path:
    """Make the key, `coordinator.toml` and a certificate request. What exists is kept.

    Args:
        folder: The coordinator's folder.
        address: The HOST:PORT at which agents find the coordinator, or None for the default.
        http: The HOST:PORT of the API, or None for the default.

    Returns:
        The path of the request, for the authority to approve.
    """
    settings.check_role(folder, "agent.toml")
    if address is not None:
        addresses.check("--address", address)
    if http is not None:
        addresses.check("--http", http, any_port=True)
    path = folder / COORDINATOR_FILE
    listen = address and addresses.to_listen(address)
    if path.exists():
        config = load_config(folder)
        options = {"--address": (listen, config.listen), "--http": (http, config.http)}
        settings.check_unchanged(path, options)
        return make_request(folder, IDENTITY)
    defaults = CoordinatorConfig()
    table = {"listen": listen or defaults.listen, "http": http or defaults.http}
    addresses.check_apart(table["listen"], table["http"])
    request = make_request(folder, IDENTITY)
    settings.write_settings(path, table, _MORE)
    return request


def provide_token(folder: Path, http: str) -> Path | None:
    """The file with the API's bearer token, made if need be. On loopback there is none."""
    if addresses.is_loopback(http):
        return None
    path = folder / TOKEN_FILE
    if not path.exists():
        write_file(path, f"{secrets.token_urlsafe(32)}\n".encode(), private=True)
    return path
