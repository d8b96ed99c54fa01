"""The tables and values that only a node's own settings have: alarms, deliveries and a proxy."""

import re
from dataclasses import dataclass, field
from itertools import combinations
from typing import Annotated, Any, Self
from urllib.parse import unquote_to_bytes

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    field_validator,
    model_validator,
)

from sumcast.config.federation import Federation
from sumcast.config.fields import Duration, RelativePath, Section, check_address
from sumcast.config.origin import PLACEHOLDER, Headers, Template
from sumcast.config.products import Product
from sumcast.core.grid import DAY, HOUR

_FORMS = {"sftp": "sftp://USER@HOST/FOLDER", "url": "https://HOST/PATH"}
_ONLY_WITH = {"host_key": "sftp", "key_file": "sftp", "headers": "url", "ca_file": "url"}
_HOST_KEY = re.compile(r"(?:^|\s)((?:ssh|ecdsa)-\S+ AAAA[A-Za-z0-9+/]+=*)")

_PROXY_FORM = 'Write it like "http://HOST:PORT" or "http://USER:PASSWORD@HOST:PORT"'


class Alarms(Section):
    """The table `[alarms]`: how old a node's data may be."""

    measurement_age: Duration | None = Field(default=None, gt=0)
    weather_age: Duration = Field(default=36 * HOUR, gt=0)
    """A daily run that is published six hours late reaches 30 hours."""

    def oldest_measurement(self, federation: Federation) -> int:
        """`measurement_age` in seconds. Day-ahead alone makes do with a daily export."""
        usual = HOUR if federation.intraday else 2 * DAY
        return self.measurement_age or max(usual, 3 * federation.resolution)


class Destination(Section):
    """A `[[deliver]]` table: a folder, an SFTP server or a URL. No message repeats an address."""

    path: RelativePath | None = None
    sftp: Template | None = Field(default=None, repr=False)
    host_key: tuple[str, ...] = ()
    """The server's public keys, as OpenSSH writes them. It must have one of them."""
    key_file: RelativePath | None = None
    url: Template | None = Field(default=None, repr=False)
    headers: Headers = Field(default=(), repr=False)
    ca_file: RelativePath | None = None
    """The authorities to trust in place of the system's."""
    products: tuple[Product, ...] = Field(default=("day-ahead", "intraday"), min_length=1)
    best_forecast: bool = False
    """Whether a plant's files also have `best_mw`, which has no noise."""
    timeout: Duration = Field(default=60, gt=0, le=DAY)
    """How long one attempt may take."""
    retry_for: Duration = Field(default=3 * DAY, ge=60)

    @field_validator("path", mode="before")
    @classmethod
    def _no_address(cls, path: Any) -> Any:
        if isinstance(path, str) and re.match(r"[\w+]{2,}://", path):
            raise ValueError("this is an address. Give it as `sftp` or as `url`")
        return path

    @field_validator("host_key", mode="before")
    @classmethod
    def _public_keys(cls, given: Any) -> list[str]:
        lines = given if isinstance(given, list) else [given]
        found = [_HOST_KEY.findall(line) if isinstance(line, str) else [] for line in lines]
        if not all(found):
            raise ValueError('write it like "ssh-ed25519 AAAA...", as ssh-keyscan prints it')
        return [key for keys in found for key in keys]

    @model_validator(mode="before")
    @classmethod
    def _a_table(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise ValueError("this should be a table with path, sftp or url")
        return table

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        given = [key for key in ("path", "sftp", "url") if getattr(self, key)]
        if len(given) != 1:
            raise ValueError("give one of path, sftp and url")
        (place,) = given
        if form := _FORMS.get(place):
            address = getattr(self, place)
            scheme = form.partition("//")[0]
            if not address.lower().startswith(f"{scheme}//") and not PLACEHOLDER.match(address):
                raise ValueError(f'write {place} like "{form}"')
        for key, home in _ONLY_WITH.items():
            if getattr(self, key) and place != home:
                raise ValueError(f"{key} goes only with {home}. Remove it")
        if self.sftp and not self.host_key:
            raise ValueError("sftp needs the server's host_key. Get it from the server's keeper")
        return self


def _one_or_many(tables: Any) -> Any:
    """Take `[deliver]` for `[[deliver]]`. A wrong value may be an address, so it is not shown."""
    return tables if isinstance(tables, list | tuple) else [tables]


def _one_content_for_each_place(tables: tuple[Destination, ...]) -> tuple[Destination, ...]:
    """An issue's files have the same name with and without `best_mw`, so one would hide another."""
    for one, other in combinations(tables, 2):
        same_place = (one.path, one.sftp, one.url) == (other.path, other.sftp, other.url)
        same_files = same_place and set(one.products) & set(other.products)
        if same_files and one.best_forecast != other.best_forecast:
            raise ValueError(
                "two tables send a product to one place, and only one has best_forecast. Remove one"
            )
    return tables


Destinations = Annotated[
    tuple[Destination, ...],
    BeforeValidator(_one_or_many),
    AfterValidator(_one_content_for_each_place),
]


@dataclass(frozen=True)
class Proxy:
    """A proxy that takes HTTP CONNECT. Its credentials are in no message and no `repr`."""

    address: str
    """HOST:PORT."""
    credentials: bytes | None = field(default=None, repr=False)
    """USER:PASSWORD, for Basic authentication."""


def parse_proxy(url: object) -> Proxy:
    """Read `http://[USER:PASSWORD@]HOST:PORT`, in which the credentials may be percent-encoded."""
    if not isinstance(url, str):
        raise ValueError(f"it is not text. {_PROXY_FORM}")
    scheme = re.match(r"([a-zA-Z][\w+.-]*)://", url)
    if scheme and scheme[1].lower() != "http":
        raise ValueError(f"only a plain HTTP proxy can be used. {_PROXY_FORM}")
    user, at, address = url[scheme.end() if scheme else 0 :].rpartition("@")
    try:
        address = check_address(address.removesuffix("/"))
    except ValueError:
        raise ValueError(f"it does not end in a host and a port. {_PROXY_FORM}") from None
    if not int(address.rpartition(":")[2]):
        raise ValueError("nobody can connect to port 0. Name the proxy's port")
    if at and ":" not in user:
        raise ValueError(f"it has a user and no password. {_PROXY_FORM}")
    return Proxy(address, unquote_to_bytes(user) if at else None)


ProxyUrl = Annotated[Proxy, PlainValidator(parse_proxy)]
