"""A node's forecasts before reconciliation, and what is known of how good they are."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class ForecastRows:
    """Each array has one entry for each row: one issue's forecast for one slot."""

    slots: Ints
    ahead: Ints
    alone: Floats
    """MW from the node's own data."""
    informed: Floats
    """MW with the neighbour signal, as far as that has helped."""
    fallback: Bools
    doubt: Floats
    """How many times the usual error to expect, as data is late, stale or missing. One or more."""
    stopped: Floats
    """The chance that the node is in a long outage, which the forecasts allow for."""
    context: Floats | None = None
    """What else the quantiles depend on, shape (rows, features). NaN marks a gap."""

    def rows(self, which: Bools | Ints | slice) -> "ForecastRows":
        """Some of the rows."""
        return ForecastRows(**{name: values[which] for name, values in self._arrays().items()})

    def followed_by(self, later: "ForecastRows") -> "ForecastRows":
        """These rows and then those."""
        own = self._arrays()
        return ForecastRows(
            **{n: np.concatenate([values, getattr(later, n)]) for n, values in own.items()}
        )

    def _arrays(self) -> dict[str, Any]:
        return {name: values for name, values in vars(self).items() if values is not None}

    @classmethod
    def empty(cls) -> "ForecastRows":
        """No rows."""
        whole = np.empty(0, dtype=np.int64)
        real = np.empty(0)
        return cls(whole, whole, real, real, np.empty(0, dtype=bool), real, real)
