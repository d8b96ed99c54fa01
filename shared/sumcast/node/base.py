"""A node's forecasts before reconciliation, and what is known of how good they are."""

from dataclasses import dataclass, fields

import numpy as np

from sumcast.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Base:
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

    def rows(self, which: Bools | slice) -> "Base":
        """Some of the rows."""
        return Base(*(getattr(self, field.name)[which] for field in fields(Base)))

    def followed_by(self, later: "Base") -> "Base":
        """These rows and then those."""
        names = (field.name for field in fields(Base))
        return Base(*(np.concatenate([getattr(self, n), getattr(later, n)]) for n in names))

    @classmethod
    def empty(cls) -> "Base":
        """No rows."""
        whole = np.empty(0, dtype=np.int64)
        real = np.empty(0)
        return cls(whole, whole, real, real, np.empty(0, dtype=bool), real, real)
