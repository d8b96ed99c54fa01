"""Join quantiles into trajectories, by the Schaake shuffle (Clark et al. 2004)."""

import numpy as np

from sumcast.config.schedule import Schedule
from sumcast.core.arrays import Floats, Ints
from sumcast.core.grid import HOUR

_MEMORY = 0.8
"""Where history shows nothing, errors are taken to keep this much over an hour, in all series."""
_JITTER = 0.02
"""That assumption also breaks ties, such as those of a past issue that is drawn twice."""


class Shuffle:
    """Each scenario takes the ranks that the errors of one past issue had, in all its series."""

    def __init__(self, schedule: Schedule, slots: Ints, ahead: Ints, errors: Floats):
        """`errors` has the shape (rows, series), with a row for each past forecast of a slot."""
        self._schedule = schedule
        known = np.isfinite(errors).any(axis=1)
        self._starts, issue = np.unique((slots - ahead)[known], return_inverse=True)
        width = int(ahead.max(initial=0)) + 1
        self._errors = np.full((len(self._starts), width, errors.shape[1]), np.nan)
        self._errors[issue, ahead[known]] = errors[known]
        present = np.isfinite(self._errors)
        squares = np.sum(self._errors**2, axis=0, where=present)
        self._errors /= np.sqrt(squares / np.maximum(present.sum(axis=0), 1)) + 1e-300

    def arrange(self, values: Floats, slots: Ints, ahead: Ints) -> Floats:
        """Reorder the last axis of (series, rows, scenarios), which is in rising order.

        The rows are those of whole issues. The draws follow from each issue's time alone.
        """
        arranged = np.empty_like(values)
        firsts = np.flatnonzero(ahead == 0)
        for first, stop in zip(firsts, [*firsts[1:], len(ahead)], strict=True):
            pattern = self._pattern(int(slots[first]), int(stop - first), values.shape[2])
            ranks = pattern.argsort(axis=0).argsort(axis=0).T
            arranged[:, first:stop] = np.take_along_axis(values[:, first:stop], ranks, axis=2)
        return arranged

    def _pattern(self, start: int, rows: int, count: int) -> Floats:
        """Shape (scenarios, rows, series)."""
        grid = self._schedule.grid
        generator = np.random.default_rng(start)
        memory = _MEMORY ** (grid.step / HOUR)
        assumed = generator.normal(size=(count, rows, 1))
        for row in range(1, rows):
            assumed[:, row] = (
                memory * assumed[:, row - 1] + np.sqrt(1 - memory**2) * assumed[:, row]
            )
        alike = np.arange(len(self._starts))
        if self._schedule.product == "intraday":  # Another time of day may have been dark.
            alike = alike[(self._starts - start) % grid.per_day == 0]
        past = np.full((count, rows, self._errors.shape[2]), np.nan)
        if len(alike):
            width = min(rows, self._errors.shape[1])
            past[:, :width] = self._errors[np.resize(generator.permutation(alike), count), :width]
        return np.where(np.isnan(past), assumed, past + _JITTER * assumed)
