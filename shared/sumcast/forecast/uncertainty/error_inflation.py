"""How much larger errors are when a forecast lacks its usual weather or latest measurements.

History may hold no such row to learn from. So errors are taken to grow with the time since the last
measurement as those of an AR(1) process do. They grow towards those of the base model or, with no
weather, towards those of the usual output.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.forecast.base_model import BaseFit

MOST_INFLATION = 8.0
"""A band that is so many times its usual width already spans about the whole capacity."""
_LEAST_ROWS = 48
"""Fewer errors than this show too little, and `_UNKNOWN` is used."""
_LEAST_VARIANCE = 1e-6
"""Per unit squared. It keeps a perfect forecast from dividing by zero."""


class _Growth(NamedTuple):
    """Per unit squared."""

    variance: float
    """Of the error long after the last measurement."""
    per_step: float
    """The variance of its change in one step."""


_UNKNOWN = _Growth(0.3**2, 0.1**2)
"""About those of a wind farm's hourly output."""


@dataclass(frozen=True)
class ErrorInflation:
    """How errors grow with weather, and without."""

    sighted: _Growth
    blind: _Growth

    @classmethod
    def fit(cls, base: BaseFit, forecast: Floats) -> "ErrorInflation":
        """`forecast` is the MW from weather for each slot of the history, NaN if there was none."""
        history = base.history
        output = np.where(base.forecaster.night(history.slots), np.nan, history.values)
        sky = base.forecaster.clear_sky(history.slots)
        known = np.isfinite(output)
        usual = sky * output[known].sum() / max(sky[known].sum(), 1e-9 * base.capacity)
        blind = _growth((output - usual) / base.capacity) or _UNKNOWN
        return cls(_growth((output - forecast) / base.capacity) or blind, blind)

    def of(self, blindness: Floats, steps: Ints | None = None, late: Ints | int = 0) -> Floats:
        """The ratio of each row's expected error to the usual one.

        Args:
            blindness: From 0 with the usual weather to 1 with none.
            steps: From the last measurement to the row, if that had been on time. None for a
                forecast that makes no use of it.
            late: How many steps late it is.
        """
        usual, usual_growth = self.sighted
        variance = usual + blindness * max(self.blind.variance - usual, 0)
        if steps is None:
            return np.minimum(np.sqrt(variance / usual), MOST_INFLATION)
        growth = usual_growth + blindness * max(self.blind.per_step - usual_growth, 0)
        expected = variance * -np.expm1(-growth * (steps + late) / variance)
        ordinary = usual * -np.expm1(-usual_growth * steps / usual)
        return np.asarray(np.clip(np.sqrt(expected / ordinary), 1, MOST_INFLATION))


def _growth(errors: Floats) -> _Growth | None:
    """From the errors of consecutive slots. None if they are few."""
    steps = np.diff(errors)
    if np.isfinite(steps).sum() < _LEAST_ROWS:
        return None
    return _Growth(*(max(float(np.nanmean(each**2)), _LEAST_VARIANCE) for each in (errors, steps)))
