"""What the pipeline gives: a node's forecasts before reconciliation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.forecast.stops import likely_stopped


@dataclass(frozen=True)
class ForecastRows:
    """Each array has one entry for each row, which is one issue's forecast for one slot."""

    slots: Ints
    ahead: Ints
    """The row's place within its issue, from 0."""
    alone: Floats
    """MW from the node's own data."""
    informed: Floats
    """MW with the neighbour signal, as far as that has helped."""
    fallback: Bools
    """Whether the row lacked its weather or last measurement, and came from a simpler model."""
    inflation: Floats
    """How many times the usual error to expect, as data is late, stale or missing. One or more."""
    stopped: Floats
    """The chance that the node stands still in the slot. The forecasts already allow for it."""
    context: Floats | None = None
    """What else the quantiles depend on, shape (rows, features). NaN marks a gap."""

    @property
    def running(self) -> Bools:
        """The rows in which the node is not expected to stand still."""
        return ~likely_stopped(self.stopped)

    @property
    def ordinary(self) -> Bools:
        """The rows whose errors show how good the model usually is: no fallback, and no stop."""
        return ~self.fallback & self.running

    def rows(self, which: Bools | Ints | slice) -> "ForecastRows":
        """Some of the rows."""
        return ForecastRows(**{name: values[which] for name, values in self._arrays().items()})

    def between(self, start: int, stop: int) -> "ForecastRows":
        """The rows for the slots from `start` up to `stop`."""
        return self.rows((self.slots >= start) & (self.slots < stop))

    def equals(self, other: "ForecastRows") -> bool:
        """Whether both hold the same rows, in the same order."""
        mine, theirs = self._arrays(), other._arrays()
        return mine.keys() == theirs.keys() and all(
            np.array_equal(mine[name], theirs[name], equal_nan=name == "context") for name in mine
        )

    @classmethod
    def joined(cls, parts: Sequence["ForecastRows"]) -> "ForecastRows":
        """The rows of all the parts, in their order."""
        arrays = [part._arrays() for part in parts if len(part.slots)]
        if not arrays:
            return cls.empty()
        return cls(**{name: np.concatenate([each[name] for each in arrays]) for name in arrays[0]})

    @classmethod
    def empty(cls) -> "ForecastRows":
        """No rows."""
        whole = np.empty(0, dtype=np.int64)
        real = np.empty(0)
        return cls(whole, whole, real, real, np.empty(0, dtype=bool), real, real)

    def _arrays(self) -> dict[str, Any]:
        return {name: values for name, values in vars(self).items() if values is not None}


Past = Callable[[int, int], ForecastRows]
"""Gives the rows for the ended slots from one up to another. They are no record of what was
published, but what the pipeline makes of today's inputs."""


@dataclass(frozen=True)
class Issue:
    """A node's forecast for a batch of issues."""

    rows: ForecastRows
    past: Past
    """The node's earlier rows, by which its band is calibrated."""
    recent_error: Floats | None = None
    """Intraday: for each row, the RMSE in MW of the latest forecasts alone at its horizon. It
    shrinks with the forecast in a stop."""
