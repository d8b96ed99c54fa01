"""One product's forecasts as arrays, beside the actuals and the persistence forecast."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sumcast.config.products import Product
from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.hierarchy import Hierarchy
from sumcast.core.text import quantile_column
from sumcast.state.forecasts import BEST
from sumcast_harness.results.backtest import BacktestResult

_DAYLIGHT = 0.005
"""The share of capacity above which a PV node is taken to be in daylight."""
_NEARBY_DAYS = 7
"""How far persistence looks back over a gap, and how far around a day its daylight is judged."""


@dataclass(frozen=True)
class Panel:
    """A row for each issue and delivery time, and a column for each node. NaN marks a gap."""

    product: Product
    capacity: Floats
    """MW, shape (nodes,). The groups come first."""
    is_group: Bools
    times: Ints
    horizons: Ints
    """From 1. Intraday: the step from the issue. Day-ahead: the step from its first midnight."""
    actual: Floats
    """MW, shape (rows, nodes), as are the five forecasts that follow."""
    forecast: Floats
    best: Floats
    """A plant's forecast with no noise. NaN for a group, and where a plant was estimated."""
    base: Floats
    plain_sum: Floats
    """For a group, the sum of its plants' own forecasts. NaN for a plant."""
    persistence: Floats
    levels: tuple[float, ...]
    quantiles: Floats
    """Shape (rows, nodes, levels)."""
    daytime: Bools
    """False throughout for a node that is not all PV."""

    @property
    def alone(self) -> Floats:
        """What there would be without joining: a plant's base forecast, a group's plain sum."""
        return np.where(self.is_group, self.plain_sum, self.base)

    @property
    def band(self) -> tuple[int, int] | None:
        """The two levels to judge and draw: 10% and 90% where both exist, else the outermost."""
        if {0.1, 0.9} <= set(self.levels):
            return self.levels.index(0.1), self.levels.index(0.9)
        return (0, len(self.levels) - 1) if len(self.levels) > 1 else None


def make_panels(backtest: BacktestResult) -> list[Panel]:
    """A panel for each product that has forecasts."""
    table = backtest.forecasts
    parts = {name: table[table["product"] == name] for name in backtest.federation.products}
    return [_panel(backtest, product, rows) for product, rows in parts.items() if len(rows)]


def member_sums(plants: Floats, tree: Hierarchy) -> Floats:
    """From shape (rows, plants) to (rows, groups). A sum with an unknown part is unknown."""
    incomplete = np.isnan(plants) @ tree.membership.T > 0
    return np.where(incomplete, np.nan, np.nan_to_num(plants) @ tree.membership.T)


def _panel(backtest: BacktestResult, product: Product, table: pd.DataFrame) -> Panel:
    federation = backtest.federation
    grid = federation.grid
    tree = federation.hierarchy
    issues, issue = np.unique(table["issued"].to_numpy(np.int64), return_inverse=True)
    times, time = np.unique(table["time"].to_numpy(np.int64), return_inverse=True)
    # One number for each (issue, time), so that the rows come out sorted by both.
    pairs, row = np.unique(issue * len(times) + time, return_inverse=True)
    column = pd.Index(backtest.nodes).get_indexer(pd.Index(table["node"]))
    if (column < 0).any():
        raise ValueError("the forecasts name a node that is not in the federation")

    def spread(names: list[str]) -> Floats:
        values = np.full((len(pairs), len(backtest.nodes), len(names)), np.nan)
        values[row, column] = table.reindex(columns=names).to_numpy(float)
        return values

    issued = issues[pairs // len(times)]
    times = times[pairs % len(times)]
    slots = grid.slots(times)
    first_unknown = grid.slots(issued)
    # Persistence repeats the last step intraday, and the same time of an earlier day otherwise.
    if product == "intraday":
        origin, period = first_unknown, 1
    else:
        origin, period = slots[np.searchsorted(issued, issued)], grid.per_day
    measured = _Measurements(backtest, int(first_unknown.min()), int(slots.max()))
    capacity = np.concatenate([tree.group_capacity, tree.capacity])
    wind = np.array([federation.plant[plant].kind != "pv" for plant in tree.plants])
    all_pv = np.concatenate([tree.membership @ wind == 0, ~wind])
    levels = federation.products[product].quantiles
    levels = tuple(level for level in levels if quantile_column(level) in table)
    base = spread(["base_mw"])[..., 0]
    estimated = np.zeros(base.shape, dtype=bool)
    estimated[row, column] = table["status"] == "estimated"
    # The base of an estimated row is the coordinator's stand-in, which no plant has alone.
    own = np.where(estimated, np.nan, base)[:, len(tree.groups) :]
    return Panel(
        product=product,
        capacity=capacity,
        is_group=np.arange(len(capacity)) < len(tree.groups),
        times=times,
        horizons=slots - origin + 1,
        actual=measured.at(slots),
        forecast=spread(["forecast_mw"])[..., 0],
        best=spread([BEST])[..., 0],
        base=base,
        plain_sum=np.hstack([member_sums(own, tree), np.full(own.shape, np.nan)]),
        persistence=measured.latest(slots, first_unknown, period),
        levels=levels,
        quantiles=spread([quantile_column(level) for level in levels]),
        daytime=(measured.nearby_peak(slots) > _DAYLIGHT * capacity) & all_pv,
    )


class _Measurements:
    """Every node's actuals over whole days, from a week before `first` to a week after `last`."""

    def __init__(self, backtest: BacktestResult, first: int, last: int):
        self._per_day = per_day = backtest.federation.grid.per_day
        self._start = first - _NEARBY_DAYS * per_day
        days = (last - first) // per_day + 2 * _NEARBY_DAYS + 1
        slots = self._start + np.arange(days * per_day)
        self._values = np.column_stack([backtest.actuals[n].at(slots) for n in backtest.nodes])

    def at(self, slots: Ints) -> Floats:
        """Shape (slots, nodes)."""
        return self._values[slots - self._start]

    def latest(self, slots: Ints, first_unknown: Ints, period: int) -> Floats:
        """The last measurement before `first_unknown` that lies whole periods before each slot."""
        # With a row for each period, a gap is filled from the same slot of an earlier one.
        cycles = pd.DataFrame(self._values.reshape(len(self._values) // period, -1))
        filled = cycles.ffill(limit=_NEARBY_DAYS * self._per_day // period).to_numpy()
        source = slots - ((slots - first_unknown) // period + 1) * period
        return np.asarray(filled.reshape(self._values.shape)[source - self._start])

    def nearby_peak(self, slots: Ints) -> Floats:
        """The most produced at that time of day within a week: daylight without coordinates."""
        from scipy.ndimage import maximum_filter1d

        days = np.nan_to_num(self._values).reshape(len(self._values) // self._per_day, -1)
        peaks: Floats = maximum_filter1d(days, 2 * _NEARBY_DAYS + 1, axis=0)
        return peaks.reshape(self._values.shape)[slots - self._start]
