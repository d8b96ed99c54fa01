"""Where a series comes from, and how to read it."""

import re
from datetime import timedelta, timezone, tzinfo
from typing import Any, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_serializer, field_validator

from sumcast.config.fields import Duration, check_timezone
from sumcast.config.origin import Origin

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)


class Source(Origin):
    """Where a series is, and the keys that say how to read it. Unset keys are detected."""

    column: str | tuple[str, ...] | None = None
    """Several columns of power are added up."""
    where: tuple[tuple[str, tuple[str, ...]], ...] = ()
    """Only rows with one of these values in each of these columns are read. It is written as a
    table, and held as pairs so that a source can be hashed."""
    sum_over: tuple[str, ...] = ()
    """Columns that tell apart the turbines or meters which are added up."""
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
    issued_column: str | None = None
    lead_column: str | None = None
    """How long after its issue time each row is valid."""
    missing: tuple[str, ...] = ()
    """More words or numbers that mean "no value"."""
    sheet: str | None = None
    encoding: str | None = None

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        return name if name is None or _OFFSET.fullmatch(name) else check_timezone(name)

    @field_validator("missing", "sum_over", mode="before")
    @classmethod
    def _as_words(cls, value: Any) -> tuple[str, ...]:
        return _words(value)

    @field_validator("column", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        names = value if isinstance(value, list | tuple) else [value]
        if value is not None and not (names and all(isinstance(name, str) for name in names)):
            raise ValueError("give a name in quotes, or a list of them")
        return names[0] if len(names) == 1 else value

    @field_validator("where", mode="before")
    @classmethod
    def _as_pairs(cls, table: Any) -> Any:
        if isinstance(table, tuple):
            return table
        if isinstance(table, dict):
            pairs = tuple((column, _words(values)) for column, values in table.items())
            if all(values for _, values in pairs):
                return pairs
        raise ValueError('give a table of columns and their values, like { Region = "North" }')

    @field_serializer("where")
    def _as_table(self, pairs: tuple[tuple[str, tuple[str, ...]], ...]) -> dict[str, list[str]]:
        return {column: list(values) for column, values in pairs}

    @property
    def columns(self) -> tuple[str, ...]:
        """The names that `column` gives: none, one or several."""
        if isinstance(self.column, tuple):
            return self.column
        return (self.column,) if self.column else ()

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, UnicodeError):
            raise ValueError(f'{name!r} is not an encoding. Use a name like "cp1250"') from None
        return name


def _words(value: Any) -> tuple[str, ...]:
    """One value or a list of them, as text."""
    return tuple(map(str, value if isinstance(value, list | tuple) else [value]))


def zone_named(name: str) -> tzinfo:
    """The time zone that a `timezone` key stands for."""
    if offset := _OFFSET.fullmatch(name):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    return ZoneInfo(name)
