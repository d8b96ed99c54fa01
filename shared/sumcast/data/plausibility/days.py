"""Judge a series day by day, to tell what is wrong throughout from what is wrong for a while."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from sumcast.core.arrays import Floats, Ints
from sumcast.core.grid import Grid
from sumcast.core.series import Runs

_THROUGHOUT = 0.7
"""A fault on this share of days, with no clean run at either end, is said to hold throughout."""
_LEAST_CHANGE = 1.7
"""A stretch must differ from the other days by this factor to count as a change of unit."""
_EVENTUALLY = 2**40
"""A time by which every run has been issued."""


@dataclass(frozen=True)
class Stretch:
    """Local days on which something is wrong."""

    first: int
    last: int
    throughout: bool

    def __str__(self) -> str:
        first, last = (date(1970, 1, 1) + timedelta(day) for day in (self.first, self.last))
        return "" if self.throughout else f" from {first} to {last}"

    def median(self, daily: "pd.Series[float]") -> float:
        """The median of a daily value within the stretch."""
        return float(daily.loc[self.first : self.last].median())


def by_day(values: Floats, slots: Ints, grid: Grid, how: str) -> "pd.Series[float]":
    """The "max", "mean", "median" or "sum" of each local day that has any values."""
    known = np.isfinite(values)
    values = values[known]
    if not len(values):
        return pd.Series(values, slots[known])
    # This is `groupby`, which alone would double the time that a plant's checks take.
    days = grid.days(slots[known])
    order = np.lexsort((values, days)) if how == "median" else np.argsort(days, kind="stable")
    values = values[order]
    days, starts, counts = np.unique(days[order], return_index=True, return_counts=True)
    if how == "median":
        daily = (values[starts + (counts - 1) // 2] + values[starts + counts // 2]) / 2
    elif how == "max":
        daily = np.maximum.reduceat(values, starts)
    else:
        daily = np.add.reduceat(values, starts) / (counts if how == "mean" else 1)
    return pd.Series(daily, days)


def stretch_of(wrong: "pd.Series[bool]", least: int, least_in_all: int = 0) -> Stretch | None:
    """The stretch in which wrong days most outnumber the others, if they do so by `least`.

    A short series that is wrong throughout counts from `least_in_all` days, if that is given.
    """
    marks = wrong.to_numpy()
    if not marks.any():
        return None
    lead = np.append(0, np.cumsum(np.where(marks, 1, -1)))
    stop = int(np.argmax(lead - np.minimum.accumulate(lead)))
    start = stop - int(np.argmin(lead[stop::-1]))
    # A clean run of days at either end shows a change, however short it is beside the rest.
    outside = max(start, len(marks) - stop)
    throughout = marks.mean() >= _THROUGHOUT and outside < max(least, 3)
    if lead[stop] - lead[start] < least and not (throughout and 0 < least_in_all <= marks.sum()):
        return None
    return Stretch(int(wrong.index[start]), int(wrong.index[stop - 1]), bool(throughout))


def off_scale(ratios: "pd.Series[float]", limit: float, least: int) -> Stretch | None:
    """The stretch in which daily ratios that should be near 1 are beyond `limit`."""
    beyond = ratios > limit if limit > 1 else ratios < limit
    stretch = stretch_of(beyond, least)
    if stretch is None or stretch.throughout:
        return stretch
    others = ratios[(ratios.index < stretch.first) | (ratios.index > stretch.last)]
    # Ratios that merely waver about the limit show no change of unit.
    if abs(np.log(stretch.median(ratios) / others.median())) > np.log(_LEAST_CHANGE):
        return stretch
    whole = Stretch(int(ratios.index[0]), int(ratios.index[-1]), throughout=True)
    return whole if beyond.mean() > 0.5 else None


def newest_values(runs: Runs) -> tuple[Ints, dict[str, Floats]]:
    """The slots that any run covers, in order, and each column in the newest run there."""
    slots = np.unique(runs.slots)
    values = runs.newest(slots, np.full(len(slots), _EVENTUALLY))
    return slots, dict(zip(runs.columns, values.T, strict=True))


def correlation(one: Floats, other: Floats, least: int) -> float:
    """Pearson's, where both are known. It is 0 with fewer than `least` pairs that vary."""
    known = np.isfinite(one) & np.isfinite(other)
    one = one[known]
    other = other[known]
    if np.count_nonzero(one) < least:
        return 0.0
    one = one - one.sum() / len(one)
    other = other - other.sum() / len(other)
    spread = np.sqrt((one @ one) * (other @ other))
    return float(one @ other / spread) if spread else 0.0


def times_of(factor: float) -> str:
    """A ratio in round words: "about 3.6 times", or "about 1/1,000 of"."""
    size = float(f"{max(factor, 1 / factor):.2g}")
    return f"about {size:,.10g} times" if factor >= 1 else f"about 1/{size:,.10g} of"


def unit_cure(stretch: Stretch, likely: str, otherwise: str) -> str:
    """The cause and the cure of a wrong unit, or of one that holds for only part of the time."""
    if stretch.throughout:
        return f"It is likely in the wrong unit{likely}. {otherwise}"
    return (
        f"It likely changes its unit{likely}. "
        "Export it in one unit, or as files that each have theirs in the heading."
    )
