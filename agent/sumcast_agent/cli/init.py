"""`sumcast agent init`: make a plant's keys, its request and a first `agent.toml`."""

from pathlib import Path

from sumcast.config.node import Proxy, parse_proxy
from sumcast.core.errors import InputError
from sumcast.enrolment import addresses, settings
from sumcast.enrolment.certificates import Identity
from sumcast.enrolment.request import check_identity, make_request
from sumcast_agent.config import AGENT_FILE, load_config

_MORE = """
# The least that this plant asks of the federation. The keys that are comments show the defaults.
{start}[policy]
{start}guarded = {guarded}
# products = ["day-ahead", "intraday"]
# min_plants = 3
# collusion = 1
# cover = 0.0
# veil = 0.0
# per_horizon_signals = false
# day_ahead_signal = true
"""


def init_agent(
    folder: Path,
    plant: str | None,
    coordinator: str | None,
    power: Path | None,
    weather: list[Path],
    proxy: str | None = None,
    *,
    guarded: bool = False,
) -> Path:
    """Make the keys, `agent.toml` and a certificate request. What exists is kept.

    The arguments are the options of `sumcast agent init`. If the settings exist, an option that
    differs from them is refused. Returns the path of the request.
    """
    settings.check_role(folder, "coordinator.toml")
    path = folder / AGENT_FILE
    power = power and power.absolute()
    weather = [each.absolute() for each in weather]
    named_proxy = None if proxy is None else _proxy(proxy)
    if path.exists():
        config = load_config(folder)
        options = {
            "--id": (plant, config.id),
            "--coordinator": (coordinator, config.coordinator),
            "--power": (power, config.power.path),
            "--weather": (weather, [source.path for source in config.weather]),
            "--proxy": (named_proxy, config.proxy),
            "--guarded": (guarded, config.policy.guarded),
        }
        settings.check_unchanged(path, options)
        return make_request(folder, _identity(config.id, f"{path}: id"))
    if plant is None or coordinator is None:
        raise InputError(f"{folder}: is new, so give --id and --coordinator.")
    addresses.check("--coordinator", coordinator)
    request = make_request(folder, _identity(plant, "--id"))
    table = {
        "id": plant,
        "coordinator": coordinator,
        "proxy": proxy,
        "power": str(power or "power.csv"),
        "weather": list(map(str, weather)),
    }
    more = _MORE.format(start="" if guarded else "# ", guarded=str(guarded).lower())
    settings.write_settings(path, table, more)
    return request


def _proxy(url: str) -> Proxy:
    try:
        return parse_proxy(url)
    except ValueError as error:
        raise InputError(f"--proxy: {error}.") from None


def _identity(plant: str, place: str) -> Identity:
    identity = Identity("plant", plant)
    try:
        check_identity(identity)
    except ValueError as error:
        raise InputError(f"{place}: {error}.") from None
    return identity
