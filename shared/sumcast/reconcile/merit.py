"""How far a group's own forecast deserves to move the plain sum of its plants' forecasts.

Weighing by variances treats their errors as independent. But a group's model and its plants' see
the same weather and err together, so a group's forecast can add nothing though its error is small.
What counts is how much of the plain sum's past errors the gap between the two has foretold.
"""

import numpy as np

from sumcast.core.arrays import Floats, Ints

_HALF_LIFE = 60
_LEAST_DAYS = 7
_MOST_WEIGHT = 0.9
_USUAL_GAPS = 3.0
"""A gap beyond this many times the usual one is more likely a fault than news."""


def merit(gap: Floats, day: Ints, past_gap: Floats, past_error: Floats, past_day: Ints) -> Floats:
    """The share of each gap that should be added to the plain sum, from 0 to 0.9.

    It is the slope of the past errors on the past gaps, with forgetting. It is shrunk so that a
    clear one keeps its size, and a slope within two standard errors of zero gets no weight.

    Args:
        gap: The group's forecast less the plain sum, shape (rows,). NaN gets no weight.
        day: The number of the day on which each row is issued. It learns from earlier days only.
        past_gap: The same for other rows, shape (past,). Rows with a NaN are left out.
        past_error: Their outcomes less their plain sums.
        past_day: The days on which they were delivered.
    """
    known = np.isfinite(past_gap + past_error) & (past_gap != 0)
    x = past_gap[known]
    days, of_row = np.unique(past_day[known], return_inverse=True)
    # The errors of one day go together, so each day is one observation.
    xy, xx, count = (
        np.bincount(of_row, each, len(days)) for each in (x * past_error[known], x * x, x**0)
    )
    today, of_today = np.unique(day, return_inverse=True)
    age = today[:, None] - days
    weight = np.where(age > 0, 0.5 ** (np.maximum(age, 0) / _HALF_LIFE), 0)
    seen = (age > 0).sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        slope = weight @ xy / (weight @ xx)
        scatter = ((weight * (xy - slope[:, None] * xx)) ** 2).sum(axis=1)
        error = np.sqrt(scatter * seen / (seen - 3)) / (weight @ xx)
        shrunk = np.maximum(slope, 0) * (1 - (2 * error / slope) ** 2)
        share = np.where(seen >= _LEAST_DAYS, np.clip(shrunk, 0, _MOST_WEIGHT), 0)
        usual = np.sqrt(weight @ xx / (weight @ count))
        believable = np.minimum((_USUAL_GAPS * usual[of_today] / gap) ** 2, 1)
    return np.asarray(np.nan_to_num(share[of_today] * believable))
