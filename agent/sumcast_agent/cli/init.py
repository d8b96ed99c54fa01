"""`sumcast agent init`: make a plant's keys, its request and a first `agent.toml`."""

from pathlib import Path

from sumcast.enrolment import addresses, settings
from sumcast.enrolment.certificates import Identity
from sumcast.enrolment.request import check_identity, make_request
from sumcast.errors import InputError
from sumcast_agent.config import AGENT_FILE, load_config

_MORE = """
# The least that this plant asks of the federation. These are the defaults.
# [policy]
# products = ["day-ahead", "intraday"]
# min_plants = 3
# collusion = 1
# dither = 0.005
# per_horizon_signals = false
"""


def init_agent(
    folder: Path,
    plant: str | None,
    coordinator: str | None,
    power: Path | None,
    weather: list[Path],
) -> Path:
    """Return the request. Keys and settings that are already in the folder are kept."""
    settings.check_role(folder, "coordinator.toml")
    path = folder / AGENT_FILE
    power = power and power.absolute()
    weather = [each.absolute() for each in weather]
    if path.exists():
        config = load_config(folder)
        options = {
            "--id": (plant, config.id),
            "--coordinator": (coordinator, config.coordinator),
            "--power": (power, config.power.path),
            "--weather": (weather, [source.path for source in config.weather]),
        }
        settings.check_unchanged(path, options)
        return make_request(folder, _identity(config.id, f"{path}: id"))
    if plant is None or coordinator is None:
        raise InputError(f"{folder}: is new, so give --id and --coordinator.")
    addresses.check("--coordinator", coordinator)
    request = make_request(folder, _identity(plant, "--id"))
    table = {"id": plant, "coordinator": coordinator, "power": str(power or "power.csv")}
    settings.write_settings(path, table | {"weather": list(map(str, weather))}, _MORE)
    return request


def _identity(plant: str, place: str) -> Identity:
    identity = Identity("plant", plant)
    try:
        check_identity(identity)
    except ValueError as error:
        raise InputError(f"{place}: {error}.") from None
    return identity
