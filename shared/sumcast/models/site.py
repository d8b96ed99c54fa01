"""What a model knows about the place that it forecasts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal


@dataclass(frozen=True)
class Host:
    """What the node that runs a site's models allows them. Only an agent sets any of it."""

    model_path: Path | None = None
    """Where the plant's own class may lie. Without it, no such class is imported."""
    report: Callable[[Sequence[str]], None] | None = None
    """At a live plant, is told why a model failed. The default model then takes over."""


@dataclass(frozen=True)
class Site:
    """A plant or a group. A group with both wind and PV is `mixed`."""

    kind: Literal["wind", "pv", "mixed"]
    capacity_mw: float
    latitude: float | None = None
    longitude: float | None = None
    host: Host = field(default=Host(), compare=False)
