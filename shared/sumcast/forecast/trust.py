"""How far to follow a second opinion, judged by how much it would have helped before.

A second opinion is a neighbour signal, or a group's own forecast beside the sum of its plants'. Its
*pull* is how far it would move the forecast. The weight that would have given the least squared
error is the slope of the past errors on the past pulls:

    weight = Σ pull × error / Σ pull²

All three uses fade old rows out, and give an opinion with no record no weight. So a useless or
harmful one costs next to nothing. They differ in how they allow for a short record. A signal starts
with a *debt* in the denominator. A group's slope must stand clear of its standard error.
"""

import numpy as np

from sumcast.core.arrays import Floats, Ints, zero_gaps
from sumcast.core.grid import DAY, HOUR
from sumcast.core.running import fading_sum
from sumcast.core.series import Series

DAY_AHEAD_MEMORY = 180 * DAY
"""How far back a day-ahead signal is judged. What it did fades to 1/e in a third of that."""
_DAY_AHEAD_DEBT = 8 * HOUR
"""Its debt is a pull of one typical error, for this long."""
_FIRST_SQUARED_ERROR = 1e-4
"""Per unit. It keeps the debt above zero while no error is known."""

_INTRADAY_MEMORY = 1000
"""The issues over which what an intraday signal did fades to 1/e."""
_AS_GOOD_AS_FULL = 0.85
"""The slope is noisy and is cut off at one, so a sound intraday signal would get too little. One
with this slope gets the full weight."""

_GROUP_HALF_LIFE = 60
"""Of a day's weight in a group's record, in days."""
_GROUP_LEAST_DAYS = 7
"""A shorter record has too few days for a standard error."""
_GROUP_STANDARD_ERRORS = 2
"""A slope within so many standard errors of zero may be chance, and gets no weight."""
_GROUP_MOST_WEIGHT = 0.9
"""With all the weight, a group's forecast could not give way to any other's."""
_USUAL_PULLS = 3.0
"""A pull beyond this many times the usual one is more likely a fault than news."""


def day_ahead_signal_weight(errors: Series, pull: Floats, now: Ints, step: int) -> Floats:
    """The weight of the signal at each of the slots `now`, from 0 to 1.

    Args:
        errors: Per unit, over at least `DAY_AHEAD_MEMORY` before each of `now`. NaN is left out.
        pull: The signal for each of those slots, with no gaps.
        now: The slot of each row's gate.
        step: The seconds in a slot.
    """
    known = np.isfinite(errors.values)
    error = zero_gaps(errors.values)
    terms = np.stack([pull * error, pull**2 * known, error**2, known])
    memory = DAY_AHEAD_MEMORY // step
    fading = np.exp(np.arange(-memory, 0) * 3 / memory)
    ends, end_of = np.unique(now - errors.start, return_inverse=True)
    sums = np.column_stack([terms[:, end - memory : end] @ fading for end in ends])
    helped, pulled, squares, count = sums
    debt = max(_DAY_AHEAD_DEBT / step, 1) * (squares + _FIRST_SQUARED_ERROR) / (count + 1)
    return _weight(helped, pulled + debt)[end_of]


def intraday_signal_weight(errors: Floats, pull: Floats, typical_error: Floats) -> Floats:
    """The weight of the signal in each row, from 0 to 1. Each horizon has a record of its own.

    All are in MW, with the shape (issues, horizons), for an issue at every slot. Rows whose error
    is NaN are left out. The debt is one row's pull of `typical_error`.
    """
    tried = np.where(np.isfinite(errors), pull, 0)
    helped = sum_of_ended(tried * zero_gaps(errors), _INTRADAY_MEMORY)
    pulled = sum_of_ended(tried**2, _INTRADAY_MEMORY)
    return _weight(helped / _AS_GOOD_AS_FULL, pulled + typical_error**2)


def sum_of_ended(values: Floats, memory: int) -> Floats:
    """For each intraday row, a fading sum over the earlier rows of its horizon that had ended.

    `values` has the shape (issues, horizons), and fades to 1/e over `memory` issues.
    """
    issues, horizons = values.shape
    sums = fading_sum(values, np.exp(-1 / memory))
    ended = np.arange(issues)[:, None] - np.arange(1, horizons + 1)
    return np.asarray(np.take_along_axis(sums, np.maximum(ended, 0), axis=0) * (ended >= 0))


def group_weight(
    pull: Floats, day: Ints, past_pull: Floats, past_error: Floats, past_day: Ints
) -> Floats:
    """The share of each pull that should be added to the sum of the plants, from 0 to 0.9: its
    *merit*.

    Weighing a group and its plants by their variances would treat their errors as independent. But
    their models see the same weather and err together, so a group's forecast can add nothing though
    its error is small.

    Args:
        pull: The group's forecast less that sum in MW, shape (rows,). NaN gets no weight.
        day: The number of the day on which each row is issued. It learns from earlier days only.
        past_pull: The same for other rows, shape (past,). Rows with a NaN are left out.
        past_error: Their outcomes less their sums.
        past_day: The days on which they were delivered.
    """
    known = np.isfinite(past_pull + past_error) & (past_pull != 0)
    x = past_pull[known]
    days, of_row = np.unique(past_day[known], return_inverse=True)
    # The errors of one day go together, so each day is one observation.
    xy, xx, count = (
        np.bincount(of_row, each, len(days)) for each in (x * past_error[known], x * x, x**0)
    )
    today, of_today = np.unique(day, return_inverse=True)
    age = today[:, None] - days
    fading = np.where(age > 0, 0.5 ** (np.maximum(age, 0) / _GROUP_HALF_LIFE), 0)
    seen = (age > 0).sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        helped, pulled = (np.asarray(fading @ each, dtype=float) for each in (xy, xx))
        scatter = ((fading * (xy - (helped / pulled)[:, None] * xx)) ** 2).sum(axis=1)
        # The sandwich estimate of the standard error, made larger for a record of few days.
        error = np.sqrt(scatter * seen / (seen - 3))
        # A clear slope keeps its size, and one that may be chance shrinks to nothing.
        clear = np.maximum(helped, 0) * (1 - (_GROUP_STANDARD_ERRORS * error / helped) ** 2)
        share = np.where(seen >= _GROUP_LEAST_DAYS, _weight(clear, pulled, _GROUP_MOST_WEIGHT), 0)
        usual = np.sqrt(pulled / (fading @ count))
        believable = np.minimum((_USUAL_PULLS * usual[of_today] / pull) ** 2, 1)
    return np.asarray(np.nan_to_num(share[of_today] * believable))


def _weight(helped: Floats, pulled: Floats, most: float = 1.0) -> Floats:
    """The slope. An opinion is never followed further than it goes, nor the other way."""
    return np.asarray(np.clip(helped / pulled, 0, most))
