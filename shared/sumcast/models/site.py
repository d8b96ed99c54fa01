"""What a model knows about the place that it forecasts."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Site:
    """A plant or a group. A group with both wind and PV is `mixed`."""

    kind: Literal["wind", "pv", "mixed"]
    capacity_mw: float
    latitude: float | None = None
    longitude: float | None = None
