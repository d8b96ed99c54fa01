"""The neighbour signals that a plant's models are given."""

from collections.abc import Sequence
from dataclasses import dataclass

from sumcast.core.series import Series


@dataclass(frozen=True)
class Heard:
    """All are per unit, with NaN where none came."""

    intraday: Sequence[Series] = ()
    """One series for each horizon, by the slot of the issue. Or none."""
    day_ahead: Series | None = None
    """The error that the neighbours' weather foretells, by the slot of delivery."""


NOTHING = Heard()
