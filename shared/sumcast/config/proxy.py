"""An HTTP proxy as a setting names it. Its credentials are in no message and no `repr`."""

import re
from dataclasses import dataclass, field
from typing import Annotated
from urllib.parse import unquote_to_bytes

from pydantic import PlainValidator

from sumcast.config.fields import check_address

_FORM = 'Write it like "http://HOST:PORT" or "http://USER:PASSWORD@HOST:PORT"'


@dataclass(frozen=True)
class Proxy:
    """A proxy that takes HTTP CONNECT."""

    address: str
    """HOST:PORT."""
    credentials: bytes | None = field(default=None, repr=False)
    """USER:PASSWORD, for Basic authentication."""


def parse_proxy(url: object) -> Proxy:
    """Read `http://[USER:PASSWORD@]HOST:PORT`, in which the credentials may be percent-encoded."""
    if not isinstance(url, str):
        raise ValueError(f"it is not text. {_FORM}")
    scheme = re.match(r"([a-zA-Z][\w+.-]*)://", url)
    if scheme and scheme[1].lower() != "http":
        raise ValueError(f"only a plain HTTP proxy can be used. {_FORM}")
    user, at, address = url[scheme.end() if scheme else 0 :].rpartition("@")
    try:
        address = check_address(address.removesuffix("/"))
    except ValueError:
        raise ValueError(f"it does not end in a host and a port. {_FORM}") from None
    if not int(address.rpartition(":")[2]):
        raise ValueError("nobody can connect to port 0. Name the proxy's port")
    if at and ":" not in user:
        raise ValueError(f"it has a user and no password. {_FORM}")
    return Proxy(address, unquote_to_bytes(user) if at else None)


ProxyUrl = Annotated[Proxy, PlainValidator(parse_proxy)]
