"""Where a series lives: in files, in a database, behind a URL or at a weather service.

An address or a header may hold a secret. So no message here repeats one, and nor does `repr`.
"""

import re
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    ValidationInfo,
    field_validator,
    model_validator,
)

from sumcast.config.fields import Duration, RelativePath, Section
from sumcast.core.grid import DAY, HOUR

PLACEHOLDER = re.compile(r"\$\{(?:file:(?P<file>[^{}]+)|(?P<variable>[A-Za-z_]\w*))\}")
"""Stands for the content of a file or of an environment variable."""

_WEB = re.compile(r"https?://", re.IGNORECASE)
_ADDRESS = re.compile(r"[\w+]{2,}://")
_ONLY_WITH = {
    "query": ("sql",),
    "overlap": ("sql",),
    "headers": ("url", "open_meteo"),
    "api_key": ("open_meteo",),
    "variables": ("open_meteo",),
    "since": ("open_meteo",),
    "horizon": ("open_meteo",),
}


def key_for(place: str | Path) -> str:
    """The key that a bare path or address stands for."""
    if isinstance(place, str) and _WEB.match(place):
        return "url"
    return "sql" if isinstance(place, str) and _ADDRESS.match(place) else "path"


def _template(value: Any, info: ValidationInfo) -> str:
    """Check the placeholders in a text, and make their paths relative to the settings file."""
    if not isinstance(value, str) or not value.strip():
        raise ValueError("it is empty or not text. Write it in quotes")
    if "${" in PLACEHOLDER.sub("", value):
        raise ValueError('a placeholder is malformed. Write it like "${NAME}" or "${file:PATH}"')
    folder = (info.context or {}).get("folder", Path())
    return PLACEHOLDER.sub(
        lambda found: f"${{file:{folder / found['file']}}}" if found["file"] else found[0],
        value.strip(),
    )


def _headers(value: Any, info: ValidationInfo) -> tuple[tuple[str, str], ...]:
    if not isinstance(value, dict):
        raise ValueError('write them like { Authorization = "Token ${TOKEN}" }')
    if not all(re.fullmatch(r"[\w.-]+", str(name), re.ASCII) for name in value):
        raise ValueError("a header's name may hold only letters, digits and hyphens")
    return tuple((name, _template(text, info)) for name, text in value.items())


Template = Annotated[str, BeforeValidator(_template)]
"""Text with placeholders."""
Headers = Annotated[
    tuple[tuple[str, str], ...],
    BeforeValidator(_headers),
    PlainSerializer(dict, return_type=dict[str, str]),
]
"""Written as a table, and held as pairs so that a source can be hashed."""


class Origin(Section):
    """The keys of a source that say where it is. A bare string is its `path` or its `url`."""

    path: RelativePath = Path()
    """A file or a glob. A fetched source is read with this pointed at its copy."""
    sql: Template | None = Field(default=None, repr=False)
    query: str | None = None
    overlap: Duration = 2 * HOUR
    """How far before its newest row a database is read again, for rows that came late."""
    url: Template | None = Field(default=None, repr=False)
    """Beside `open_meteo`, the address of a server of one's own."""
    headers: Headers = Field(default=(), repr=False)
    open_meteo: str | None = Field(default=None, pattern=r"^[a-z0-9_]+$")
    api_key: Template | None = Field(default=None, repr=False)
    variables: tuple[Annotated[str, Field(pattern=r"^[A-Za-z0-9_]+$")], ...] = ()
    since: date | None = None
    horizon: Duration | None = Field(default=None, ge=HOUR, le=16 * DAY)
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)
    delay: Duration | None = None
    """How long after its start a past weather run counts as available."""
    every: Duration | None = Field(default=None, gt=0)
    timeout: Duration = Field(default=60, gt=0, le=DAY)

    @property
    def remote(self) -> bool:
        """Whether the data has to be asked of a server or a database."""
        return bool(self.sql or self.url or self.open_meteo)

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if isinstance(value, list):
            raise ValueError("this should be one source, not a list")
        return {key_for(value): value} if isinstance(value, str | Path) else value

    @field_validator("path", mode="before")
    @classmethod
    def _no_address(cls, path: Any) -> Any:
        if isinstance(path, str) and _ADDRESS.match(path):
            raise ValueError("this is an address. Give it as `url`, or as `sql` with a `query`")
        return path

    @field_validator("url")
    @classmethod
    def _on_the_web(cls, url: str | None) -> str | None:
        if url and not _WEB.match(url) and not PLACEHOLDER.match(url):
            raise ValueError("it must begin with http:// or https://")
        return url

    @field_validator("sql")
    @classmethod
    def _database(cls, url: str | None, info: ValidationInfo) -> str | None:
        if url is None or PLACEHOLDER.match(url):
            return url
        if not _ADDRESS.match(url):
            raise ValueError('write it like "postgresql://USER:${PASSWORD}@HOST/DATABASE"')
        relative = re.fullmatch(r"(sqlite[\w+]*:///)(?![/$]|file:)(.+)", url)
        if relative and (folder := (info.context or {}).get("folder")):
            return f"{relative[1]}{folder / relative[2]}"
        return url

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        keys = ("path", "sql", "open_meteo" if self.open_meteo else "url")
        given = [key for key in keys if self._is_set(key)]
        if not given:
            raise ValueError("it does not say where the data is. Add path, sql, url or open_meteo")
        if len(given) > 1:
            raise ValueError(f"give either {given[0]} or {given[1]}, not both")
        if self.sql and not (self.query or "").strip():
            raise ValueError('sql needs a query, like "SELECT time, power_kw FROM meter"')
        for key, homes in _ONLY_WITH.items():
            if self._is_set(key) and given[0] not in homes:
                raise ValueError(f"{key} goes only with {' or '.join(homes)}. Remove it")
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")
        return self

    def _is_set(self, key: str) -> bool:
        return bool(getattr(self, key) != Origin.model_fields[key].default)
