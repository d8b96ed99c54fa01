"""`sumcast coordinator init`: make the key, the request and a first `coordinator.toml`."""

import secrets
from pathlib import Path

from sumcast.enrolment import addresses, settings
from sumcast.enrolment.certificates import Identity
from sumcast.enrolment.request import make_request
from sumcast.system.files import write_file
from sumcast_coordinator.config import COORDINATOR_FILE, TOKEN_FILE, CoordinatorConfig, load_config

IDENTITY = Identity("coordinator", "coordinator")
_MORE = """
# A group with weather or a bought forecast gets a forecast of its own. Any other is a plain sum.
# [groups.total]
# weather = ["weather/north.csv", "weather/south.csv"]
"""


def init_coordinator(folder: Path, address: str | None, http: str | None) -> Path:
    """Return the request. A key and settings that are already in the folder are kept."""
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
