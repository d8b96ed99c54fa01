"""How much larger errors are when a forecast lacks its usual weather or latest measurements."""

import numpy as np

from sumcast.core.arrays import Floats, Ints
from sumcast.core.series import Series
from sumcast.models.forecaster import Forecaster

_LEAST_ROWS = 48
_LEAST_VARIANCE = 1e-6
MOST_DOUBT = 8.0


class Doubt:
    """Each fallback needs the errors of its own model, which history may not have seen it make.

    So errors are taken to grow with the time since the last measurement, as those of an AR(1)
    process do, up to those of the weather model or, with no weather, those of the usual output.
    """

    def __init__(self, forecaster: Forecaster, history: Series, forecast: Floats):
        """`forecast` is the weather model's MW for each slot of `history`, NaN if it had none."""
        capacity = forecaster.site.capacity_mw
        output = np.where(forecaster.night(history.slots), np.nan, history.values)
        sky = forecaster.clear_sky(history.slots)
        known = np.isfinite(output)
        usual = sky * output[known].sum() / max(sky[known].sum(), 1e-9 * capacity)
        self._blind = _spread((output - usual) / capacity) or (0.3**2, 0.1**2)
        self._sighted = _spread((output - forecast) / capacity) or self._blind

    def of(self, blindness: Floats, steps: Ints | None = None, late: Ints | int = 0) -> Floats:
        """The ratio of each row's expected error to the usual one.

        Args:
            blindness: From 0 with the usual weather to 1 with none.
            steps: From the last measurement to the row, if that had been on time. None for a
                forecast that makes no use of it.
            late: How many steps late it is.
        """
        usual, usual_growth = self._sighted
        variance = usual + blindness * max(self._blind[0] - usual, 0)
        if steps is None:
            return np.minimum(np.sqrt(variance / usual), MOST_DOUBT)
        growth = usual_growth + blindness * max(self._blind[1] - usual_growth, 0)
        expected = variance * -np.expm1(-growth * (steps + late) / variance)
        ordinary = usual * -np.expm1(-usual_growth * steps / usual)
        return np.asarray(np.clip(np.sqrt(expected / ordinary), 1, MOST_DOUBT))


def _spread(errors: Floats) -> tuple[float, float] | None:
    """The mean square of errors, and that of their change in one step. None if they are few."""
    steps = np.diff(errors)
    if np.isfinite(steps).sum() < _LEAST_ROWS:
        return None
    variance, growth = (
        max(float(np.nanmean(each**2)), _LEAST_VARIANCE) for each in (errors, steps)
    )
    return variance, growth
