"""Where a series comes from, and how to read it."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, model_validator

from sumcast.config.fields import RelativePath, Table, TimeZone


class Source(Table):
    """A data file or a glob of files. A bare string is its `path`."""

    path: RelativePath
    column: str | None = None
    unit: str | None = None
    timezone: TimeZone | None = None
    label: Literal["start", "end"] | None = None
    decimal: Literal[".", ","] | None = None
    date_format: str | None = None
    counter: bool = False
    completeness: float = Field(default=0.5, gt=0, le=1)
    """The share of an interval that finer data must cover for its mean to count."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str | Path) else value
