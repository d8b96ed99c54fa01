"""Where a series comes from, and how to read it."""

import re
from datetime import timedelta, timezone, tzinfo
from pathlib import Path
from typing import Any, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from sumcast.config.fields import Duration, RelativePath, Section, check_timezone

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)


class Source(Section):
    """A data file or a glob of files. A bare string is its `path`. Unset keys are detected."""

    path: RelativePath
    column: str | None = None
    unit: str | None = None
    timezone: str | None = None
    """An IANA name, or a fixed offset such as "UTC+1"."""
    label: Literal["start", "end"] | None = None
    decimal: Literal[".", ","] | None = None
    date_format: str | None = None
    counter: bool | None = None
    completeness: float = Field(default=0.5, gt=0, le=1)
    """The share of an interval that finer data must cover for its mean to count."""
    interval: Duration | None = Field(default=None, gt=0)
    """How long each row lasts."""
    time_column: str | None = None
    missing: tuple[str, ...] = ()
    """More words or numbers that mean "no value"."""
    sheet: str | None = None
    encoding: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str | Path) else value

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        return name if name is None or _OFFSET.fullmatch(name) else check_timezone(name)

    @field_validator("missing", mode="before")
    @classmethod
    def _as_words(cls, value: Any) -> tuple[str, ...]:
        return tuple(map(str, value if isinstance(value, list | tuple) else [value]))

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, UnicodeError):
            raise ValueError(f'{name!r} is not an encoding. Use a name like "cp1250"') from None
        return name


def zone_named(name: str) -> tzinfo:
    """The time zone that a `timezone` key stands for."""
    if offset := _OFFSET.fullmatch(name):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    return ZoneInfo(name)
