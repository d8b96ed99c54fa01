"""One HOST:PORT as the user gives it, as a server binds it, and as a client dials it."""

from ipaddress import IPv4Address, IPv6Address, ip_address

from sumcast.config.fields import check_address
from sumcast.core.errors import InputError


def check(option: str, address: str, *, any_port: bool = False) -> None:
    """Refuse an option that is not HOST:PORT. Port 0, which means any, cannot be dialled."""
    try:
        check_address(address)
    except ValueError as error:
        raise InputError(f"{option}: {error}.") from None
    if not any_port and not _port(address):
        raise InputError(f"{option}: nobody can connect to port 0. Name a fixed port.")


def check_apart(address: str, http: str) -> None:
    """Refuse one port for both of the coordinator's servers."""
    if _port(address) == _port(http):
        raise InputError(f"--http: plants connect to port {_port(http)}. Give the API another.")


def is_loopback(address: str) -> bool:
    """Whether only this machine can reach the address."""
    number = _number(address)
    return number.is_loopback if number else address.lower().startswith("localhost:")


def to_listen(address: str) -> str:
    """What to bind so as to be found at `address`. A name may be a router's or a proxy's."""
    return address if _number(address) or is_loopback(address) else f"0.0.0.0:{_port(address)}"


def to_dial(address: str) -> str:
    """Where this machine finds a server that has bound `address`."""
    number = _number(address)
    # gRPC serves IPv4 too on "[::]", and a container may have no IPv6 loopback.
    return f"127.0.0.1:{_port(address)}" if number and number.is_unspecified else address


def _port(address: str) -> int:
    return int(address.rpartition(":")[2])


def _number(address: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(address.rpartition(":")[0].strip("[]"))
    except ValueError:
        return None
