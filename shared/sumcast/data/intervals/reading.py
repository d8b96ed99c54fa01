"""A source as intervals in UTC."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints

Contents = Literal["power", "share", "weather"]
"""MW, a share of capacity, or weather in its standard units."""


@dataclass(frozen=True)
class Reading:
    """Intervals that do not overlap within a run, sorted by issue time and start."""

    columns: tuple[str, ...]
    contents: Contents
    issued: Ints
    starts: Ints
    lengths: Ints
    """Seconds."""
    steps: Ints
    """The seconds between rows around each row, where none is missing."""
    values: Floats
    """Shape (rows, columns)."""
    lengths_stated: bool
    """The lengths come from the file or the `interval` key, not from the spacing of the rows."""
    zone_assumed: bool
    detected: dict[str, str]
    """In words, for `sumcast inspect`."""
    warnings: list[str]
    radiation_is_mean: bool = False
    """The radiation is known to be the mean of each interval, and not a sample at its start."""

    @property
    def follows(self) -> Bools:
        """Whether each row starts as the one before it ends, in the same run."""
        follows = np.zeros(len(self.starts), dtype=bool)
        follows[1:] = (np.diff(self.starts) == self.lengths[:-1]) & (np.diff(self.issued) == 0)
        return follows

    def take(self, rows: Ints | Bools) -> "Reading":
        """Some of the rows."""
        return replace(
            self,
            issued=self.issued[rows],
            starts=self.starts[rows],
            lengths=self.lengths[rows],
            steps=self.steps[rows],
            values=self.values[rows],
        )
