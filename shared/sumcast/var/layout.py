"""Which values of which series predict which."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.errors import InputError


@dataclass(frozen=True)
class Layout:
    """The predictors and targets of a VAR with one direct model for each horizon.

    The series are each plant's power, then one forecast series for each plant index in
    `exogenous`. Row t of an issue is the first not yet measured. The targets are power at
    t .. t+horizons-1. The predictors are power at t-1 .. t-lags, then each exogenous series at
    t-lags .. t+horizons-1.
    """

    plants: int
    lags: int
    horizons: int
    exogenous: tuple[int, ...] = ()
    diurnal: int = 0
    """Rows in a day. If set, each horizon also uses the power one day before its target."""
    neighbours: bool = True
    """If false, each plant uses only its own series: AR or ARX."""

    def __post_init__(self) -> None:
        for name in ("plants", "lags", "horizons"):
            require_whole(name, getattr(self, name), 1)
        if not all(0 <= plant < self.plants for plant in self.exogenous):
            raise InputError(f"exogenous must hold plant indices from 0 to {self.plants - 1}.")
        whole = isinstance(self.diurnal, int | np.integer)
        if not whole or (self.diurnal and self.diurnal < self.horizons):
            raise InputError(
                f"diurnal is {self.diurnal!r}; give the rows in a day, at least `horizons`, or 0."
            )

    @property
    def columns(self) -> int:
        """The number of series."""
        return self.plants + len(self.exogenous)

    @property
    def history(self) -> int:
        """How many rows before an issue its predictors go back."""
        return max(self.lags, self.diurnal)

    @property
    def reach(self) -> int:
        """How many consecutive rows hold an issue's predictors and targets."""
        return self.history + self.horizons

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the coefficients: (horizons, plants, predictors)."""
        return self.horizons, self.plants, len(self.series)

    @cached_property
    def series(self) -> Ints:
        """The column of each predictor."""
        return np.array([column for column, _ in self._predictors])

    @cached_property
    def offsets(self) -> Ints:
        """The row of each predictor, relative to the issue."""
        return np.array([offset for _, offset in self._predictors])

    @cached_property
    def owner(self) -> Ints:
        """The plant of each predictor."""
        return np.array([*range(self.plants), *self.exogenous])[self.series]

    @cached_property
    def own(self) -> Bools:
        """Whether each predictor is each plant's own: (plants, predictors)."""
        return np.equal(np.arange(self.plants)[:, None], self.owner)

    @cached_property
    def allowed(self) -> Bools:
        """Which coefficients may differ from zero."""
        day_before = np.arange(self.horizons)[:, None, None] - self.diurnal
        in_time = (self.offsets >= -self.lags) | (self.offsets == day_before)
        return np.asarray(in_time & (self.own | self.neighbours))

    def predictors(self, values: Floats, issues: Ints) -> Floats:
        """Shape (issues, predictors), from `values` (rows, columns) that cover every issue."""
        return values.take(issues[:, None] * self.columns + self._places)

    def targets(self, values: Floats, issues: Ints) -> Floats:
        """Shape (issues, horizons, plants), from `values` that cover every issue."""
        return values[issues[:, None] + np.arange(self.horizons), : self.plants]

    @cached_property
    def _places(self) -> Ints:
        return self.offsets * self.columns + self.series

    @cached_property
    def _predictors(self) -> list[tuple[int, int]]:
        # With `diurnal`, also the row one day before each target.
        lags = {*range(1, self.lags + 1), *range(self.diurnal, 0, -1)[: self.horizons]}
        power = [(plant, -lag) for lag in sorted(lags) for plant in range(self.plants)]
        window = range(-self.lags, self.horizons)
        return power + [(i, offset) for i in range(self.plants, self.columns) for offset in window]


def require_whole(name: str, value: int, least: int) -> int:
    """Return the setting `value` if it is a whole number of at least `least`."""
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} is {value!r}; it must be a whole number, at least {least}.")
    return value


def regressions(allowed: Bools) -> Iterator[tuple[int, Ints, Ints]]:
    """Split a mask of coefficients into ordinary regressions: (horizon, plants, predictors)."""
    for horizon, mask in enumerate(allowed):
        alike: dict[bytes, list[int]] = {}
        for plant in np.flatnonzero(mask.any(axis=1)):
            alike.setdefault(mask[plant].tobytes(), []).append(int(plant))
        for plants in alike.values():
            yield horizon, np.array(plants), np.flatnonzero(mask[plants[0]])
