"""Forecasts by the time of delivery, and their scores.

Forecasts are stored by issue, and several issues cover the same interval. A `Timeline` keeps the
newest one for each interval. `scorecard` compares one node's with what was measured, in the terms
of a backtest's `scores.csv`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sumcast import scores
from sumcast.config.schedule import Schedule
from sumcast.core.arrays import Floats, Ints
from sumcast.core.grid import DAY, Grid
from sumcast.state.forecasts import Forecasts

FURTHEST = 16 * DAY
"""No weather model, and so no issue, looks further ahead."""

_ROUNDING = 1e-6
"""A share of capacity. Fixed-point sums leave a group that is off a few bits from zero."""


@dataclass(frozen=True, eq=False)
class Intervals:
    """Consecutive intervals, each of which is one or more whole slots of a federation's grid."""

    grid: Grid
    """The federation's."""
    edges: Ints
    """The time at which each starts, and then the time at which the last ends."""

    @classmethod
    def starting(cls, grid: Grid, since: int, until: int, step: int | None = None) -> "Intervals":
        """Those of `step` seconds that start from `since` up to `until`. Long ones are local."""
        coarse = Grid(step or grid.step, grid.timezone)
        first, stop = coarse.slots([since - 1, max(since, until) - 1]) + 1
        return cls(grid, coarse.times(np.arange(first, stop + 1)))

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def hours(self) -> Floats:
        """The length of each. A local day has 23 or 25 at a clock change."""
        return np.diff(self.edges) / 3600

    @cached_property
    def slots(self) -> range:
        """The federation's slots that they are made of."""
        return range(*self.grid.slots(self.edges[[0, -1]]).tolist())

    def mean(self, power: Floats) -> Floats:
        """The mean in each interval of power that has `slots` as its last axis.

        It is NaN unless all of the interval is known, so part of a day never passes for the day.
        """
        if len(self) == len(self.slots):
            return power
        seconds = np.diff(self.grid.times(np.arange(self.slots.start, self.slots.stop + 1)))
        mean = np.add.reduceat(power * seconds, self._starts, axis=-1) / np.diff(self.edges)
        # A clock that changes by half an hour can put an edge inside a slot.
        on_grid = self.grid.times(self.grid.slots(self.edges)) == self.edges
        return np.where(on_grid[:-1] & on_grid[1:], mean, np.nan)

    def highest(self, values: Ints) -> Ints:
        """The highest of each interval's values, likewise."""
        if len(self) == len(self.slots):
            return values
        return np.maximum.reduceat(values, self._starts, axis=-1)

    @property
    def _starts(self) -> Ints:
        return self.grid.slots(self.edges[:-1]) - self.slots.start


@dataclass(eq=False)
class Timeline:
    """One forecast for each node and interval. Arrays have the shape (nodes, intervals), in MW."""

    nodes: Sequence[str]
    issued: Ints
    status: Ints
    base: Floats
    forecast: Floats
    """NaN where no issue covers the interval."""
    quantiles: dict[float, Floats] = field(default_factory=dict)
    """By level. NaN where the issue lacks that level, as settings change between issues."""

    @classmethod
    def empty(cls, nodes: Sequence[str], count: int) -> "Timeline":
        """No forecast yet for any of `count` slots."""
        issued, status = np.zeros((2, len(nodes), count), dtype=np.int64)
        base, forecast = np.full((2, len(nodes), count), np.nan)
        return cls(nodes, issued, status, base, forecast)

    def cover(self, run: Forecasts, intervals: Intervals, lead: int = 0) -> None:
        """Take the run's rows in place of older ones, if issued `lead` seconds ahead or more.

        The timeline has one column for each of the slots of `intervals`. Give runs oldest first.
        """
        within = (run.times >= intervals.edges[0]) & (run.times < intervals.edges[-1])
        if lead:
            within &= run.times - run.issued >= lead
        # A backtest's run holds many issues in order, so the last row for a time is its newest.
        backwards = np.flatnonzero(within)[::-1]
        times, newest = np.unique(run.times[backwards], return_index=True)
        if not len(times):
            return
        rows = backwards[newest]
        columns = intervals.grid.slots(times) - intervals.slots.start
        place = {node: n for n, node in enumerate(run.nodes)}
        theirs = np.array([place.get(node, -1) for node in self.nodes])
        own = np.flatnonzero(theirs >= 0)
        source = np.ix_(theirs[own], rows)
        target = np.ix_(own, columns)
        self.issued[target] = run.issued[rows]
        self.status[target] = run.status[source]
        self.base[target] = run.base[source]
        self.forecast[target] = run.forecast[source]
        for level in self.quantiles.keys() - run.levels:
            self.quantiles[level][target] = np.nan
        for k, level in enumerate(run.levels):
            if level not in self.quantiles:
                self.quantiles[level] = np.full(self.forecast.shape, np.nan)
            self.quantiles[level][target] = run.quantiles[..., k][source]

    def merged(self, intervals: Intervals) -> "Timeline":
        """The same by interval, with the latest issue time and the worst status of its slots.

        The mean of quantiles is the quantile of the mean only if errors move in lockstep. They do
        not, so a merged band is usually too wide.
        """
        return Timeline(
            self.nodes,
            intervals.highest(self.issued),
            intervals.highest(self.status),
            intervals.mean(self.base),
            intervals.mean(self.forecast),
            {level: intervals.mean(self.quantiles[level]) for level in sorted(self.quantiles)},
        )


def reach(schedule: Schedule, time: int) -> int:
    """How many seconds before an interval, around `time`, an issue that covers it may be."""
    recent = schedule.issues(time - 2 * DAY, time)[-24:]
    batch = schedule.batch(int(recent[0]), int(recent[-1]))
    furthest = int((schedule.grid.times(batch.slots + 1) - batch.issued).max())
    # With room for issues that were made under other settings.
    return 2 * furthest


class Scorecard(NamedTuple):
    """Scores over `n` rows, in %: errors of capacity, and coverage of rows. None if unknown."""

    n: int
    nrmse: float | None
    nmae: float | None
    bias: float | None
    coverage: float | None
    nominal_coverage: float | None


def scorecard(
    actual: Floats, forecast: Floats, quantiles: Mapping[float, Floats], capacity: float
) -> Scorecard:
    """Score the rows that have both an actual and a forecast. All is in MW, of shape (rows,)."""
    held = nominal = np.nan
    if len(quantiles) > 1:
        usual = {0.1, 0.9} <= quantiles.keys()
        low, high = (0.1, 0.9) if usual else (min(quantiles), max(quantiles))
        slack = _ROUNDING * capacity
        lower = quantiles[low] - slack
        upper = quantiles[high] + slack
        # A band of nothing around an output of nothing would flatter PV every night.
        idle = (quantiles[high] <= slack) & (actual <= slack)
        held = float(scores.coverage(np.where(idle, np.nan, actual), lower, upper))
        nominal = round(high - low, 8)
    return Scorecard(
        n=int(np.isfinite(actual - forecast).sum()),
        nrmse=percent(scores.nrmse(actual, forecast, capacity)),
        nmae=percent(scores.nmae(actual, forecast, capacity)),
        bias=percent(scores.bias(actual, forecast, capacity)),
        coverage=percent(held),
        nominal_coverage=percent(nominal),
    )


def percent(share: Floats | float) -> float | None:
    """One share in %, or None for NaN."""
    return 100 * float(share) if np.isfinite(share) else None
