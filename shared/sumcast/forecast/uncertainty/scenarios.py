"""Join quantiles into trajectories, by the Schaake shuffle (Clark et al. 2004)."""

from dataclasses import dataclass

import numpy as np

from sumcast.config.schedule import Schedule
from sumcast.core.arrays import Floats, Ints
from sumcast.core.grid import HOUR

_MEMORY = 0.8
"""Where history shows nothing, errors are taken to keep this much over an hour, in all series."""
_JITTER = 0.02
"""So much of those assumed errors is added to real ones. It breaks ties, such as those of a past
issue that is drawn twice."""


@dataclass(frozen=True, eq=False)
class Shuffle:
    """Each scenario takes the ranks that the errors of one past issue had, in all its series."""

    schedule: Schedule
    starts: Ints
    """The first slot of each past issue."""
    errors: Floats
    """Standardised, shape (past issues, rows of an issue, series). NaN marks a gap."""

    @classmethod
    def fit(cls, schedule: Schedule, slots: Ints, ahead: Ints, errors: Floats) -> "Shuffle":
        """`errors` has the shape (rows, series), with a row for each past forecast of a slot."""
        known = np.isfinite(errors).any(axis=1)
        starts, issue = np.unique((slots - ahead)[known], return_inverse=True)
        by_issue = np.full((len(starts), int(ahead.max(initial=0)) + 1, errors.shape[1]), np.nan)
        by_issue[issue, ahead[known]] = errors[known]
        present = np.isfinite(by_issue)
        squares = np.sum(by_issue**2, axis=0, where=present)
        by_issue /= np.sqrt(squares / np.maximum(present.sum(axis=0), 1)) + 1e-300
        return cls(schedule, starts, by_issue)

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
        grid = self.schedule.grid
        generator = np.random.default_rng(start)
        memory = _MEMORY ** (grid.step / HOUR)
        assumed = generator.normal(size=(count, rows, 1))
        for row in range(1, rows):
            assumed[:, row] = (
                memory * assumed[:, row - 1] + np.sqrt(1 - memory**2) * assumed[:, row]
            )
        alike = np.arange(len(self.starts))
        if self.schedule.product == "intraday":  # Another time of day may have been dark.
            alike = alike[(self.starts - start) % grid.per_day == 0]
        past = np.full((count, rows, self.errors.shape[2]), np.nan)
        if len(alike):
            width = min(rows, self.errors.shape[1])
            past[:, :width] = self.errors[np.resize(generator.permutation(alike), count), :width]
        return np.where(np.isnan(past), assumed, past + _JITTER * assumed)
